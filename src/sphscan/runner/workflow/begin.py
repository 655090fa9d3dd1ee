"""The workflow's first job, which checks the inputs once they exist and readies the folder for the stages."""

import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sphscan.errors import InputError
from sphscan.formats.io.file_versions import ALWAYS_NEW, check_versions
from sphscan.formats.io.urls import exists
from sphscan.pipeline.bundled import EXAMPLE_FILES
from sphscan.pipeline.configuration.options import settings_from_plain, to_plain
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Config, Settings
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json
from sphscan.runner import stages
from sphscan.runner.checks import check_contents, check_run
from sphscan.runner.folder import begin_run, forget_damaged_jobs
from sphscan.runner.jobs import run_job
from sphscan.runner.resources import CLUSTER_THREADS, job_threads
from sphscan.runner.run import Run, load_run, stage_fingerprints
from sphscan.threads import available_threads

BEGIN = "begin"

_ALIGNMENT = "a\n" + "".join(f"s {name}.chr1 0 4 + 4 ACGT\n" for name in ("human", "chimp", "mouse", "dog"))


@dataclass(frozen=True)
class Request:
    config: Config
    cores: int | None  # Those that Snakemake may use here, or None on a cluster.

    @property
    def checking_threads(self) -> int:
        return self.config.threads or min(self.cores or available_threads(), CLUSTER_THREADS)

    def save(self) -> None:
        config = self.config
        record = {"example": config.example, "threads": config.threads, "cores": self.cores}
        write_versioned_json(
            Layout(config.out).request, record | {"settings": to_plain(vars(config.settings))}
        )


def load_request(layout: Layout) -> Request:
    record = read_versioned_json(layout.request)
    settings = settings_from_plain(record["settings"])
    config = Config(settings=settings, out=layout.root, threads=record["threads"], example=record["example"])
    return Request(config, record["cores"])


def begin(run: Run, request: Request, tell: Callable[[str], None]) -> None:
    """Whoever started the workflow holds the claim on the folder."""
    forget_damaged_jobs(run, request.checking_threads, tell)
    check_contents(run)
    begin_run(run)
    threads = job_threads(run, stages.ingest, request.config.threads, request.cores)
    has_chunks_left = not all(
        run.is_finished(name) for name in run.fingerprints if stages.STAGES[name].job_for_each == "chunk"
    )
    if (not request.cores or request.cores > 2 * threads) and has_chunks_left:
        warm_up(run.settings)


def begun_with(config: Config) -> Run | None:
    """The folder's run, if it has this code, these settings and these inputs. A temporary one may be gone."""
    with suppress(InputError, OSError, KeyError, TypeError):
        run = load_run(Layout(config.out))
        if any(version.startswith(ALWAYS_NEW) for version in run.versions.values()):
            return None
        check_versions({path: version for path, version in run.versions.items() if exists(path)})
        if stage_fingerprints(config, run.species, run.versions, run.parts) == run.fingerprints:
            return run
    return None


def warm_up(settings: Settings) -> None:
    """Fills Numba's cache by a tiny scan, so that a hundred jobs need not each compile the same kernels."""
    with tempfile.TemporaryDirectory() as name:
        alignment = Path(name) / "tiny.maf"
        alignment.write_text(_ALIGNMENT)
        tiny = Settings(
            alignments=(alignment,),
            model=EXAMPLE_FILES / "neutral.mod",
            subtree=("human",) if settings.labels[1:] else (),
            method=settings.method,
            tail=settings.tail,
            no_segments=settings.no_segments,
            tables_only=True,
        )
        run, _ = check_run(Config(settings=tiny, out=Path(name)))
        begin_run(run)
        for stage in run.fingerprints:
            run_job(run, stage, 0, threads=1)
