"""Where each file of a run lives."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from sphscan.phylo.branches import ALL_BRANCHES

# These mark a table that lacks some chunks. A reader of part-*.parquet meets the second before any chunk.
UNFINISHED = ("UNFINISHED", "part--UNFINISHED.parquet")
# Tells a scan's hub from one that a user wrote for its tracks.
HUB_MARK = "# Written by sphscan"
_LONGEST_NAME = 120


def file_name(label: str) -> str:
    """A test's label as one harmless file name; distinct labels stay distinct."""
    raw = label.encode(errors="surrogateescape")
    name = re.sub(rb"^\.|[^\w.,+@-]", lambda odd: b"~%02X" % ord(odd[0]), raw).decode()
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - 18]}~~{hashlib.sha256(raw).hexdigest()[:16]}"


def job_name(number: int | str) -> str:
    """A part's or a chunk's number as it stands in file names. Text, such as a wildcard, stays as it is."""
    return number if isinstance(number, str) else f"{number:06d}"


@dataclass(frozen=True)
class Layout:
    root: Path

    @property
    def work(self) -> Path:
        """Intermediate files, which only a rerun needs."""
        return self.root / "work"

    @property
    def lock(self) -> Path:
        """Marks the folder as sphscan's, and is locked while a run lives."""
        return self.root / ".sphscan.lock"

    @property
    def run(self) -> Path:
        """The checked settings, from which each job starts."""
        return self.work / "run.json"

    @property
    def request(self) -> Path:
        """The config that a workflow was started with, which its first job checks."""
        return self.work / "request.json"

    @property
    def resolved_config(self) -> Path:
        """What `sphscan run` gives to Snakemake."""
        return self.work / "config.yaml"

    @property
    def given(self) -> Path:
        """Holds the models and trees that a call from Python gave as objects."""
        return self.work / "given"

    def receipts(self, stage: str) -> Path:
        """Holds a file for each finished job, and a mark that is named by the stage's fingerprint."""
        return self.work / "done" / stage

    def made_by(self, stage: str) -> Path:
        """Once the receipts are removed, this mark says that sphscan wrote a file such as `fitted.mod`."""
        return self.root / f".sphscan.{stage}"

    @property
    def jobs(self) -> Path:
        """A file for each job that has begun: it is locked while the job lives, and holds its progress."""
        return self.work / "jobs"

    @property
    def logs(self) -> Path:
        return self.work / "logs"

    @property
    def example_alignment(self) -> Path:
        return self.root / "example" / "alignment.maf"

    @property
    def example_truth(self) -> Path:
        return self.root / "example" / "truth.bed"

    @property
    def fitted_model(self) -> Path:
        return self.root / "fitted.mod"

    @property
    def fit_record(self) -> Path:
        return self.work / "fit.json"

    @property
    def models(self) -> Path:
        """The model stage's output."""
        return self.work / "models.json"

    def shard(self, part: int | str) -> Path:
        """The folder that one ingest job fills."""
        return self.work / "shards" / job_name(part)

    @property
    def plan(self) -> Path:
        """The folder that the plan stage fills, and that a `ChunkStore` opens."""
        return self.work / "plan"

    @property
    def feature_store(self) -> Path:
        """The folder that the features stage fills."""
        return self.work / "features"

    @property
    def null(self) -> Path:
        return self.root / "null.json"

    def search_setup(self, label: str) -> Path:
        """The null and the blocks of the search for one test's segments."""
        return self.work / "null" / f"{file_name(label)}.json"

    def scored(self, chunk: int | str) -> Path:
        """A score job's counts of bases and species."""
        return self.work / "scored" / f"{job_name(chunk)}.json"

    def feature_sums(self, chunk: int | str) -> Path:
        return self.work / "score_features" / f"{job_name(chunk)}.parquet"

    def lineage_counts(self, label: str, chunk: int | str) -> Path:
        """A lineage's substitutions in the features that start in a chunk."""
        return self.work / "score_features" / f"{job_name(chunk)}.{file_name(label)}.parquet"

    def searched(self, label: str, chunk: int | str) -> Path:
        """The folder with what the search for one test's segments found in a chunk."""
        if label == ALL_BRANCHES:
            return self.work / "search" / job_name(chunk)
        return self.work / "search_lineages" / f"{job_name(chunk)}.{file_name(label)}"

    @property
    def sites(self) -> Path:
        return self.root / "sites"

    def windows(self, label: str) -> Path:
        return self.root / "windows" / file_name(label)

    @staticmethod
    def part(dataset: Path, chunk: int | str) -> Path:
        """One chunk's file in `sites` or `windows(label)`. In order of name, the rows are sorted."""
        return dataset / f"part-{job_name(chunk)}.parquet"

    def features(self, label: str) -> Path:
        return self.root / "features" / f"{file_name(label)}.tsv"

    @property
    def candidates(self) -> Path:
        """Segments, before their false discovery rate is known."""
        return self.work / "segments" / "candidates.parquet"

    @property
    def segment_record(self) -> Path:
        """For each model: the neutral rates that the search found, and the candidates expected by chance."""
        return self.work / "segments" / "searched.json"

    @property
    def branch_check(self) -> Path:
        return self.work / "segments" / "branches.json"

    @property
    def lineage_record(self) -> Path:
        return self.work / "lineages" / "lineages.json"

    def tested_segments(self, label: str) -> Path:
        return self.work / "lineages" / f"{file_name(label)}.segments.parquet"

    @property
    def background(self) -> Path:
        return self.root / "background.parquet"

    def segments(self, label: str) -> Path:
        return self.root / "segments" / f"{file_name(label)}.parquet"

    def segment_file(self, label: str, kind: str) -> Path:
        return self.root / "segments" / f"{file_name(label)}.{kind}.bed"

    @property
    def elements(self) -> Path:
        return self.root / "elements"

    def element_file(self, label: str, kind: str) -> Path:
        """`kind` is "conserved" or "accelerated"."""
        return self.elements / f"{file_name(label)}.{kind}.bed"

    @property
    def tracks(self) -> Path:
        return self.root / "tracks"

    @property
    def site_track(self) -> Path:
        return self.tracks / "sites.bw"

    @property
    def background_track(self) -> Path:
        return self.tracks / "background.bw"

    def window_track(self, label: str) -> Path:
        return self.tracks / f"windows.{file_name(label)}.bw"

    def segment_track(self, label: str, kind: str) -> Path:
        return self.tracks / f"segments.{file_name(label)}.{kind}.bb"

    @property
    def hub(self) -> Path:
        return self.tracks / "hub.txt"

    @property
    def summary(self) -> Path:
        return self.root / "summary.json"

    @property
    def report(self) -> Path:
        return self.root / "report.html"
