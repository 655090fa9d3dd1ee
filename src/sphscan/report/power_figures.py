"""Power and false-positive curves, laid out as in Dhar and Minin's figures, and power by length."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.report.colours import INK, NEUTRAL, SERIES
from sphscan.report.style import save_figure, shortened, styled_figure
from sphscan.stats.power import LEVELS, Curves

LEVEL = 0.05
_LINES: dict[str, dict[str, Any]] = {
    "sph-original": {"label": "original SPH", "color": SERIES[1]},
    "sph-normal": {"label": "modified SPH, normal tail", "color": INK},
    "sph-skew": {"label": "modified SPH, skew tail", "color": SERIES[5]},
    "lrt": {"label": "LRT", "color": SERIES[2], "linestyle": (0, (3, 1.5))},
    "score": {"label": "score test", "color": SERIES[3], "linestyle": (0, (1, 1))},
}
# Of a larger grid, the paper's panels are drawn.
_PAPER_ALL = {"lengths": (1, 4, 10), "effects": (0.3, 0.5, 0.7, 1)}
_PAPER_SUBTREE = {"lengths": (5, 15, 30), "effects": (0.1, 0.4, 0.7, 1)}
_PAPER_SUBTREE_RHOS = (0.25, 0.85)
_RHO, _LAMBDA = "\N{GREEK SMALL LETTER RHO}", "\N{GREEK SMALL LETTER LAMDA}"


def write_power_figures(curves: Curves, folder: Path) -> list[Path]:
    """A figure of curves for each test, and one of power by length."""
    figures = {f"power-{test}.png": (test, False) for test, _ in curves.shares}
    subtree = curves.experiment.branch_set is not None
    figures["power-conditional-by-length.png" if subtree else "power-all-by-length.png"] = (
        "conditional" if subtree else ALL_BRANCHES,
        True,
    )
    for name, (test, by_length) in figures.items():
        _write_panels(curves, test, by_length, folder / name)
    return [folder / name for name in figures]


def remove_subtree_figures(folder: Path) -> None:
    """An earlier run's would pass for those of a run that has none."""
    for stale in ("conditional", "conditional-by-length", "marginal"):
        (folder / f"power-{stale}.png").unlink(missing_ok=True)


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
    """Against the level at one length, or against the length at one level."""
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
    """The places of `wanted` among `values`; failing that, of as many spread over them, with any 1."""
    if len(values) > len(wanted) and set(wanted) <= set(values):
        return [values.index(value) for value in wanted]
    spread = np.linspace(0, len(values) - 1, len(wanted)).round().astype(int).tolist()
    return sorted({*spread, *(place for place, value in enumerate(values) if value == 1)})
