"""What a stage declares about itself. `stages` has the declarations."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sphscan.pipeline.ingest.parts import InputPart
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Config, Settings

# What a job's receipt holds for the runner.
Findings = dict[str, Any]


@dataclass(frozen=True)
class Job:
    settings: Settings
    layout: Layout
    species: Species
    is_scan: bool  # Else only a model is fitted.
    parts: tuple[InputPart, ...]
    number: int
    threads: int
    progress: Callable[[int], None]


@dataclass(frozen=True)
class Workload:
    """The sizes from which a stage works out its job's memory and time."""

    settings: Settings
    threads: int
    tips: int
    categories: int  # Of rates.
    lineages: int
    input_bytes: int
    # The bytes of the largest part that threads cannot divide, by its compression; of the largest of a HAL
    # file, under "HAL"; and under None of any other.
    largest_parts: dict[str | None, int]
    megabases: float  # Of the reference; 0 until the plan is made.
    chunk_megabases: float
    longest_feature_megabases: float
    # The megabytes that the lines of these files take once they are read, if the job reads them.
    feature_mb: float
    region_mb: float  # Of regions to keep, and of a mask.
    neutral_site_mb: float
    variant_bytes: int  # The VCF's size as it is stored.
    n_variants: int  # 0 until they are placed.
    table_mb: float  # Of the tests' lookup tables, which threads share.


@dataclass(frozen=True, kw_only=True)
class Stage:
    """As a decorator, a stage enters itself in STAGES, and returns the name by which others refer to it."""

    purpose: str
    is_needed: Callable[[Config], bool] = lambda config: True
    job_for_each: Literal["run", "part", "chunk"] = "run"

    # What its results depend on. A change in any of these redoes it.
    after: tuple[str, ...] = ()  # Earlier stages.
    settings: tuple[str, ...] = ()  # With the versions of the files that they name.
    conditional_settings: Callable[[Settings], tuple[str, ...]] = lambda settings: ()  # Used in some runs.
    derived_inputs: Callable[[Settings, Species, tuple[InputPart, ...]], object] = lambda *given: None
    # Stages that must finish first, but do not redo it: the part that it reads depends only on the above.
    waits_for: Callable[[Settings], tuple[str, ...]] = lambda settings: ()
    is_checkpoint: bool = False  # Whether others wait for it like that, which takes a Snakemake checkpoint.
    reads: tuple[str, ...] = ()  # The settings whose files a job opens. Of alignments, only its own part's.

    # What it writes.
    outputs: Callable[[Layout, Settings, str], list[Path]]  # One job's files, given its number.
    tables: Callable[[Layout, Settings], list[Path]] = lambda layout, settings: []  # Each job adds a part.
    # Glob patterns for whatever it may have written under any settings. Nothing else is ever deleted.
    # `{label}` stands for any test's label, and `{lineage}` for any but that of all branches.
    owns: tuple[str, ...]
    makes_input: bool = False  # Whether a later run may be given its file.
    # An earlier run's results stay until the plan has checked the new input. This stage may run till then.
    runs_before_cleanup: bool = False
    report_category: str = ""  # Under which Snakemake's report shows its files.

    # What a job takes. `python -m benchmarks.job_resources` measures it, and `resources` adds the margins.
    megabytes: Callable[[Workload], float] = lambda size: 0
    seconds: Callable[[Workload], float] = lambda size: 0
    is_threaded: bool = True
    is_local: bool = False  # Too short to be sent to a cluster.
    # Whether it is mostly the interpreter's work, which in one process gets a thread beside another stage.
    runs_beside: Callable[[Settings], bool] = lambda settings: False

    def __call__(self, entry_point: Callable[[Job], Findings | None]) -> str:
        name = entry_point.__name__
        STAGES[name], ENTRY_POINTS[name] = self, entry_point
        return name


STAGES: dict[str, Stage] = {}
ENTRY_POINTS: dict[str, Callable[[Job], Findings | None]] = {}


def prerequisites(name: str, settings: Settings) -> set[str]:
    """All the stages that must be finished before this one can start, if the run has them."""
    stage = STAGES[name]
    direct = {*stage.after, *stage.waits_for(settings)}
    return direct.union(*(prerequisites(each, settings) for each in direct))


def modules_of(name: str) -> list[str]:
    """The modules that a stage's entry point imports when it runs, as its code names them."""
    return [each for each in ENTRY_POINTS[name].__code__.co_names if each.startswith("sphscan.")]
