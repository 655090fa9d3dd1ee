"""A checked scan: its settings, and a fingerprint for each stage that it needs.

A fingerprint sums up all that a stage's results depend on. Its receipts count only while the mark beside
them has that name. Their own names are fixed, since Snakemake wants them before the inputs exist.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from sphscan.errors import InputError
from sphscan.formats.io.file_versions import Versions
from sphscan.formats.io.http.versions import version_label
from sphscan.formats.io.urls import Source, as_source
from sphscan.pipeline.bundled import PACKAGE
from sphscan.pipeline.configuration.options import settings_from_plain, to_plain
from sphscan.pipeline.ingest.parts import InputPart
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.layout import Layout, job_name
from sphscan.pipeline.settings import Config, Settings
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json
from sphscan.runner import stages
from sphscan.runner.stage import Findings
from sphscan.runner.stages import STAGES

_SOURCES = (".py", ".j2", ".css")


@dataclass(frozen=True)
class Run:
    settings: Settings
    layout: Layout
    species: Species
    n_categories: int  # Of rates, in the model that has the most.
    parts: tuple[InputPart, ...]  # One for each ingest job.
    versions: Versions  # Of the inputs, from before any was read.
    fingerprints: Mapping[str, str]

    @property
    def part_sizes(self) -> list[int]:
        return [part.n_bytes for part in self.parts]

    @cached_property
    def parts_divisible(self) -> bool:
        """Whether each ingest job can keep many threads busy."""
        return all(part.divisible for part in self.parts)

    @property
    def parts_at_once(self) -> int:
        """How many ingest jobs should share one machine's cores."""
        return 1 if self.parts_divisible else len(self.parts)

    @property
    def is_scan(self) -> bool:
        """Whether the run makes results, unlike the first few stages that a fit or a dry run takes."""
        return stages.gather in self.fingerprints

    @property
    def is_planned(self) -> bool:
        return self.is_done(stages.plan, 0)

    @property
    def has_results(self) -> bool:
        """An earlier release's results count too, though they lack some of today's files."""
        return (
            self.has_begun(stages.gather)
            and self.receipt(stages.gather).exists()
            and self.layout.summary.exists()
        )

    @property
    def makes_example(self) -> bool:
        return stages.example in self.fingerprints

    def has_yet_to_read(self, key: str) -> bool:
        """Whether the stage that works on the files of a setting is still to run."""
        users = (
            name
            for name, stage in STAGES.items()
            if key in stage.reads and key in stage.settings + stage.conditional_settings(self.settings)
        )
        return bool(getattr(self.settings, key)) and not all(map(self.is_finished, users))

    def mark(self, stage: str) -> Path:
        return self.layout.receipts(stage) / self.fingerprints[stage]

    def has_begun(self, stage: str) -> bool:
        """Whether the stage's files, if there are any, are those of this run's settings."""
        return stage in self.fingerprints and self.mark(stage).exists()

    def receipt(self, stage: str, job: int | str = 0) -> Path:
        return self.layout.receipts(stage) / f"{job_name(job)}.json"

    def input_paths(self, stage: str, job: int) -> list[Source]:
        """The user's files that a job opens. The first alignment gives the reference."""
        reads = STAGES[stage].reads
        own = [self.settings.alignments[0], *self.parts[job].paths] if "alignments" in reads else []
        return own + [
            path for _, path in input_files(self.settings, (key for key in reads if key != "alignments"))
        ]

    def inputs(self, stage: str, job: int) -> Versions:
        """The versions that the files which a job opens must still have."""
        return {path: self.versions[path] for path in self.input_paths(stage, job) if path in self.versions}

    def outputs(self, stage: str, job: int | str = 0) -> list[Path]:
        parts = [Layout.part(table, job) for table in self.tables([stage])]
        return parts + STAGES[stage].outputs(self.layout, self.settings, job_name(job))

    def tables(self, names: Iterable[str] = STAGES) -> list[Path]:
        """The folders of Parquet files that these stages fill chunk by chunk."""
        return [table for name in names for table in STAGES[name].tables(self.layout, self.settings)]

    def findings(self, stage: str) -> Findings:
        """What the receipt of a stage of one job holds, or nothing while that job is not done."""
        return read_versioned_json(self.receipt(stage))["findings"] if self.is_done(stage, 0) else {}

    def jobs(self, stage: str) -> range:
        return range(1 if STAGES[stage].job_for_each == "run" else len(self.job_sizes(stage)))

    def job_sizes(self, stage: str) -> list[int]:
        """The bytes of each part or the bases of each chunk; none for a stage of one job."""
        unit = STAGES[stage].job_for_each
        if unit == "chunk":
            return read_versioned_json(self.receipt(stages.plan))["findings"]["chunk_sizes"]
        return self.part_sizes if unit == "part" else []

    def is_done(self, stage: str, job: int) -> bool:
        paths = self.receipt(stage, job), *self.outputs(stage, job)
        return self.has_begun(stage) and all(path.exists() for path in paths)

    def is_finished(self, stage: str) -> bool:
        if STAGES[stage].job_for_each == "chunk" and not self.is_planned:
            return False
        return all(self.is_done(stage, job) for job in self.jobs(stage))

    def save(self) -> None:
        record = {
            "settings": to_plain(vars(self.settings)),
            "rows": self.species,
            "n_categories": self.n_categories,
            "parts": list(map(vars, self.parts)),
            "versions": {str(path): version for path, version in self.versions.items()},
            "fingerprints": self.fingerprints,
        }
        write_versioned_json(self.layout.run, record, for_people=True)


def outline(config: Config) -> Run:
    """What is known without a look at the inputs: the stages and their files. No job of it is ever done."""
    return Run(
        config.settings,
        Layout(config.out),
        Species(()),
        1,
        (),
        {},
        stage_fingerprints(config, Species(()), {}, ()),
    )


def load_run(layout: Layout) -> Run:
    record = read_versioned_json(layout.run)
    if "rows" not in record or "excerpts" not in record["parts"][0]:
        raise InputError("an earlier sphscan began this run. Give its command again.", layout.root)
    return Run(
        settings_from_plain(record["settings"]),
        layout,
        Species(*record["rows"]),
        record["n_categories"],
        tuple(map(InputPart.of_record, record["parts"])),
        {as_source(path): version for path, version in record["versions"].items()},
        record["fingerprints"],
    )


def recorded_versions(layout: Layout) -> dict[str, str]:
    """The versions of the inputs of the folder's last run, if it has one."""
    with suppress(InputError, OSError, KeyError, TypeError, ValueError):
        return dict(read_versioned_json(layout.run)["versions"])
    return {}


def finished_run(layout: Layout) -> Run:
    """A folder's run, for a caller who needs the coded alignment that the results came from."""
    if not (layout.run.exists() and (run := load_run(layout)).has_results):
        raise InputError(
            "the alignment is needed, but work/ is removed or is not that of these results. "
            "Give the scan's command again, without --remove-work.",
            layout.root,
        )
    return run


def input_files(settings: Settings, names: Iterable[str] | None = None) -> Iterator[tuple[str, Source]]:
    """Each file that the settings, or some of them, name, with its setting."""
    for name in vars(settings) if names is None else names:
        value = getattr(settings, name)
        values = (
            value.values() if isinstance(value, Mapping) else value if isinstance(value, tuple) else [value]
        )
        yield from ((name, each) for each in values if isinstance(each, Source))


def stage_fingerprints(
    config: Config, species: Species, versions: Versions, parts: Sequence[InputPart]
) -> dict[str, str]:
    """The fingerprints of the stages that the config needs, in their order."""
    settings = config.settings
    fingerprints: dict[str, str] = {}
    for name, stage in STAGES.items():
        if stage.is_needed(config):
            keys = stage.settings + stage.conditional_settings(settings)
            causes = [
                _code_digest(),
                stage.derived_inputs(settings, species, tuple(parts)),
                [fingerprints.get(earlier) for earlier in stage.after],
                [to_plain(getattr(settings, key)) for key in keys],
                [version_label(versions.get(path, "")) for _, path in input_files(settings, keys)],
            ]
            fingerprints[name] = hashlib.sha256(json.dumps(causes).encode()).hexdigest()[:16]
    return fingerprints


@cache
def _code_digest() -> str:
    """Two commits can share a version number and give different results."""
    digest = hashlib.sha256()
    for path in sorted(filter(_is_source, PACKAGE.rglob("*"))):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _is_source(path: Path) -> bool:
    """An editor's hidden files do not count."""
    return path.suffix in _SOURCES and not path.name.startswith(".")
