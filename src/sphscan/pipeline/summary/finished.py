"""Opens the folder of a finished scan, and checks the regions that are asked of it."""

from typing import Any

from sphscan.errors import InputError, UsageError
from sphscan.formats.annotations.chromosome_names import mismatch_hint
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.regions import CHROMOSOME_END, Region
from sphscan.pipeline.tables.reading import chromosomes_in, read_region
from sphscan.pipeline.versioned import read_versioned_json


def read_summary(layout: Layout) -> dict[str, Any]:
    if not layout.summary.is_file():
        raise InputError("this is not the folder of a finished scan: it has no summary.json.", layout.root)
    return read_versioned_json(layout.summary)


def check_chromosome(layout: Layout, chrom: str) -> None:
    """Refuses a chromosome without scores, so that a misspelt name does not look like an empty result."""
    if not next(read_region(layout.sites, chrom, 0, CHROMOSOME_END, []), None):
        both = mismatch_hint([chrom], chromosomes_in(layout.sites))
        raise UsageError(f"this chromosome has no scores: {both}", layout.root)


def scored_region(layout: Layout, region: Region) -> Region:
    """Refuses a region without scores, and narrows a whole chromosome to the span of its scores."""
    if region.end < CHROMOSOME_END and next(read_region(layout.sites, *region, []), None):
        return region
    check_chromosome(layout, region.chrom)
    batches = read_region(layout.sites, region.chrom, 0, CHROMOSOME_END, [])
    spans = [(int(rows["start"][0]), int(rows["start"][-1]) + 1) for rows in batches]
    scored = Region(region.chrom, spans[0][0], spans[-1][1])
    if region.end < CHROMOSOME_END:
        raise UsageError(
            f"no base of this region was scored. The scores of {scored.chrom} lie between {scored.start:,} "
            f"and {scored.end:,}.",
            layout.root,
        )
    return scored
