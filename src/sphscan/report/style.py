"""The look of every figure. Figures are made without pyplot, so they need no display."""

import base64
import io
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from numpy.typing import NDArray
from PIL import Image

from sphscan.errors import UsageError
from sphscan.formats.io.outputs import atomic_path

CONSERVED = "#2166ac"
ACCELERATED = "#c9452c"
NEUTRAL = "#8a929c"
FAINT = "#e6e9ed"
INK = "#1f2933"
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#555555")
COLOURS = {"conserved": CONSERVED, "accelerated": ACCELERATED}

LOG_P = "\N{MINUS SIGN}log₁₀ p"
WIDTH = 9.0
FORMATS = ("png", "svg", "pdf")

_STYLE: dict[Any, Any] = {
    # Names come from users' files, and a dollar sign in one is only a dollar sign.
    "text.parse_math": False,
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": NEUTRAL,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler(color=SERIES),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    # A given height spares Matplotlib the search for one, which is slow.
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "xtick.color": NEUTRAL,
    "xtick.labelcolor": INK,
    "ytick.color": NEUTRAL,
    "ytick.labelcolor": INK,
    "grid.color": FAINT,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.h_pad": 0.07,
    "savefig.dpi": 160,
    "svg.fonttype": "none",
    "svg.hashsalt": "sphscan",
    "pdf.fonttype": 42,
}


def channels(colour: str) -> tuple[int, ...]:
    """Red, green and blue, from 0 to 255."""
    return tuple(bytes.fromhex(colour[1:]))


@contextmanager
def _styled() -> Iterator[None]:
    """Our style on Matplotlib's defaults, whatever the user's own settings."""
    with mpl.rc_context(), warnings.catch_warnings():
        warnings.simplefilter("ignore", mpl.MatplotlibDeprecationWarning)  # Its own defaults raise one.
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class _StyledFigure(Figure):
    """Matplotlib makes some text only while saving, so the style must hold then too."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with _styled():
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        """A notebook shows a figure by this, even if pyplot was never imported."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", metadata={"Software": None})
        return buffer.getvalue()


@contextmanager
def styled_figure(height: float, width: float = WIDTH) -> Iterator[Figure]:
    """A new figure, in inches, to draw on within the `with` statement.

    Mathtext is off, so a logarithmic axis needs plain formatters, such as `set_major_formatter("{x:g}")`.
    """
    with _styled():
        yield _StyledFigure(figsize=(width, height))


def save_figure(figure: Figure, path: Path) -> None:
    """Writes the format that the file's name ends in."""
    suffix = path.suffix.removeprefix(".").lower()
    if suffix not in FORMATS:
        raise UsageError(f"a figure's name must end in .{', .'.join(FORMATS)}.", path)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=suffix)


def png_bytes(figure: Figure) -> bytes:
    """The figure as a PNG image, drawn once where `savefig` draws twice. Changes the figure's DPI."""
    with _styled():
        figure.set_dpi(_STYLE["savefig.dpi"])
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return encode_png(np.asarray(canvas.buffer_rgba()))


def encode_png(pixels: NDArray[np.uint8]) -> bytes:
    """An opaque PNG image of `pixels[row, column, channel]`."""
    buffer = io.BytesIO()
    # On plots, this strategy is faster than Pillow's own choice, and gives smaller files.
    Image.fromarray(pixels).convert("RGB").save(buffer, "png", compress_type=zlib.Z_DEFAULT_STRATEGY)
    return buffer.getvalue()


def png_data_url(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()


def shortened(name: str, limit: int = 28) -> str:
    """A user's name, cut so that it cannot crowd out the figure."""
    return name if len(name) <= limit else f"{name[: limit - 1]}…"
