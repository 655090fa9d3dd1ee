"""Exact moments of substitution counts on a phylogeny, and conservation scans built on them.

The names in `__all__` are the public API; every module below is private. Each name is imported on first use,
so that `import sphscan` costs nothing and a command loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sphscan.version import __version__

if TYPE_CHECKING:
    from sphscan.api.alignments import read_hal
    from sphscan.api.results import Results, open_results
    from sphscan.api.scanning import fit, scan
    from sphscan.errors import InputError
    from sphscan.formats.newick import parse_newick
    from sphscan.formats.trees.mod import read_model
    from sphscan.mapping.histories import Histories, sample_histories
    from sphscan.mapping.moments import count_distribution, covariance, moments
    from sphscan.mapping.monte_carlo import NullMoments, null_moments, simulate_alignment
    from sphscan.mapping.summaries import Count, Dwell
    from sphscan.phylo.dna_models import gamma_rates, gtr, hky85, jc69
    from sphscan.phylo.model import Model
    from sphscan.phylo.tree import Tree
    from sphscan.pipeline.bundled import SNAKEFILE
    from sphscan.stats.rate_test import RateTest, rate_test

__all__ = [
    "SNAKEFILE",
    "Count",
    "Dwell",
    "Histories",
    "InputError",
    "Model",
    "NullMoments",
    "RateTest",
    "Results",
    "Tree",
    "__version__",
    "count_distribution",
    "covariance",
    "fit",
    "gamma_rates",
    "gtr",
    "hky85",
    "jc69",
    "moments",
    "null_moments",
    "open_results",
    "parse_newick",
    "rate_test",
    "read_hal",
    "read_model",
    "sample_histories",
    "scan",
    "simulate_alignment",
]

_NAMES_BY_MODULE = {
    "api.alignments": ("read_hal",),
    "api.results": ("Results", "open_results"),
    "api.scanning": ("fit", "scan"),
    "errors": ("InputError",),
    "formats.trees.mod": ("read_model",),
    "formats.newick": ("parse_newick",),
    "mapping.histories": ("Histories", "sample_histories"),
    "mapping.moments": ("count_distribution", "covariance", "moments"),
    "mapping.monte_carlo": ("NullMoments", "null_moments", "simulate_alignment"),
    "mapping.summaries": ("Count", "Dwell"),
    "phylo.dna_models": ("gamma_rates", "gtr", "hky85", "jc69"),
    "phylo.model": ("Model",),
    "phylo.tree": ("Tree",),
    "pipeline.bundled": ("SNAKEFILE",),
    "stats.rate_test": ("RateTest", "rate_test"),
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(import_module(f"sphscan.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'sphscan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
