"""The threads that a job of the workflow takes, and the memory and time that it asks of a cluster.

The figures are those of `python -m benchmarks.job_resources`, rounded well up.
"""

import math
from functools import cache
from pathlib import Path

from sphscan.formats.io.streams import open_stream
from sphscan.pipeline.settings import MAX_PIECE_BASES
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.runner.run import Run, input_files
from sphscan.runner.stages import STAGES
from sphscan.stats.methods import METHODS

CLUSTER_THREADS = 8
_MOST_LOCAL_THREADS = 16

# Python with Numba, and the two Snakemake processes that wrap a job on a node.
_BASE_MEGABYTES = 1000
_BASE_MINUTES = 15
_TIME_MARGIN = 4
# For each feature: as it is read, and for its sums of one subtree test while its piece is scored.
_FEATURE_MEGABYTES = 0.001
_SUBTREE_SUMS_MEGABYTES = 0.008
# How many times denser than on average features may lie.
_FEATURE_CROWDING = 10


def job_threads(run: Run, stage: str, wanted: int | None, cores: int | None) -> int:
    """`wanted` is the config's number, and `cores` are this machine's, or None on a cluster."""
    declared = STAGES[stage]
    if not declared.is_threaded:
        return 1
    if declared.job_for_each == "part":
        sharing, most = run.parts_at_once, None if run.parts_divisible else 2
    else:
        others = (STAGES[name] for name in run.fingerprints)
        sharing, most = sum(each.is_threaded and each.after == declared.after for each in others), None
    if wanted or not cores:
        threads = wanted or CLUSTER_THREADS
    else:
        threads = max(1, cores // max(sharing, math.ceil(cores / _MOST_LOCAL_THREADS)))
    return min(threads, most or threads)


def megabytes(run: Run, stage: str, threads: int) -> int:
    settings, tips = run.settings, len(run.species.names)
    n_tests = len(settings.labels)
    n_features = _lines_read(run, stage, "features") or _parts_of_features(run)
    regions = sum(_lines_read(run, stage, key) for key in ("regions", "positions")) * _FEATURE_MEGABYTES
    features = n_features * _FEATURE_MEGABYTES
    neutral_sites = sum(_lines_read(run, stage, key) for key in ("sites", "fourfold")) * _FEATURE_MEGABYTES
    # A thread holds one piece of the genome, and a window's length beyond it.
    pieces = threads * (1 + settings.window / MAX_PIECE_BASES)
    share_in_pieces = min(1, _FEATURE_CROWDING * pieces * MAX_PIECE_BASES / (1e6 * _megabases(run) or 1))
    feature_sums = n_features * share_in_pieces * (n_tests - 1) * _SUBTREE_SUMS_MEGABYTES
    tables = _table_megabytes(run)
    needs = {
        "ingest": threads * (40 + tips / 10 + regions),
        "plan": tips + features + neutral_sites + regions,
        "features": features * 1.5,
        "fit": threads * 100 + 4 * settings.max_fit_sites * tips / 1e6 + neutral_sites,
        "null": 100 + threads * (10 + tips / 20) * n_tests + tips * (run.n_categories + 1) / 5,
        "score": pieces * (60 * n_tests + min(tips / 4, 70)) + features + feature_sums + tables,
        "segments": 100 + threads * (60 + min(tips / 4, 70)),
        # Up to a segment in each kilobase, with its row.
        "lineages": 200
        + threads * (100 + tips / 5)
        + _megabases(run) / 2
        + features * 1.5
        + _subtree_tables(run),
        "gather": threads * 60 + features * (1.2 + n_tests / 2) + (tables if settings.has_features else 0),
        "tracks": threads * 60,
        "report": 200 + tables + features / 4 + tips / 10,
    }
    return _BASE_MEGABYTES + math.ceil(needs.get(stage, 0))


def _table_megabytes(run: Run) -> float:
    """Of the tests' pruners, which threads share."""
    settings, size = run.settings, len(run.species.names) * run.n_categories
    return METHODS[settings.method].megabytes(
        size, len(settings.subtree), len(settings.branches + settings.clades)
    )


def _subtree_tables(run: Run) -> float:
    """Segments get the default method's test, one lineage at a time."""
    return METHODS["sph"].megabytes(len(run.species.names) * run.n_categories, 1, 0)


def minutes(run: Run, stage: str, threads: int) -> int:
    settings, tips = run.settings, len(run.species.names)
    n_tests, megabases = len(settings.labels), _megabases(run)
    per_tip = (1 + 6 * (n_tests - 1)) * METHODS[settings.method].seconds
    # A file that cannot be divided may be as slow to inflate as bzip2.
    bytes_a_second = 5e7 * threads if run.parts_divisible else 3e6
    seconds = {
        "ingest": max(run.part_sizes, default=0) / bytes_a_second,
        "plan": sum(run.part_sizes) / 5e8,
        "fit": (megabases * 0.005 + settings.max_fit_sites * settings.gamma_categories * 5e-6)
        * tips
        / threads,
        "null": 0.1 * tips * n_tests * (1 + len(settings.chromosome_models)) / threads,
        "score": min(megabases, settings.chunk_size / 1e6) * tips * per_tip / threads,
        "segments": megabases * (0.1 if METHODS[settings.method].counts_observed_branches else 0.01 * tips),
        "lineages": (n_tests - 1)
        * tips
        * (0.2 + megabases * (0.3 if settings.has_features else 0.15))
        / threads,
        "gather": megabases * 0.1 * n_tests,
        "tracks": megabases * 0.15 * n_tests,
        "report": megabases * 0.1 * n_tests,
        "hub": megabases * 0.01 * n_tests,
    }
    return _BASE_MINUTES + math.ceil(_TIME_MARGIN * seconds.get(stage, 0) / 60)


def _lines_read(run: Run, stage: str, setting: str) -> int:
    """Of a setting's files, if the stage opens them. Before the run is checked, they may not exist."""
    files = input_files(run.settings, [setting] if setting in STAGES[stage].reads else [])
    return sum(_count_lines(path) for _, path in files if path in run.versions)


def _parts_of_features(run: Run) -> int:
    """Snakemake may ask for resources before the features are read; the file's lines must then do."""
    if run.is_done("features", 0):
        return read_versioned_json(run.receipt("features"))["findings"]["n_parts"]
    return (
        _lines_read(run, "features", "features") or len(run.settings.alignments) * run.settings.has_features
    )


@cache
def _count_lines(path: Path) -> int:
    """A file's size would not do: a line may take 4 bytes compressed, or 400 in a GTF."""
    with open_stream(path) as stream:
        return sum(data.count(b"\n") for data in stream.buffers())


def _megabases(run: Run) -> float:
    """Of the reference. The jobs that need it start only once the plan is made."""
    return sum(run.chunk_sizes()) / 1e6 if run.is_done("plan", 0) else 0
