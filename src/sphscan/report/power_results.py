"""The output of `sphscan power`: its table, figures laid out as Dhar and Minin's, and printed lengths."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.versioned import write_versioned_parquet
from sphscan.report.style import INK, NEUTRAL, SERIES, save_figure, shortened, styled_figure
from sphscan.stats.power import LEVELS, METHODS, Curves, curves_table
from sphscan.version import __version__

LEVEL, _ENOUGH_POWER = 0.05, 0.8
_LINES: dict[str, dict[str, Any]] = {
    "sph-original": {"label": "original SPH", "color": SERIES[1]},
    "sph-normal": {"label": "modified SPH, normal tail", "color": INK},
    "sph-skew": {"label": "modified SPH, skew tail", "color": SERIES[5]},
    "lrt": {"label": "LRT", "color": SERIES[2], "linestyle": (0, (3, 1.5))},
    "score": {"label": "score test", "color": SERIES[3], "linestyle": (0, (1, 1))},
}
# If the grid has more settings, only those of the paper's panels are drawn.
_PAPER_ALL = {"lengths": (1, 4, 10), "effects": (0.3, 0.5, 0.7, 1)}
_PAPER_SUBTREE = {"lengths": (5, 15, 30), "effects": (0.1, 0.4, 0.7, 1)}
_PAPER_SUBTREE_RHOS = (0.25, 0.85)
_RHO, _LAMBDA = "\N{GREEK SMALL LETTER RHO}", "\N{GREEK SMALL LETTER LAMDA}"


def write_power_results(studies: list[Curves], settings: Mapping[str, object], folder: Path) -> list[Path]:
    about = {b"sphscan.power": json.dumps({"version": __version__, **settings}, default=str).encode()}
    write_versioned_parquet(folder / "power.parquet", map(curves_table, studies), about)
    # An earlier run's subtree figures could be mistaken for this run's.
    for stale in ("conditional", "conditional-by-length", "marginal"):
        (folder / f"power-{stale}.png").unlink(missing_ok=True)
    figures = [path for curves in studies for path in _write_figures(curves, folder)]
    return [folder / "power.parquet", *figures]


def shortest_lengths(curves: Curves) -> list[str]:
    """The printed table: a row for each rho or, for a lineage, for each lambda at the rho nearest to 1."""
    experiment, lengths = curves.experiment, curves.experiment.lengths
    if chosen := experiment.branch_set:
        nearest = min(experiment.rhos, key=lambda rho: abs(rho - 1))
        test, where, name = "conditional", f"{chosen.label} at rho {nearest:g}", "lambda"
        row = experiment.rhos.index(nearest)
        effects = {scale: (row, place) for place, scale in enumerate(experiment.lambdas)}
    else:
        test, where, name = ALL_BRANCHES, "all branches", "rho"
        effects = {rho: (place, 0) for place, rho in enumerate(experiment.rhos)}
    effects.pop(1, None)
    lines = [
        f"The shortest length with {_ENOUGH_POWER:.0%} power at p <= {LEVEL}, on {where}:",
        f"{name:>8}" + "".join(f"{method:>14}" for method in METHODS),
    ]
    for scale, setting in effects.items():
        at = (int(scale > 1), *setting, slice(None), LEVELS.searchsorted(LEVEL))
        enough = [curves.shares[test, method][at] >= _ENOUGH_POWER for method in METHODS]
        cells = [lengths[int(found.argmax())] if found.any() else f"over {lengths[-1]}" for found in enough]
        lines.append(f"{scale:>8g}" + "".join(f"{cell:>14}" for cell in cells))
    return lines if effects else []


def _write_figures(curves: Curves, folder: Path) -> list[Path]:
    """Writes a figure of curves for each test, and one of power by length."""
    main_test = "conditional" if curves.experiment.branch_set else ALL_BRANCHES
    figures = {f"power-{test}.png": (test, False) for test, _ in curves.shares}
    figures[f"power-{main_test}-by-length.png"] = main_test, True
    for name, (test, by_length) in figures.items():
        _write_panels(curves, test, by_length, folder / name)
    return [folder / name for name in figures]


def _write_panels(curves: Curves, test: str, by_length: bool, path: Path) -> None:
    experiment, chosen = curves.experiment, curves.experiment.branch_set
    paper = _PAPER_SUBTREE if chosen else _PAPER_ALL
    effects = experiment.lambdas if chosen else experiment.rhos
    columns = _pick(effects, paper["effects"])
    rhos = _pick(experiment.rhos, _PAPER_SUBTREE_RHOS) if chosen else [0]
    lengths: Sequence[int | None] = [None] if by_length else _pick(experiment.lengths, paper["lengths"])
    rows = [(rho, length) for rho in rhos for length in lengths]
    with styled_figure(1.3 + 1.35 * len(rows) + 0.4 * by_length, 7.5) as figure:
        panels = figure.subplots(len(rows), len(columns), sharex=True, sharey=True, squeeze=False)
        for (row, column), axes in np.ndenumerate(panels):
            (rho, length), effect = rows[row], columns[column]
            faster = effects[effect] > 1 or (effects[effect] == 1 and min(effects) == 1 < max(effects))
            place = (int(faster), rho, effect) if chosen else (int(faster), effect, 0)
            shares = {
                name: curves.shares[test, name][place] for name in _LINES if (test, name) in curves.shares
            }
            _draw_panel(axes, shares, experiment.lengths, length)
            if row == 0:
                kind = "false positives" if effects[effect] == 1 else "power"
                axes.set_title(f"{_LAMBDA if chosen else _RHO} = {effects[effect]:g}: {kind}", fontsize=9)
            if column == 0:
                names = [f"{_RHO} = {experiment.rhos[rho]:g}"] if chosen else []
                names += [] if length is None else [f"L = {experiment.lengths[length]}"]
                axes.set_ylabel(", ".join(names))
        subject = f"{test.capitalize()} test of {shortened(chosen.label)}" if chosen else "All-branch test"
        _label(figure, panels[0, 0], subject, by_length)
        save_figure(figure, path)


def _draw_panel(axes: Any, shares: dict[str, Any], lengths: Sequence[int], length: int | None) -> None:
    """Draws power against the significance level at one length or, without one, against the length."""
    if length is None:
        axes.axhline(LEVEL, color=NEUTRAL, linewidth=0.6)
    else:
        axes.plot([0, 1], [0, 1], color=NEUTRAL, linewidth=0.6)
        axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    for method, by_length in shares.items():
        if length is None:
            marker = "." if len(lengths) < 6 else None
            axes.plot(lengths, by_length[:, LEVELS.searchsorted(LEVEL)], marker=marker, **_LINES[method])
        else:
            axes.plot(LEVELS, by_length[length], **_LINES[method])
    axes.set(ylim=(-0.03, 1.03), yticks=[0, 0.5, 1])


def _label(figure: Figure, axes: Any, subject: str, by_length: bool) -> None:
    share = f"p \N{LESS-THAN OR EQUAL TO} {LEVEL if by_length else 'the level'}"
    figure.suptitle(f"{subject}: share of replicates with {share}", x=0.01, ha="left", fontweight="bold")
    across = "Length L, in bases" if by_length else "Significance level"
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(_LINES), title=across
    )


def _pick(values: Sequence[float], wanted: Sequence[float]) -> list[int]:
    """The indices of `wanted` in `values`, or else as many evenly spread indices plus that of the value 1."""
    if len(values) > len(wanted) and set(wanted) <= set(values):
        return [values.index(value) for value in wanted]
    spread = np.linspace(0, len(values) - 1, len(wanted)).round().astype(int).tolist()
    return sorted({*spread, *(place for place, value in enumerate(values) if value == 1)})
