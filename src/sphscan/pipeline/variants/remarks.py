"""Notes and warnings on the annotated file, and on what the load lacks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sphscan.errors import some_of
from sphscan.formats.vcf.writer import KEPT_PREFIX, AnnotatedWriter
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import sites_by_group
from sphscan.pipeline.variants.bases import ancestor_node


def ancestor_names(layout: Layout) -> list[str | None]:
    """The name of the node of the ancestral bases in each model's tree."""
    nodes = ((sites, ancestor_node(sites)) for sites in sites_by_group(layout))
    return [None if node is None else sites.model.tree.node_names[node] for sites, node in nodes]


def file_notes(file_name: str, writer: AnnotatedWriter) -> Iterator[str]:
    if writer.renamed:
        yield (
            f"{file_name} has INFO tags of the names that sphscan writes. They are kept, with {KEPT_PREFIX} "
            f"before their names: {some_of(sorted(writer.renamed))}."
        )
    if not writer.is_sorted:
        yield f"{file_name} is not sorted, so the annotated file has no index. `bcftools sort` sorts it."
    elif not writer.is_indexed:
        yield f"The annotated file has no index: htslib could make none. Has {file_name} a huge POS or END?"


def load_warnings(
    file_name: str, reference: str, found: Mapping[str, Any], ancestors: Sequence[str | None]
) -> Iterator[str]:
    """`found` is the summary's record of the variants."""
    statuses, n_variants = found["statuses"], found["n_variants"]
    if None in ancestors:
        yield (
            f"The tree lacks {reference}, so variants have no ancestral allele and no load. If a species or "
            "a clade of the tree is the population's own, name it alone in `--exclude`."
        )
    elif found["n_samples"] and not statuses["polarised"]:
        commonest = max(statuses, key=statuses.__getitem__)
        yield f"No variant of {file_name} counts towards the load. The commonest status is {commonest!r}."
    if found["n_samples"] and (n_without := n_variants - found["n_genotyped"]):
        yield (
            f"{n_without:,} of {n_variants:,} variants of {file_name} have a FORMAT that does not start with "
            "GT, and add to no sample's load. Genotype likelihoods are not used."
        )
