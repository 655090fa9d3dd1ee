"""Which stages each kind of setting redoes, and what a failed job costs."""

import json
import shutil
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

from sphscan.errors import InputError
from sphscan.runner.stages import ENTRY_POINTS, STAGES
from tests.workflow.tables import assert_same_tables, contents

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")

SETTINGS = {"--subtree": "ab", "--features": "planted.bed"}
NULLS = {"model_null", "null"}
SEGMENTS = {"search", "adjust_windows", "segments", "search_lineages", "lineages", "adjust_features"}
SCORES = {"score", "score_lineages", "score_features"}
OF_LINEAGES = {"search_lineages", "lineages", "adjust_features", "score_lineages", "score_features"}
OF_A_VCF = {"place_variants", "score_variants", "annotate_variants"}
OF_VARIANTS = {"clean_for_variants", "null_for_variants", "search_for_variants", *OF_A_VCF}


def words(settings):
    return " ".join(f"{flag} {value}" for flag, value in settings.items() if value is not None)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A working folder that is put back for each test. Fingerprints hold the inputs' paths."""
    return tmp_path_factory.mktemp("finished")


@pytest.fixture
def rescan(scan, finished, originals, monkeypatch):
    """Scans with SETTINGS and some changes, in a folder that holds the results of SETTINGS."""
    monkeypatch.chdir(finished)
    if not Path("before").exists():
        shutil.copytree(originals, finished, dirs_exist_ok=True)
        Path("half.bed").write_text("".join(Path("planted.bed").read_text().splitlines(True)[::2]))
        scan(words(SETTINGS))
        Path("out").rename("before")
    shutil.rmtree("out", ignore_errors=True)
    shutil.copytree("before", "out")
    return lambda changes, **options: set(scan(words(SETTINGS | changes), **options))


@pytest.mark.parametrize(
    ("changes", "redone"),
    [
        ({"--fdr": 0.01}, set()),
        ({"--window": 20}, {"score", "score_lineages", "adjust_windows"}),
        ({"--step": 2}, {"score", "score_lineages", "adjust_windows"}),
        ({"--tail": "normal"}, SCORES),
        ({"--method": "score"}, {*NULLS, *SCORES}),
        ({"--background": "none"}, SEGMENTS),
        ({"--no-segments": ""}, {"null"}),
        ({"--features": "half.bed"}, {"features", "score_features", "adjust_features"}),
        ({"--features": None}, set()),
        ({"--variants": "calls.vcf"}, OF_VARIANTS),
        ({"--branches": "d"}, {*NULLS, *OF_LINEAGES}),
        ({"--subtree": None}, {*NULLS, "score_features", "adjust_features"}),
        ({"--seed": 2}, {*NULLS, *SEGMENTS, *SCORES}),
        ({"--null": "before/null.json"}, {"find_misaligned", *NULLS, *SEGMENTS, *SCORES}),
        ({"--chunk-size": 45_000}, {"plan", "find_misaligned", "null", "features", *SEGMENTS, *SCORES}),
        ({"--exclude": "f"}, {"ingest", "plan", "find_misaligned", *NULLS, "features", *SEGMENTS, *SCORES}),
        ({"--no-clean": ""}, {"null", *SEGMENTS}),
        ({"--no-cpg": ""}, {"null", *SEGMENTS}),
        ({"--mask": "half.bed"}, {"plan", "find_misaligned", *NULLS, "features", *SEGMENTS, *SCORES}),
    ],
    ids=lambda value: words(value) or f"no {next(iter(value))}" if isinstance(value, dict) else "",
)
def test_a_setting_redoes_the_stages_that_use_it_and_gives_the_results_of_a_new_scan(
    rescan, scan, changes, redone
):
    assert rescan(changes) == redone | {"gather"}
    shutil.rmtree("redone", ignore_errors=True)
    Path("out").rename("redone")
    assert "ingest" in scan(words(SETTINGS | changes))
    listed = [{path.relative_to(top) for path in Path(top).glob("[!.]*/**/*")} for top in ("out", "redone")]
    assert not {path for path in listed[0] ^ listed[1] if path.parts[:2] != ("work", "jobs")}
    assert_same_tables(Path("out"), Path("redone"), has_segments="--no-segments" not in changes)


def test_other_changes_redo_little(rescan):
    assert rescan({"--threads": 1}) == set()
    assert rescan({}, tables_only=False) == {"gather", "tracks", "report", "hub"}
    assert rescan({"--assembly": "mine"}, tables_only=False) == {"gather", "report", "hub"}
    assert rescan({}, files="slow.mod a.maf") == {
        "model",
        "find_misaligned",
        *NULLS,
        *SEGMENTS,
        *SCORES,
        "gather",
    }


def test_a_new_vcf_redoes_no_part_of_the_scan_and_a_bad_one_leaves_the_results_whole(rescan, capsys):
    rescan({"--variants": "calls.vcf"})
    before, lines = contents(Path("out")), Path("calls.vcf").read_text().splitlines(True)
    bad = {
        f"other.vcf:{len(lines) + 1}: this record has 2 columns": [*lines, "chr3\t5\n"],
        "no variant is on a chromosome of this run": [line.replace("chr", "scaffold") for line in lines],
    }
    for message, content in bad.items():
        Path("other.vcf").write_text("".join(content))
        assert rescan({"--variants": "other.vcf"}, status=1) == set()
        assert message in capsys.readouterr().err and contents(Path("out")) == before
    Path("other.vcf").write_text("".join(lines[:-5]))
    assert rescan({"--variants": "other.vcf"}) == {*OF_A_VCF, "gather"}
    assert rescan({"--variants": "other.vcf", "--window": 20}).isdisjoint(OF_VARIANTS)
    rescan({})
    assert not any(Path("out", name).exists() for name in ("variants", "work/without_reference"))


def test_a_method_without_a_simulated_null_scores_without_the_seed(scan):
    scan("--method gerp")
    assert scan("--method gerp --seed 2") == ["null", "search", "adjust_windows", "segments", "gather"]


def test_a_given_null_may_have_a_model_that_no_chromosome_uses(scan):
    scan("--chromosome-model chr3=slow.mod --subtree ab")
    stored = json.loads(Path("out/null.json").read_text())
    for group in stored["groups"]:
        group["segments"]["rate"] = 1.0  # As from a genome, which is long enough to tell.
    Path("genome.json").write_text(json.dumps(stored))
    scan("--chromosome-model chr3=slow.mod --subtree ab --regions chr1 --null genome.json")
    assert set(pd.read_parquet("out/segments/all.parquet").chrom) == {"chr1"}


def test_chunks_do_not_break_the_ties_between_a_features_branches(scan):
    """The tree's branches are equally long, so the last bit of a sum may choose the top one."""
    Path("f.bed").write_text("".join(f"chr{1 + n % 3}\t{n * 6}\t{n * 6 + 150}\n" for n in range(3000)))
    tables = []
    for chunk_size in (10**6, 7000):
        scan(f"--features f.bed --subtree ab --no-segments --chunk-size {chunk_size}")
        tables.append(pd.read_table("out/features/ab.tsv")[["top_branch", "top_branch_share", "gc_bias"]])
    assert tables[0].top_branch.nunique() == 3
    pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.parametrize("stage", [name for name, stage in STAGES.items() if stage.job_for_each == "chunk"])
def test_a_failed_job_costs_only_its_own_chunk(rescan, scan, monkeypatch, stage):
    variants = {"--variants": "calls.vcf"} if stage in OF_VARIANTS else {}
    options, done = words(SETTINGS | variants | {"--chunk-size": 25_000, "--threads": 1}), Counter()

    def fail_on_second(job, real=ENTRY_POINTS[stage]):
        real(job)
        if job.number == 1:
            raise InputError("broken.")

    with monkeypatch.context() as patch:
        patch.setitem(ENTRY_POINTS, stage, fail_on_second)
        done.update(scan(options, status=1))
    done.update(scan(options))
    jobs = {name: 3 if STAGES[name].job_for_each == "chunk" else 1 for name in done}
    assert done == jobs | {stage: 4}
    if variants:
        scan(words(SETTINGS | variants | {"--out": "undisturbed"}))
    assert_same_tables(Path("out"), Path("undisturbed" if variants else "before"))
