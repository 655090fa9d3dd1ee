"""tracks/hub.txt: the tracks of a scan as a UCSC track hub in one file."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sphscan.formats.io.outputs import write_text
from sphscan.formats.io.printable import browser_text, one_word
from sphscan.formats.tracks.bigbed import BED_COLUMNS
from sphscan.formats.tracks.bigwig import value_range
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.layout import HUB_MARK, Layout
from sphscan.pipeline.summary.in_words import percent
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.report.style import ACCELERATED, COLOURS, CONSERVED, NEUTRAL, channels
from sphscan.stats.fdr import Calls
from sphscan.stats.scorer import DIRECTIONS

Stanza = dict[str, object]

# The lengths at which UCSC cuts labels.
_SHORT, _LONG = 17, 76
# Scores have long tails. Their axis spans this many standard deviations, or this many times the cutoff.
_DEVIATIONS_SHOWN, _CUTOFFS_SHOWN = 4, 4


def write_hub(layout: Layout) -> None:
    summary = read_versioned_json(layout.summary)
    settings = summary["settings"]
    genome = settings["assembly"] or browser_text(one_word(settings["reference"]))
    head = {
        "hub": "sphscan",
        **_labels("sphscan", f"Conservation and acceleration in {genome}"),
        "useOneFile": "on",
        "email": "nobody@example.invalid",
    }
    tracks = [
        {"track": _track_name(number, path), "bigDataUrl": path.name, **stanza, "priority": number}
        for number, (path, stanza) in enumerate(_tracks(layout, summary), 1)
    ]
    stanzas = (head, {"genome": genome}, *tracks)
    text = "\n".join("".join(f"{key} {value}\n" for key, value in each.items()) for each in stanzas)
    write_text(layout.hub, f"{text}\n{HUB_MARK}. Before you share this hub, put your address under email.\n")


def _tracks(layout: Layout, summary: Mapping[str, Any]) -> Iterator[tuple[Path, Stanza]]:
    """Each track's file and settings, from the top down. An empty list of segments gets no track."""
    settings, tests = summary["settings"], summary["tests"]
    for label, test in tests.items():
        for kind, found in test.get("segments", {}).items():
            if found["count"]:
                yield layout.segment_track(label, kind), _segments(label, kind, percent(settings["fdr"]))
    # The tracks against the model are there to be switched on, where adjusted ones take their place.
    shown: Stanza = {}
    if adjusted := tests[ALL_BRANCHES].get("adjusted"):
        path, shown = layout.adjusted_track, {"visibility": "hide"}
        yield path, _scores(path, "Adjusted bases", "Bases against neutral DNA", adjusted["sites"])
        yield layout.probability_track, _probability(layout.probability_track)
    path = layout.site_track
    yield path, _scores(path, "Bases", "Single bases", tests[ALL_BRANCHES]["sites"]) | shown
    for label, test in tests.items():
        path, windows = layout.window_track(label), f"{settings['window']:,}-base windows"
        if label == ALL_BRANCHES:
            yield path, _scores(path, "Windows", windows, test["windows"]) | shown
        else:
            yield path, _scores(path, f"{label[:9]} windows", f"{label[:20]}, {windows}", test["windows"])
    if not settings["no_segments"]:
        yield layout.background_track, _background(layout.background_track)


def _segments(label: str, kind: str, fdr: str) -> Stanza:
    if label == ALL_BRANCHES:
        labels = _labels(kind.capitalize(), f"{kind.capitalize()} segments, FDR {fdr}")
    else:
        short, long = ("fast", kind) if kind == "accelerated" else ("slow", "slowed further")
        labels = _labels(f"{label[:12]} {short}", f"Conserved segments {long} in {label[:25]}, FDR {fdr}")
    # There are too many conserved segments to name each on the screen.
    is_dense = (label, kind) == (ALL_BRANCHES, "conserved")
    return {
        "type": f"bigBed {len(BED_COLUMNS)} +",
        **labels,
        "visibility": "dense" if is_dense else "pack",
        "color": _rgb(COLOURS[kind]),
    }


def _scores(path: Path, short: str, long: str, calls: Mapping[str, Calls]) -> Stanza:
    reach = _CUTOFFS_SHOWN * max(calls[direction]["cutoff"] or 0 for direction in DIRECTIONS)
    stanza = _graph(path, short, f"{long}: -log10 p, up where conserved", (-1, 1), reach)
    return stanza | {"color": _rgb(CONSERVED), "altColor": _rgb(ACCELERATED)}


def _probability(path: Path) -> Stanza:
    stanza = _graph(path, "Probability", "Probability that a base lies in conserved sequence", (0, 1))
    return stanza | {"color": _rgb(CONSERVED)}


def _background(path: Path) -> Stanza:
    stanza = _graph(path, "Neutral rate", "Local neutral rate, relative to the neutral model", (0, 2))
    return stanza | {"color": _rgb(NEUTRAL), "yLineOnOff": "on", "yLineMark": 1}


def _graph(path: Path, short: str, long: str, always_shown: tuple[int, int], reach: float = 0) -> Stanza:
    minimum, maximum, mean, deviation = value_range(path)
    reach = max(reach, _DEVIATIONS_SHOWN * deviation)
    # igv.js reads only whole numbers as limits.
    low = min(always_shown[0], math.floor(max(minimum, mean - reach)))
    high = max(always_shown[1], math.ceil(min(maximum, mean + reach)))
    return {
        "type": f"bigWig {min(low, math.floor(minimum))} {max(high, math.ceil(maximum))}",
        **_labels(short, long),
        "visibility": "full",
        "autoScale": "off",
        "viewLimits": f"{low}:{high}",
        "maxHeightPixels": "128:60:11",
    }


def _labels(short: str, long: str) -> Stanza:
    return {"shortLabel": browser_text(short)[:_SHORT], "longLabel": browser_text(long)[:_LONG]}


def _track_name(number: int, path: Path) -> str:
    """A name that the number keeps distinct, even if labels differ only in their punctuation."""
    return f"sphscan{number}_{re.sub(r'[^A-Za-z0-9]', '_', path.stem)[:40]}"


def _rgb(colour: str) -> str:
    return ",".join(map(str, channels(colour)))
