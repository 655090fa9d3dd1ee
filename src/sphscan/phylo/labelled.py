"""Users' vectors and matrices, which may come with labels in any order."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sphscan.arrays import Floats
from sphscan.errors import InputError


def as_floats(values: Any, labels: Sequence[str], what: str) -> Floats:
    """The values as a new array. A dict, Series or DataFrame with exactly these labels is ordered by them."""
    try:
        return np.array(_in_order(values, labels), dtype=float)
    except (TypeError, ValueError):
        is_labelled = labels and isinstance(values, Mapping)
        expected = f"numbers for {', '.join(labels)}" if is_labelled else "an array of numbers"
        raise InputError(f"the {what} must be {expected}, not {values!r:.200}.") from None


def _in_order(values: Any, labels: Sequence[str]) -> Any:
    if not hasattr(values, "items"):
        return values
    is_table = hasattr(values, "iterrows")
    entries = [(str(label), entry) for label, entry in (values.iterrows() if is_table else values.items())]
    if sorted(label for label, _ in entries) != sorted(labels):
        return values
    by_label = dict(entries)
    return [_in_order(by_label[label], labels) for label in labels]
