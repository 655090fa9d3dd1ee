"""A checked scan: its settings, and a fingerprint for each stage that it needs.

A fingerprint sums up all that a stage's results depend on. A finished job leaves a receipt in a folder of
that name, so after a change the receipts are simply missing, for Snakemake and for `scan` alike.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sphscan.errors import InputError
from sphscan.formats.file_versions import Versions
from sphscan.pipeline.configuration.options import OPTIONS, from_plain, to_plain
from sphscan.pipeline.layout import Layout, job_name
from sphscan.pipeline.reading.ingest import InputPart
from sphscan.pipeline.running.code_digest import code_digest
from sphscan.pipeline.running.stages import STAGES
from sphscan.pipeline.schemas import read_versioned_json, write_versioned_json
from sphscan.pipeline.settings import Config, Settings


@dataclass(frozen=True)
class Run:
    settings: Settings
    layout: Layout
    species: tuple[str, ...]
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

    def receipt(self, stage: str, job: int | str = 0) -> Path:
        return self.layout.receipts(stage) / self.fingerprints.get(stage, "unused") / f"{job_name(job)}.json"

    def inputs(self, stage: str, job: int) -> Versions:
        """The user's files that a job opens, as they should be. The first alignment gives the reference."""
        if stage == "ingest":
            paths = [self.settings.alignments[0], *self.parts[job].paths]
        else:
            paths = [path for _, path in input_files(self.settings, STAGES[stage].reads)]
        return {path: self.versions[path] for path in paths if path in self.versions}

    def outputs(self, stage: str, job: int | str = 0) -> list[Path]:
        outputs = STAGES[stage].outputs(self.layout, self.settings.labels, job_name(job))
        if stage == "score" and self.settings.features:
            outputs.append(self.layout.feature_parts(job))
        if stage == "gather" and self.settings.features:
            outputs += map(self.layout.features, self.settings.labels)
        return outputs

    def chunk_sizes(self) -> list[int]:
        """Each chunk's reference bases, once the plan is made."""
        return read_versioned_json(self.receipt("plan"))["findings"]["chunk_sizes"]

    def jobs(self, stage: str) -> range:
        if stage == "score":
            return range(len(self.chunk_sizes()))
        return range(len(self.parts) if stage == "ingest" else 1)

    def is_done(self, stage: str, job: int) -> bool:
        return all(path.exists() for path in (self.receipt(stage, job), *self.outputs(stage, job)))

    def is_finished(self, stage: str) -> bool:
        if stage == "score" and not self.is_done("plan", 0):
            return False
        return all(self.is_done(stage, job) for job in self.jobs(stage))

    def save(self) -> None:
        record = {
            "settings": to_plain(vars(self.settings)),
            "species": self.species,
            "n_categories": self.n_categories,
            "parts": list(map(vars, self.parts)),
            "versions": {str(path): version for path, version in self.versions.items()},
            "fingerprints": self.fingerprints,
        }
        write_versioned_json(self.layout.run, record, for_people=True)


def load_run(layout: Layout) -> Run:
    record = read_versioned_json(layout.run)
    if "versions" not in record:
        raise InputError("an earlier sphscan began this run. Give its command again.", layout.root)
    settings = Settings(
        **{name: from_plain(OPTIONS[name], each) for name, each in record["settings"].items()}
    )
    return Run(
        settings,
        layout,
        tuple(record["species"]),
        record["n_categories"],
        tuple(InputPart(**part | {"paths": tuple(map(Path, part["paths"]))}) for part in record["parts"]),
        {Path(path): version for path, version in record["versions"].items()},
        record["fingerprints"],
    )


def input_files(settings: Settings, names: Iterable[str] | None = None) -> Iterator[tuple[str, Path]]:
    """Each file that the settings, or some of them, name, with its setting."""
    for name in vars(settings) if names is None else names:
        value = getattr(settings, name)
        values = (
            value.values() if isinstance(value, Mapping) else value if isinstance(value, tuple) else [value]
        )
        yield from ((name, each) for each in values if isinstance(each, Path))


def stage_fingerprints(config: Config, species: tuple[str, ...], versions: Versions) -> dict[str, str]:
    """In the stages' order, and only for those that the config needs."""
    settings = config.settings
    needed = {"example": config.example, "fit": settings.tree}
    needed |= dict.fromkeys(("tracks", "report"), not settings.tables_only)
    # A new model with the same tips, for the same chromosomes, needs no new pass over the alignment.
    from_models: dict[str, Any] = {"ingest": species, "plan": list(settings.chromosome_models)}
    fingerprints: dict[str, str] = {}
    for name, stage in STAGES.items():
        if needed.get(name, True):
            causes = [
                code_digest(),
                from_models.get(name),
                [fingerprints.get(earlier) for earlier in stage.after],
                [to_plain(getattr(settings, key)) for key in stage.settings],
                [versions.get(path) for _, path in input_files(settings, stage.settings)],
            ]
            fingerprints[name] = hashlib.sha256(json.dumps(causes).encode()).hexdigest()[:16]
    return fingerprints
