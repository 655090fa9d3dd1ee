"""Where each file of a run lives."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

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


class _Path:
    """An attribute of `Layout`, for a file or folder whose name is the same in every run."""

    def __init__(self, relative: str) -> None:
        self._relative = relative

    def __get__(self, layout: "Layout", owner: object = None) -> Path:
        return layout.root / self._relative


@dataclass(frozen=True)
class Layout:
    root: Path
    hides_reference: ClassVar[bool] = False

    # The results.
    sites = _Path("sites")
    masked = _Path("masked")
    adjusted_sites = _Path("adjusted/sites")
    adjusted_windows = _Path(f"adjusted/windows/{ALL_BRANCHES}")
    background = _Path("background.parquet")
    elements = _Path("elements")
    tracks = _Path("tracks")
    site_track = _Path("tracks/sites.bw")
    adjusted_track = _Path("tracks/adjusted.bw")
    probability_track = _Path("tracks/probability.bw")
    background_track = _Path("tracks/background.bw")
    hub = _Path("tracks/hub.txt")
    annotated_variants = _Path("variants/annotated.vcf.gz")
    variant_table = _Path("variants/variants.parquet")
    load = _Path("variants/load.tsv")
    null = _Path("null.json")
    fitted_model = _Path("fitted.mod")
    summary = _Path("summary.json")
    report = _Path("report.html")
    example_alignment = _Path("example/alignment.maf")
    example_truth = _Path("example/truth.bed")

    # The runner's records.
    lock = _Path(".sphscan.lock")  # Marks the folder as sphscan's, and is locked while a run lives.
    work = _Path("work")  # Intermediate files, which only a rerun needs.
    run = _Path("work/run.json")  # The checked settings, from which each job starts.
    request = _Path("work/request.json")  # The config that a workflow's first job checks.
    resolved_config = _Path("work/config.yaml")  # What `sphscan run` gives to Snakemake.
    given = _Path("work/given")  # The models and trees that a call from Python gave as objects.
    jobs = _Path("work/jobs")  # A file for each job, which is locked while it lives and holds its progress.
    logs = _Path("work/logs")

    # What stages of one job hand on.
    plan = _Path("work/plan")  # The folder that a `ChunkStore` opens.
    fit_record = _Path("work/fit.json")
    models = _Path("work/models.json")
    model_null = _Path("work/model_null.json")
    feature_store = _Path("work/features")
    candidates = _Path("work/segments/candidates.parquet")  # Segments, before their q-values are known.
    segment_record = _Path("work/segments/rates.json")  # Neutral rates, and candidates expected by chance.
    branch_check = _Path("work/segments/branches.json")
    lineage_record = _Path("work/lineages/lineages.json")
    variant_places = _Path("work/variants/places")  # The variants' keys, in a file for each chunk.
    variant_record = _Path("work/variants/variants.json")  # What the summary says of them.

    def windows(self, label: str) -> Path:
        return self.root / "windows" / file_name(label)

    @staticmethod
    def part(dataset: Path, chunk: int | str) -> Path:
        """One chunk's file in a table such as `sites`. In order of name, the rows are sorted."""
        return dataset / f"part-{job_name(chunk)}.parquet"

    def features(self, label: str) -> Path:
        return self.root / "features" / f"{file_name(label)}.tsv"

    def adjusted_features(self, label: str) -> Path:
        return self.root / "adjusted" / self.features(label).relative_to(self.root)

    def segments(self, label: str) -> Path:
        return self.root / "segments" / f"{file_name(label)}.parquet"

    def segment_file(self, label: str, kind: str) -> Path:
        """`kind` is "conserved" or "accelerated", here and below."""
        return self.root / "segments" / f"{file_name(label)}.{kind}.bed"

    def element_file(self, label: str, kind: str) -> Path:
        return self.elements / f"{file_name(label)}.{kind}.bed"

    def window_track(self, label: str) -> Path:
        return self.tracks / f"windows.{file_name(label)}.bw"

    def segment_track(self, label: str, kind: str) -> Path:
        return self.tracks / f"segments.{file_name(label)}.{kind}.bb"

    def receipts(self, stage: str) -> Path:
        """Holds a file for each finished job, and a mark that is named by the stage's fingerprint."""
        return self.work / "done" / stage

    def made_by(self, stage: str) -> Path:
        """Once the receipts are removed, this mark says that sphscan wrote a file such as `fitted.mod`."""
        return self.root / f".sphscan.{stage}"

    def shard(self, part: int | str) -> Path:
        """The folder that one ingest job fills."""
        return self.work / "shards" / job_name(part)

    def stretches(self, chunk: int | str) -> Path:
        """The misaligned stretches as keys."""
        return self.work / "clean" / f"{job_name(chunk)}.parquet"

    def cleaned(self, chunk: int | str) -> Path:
        """What a job's cleaning allowed for, and its counts by species."""
        return self.work / "clean" / f"{job_name(chunk)}.json"

    def search_setup(self, label: str) -> Path:
        """The null and the blocks of the search for one test's segments."""
        return self.work / "null" / f"{file_name(label)}.json"

    def searched(self, label: str, chunk: int | str) -> Path:
        """The folder with what the search for one test's segments found in a chunk."""
        if label == ALL_BRANCHES:
            return self.work / "search" / job_name(chunk)
        return self.work / "search_lineages" / f"{job_name(chunk)}.{file_name(label)}"

    def site_classes(self, chunk: int | str) -> Path:
        """The folder with the classes and neutral rates of the sites of a chunk's search blocks."""
        return self.work / "search" / f"{job_name(chunk)}.classes"

    def probabilities(self, chunk: int | str) -> Path:
        """The table that has those sites' probabilities of lying in conserved sequence."""
        return self.part(self.adjusted_sites, chunk)

    def adjusted_tests(self, label: str, chunk: int | str) -> Path:
        """The adjusted scores of the features that start in a chunk."""
        return self.work / "adjust_features" / f"{job_name(chunk)}.{file_name(label)}.parquet"

    def scored_variants(self, chunk: int | str) -> Path:
        """The folder with the annotations of the variants that start in a chunk."""
        return self.work / "score_variants" / job_name(chunk)

    def tested_segments(self, label: str) -> Path:
        return self.work / "lineages" / f"{file_name(label)}.segments.parquet"

    def scored(self, chunk: int | str) -> Path:
        """A score job's counts of bases and species."""
        return self.work / "scored" / f"{job_name(chunk)}.json"

    def feature_sums(self, chunk: int | str) -> Path:
        return self.work / "score_features" / f"{job_name(chunk)}.parquet"

    def lineage_counts(self, label: str, chunk: int | str) -> Path:
        """A lineage's substitutions in the features that start in a chunk."""
        return self.work / "score_features" / f"{job_name(chunk)}.{file_name(label)}.parquet"


class WithoutReference(Layout):
    """Where the adjusted branch keeps its files when it runs again, for variants, with the reference masked.

    Each job has one folder, which stays empty if the scan itself lacks the reference.
    """

    hides_reference = True
    cleanings = _Path("work/without_reference/clean")
    setups = _Path("work/without_reference/null")
    searches = _Path("work/without_reference/search")

    def stretches(self, chunk: int | str) -> Path:
        return self.cleanings / job_name(chunk) / "stretches.parquet"

    def cleaned(self, chunk: int | str) -> Path:
        return self.cleanings / job_name(chunk) / "cleaned.json"

    def search_setup(self, label: str) -> Path:
        return self.setups / f"{file_name(label)}.json"

    def site_classes(self, chunk: int | str) -> Path:
        return self.searches / job_name(chunk)

    def probabilities(self, chunk: int | str) -> Path:
        return self.site_classes(chunk) / "probabilities.parquet"
