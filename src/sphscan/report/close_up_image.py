"""The colours of a close-up's rows, as an image. The key's swatches in report.css repeat them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sphscan.arrays import Floats
from sphscan.phylo.alphabet import MISSING
from sphscan.report.close_up_rows import Mask, Rows
from sphscan.report.style import INK, channels

# Grey, orange, yellow and blue stay apart in the common kinds of colour blindness.
_SAME, _SET_ASIDE, _UNKNOWN, _LOWER_CASE = "#dde1e6", "#fbcfa8", "#f0e000", "#3d9be0"
# The colours of a difference, and of one that is set aside. Letters need paler ones behind them.
_DIFFERENT, _DIFFERENT_BEHIND_LETTERS = (INK, "#a33c00"), ("#8f99a5", "#ee7d28")
_WHITE = np.full(3, 255)
_ROW_PIXELS = 8


def paint_rows(rows: Rows, bin_width: int, is_tall: bool, has_letters: bool) -> NDArray[np.uint8]:
    """Pixels `[row, bin, channel]`. Lower case underlines tall rows, and tints the others."""

    def count(is_counted: Mask) -> Floats:
        starts = np.arange(0, is_counted.shape[1], bin_width)
        return np.add.reduceat(is_counted, starts, axis=1, dtype=np.float32)[..., None]

    has_base = rows.codes != MISSING
    n_bases, n_positions = count(has_base), count(np.ones_like(has_base[:1]))
    different, different_aside = _DIFFERENT_BEHIND_LETTERS if has_letters else _DIFFERENT
    share = count(rows.differs) / n_bases.clip(1)
    pixels = _mixed(
        _mixed(channels(_SAME), channels(different), share),
        _mixed(channels(_SET_ASIDE), channels(different_aside), share),
        count(rows.is_set_aside & has_base) > 0,
    )
    # A single gap or N would vanish in the mean of a wide bin.
    pixels = _mixed(pixels, _WHITE, _at_least_half(1 - n_bases / n_positions))
    pixels = _mixed(pixels, channels(_UNKNOWN), _at_least_half(count(rows.marks & ~has_base) / n_positions))
    lower = _at_least_half(count(rows.marks & has_base) / n_positions)
    if not is_tall:
        return _mixed(pixels, channels(_LOWER_CASE), 0.4 * lower).astype(np.uint8)
    tall = pixels.astype(np.uint8).repeat(_ROW_PIXELS, axis=0)
    tall[_ROW_PIXELS - 1 :: _ROW_PIXELS] = _mixed(_WHITE, channels(_LOWER_CASE), lower)
    return tall


def _at_least_half(shares: Floats) -> Floats:
    return np.where(shares > 0, shares.clip(0.5), 0)


def _mixed(first: ArrayLike, second: ArrayLike, share: ArrayLike) -> Floats:
    return np.add(first, np.subtract(second, first) * np.asarray(share))
