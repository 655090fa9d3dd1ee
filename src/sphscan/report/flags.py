"""What the report says of the segments' flags, and how they order its lists."""

from collections.abc import Mapping
from typing import Any

from sphscan.stats import constants

FLAG_MEANINGS = {
    "one_species": "One species drives the acceleration, as a paralogue or a bad contig would.",
    "one_clade": "Only part of the tree is fast: one half, the tips alone, or the stem of a paralogue.",
    "few_species": f"Under {constants.MIN_SPECIES} species are aligned, or under "
    f"{constants.MIN_SHARE_OF_USUAL_SPECIES:.0%} of the usual number.",
    "repeat": f"At least {constants.MIN_REPEAT_SHARE:.0%} of the reference is in lower case.",
    "low_complexity": "The sequence is a simple or tandem repeat, which slips and aligns poorly.",
    "gappy": "Gaps or misaligned stretches in and beside it make its columns uncertain.",
    "gbgc": "Changes from A or T to G or C are in excess, as under GC-biased gene conversion.",
}
_MIN_FLAGGED_ROWS = 5


def listed_segments(found: Mapping[str, Any], kind: str) -> list[Mapping[str, Any]]:
    """The strongest segments of a list in summary.json. Of the accelerated, the unflagged come first."""
    if kind == "conserved":
        return found["strongest"]
    unflagged, flagged = found["strongest_unflagged"], [row for row in found["strongest"] if row["flags"]]
    return unflagged + flagged[: max(_MIN_FLAGGED_ROWS, len(found["strongest"]) - len(unflagged))]
