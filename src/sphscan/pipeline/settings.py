"""Everything that decides a scan's results. Each field is declared once, here.

The flags of `sphscan scan`, the config's keys, its schema and the file of `sphscan init` all follow from it.
"""

# ruff: noqa: RUF009 (`option` returns a dataclass field)

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field
from pathlib import Path
from typing import Any, Literal

from sphscan.formats.io.urls import Source
from sphscan.phylo.branches import ALL_BRANCHES, split_spec
from sphscan.stats.methods import METHODS

MAX_WINDOW = 1_000_000
MAX_STEPS_PER_WINDOW = 1_000
# The bases that one thread scores at a time. It is here so that the workflow can size jobs without Numba.
MAX_PIECE_BASES = 1 << 17
# The settings that count only if the run fits its model.
FIT_KEYS = (
    *("tree", "outgroup", "sites", "site_types", "fourfold"),
    *("subst_mod", "gamma_categories", "max_fit_sites"),
)


def option(default: Any, meaning: str, **details: Any) -> Any:
    """A field with its help text; `details` are fields of `configuration.options.Option`."""
    metadata = {"meaning": meaning, **details}
    if default == {}:
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Settings:
    alignments: tuple[Source, ...] = option(
        MISSING,
        "alignment files or URLs, plain or compressed, whose format is detected from their content",
        flag=None,
        sample=["maf/*.maf.gz"],
        opens="neutral model",
    )
    model: Source | None = option(
        None, "the neutral model, a PHAST .mod file", flag=None, sample="neutral.mod"
    )
    chromosome_models: Mapping[str, Source] = option(
        {},
        "a model for the chromosomes that match a name or a shell pattern; the first match wins",
        flag="chromosome-model",
        metavar="CHROM=FILE",
        sample={"chrX": "chrX.mod", "chrY*": "chrY.mod"},
    )

    tree: Source | None = option(
        None,
        "in place of a model: a topology to fit one on, from a Newick, NEXUS, .mod or HAL file, or a MAF",
        flag=None,
        sample="species.nwk",
        opens="fitting",
    )
    outgroup: tuple[str, ...] = option(
        (), "root the tree on the branch to these species", flag=None, metavar="NAME,...", sample=["monDom5"]
    )
    sites: Source | None = option(
        None, "fit on the sites of this BED, GFF or other annotation", flag=None, sample="repeats.bed"
    )
    site_types: tuple[str, ...] = option(
        (),
        "fit only on sites of this feature type",
        flag=None,
        fit_flag="site-type",
        metavar="TYPE",
        sample=["repeat"],
    )
    fourfold: Source | None = option(
        None,
        "fit on the fourfold-degenerate sites of this GFF3, GTF, BED12 or genePred file",
        flag=None,
        sample="genes.gff3",
    )
    subst_mod: Literal["JC69", "HKY85", "REV", "SSREV"] = option(
        "REV",
        "the substitution model to fit; GTR is REV",
        flag=None,
        synonyms={"GTR": "REV", "HKY": "HKY85", "JC": "JC69"},
    )
    gamma_categories: int = option(
        1, "the number of gamma rate categories; 1 means no gamma", flag=None, limits=(1, 64)
    )
    max_fit_sites: int = option(1_000_000, "fit on at most this many sites", flag=None, limits=(1, 10**9))

    reference: str | None = option(
        None,
        "the species whose coordinates the results have; by default that of the first row, but HAL has none",
        metavar="SPECIES",
        sample="hg38",
        opens="species",
    )
    duplicates: Literal["mask", "first", "last", "consensus"] = option(
        "mask", "which base counts when a species has several rows in a block, or copies in a HAL file"
    )
    rename: Mapping[str, str] = option(
        {},
        "the tree's name for a species of the alignment, or a file with those two columns",
        metavar="OLD=NEW|FILE",
        sample={"Homo_sapiens": "hg38"},
    )
    exclude: tuple[str, ...] = option(
        (),
        "treat these species or clades as missing; an excluded reference still gives the coordinates",
        metavar="NAME,...",
        sample=["hg38", "mm10-rn6"],
    )
    keep: tuple[str, ...] = option(
        (), "treat all but these species or clades as missing", metavar="NAME,...", sample=["hg38-otoGar3"]
    )

    regions: tuple[str | Source, ...] = option(
        (),
        "scan only these chromosomes or 0-based, half-open ranges, or the regions in a BED file",
        metavar="CHROM[:START-END],...|FILE",
        sample=["chr21", "chr22:20000000-21000000"],
        opens="regions",
    )
    positions: tuple[str | Source, ...] = option(
        (),
        "scan only these ranges, 1-based and closed as in a browser, or the ranges in a file",
        metavar="CHROM:FIRST-LAST,...|FILE",
        sample=["chr22:20,000,001-21,000,000"],
    )
    mask: Source | None = option(
        None,
        "use no base in the intervals of this BED, GFF or other annotation, such as repeats or a blacklist",
        sample="blacklist.bed",
    )
    mask_lowercase: bool = option(False, "use no base at which the reference is in lower case")
    chromosome_aliases: Source | None = option(
        None,
        "a table with one chromosome's alternative names on each line, such as UCSC's chromAlias",
        sample="hg38.chromAlias.txt",
    )
    tables_from: int | None = option(
        None,
        "whether tables of features, sites or regions count from 0 or 1, if their header does not say",
        metavar="0|1",
        limits=(0, 1),
        sample=1,
    )
    no_index: bool = option(False, "ignore indexes, and read the whole alignment to find the regions")

    features: Source | None = option(
        None,
        "also test each feature of this BED, GFF, genePred or VCF file, or table",
        sample="enhancers.bed",
        opens="features",
    )
    feature_types: tuple[str, ...] = option(
        (), "test only features of this type", flag="feature-type", metavar="TYPE", sample=["CDS"]
    )
    group_by: Literal["transcript", "gene", "file"] | None = option(
        None,
        "test the parts of each transcript or gene together, or each alignment file as one feature",
        sample="gene",
    )
    variants: Source | None = option(
        None,
        "annotate this VCF or BCF with constraint and ancestral alleles, and give each sample's genetic load",
        sample="population.vcf.gz",
    )

    subtree: tuple[str, ...] = option(
        (),
        "also test the clade under the names' common ancestor, with the branch above it",
        metavar="SPEC",
        sample=["primates=hg38,otoGar3"],
        opens="lineages",
    )
    branches: tuple[str, ...] = option(
        (), "also test the branches above the names", metavar="SPEC", sample=["divers=turTru2,lepWed1"]
    )
    clades: tuple[str, ...] = option(
        (),
        "also test the names' clades together, each with the branch above it",
        metavar="SPEC",
        sample=["marine=turTru2-orcOrc1,lepWed1-odoRosDiv1,triMan1"],
    )

    window: int = option(
        10,
        f"the length of a window, at most {MAX_STEPS_PER_WINDOW:,} steps",
        metavar="BASES",
        limits=(1, MAX_WINDOW),
        opens="scores",
    )
    step: int = option(5, "windows start at multiples of this", metavar="BASES", limits=(1, MAX_WINDOW))
    method: str = option(
        "sph",
        "the test: Dhar and Minin's modified SPH test, a score test, or one of phyloP's",
        choices=tuple(METHODS),
    )
    tail: Literal["skew", "normal"] = option(
        "skew", "how sph gets p-values: from three cumulants, or by the paper's normal approximation"
    )
    null_file: Source | None = option(
        None,
        "reuse an earlier run's null.json, so that a region scanned alone gets the genome's scores and rate",
        flag="null",
        sample="genome/null.json",
    )
    seed: int = option(1, "the random seed", limits=(0, 2**63 - 1))

    background: Literal["local", "none"] = option(
        "local",
        "test segments and adjusted scores against the local neutral rate, or the model's rate",
        opens="segments",
    )
    no_segments: bool = option(False, "skip the segments and the adjusted scores")
    no_clean: bool = option(False, "keep the stretches that look misaligned in segments and adjusted scores")
    no_cpg: bool = option(False, "do not allow for the mutation rate of CpG in segments and adjusted scores")
    fdr: float = option(
        0.05,
        "the false discovery rate of segments, and of the cutoffs for sites, windows and features",
        metavar="RATE",
        limits=(0, 1),
    )

    assembly: str | None = option(
        None,
        "the genome's name in a browser, for tracks/hub.txt; by default, the reference's name",
        metavar="NAME",
        sample="hg38",
        opens="results and running",
    )
    tables_only: bool = option(False, "write no tracks and no report")
    chunk_size: int = option(
        50_000_000,
        "reference bases in each job; results do not depend on it",
        metavar="BASES",
        limits=(1, 10**12),
    )

    @property
    def group_patterns(self) -> tuple[str, ...]:
        """A shell pattern for each model's chromosomes. The last, the default model's, matches all."""
        return (*self.chromosome_models, "*")

    @property
    def has_regions(self) -> bool:
        return bool(self.regions or self.positions)

    @property
    def has_features(self) -> bool:
        return bool(self.features or self.group_by)

    @property
    def cleans(self) -> bool:
        return not (self.no_clean or self.no_segments)

    @property
    def labels(self) -> tuple[str, ...]:
        """The tests' labels, the all-branch test's first."""
        return (ALL_BRANCHES, *(split_spec(spec)[0] for spec in self.subtree + self.branches + self.clades))


@dataclass(frozen=True, kw_only=True)
class Config:
    """The settings, and the keys that only say where and how to run."""

    settings: Settings
    out: Path = option(Path("results"), "the folder for the results", metavar="DIR")
    threads: int | None = option(
        None,
        "the maximum number of threads for a job; results do not depend on it",
        limits=(1, 4096),
        sample=8,
    )
    remove_work: bool = option(False, "remove work/ once the run has succeeded; a rerun then starts afresh")
    example: bool = option(False, "in place of alignments: simulate the example's", flag=None)
