"""The description of a lineage's baseline ratio, and warnings about its test. Quick to import: no Numba."""

import math
from collections.abc import Mapping
from typing import Any

Record = Mapping[str, Any]

# The model misfits a lineage if its ratio differs from 1 by this factor, and by this many standard errors.
_NOTABLE_FACTOR, _MIN_STANDARD_ERRORS = 1.1, 3.5
_FEW_SEGMENTS = 30
# With fewer expected substitutions per base, even 200 invariant bases are hardly significant.
_SHORT_TREE = 0.15


def lineage_warnings(branch_checks: list[Record], tests: Record, is_allowed_for: bool) -> list[str]:
    warnings = []
    for label, test in tests.items():
        searches = test.get("segment_test", {}).get("models", ())
        for search in searches:
            where = _where(search, len(searches))
            if not search["expected_without"]:
                warnings.append(
                    f"Without the species of {label!r}, no two others are aligned{where}. The rest of the "
                    "tree is too short to find conserved segments, so none was tested."
                )
            elif search["expected_without"] < _SHORT_TREE:
                warnings.append(
                    f"Without the species of {label!r}, only {search['expected_without']:.2g} substitutions "
                    f"per base are expected{where}. The rest of the tree is too short to "
                    f"find any but very long conserved segments; {search['tested']:,} could be tested. "
                    "To test regions of your own, give them as `--features`."
                )
            warnings += [_limit_warning(name, search, f"{label!r}{where}") for name in search["at_limit"]]
        for check in branch_checks:
            if (found := check["lineages"].get(label)) and _is_misfit(**found):
                overstated = "acceleration" if found["ratio"] > 1 else "conservation"
                adjusted = " Its segments and adjusted features allow for that." if is_allowed_for else ""
                warnings.append(
                    f"The model does not fit the branches of {label!r}{_where(check, len(searches))}: "
                    f"outside segments they change {found['ratio']:.2f} times as fast as the rest of the "
                    f"tree predicts. So its windows and features overstate {overstated}.{adjusted}"
                )
    return warnings


def _limit_warning(name: str, search: Record, lineage: str) -> str:
    if name == "ratio":
        kind = "accelerated" if search["ratio"] > 1 else "slowed"
        return (
            f"The baseline ratio of {lineage} is at its limit of {search['ratio']:.2f}, so most of its "
            f"conserved segments may lie beyond it. Typical segments are then called {kind}."
        )
    return (
        f"The rate of {lineage} varies so much between conserved segments that the SD of its log ratio is "
        f"at the limit of {search['scatter']:.2f}. Its regions may be just the tail of that "
        "variation, so take them as a ranking, and do not rely on their false discovery rate."
    )


def describe_segment_test(test: Record) -> list[str]:
    """Sentences on the baseline ratio that the lineage's segments were tested against, for each model."""
    searches = test["segment_test"]["models"]
    sentences = []
    for search in searches:
        where = _where(search, len(searches))
        if search["tested"]:
            sentences.append(_describe(search, where))
        if 0 < search["tested"] < _FEW_SEGMENTS and search["source"] != "segments":
            sentences.append(
                "Too few segments were tested to show how much the ratio varies between them. On real data, "
                "the regions then exceed the false discovery rate."
            )
        if search["without_data"]:
            sentences.append(
                f"Conserved segments{where} in which the lineage has no data: {search['without_data']:,}."
            )
    return sentences


def _describe(search: Record, where: str) -> str:
    if search["source"] == "model":
        return f"Baseline ratio{where}: 1, as in the neutral model."
    source = "neutral sequence" if search["source"] == "branch_check" else "conserved segments"
    scatter = f"; SD of its logarithm {search['scatter']:.2f}" if search["scatter"] else ""
    return (
        f"Baseline ratio{where}: {search['ratio']:.2f} times the rate that the rest of the tree predicts, "
        f"estimated from {source}{scatter}."
    )


def _is_misfit(ratio: float, standard_error: float) -> bool:
    limit = max(math.log(_NOTABLE_FACTOR), _MIN_STANDARD_ERRORS * standard_error)
    return abs(math.log(max(ratio, 1e-9))) > limit


def _where(entry: Record, n_models: int) -> str:
    pattern = entry["chromosomes"]
    where = " on other chromosomes" if pattern == "*" else f" on chromosomes {pattern!r}"
    return where if n_models > 1 else ""
