"""The settings and the estimates of resources that several stages' declarations share."""

from sphscan.pipeline.layout import UNFINISHED
from sphscan.pipeline.settings import MAX_PIECE_BASES, Settings
from sphscan.runner.stage import Workload
from sphscan.stats.methods import METHODS
from sphscan.stats.scorer import DIRECTIONS

KINDS = tuple(DIRECTIONS.values())
REGIONS = ("regions", "positions")
LINEAGES = ("subtree", "branches", "clades")
# How files of features, sites and regions are read.
READING = ("chromosome_aliases", "tables_from")
# Snakemake leaves the last in a folder that a rule names.
FILES_OF_A_TABLE = ("part-*.parquet", *UNFINISHED, ".snakemake_timestamp")


def has_simulated_null(settings: Settings) -> bool:
    return bool(METHODS[settings.method].null_designs)


def piece_megabytes(size: Workload, n_tests: int, halo: int = 0) -> float:
    """Each thread holds one piece of the genome with its halo of further bases, and the tests' rows."""
    return size.threads * (1 + halo / MAX_PIECE_BASES) * (60 * n_tests + min(size.tips / 4, 70))


def pruning_seconds(size: Workload, per_megabase_and_tip: float, megabases: float = 0) -> float:
    """The seconds for one chunk, or for `megabases` if those are more."""
    work = max(size.chunk_megabases, megabases) * size.tips * size.categories
    return work * per_megabase_and_tip / size.threads


def null_seconds(size: Workload) -> float:
    per_tip = 0.03 * size.categories * len(size.settings.group_patterns) + 0.00005 * size.megabases
    return per_tip * size.tips * (1 + size.lineages) / size.threads
