"""Parses the values of --plant and --drift."""

import re

import numpy as np

from sphscan.errors import UsageError, did_you_mean
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.phylo.tree import Tree
from sphscan.pipeline.simulation.drift import Drift
from sphscan.pipeline.simulation.letters import Planting

MAX_LENGTH = 10**12
MAX_SCALE = 1_000_000
_MAX_DRIFT, _MIN_DRIFT_BASES = 2, 10


def parse_planting(text: str, tree: Tree, sets: list[BranchSet]) -> Planting:
    try:
        count_text, length_text, scale_text, *labels = text.split(":", 3)
        count = int(count_text)
        length, longest = map(int, _range(length_text))
        scale_text, has_rest, rest_text = scale_text.partition("/")
        scale, highest = map(float, _range(scale_text))
        rest = float(rest_text) if has_rest else 1
        if not (count >= 0 and 1 <= length <= longest <= MAX_LENGTH and 0 <= scale <= highest <= MAX_SCALE):
            raise ValueError
        if not 0 <= rest <= MAX_SCALE or (has_rest and not labels):
            raise ValueError
    except ValueError:
        raise UsageError(
            f"--plant {text!r} is not COUNT:LENGTH:SCALE[:LABEL], such as 20:100:0.2, 20:10-200:0.1-0.5, "
            "20:100:5:primates or, with a scale for the other branches, 20:100:5/0.2:primates."
        ) from None
    by_label = {each.label: each for each in (BranchSet(ALL_BRANCHES, np.ones(tree.n_nodes, bool)), *sets)}
    label = labels[0] if labels else ALL_BRANCHES
    if label not in by_label:
        raise UsageError(
            f"no --subtree, --branches or --clades has the label {label!r}.{did_you_mean(label, by_label)}"
        )
    return Planting(count, length, scale, by_label[label], longest, highest, rest)


def _range(text: str) -> list[str]:
    """The two ends of a range, which are equal for a single number. An exponent's sign is no separator."""
    ends = re.split(r"(?<=[^eE])-", text)
    return ends * 2 if len(ends) == 1 else ends


def parse_drift(text: str) -> Drift:
    try:
        deviation, *width = text.split(":", 1)
        drift = Drift(float(deviation), *map(int, width))
        if not (0 <= drift.deviation <= _MAX_DRIFT and _MIN_DRIFT_BASES <= drift.width <= MAX_LENGTH):
            raise ValueError
    except ValueError:
        raise UsageError(
            f"--drift {text!r} is not SD[:BASES], such as 0.2 or 0.2:2000. SD is at most {_MAX_DRIFT}, and "
            f"BASES at least {_MIN_DRIFT_BASES}."
        ) from None
    return drift
