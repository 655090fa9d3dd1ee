"""The sliding windows that hold some sites."""

import numpy as np

from sphscan.arrays import Integers
from sphscan.kernels.intervals import list_windows
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.stats.scorer import ResultColumns


def window_spans(keys: Integers, low: int, high: int, window: int, step: int) -> Integers:
    """The start, first site and end site of each window that starts in the range and holds a site."""
    windows, count = np.empty((3, 0), np.int64), len(keys) // step + 1024
    while count > windows.shape[1]:
        windows = np.empty((3, count), np.int64)
        count = list_windows(keys, position_of(-1), window, step, windows)
    return windows[:, slice(*windows[0, :count].searchsorted([low, high]))]


def window_places(spans: Integers, window: int) -> ResultColumns:
    starts, firsts, ends = spans
    positions = position_of(starts)
    return {
        "chrom": chrom_of(starts),
        "start": positions,
        "end": positions + window,
        "n_sites": ends - firsts,
    }
