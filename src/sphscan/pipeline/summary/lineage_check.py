"""What the checks of a lineage say, in sentences and warnings. Quick to import: no Numba."""

import math
from collections.abc import Mapping
from typing import Any

Record = Mapping[str, Any]

# A lineage is off if its ratio is beyond this factor, by so many standard errors.
_NOTABLE_FACTOR, _SURE_ERRORS = 1.1, 3.5
_FEW_SEGMENTS = 30
# With fewer substitutions to a base, even 200 bases without any are hardly significant.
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
                    f"Without the species of {label!r}, a base{where} expects only "
                    f"{search['expected_without']:.2g} substitutions. The rest of the tree is too short to "
                    f"find any but very long conserved segments; {search['tested']:,} could be tested. "
                    "To test regions of your own, give them as `--features`."
                )
            warnings += [_limit_warning(name, search, f"{label!r}{where}") for name in search["at_limit"]]
        for check in branch_checks:
            if (found := check["lineages"].get(label)) and _is_off(**found):
                overstated = "acceleration" if found["ratio"] > 1 else "conservation"
                spared = " Its segments allow for that." if is_allowed_for else ""
                warnings.append(
                    f"The model does not fit the branches of {label!r}{_where(check, len(searches))}: "
                    f"outside segments they change {found['ratio']:.2f} times as fast as the rest of the "
                    f"tree predicts. So its windows and features overstate {overstated}.{spared}"
                )
    return warnings


def _limit_warning(name: str, search: Record, lineage: str) -> str:
    if name == "ratio":
        kind = "accelerated" if search["ratio"] > 1 else "slowed"
        return (
            f"The baseline ratio of {lineage} is at its limit of {search['ratio']:.2f}, so most of its "
            f"conserved segments may lie beyond it. Typical ones are then called {kind}."
        )
    return (
        f"The rate of {lineage} varies so much between conserved segments that its scatter is at the limit "
        f"of {search['scatter']:.2f} (the SD of the log ratio). Its regions may be just the tail of that "
        "variation, so take them as a ranking, and do not rely on their false discovery rate."
    )


def describe_segment_test(test: Record) -> list[str]:
    """For each model: what the lineage's segments were judged against."""
    searches = test["segment_test"]["models"]
    sentences = []
    for search in searches:
        where = _where(search, len(searches))
        if search["tested"]:
            sentences.append(_describe(search, where))
        if 0 < search["tested"] < _FEW_SEGMENTS and search["source"] != "segments":
            sentences.append(
                "Too few segments may hide how much ordinary ones differ. On real data, more regions are "
                "then false than the rate allows."
            )
        if search["without_data"]:
            sentences.append(
                f"Conserved segments{where} in which the lineage has no data: {search['without_data']:,}."
            )
    return sentences


def _describe(search: Record, where: str) -> str:
    ratio = f"{search['ratio']:.2f} times the rate that the rest of the tree predicts"
    if search["source"] == "model":
        return f"They were judged{where} against the model as it is."
    if search["source"] == "branch_check":
        return f"They were judged{where} against {ratio}, as in neutral sequence."
    scatter = f", give or take a factor of {math.exp(search['scatter']):.2f}" if search["scatter"] else ""
    return f"They were judged{where} against {ratio}{scatter}, as in ordinary conserved segments."


def _is_off(ratio: float, standard_error: float) -> bool:
    return abs(math.log(max(ratio, 1e-9))) > max(math.log(_NOTABLE_FACTOR), _SURE_ERRORS * standard_error)


def _where(entry: Record, n_models: int) -> str:
    chromosomes = (
        "other chromosomes" if entry["chromosomes"] == "*" else f"chromosomes {entry['chromosomes']!r}"
    )
    return f" on {chromosomes}" if n_models > 1 else ""
