"""What `sphscan power` gives: its folder, and the lengths that it prints."""

import json
from collections.abc import Mapping
from pathlib import Path

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.versioned import write_versioned_parquet
from sphscan.report.power_figures import LEVEL, remove_subtree_figures, write_power_figures
from sphscan.stats.power import LEVELS, METHODS, Curves, curves_table
from sphscan.version import __version__

_ENOUGH_POWER = 0.8


def write_power_results(studies: list[Curves], settings: Mapping[str, object], folder: Path) -> list[Path]:
    about = {b"sphscan.power": json.dumps({"version": __version__, **settings}, default=str).encode()}
    write_versioned_parquet(folder / "power.parquet", map(curves_table, studies), about)
    remove_subtree_figures(folder)
    figures = [path for curves in studies for path in write_power_figures(curves, folder)]
    return [folder / "power.parquet", *figures]


def shortest_lengths(curves: Curves) -> list[str]:
    """For each rho; for a set of branches, for each lambda at the rho nearest to 1."""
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
