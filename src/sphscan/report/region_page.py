"""A page with the close-up of any region of a finished scan."""

from pathlib import Path

import numpy as np

from sphscan.errors import UsageError, some_of
from sphscan.pipeline.settings import Settings
from sphscan.report.close_up_shapes import Shapes
from sphscan.report.close_ups import CloseUps
from sphscan.report.page import write_page
from sphscan.report.region import RegionPlot


def write_region_page(plot: RegionPlot, settings: Settings, label: str, out: Path) -> None:
    layout = plot.layout
    if label not in settings.labels:
        raise UsageError(
            f"there is no test {label!r}; this scan has {some_of(settings.labels)}.", layout.root
        )
    if out.suffix.lower() != ".html":
        raise UsageError("a close-up's name must end in .html.", out)
    rates = [] if settings.no_segments else [rows["background"] for rows in plot.background_rows()]
    found = plot.region._asdict() | {"background": float(np.concatenate(rates).mean()) if rates else 1}
    drawn = Shapes(CloseUps(settings, layout).of(label, found))
    write_page(out, "region.html.j2", plot.summary, drawn=drawn, label=label)
