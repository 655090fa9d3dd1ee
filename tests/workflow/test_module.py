"""sphscan within other people's workflows, and the ways in which Snakemake is given a config."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import sphscan
from sphscan.cli.main import main
from sphscan.runner.claim import locked
from tests.support import PROJECT
from tests.workflow.tables import assert_same_tables, contents

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("nulls_simulated_once")]

HEAD = "from sphscan import SNAKEFILE\n"
INCLUDE = "include: str(SNAKEFILE)\n"
BASE = "alignments: a.maf\nmodel: model.mod\n"


@pytest.fixture
def snakemake(forked):
    def run(*words, status=0, python=None):
        """What it said, and the rules that it ran. A `python` that is named starts afresh."""
        words = ["snakemake", "--cores", "2", *words]
        if python:
            env = os.environ | {"PATH": os.defpath}
            done = subprocess.run([python, "-m", *words], env=env, capture_output=True, text=True)
            assert done.returncode == status, done.stdout + done.stderr
        else:
            done = forked(*words, status=status, PATH=os.defpath)
        said = done.stdout + done.stderr
        return said, sorted(re.findall(r"(?m)^(?:local)?(?:rule|checkpoint) (\w+):", said))

    return run


def module(name="sphscan", extra="", **config):
    declared = f"module {name}:\n    snakefile: SNAKEFILE\n{extra}" + f"    config: {config}\n" * bool(config)
    return f"{declared}use rule * from {name} as {name}_*\n"


def test_all_four_ways_give_the_same_tables_and_a_change_reaches_the_rule_after(study, snakemake, forked):
    settings = {"subtree": ["pair=a,b"], "window": 30, "chunk_size": 45_000, "tables_only": True}
    files = {"alignments": "a.maf", "model": "model.mod", "features": "planted.bed"}
    flags = "--features planted.bed --subtree pair=a,b --window 30 --tables-only --threads 1"
    assert main(["scan", "model.mod", "a.maf", "--out", "typed", *flags.split()]) == 0
    sphscan.scan(**files, **settings, out="called")
    Path("run.yaml").write_text(yaml.safe_dump(files | settings))
    forked("sphscan", "run", "run.yaml", "--out", "run")

    def configure(**changes):
        made = {key: f"made/{name}" for key, name in files.items()}
        ours = made | settings | {"out": "scan"} | changes
        config = {"sources": str(study), "files": list(files.values()), "sphscan": ours}
        Path("config.yaml").write_text(yaml.safe_dump(config))
        return "--snakefile", PROJECT / "tests/workflow/around/Snakefile", "--configfile", "config.yaml"

    assert "before" in snakemake(*configure(), "--dry-run")[1] and not Path("scan").exists()
    said, _ = snakemake(*configure())
    assert "Testing pair: the 3 branches" in said
    for other in ("called", "run", "scan"):
        assert_same_tables(Path("typed"), Path(other))
    assert Path("after.txt").read_text().split()[:3] == [
        "part-000000.parquet",
        "part-000001.parquet",
        '"fdr":',
    ]
    assert snakemake(*configure())[1] == []

    last = ["after", "all", "sphscan_begin", "sphscan_gather", "sphscan_tables"]
    assert snakemake(*configure(fdr=0.01), "--dry-run")[1] == last
    assert snakemake(*configure(fdr=0.01), "--rerun-triggers", "mtime")[1] == last
    assert "0.01" in Path("after.txt").read_text()

    # The old results outlast the reading of the new input, and must not pass for the new ones.
    snakemake(*configure(fdr=0.01, regions="chr2"))
    assert "part-000001" not in Path("after.txt").read_text()
    assert set(sphscan.open_results("scan").sites().chrom) == {"chr2"}

    Path("a.maf").write_text(Path("a.maf").read_text().replace("chr2", "chrX"))
    said, _ = snakemake(*configure(fdr=0.01, regions="chr2"), status=1)
    assert "sphscan: error: " in said and "no aligned base is in the regions" in said
    assert set(sphscan.open_results("scan").sites().chrom) == {"chr2"}


def test_the_documented_workflow_runs_and_its_temporary_input_may_go(study, snakemake):
    page = (PROJECT / "docs/guide/workflow.md").read_text()
    Path("Snakefile").write_text(re.search(r"(?s)```python\n(.*?)```", page)[1].replace("s chimp", "s f"))
    Path("a.maf").rename("raw.maf")
    Path("model.mod").rename("neutral.mod")
    # A results folder is often a link to a larger disk.
    Path("elsewhere").mkdir()
    Path("scan").symlink_to("elsewhere")
    said, _ = snakemake(python=sys.executable)
    assert "Warning: Tips that the alignment lacks (missing data): 'f'" in said
    found = sphscan.open_results("scan").summary["tests"]["all"]["segments"]["conserved"]
    assert int(Path("conserved_bases.txt").read_text()) == found["bases"] > 0
    assert not Path("filtered.maf").exists() and not Path("scan/report.html").exists()
    assert snakemake()[1] == []
    other = Path(sys.executable).with_name("python" if sys.executable.endswith("3") else "python3")
    assert snakemake(python=other)[1] == []
    before = contents("scan")
    _, ran = snakemake("scan/report.html", "scan/sites/part-000000.parquet")
    assert ran == ["sphscan_report", "sphscan_table_parts"]
    assert contents("scan").items() > before.items()


def test_inputs_from_any_kind_of_rule_are_made_again_before_the_run_begins(study, snakemake):
    Path("b.maf.src").write_text(Path("a.maf").read_text())
    Path("Snakefile").write_text(
        HEAD
        + 'rule any:\n    input: "{f}.src"\n    output: temp("{f}")\n'
        + '    wildcard_constraints: f=r".*(?<!src)"\n    shell: "cp {input} {output}"\n'
        + 'rule mod:\n    output: "m.mod"\n    shell: "cp model.mod m.mod"\n'
        + 'rule bed:\n    output: "r.bed"\n    shell: "echo chr2 0 99 > r.bed"\n'
        + module(alignments="b.maf", model="MODEL", regions=["chr1:0-99", "r.bed"]).replace(
            "'MODEL'", "rules.mod.output"
        )
    )
    wanted = ["any", "sphscan_begin", "sphscan_ingest", "sphscan_plan"]
    target = "results/work/done/plan/000000.json"
    assert snakemake(target)[1] == sorted([*wanted, "bed", "mod"]) and not Path("b.maf").exists()
    assert snakemake(target, "--forcerun", "sphscan_ingest")[1] == wanted
    shutil.rmtree("results/work/done/ingest")
    assert snakemake(target)[1] == wanted


def test_a_result_that_only_earlier_settings_made_is_refused(study, scan, snakemake):
    scan("--features planted.bed --subtree ab --regions chr1:0-3000")
    Path("Snakefile").write_text(HEAD + module(alignments="a.maf", model="slow.mod", out="out"))
    for name in ("out/features/all.tsv", "out/windows/ab"):
        assert re.search("no longer make.*'out/features/all.tsv'", snakemake(name, status=1)[0])


def test_one_module_feeds_another_and_neither_alters_the_workflow_around_it(study, snakemake):
    Path("tree.nwk").write_text("((a,b,c),((d,e),f));")
    Path("second").mkdir()
    shutil.copy("a.maf", "second/b.maf")
    common = {"regions": "chr1:0-5000", "tables_only": True}
    Path("Snakefile").write_text(
        HEAD
        + 'shell.prefix("MINE=kept; ")\n'
        + 'rule first:\n    input: "second/results/null.json"\n'
        + '    output: "mine"\n    shell: "echo $MINE > mine"\n'
        + module("one", alignments="a.maf", tree="tree.nwk", subst_mod="JC69", out="second/fit", **common)
        + module("two", '    prefix: "second"\n', alignments="b.maf", model="fit/fitted.mod", **common)
        + "use rule null from two as two_null with:\n    threads: 1\n"
    )
    _, ran = snakemake()
    assert {"one_fit", "two_null"} < set(ran) and not {"one_null", "two_score"} & set(ran)
    assert Path("mine").read_text() == "kept\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (module(), "the module has no config"),
        (
            module(alignments="a.maf", model="model.mod", samples="x"),
            "no setting 'samples'.*config\\[\"sphscan\"\\]",
        ),
        (module(alignments="a.mfa", model="model.mod"), "no such file.*Did you mean 'a.maf'"),
        (module(alignments="a.maf", model="model.mod", subtree="abb"), "Did you mean 'ab'"),
        (
            module(alignments="a.maf", model="model.mod") + module("b", alignments="a.maf", model="slow.mod"),
            "set `out`",
        ),
        (INCLUDE, "no alignments are given"),
    ],
    ids=["no config", "foreign key", "missing file", "wrong name", "shared folder", "included alone"],
)
def test_a_mistake_is_named_and_nothing_is_scanned(study, text, message, snakemake):
    Path("Snakefile").write_text(HEAD + text)
    said, _ = snakemake("results/summary.json", status=1)
    assert re.search(f"(?m)^sphscan: error: .*{message}", said) and "Traceback" not in said
    assert not Path("results").exists()


def test_a_module_keeps_out_of_a_folder_where_a_run_is_alive(study, snakemake):
    Path("Snakefile").write_text(HEAD + module(alignments="a.maf", model="model.mod"))
    with locked(Path("results/.sphscan.lock"), wait=False):
        assert "another run is at work" in snakemake(status=1)[0]
    assert not Path("results/work").exists()


@pytest.mark.parametrize(
    ("files", "words", "wanted"),
    [
        pytest.param(
            {
                "Snakefile": f'{HEAD}configfile: "c.yaml"\nconfig["step"] = 2\n{INCLUDE}',
                "c.yaml": f"{BASE}window: 7",
            },
            ["--config", "window=8"],
            {"window": 8, "step": 2},
            id="configfile line, code and --config",
        ),
        pytest.param(
            {"Snakefile": f'{HEAD}configfile: "c.yaml"\nworkdir: "results"\n{INCLUDE}', "c.yaml": BASE},
            [],
            {"window": 10},
            id="workdir",
        ),
        pytest.param(
            {"config/config.yaml": "alignments: ../a.maf\nmodel: ../model.mod\nregions: [010, no]"},
            ["--snakefile", sphscan.SNAKEFILE],
            {"regions": ["010", "no"]},
            id="config/config.yaml",
        ),
        pytest.param(
            {},
            ["--snakefile", PROJECT / "Snakefile", "--config", "alignments=a.maf", "model=model.mod"],
            {"subtree": [], "features": None},
            id="--config alone",
        ),
        pytest.param(
            {"c.json": json.dumps({"alignments": ["a.maf"], "model": "model.mod", "fdr": 0.1}, indent="\t")},
            ["--snakefile", sphscan.SNAKEFILE, "--configfile", "c.json"],
            {"fdr": 0.1},
            id="JSON",
        ),
        pytest.param(
            {"c.yaml": f"__use_yte__: true\n{BASE}window: ?3 * 4"},
            ["--snakefile", sphscan.SNAKEFILE, "--configfile", "c.yaml"],
            {"window": 12},
            id="template",
        ),
    ],
)
def test_snakemakes_config_is_obeyed_however_it_is_given(study, files, words, wanted, snakemake):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    snakemake("begin", *words)
    settings = json.loads(Path("results/work/run.json").read_text())["settings"]
    assert settings["alignments"] == [str(study / "a.maf")]
    assert wanted.items() <= settings.items()


def test_the_example_is_never_scanned_without_a_word(study, snakemake):
    assert "This scans the example" in snakemake("--snakefile", sphscan.SNAKEFILE, "--dry-run")[0]
