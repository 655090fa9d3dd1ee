"""A run's closing lines, notes and warnings are true, also for inputs other than a whole genome."""

import errno
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sphscan
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.branches import subtree_mask
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.segments import setup
from sphscan.pipeline.summary.in_words import closing_lines
from sphscan.pipeline.tables.writing import TableWriter
from tests import cases
from tests.results import scan
from tests.support import DATA

pytestmark = pytest.mark.usefixtures("nulls_simulated_once", "in_cases")

MODEL_FILE = DATA / "releases" / "0.1.0" / "model.mod"
MODEL = sphscan.read_model(MODEL_FILE)
APES = subtree_mask(MODEL.tree, ["apes"])
OUT = Path("out")


def scan_blocks(kinds, length, *options, spacing=1000):
    """Blocks far apart, in random order. Each kind is their number, and factors for the branches."""
    rng = np.random.default_rng(1)
    codes = np.hstack([simulate_columns(MODEL.scaled(factors), n * length, rng) for n, factors in kinds])
    blocks = np.frombuffer(b"ACGT", np.uint8)[codes].reshape(len(codes), -1, length).swapaxes(0, 1)
    with Path("a.maf").open("w") as file:
        for number, rows in enumerate(rng.permutation(blocks)):
            print("a", file=file)
            for tip, row in zip(MODEL.tree.tip_names, rows, strict=True):
                print(f"s {tip}.c {number * spacing} {length} + {10**9} {row.tobytes().decode()}", file=file)
    summary = scan(MODEL_FILE, "a.maf", OUT, "--tables-only", *options)
    return summary, "\n".join(closing_lines(Layout(OUT)))


def baseline(summary):
    return summary["tests"]["apes"]["segment_test"]["models"][0]


def test_segments_that_end_with_their_blocks_leave_the_baseline_at_1():
    summary, _ = scan_blocks([(800, 0.15), (1200, 1)], 60, "--subtree", "apes")
    assert baseline(summary)["tested"] > 700 and baseline(summary)["ratio"] == pytest.approx(1, abs=0.05)
    table = sphscan.open_results(OUT).segments("apes")
    assert abs(table.z.mean()) < 0.15 and (table[["conservation", "acceleration"]] > 2).mean().max() < 0.02


def test_segments_that_choose_their_ends_do_too():
    summary, _ = scan_blocks([(400, 0.15), (1600, 1)], 80, "--subtree", "apes", spacing=80)
    assert baseline(summary)["tested"] > 250 and baseline(summary)["ratio"] == pytest.approx(1, abs=0.05)
    assert abs(sphscan.open_results(OUT).segments("apes").z.mean()) < 0.25


@pytest.mark.parametrize(
    ("log_ratios", "at_limit", "warning"),
    [
        (np.linspace(-0.6, 0.6, 30), [], ""),
        (np.linspace(-1.9, 1.9, 30), ["scatter"], "SD of its log ratio is at the limit of 0.70"),
        (np.linspace(0.8, 1, 30), ["ratio"], "baseline ratio of 'apes' is at its limit of 2.0"),
    ],
)
def test_a_baseline_at_its_limit_is_warned_of(log_ratios, at_limit, warning):
    kinds = [(5, 0.2 * np.where(APES, np.exp(each), 1)) for each in log_ratios]
    summary, _ = scan_blocks([*kinds, (300, 1)], 200, "--subtree", "apes")
    assert baseline(summary)["at_limit"] == at_limit
    assert [warning in each for each in summary["warnings"] if "limit" in each] == [True] * len(at_limit)


@pytest.mark.parametrize(("length", "spacing"), [(30, 5000), (30, 200), (1000, 1000)])
def test_noise_is_not_taken_for_a_rate_that_varies(length, spacing):
    summary, said = scan_blocks([(90_000 // length, 1)], length, spacing=spacing)
    assert "no variation that stands out from noise. So the model also suits" in said
    spread = np.log(pd.read_parquet(OUT / "background.parquet").background).std()
    assert summary["background"][0]["standard_error"] == pytest.approx(spread, rel=0.15)


def test_a_rate_that_does_vary_between_short_blocks_is_said_to():
    _, said = scan_blocks([(150, rate) for rate in (0.75, 1, 1.33, 1.8)], 150, spacing=5000)
    found = re.search(r"mostly ([\d.]+) to ([\d.]+)\.", said)
    assert list(map(float, found.groups())) == pytest.approx([0.75, 1.8], rel=0.1)


@pytest.mark.parametrize("background", ["local", "none"])
def test_genes_alone_are_not_told_to_fit_a_model(background):
    _, said = scan_blocks([(60, 0.7)], 1000, "--background", background)
    assert "little but genes" in said and "sphscan fit" not in said
    assert ("`--background none`" in said) == (background == "local")


def test_conservation_nearly_everywhere_against_a_fast_background_is_warned_of():
    summary, _ = scan_blocks([(450, 0.4), (150, 3.5)], 100, spacing=100)
    share = summary["tests"]["all"]["segments"]["conserved"]["n_sites"] / 60_000
    (warning,) = [each for each in summary["warnings"] if each.startswith("Conserved segments cover")]
    assert share > 0.6 and f"{share:.0%} of the scored" in warning
    assert f"{summary['background'][0]['median']:.2f} times" in warning and "--background none" in warning


def test_wide_windows_over_short_blocks_do_not_make_all_of_them_conserved():
    summary, _ = scan_blocks([(300, 0.15), (900, 1)], 60, "--window", 1000, "--step", 1000)
    assert summary["tests"]["all"]["elements"]["conserved"]["bases"] > 72_000 and not summary["warnings"]


def test_more_scatter_between_sites_than_segments_allow_for_is_noted():
    rates = np.exp(0.7 * np.random.default_rng(0).normal(size=60))
    summary, _ = scan_blocks([(1000, rate / rates.mean()) for rate in rates], 1, spacing=1)
    assert 0.5 < summary["background"][0]["dispersion"] < 0.9 and "at most 0.50" in summary["notes"][0]


def test_only_the_regions_bases_are_counted(capsys):
    cases.scan("--positions chr1:1101-1200", speed=["--no-segments"])
    assert "Scored 100 of 100 bases of ape in the regions" in capsys.readouterr().out
    assert re.search(r"bases scored, 100% of those\s+in the regions", (OUT / "report.html").read_text())


def test_what_could_not_be_tested_is_not_counted_as_none_found(capsys):
    cases.write("a.maf", re.sub(r"(?m)^s goat.*\n", "", Path("alignment.maf").read_text()))
    cases.scan("--subtree goat --features two_spellings.bed", "neutral.mod a.maf", [])
    said, page = capsys.readouterr().out, (OUT / "report.html").read_text()
    assert "  No feature could be tested\n" in said and "No window could be tested for 'goat'" in said
    assert "no segment could be tested in goat" in page and "accelerated regions in" not in page
    assert "No feature could be tested" in page


def test_a_full_disk_is_named_with_a_remedy(monkeypatch, capsys):
    def fail(*_):
        raise OSError(errno.ENOSPC, "The library's own words")

    monkeypatch.setattr(TableWriter, "write", fail)
    error = cases.said("scan neutral.mod alignment.maf --out out --no-segments", capsys, 1)
    assert re.search(r"out/\S+.parquet: No space left on device. Make room .* same command carries on", error)
    with pytest.raises(OSError, match="carries on") as raised:
        sphscan.scan("neutral.mod", "alignment.maf", "out", no_segments=True)
    assert raised.value.filename.endswith(".parquet")


@pytest.mark.parametrize("method", ["sph", "sph-original"])
def test_no_stage_has_more_workers_than_threads(method, monkeypatch):
    """Background tasks have a pool of one thread, and are not counted."""
    submit, counts = ThreadPoolExecutor.submit, []

    def counted(pool, *arguments):
        pool._thread_name_prefix = "worker" if pool._max_workers > 1 else "chore"
        future = submit(pool, *arguments)
        counts.append(sum(thread.name.startswith("worker") for thread in threading.enumerate()))
        return future

    monkeypatch.setattr(ThreadPoolExecutor, "submit", counted)
    monkeypatch.setattr(setup, "BLOCK_SITES", 500)
    monkeypatch.setattr(setup, "CONTEXT_SITES", 200)
    options = ["--subtree", "apes", "--threads", 2, "--chunk-size", 2000, "--method", method]
    scan_blocks([(5, 0.15), (75, 1)], 200, *options)
    assert max(counts) == 2
