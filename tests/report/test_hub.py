"""The hub, against the rules of UCSC's Track Hub help and its Track Database Definition."""

import json
import math
import re
import shutil

import numpy as np
import pandas as pd
import pyBigWig
import pytest

from sphscan.cli.main import main
from sphscan.pipeline.layout import Layout
from tests.results import EXAMPLE_MODEL, read_bed, run, scan

# Each would break a stanza, or be taken for HTML. The last two differ only in their punctuation.
LABELS = ("<img src:x> é\\", "a-b", "a+b")
INTEGER, COLOUR = r"-?\d+", r"\d{1,3},\d{1,3},\d{1,3}"
SHAPES = {
    "track": r"[A-Za-z][\w-]*",
    "bigDataUrl": r"[\w.,+@~-]+",
    "type": rf"bigBed 6 \+|bigWig {INTEGER} {INTEGER}",
    "shortLabel": r"[^<>&\\]{1,17}",
    "longLabel": r"[^<>&\\]{1,76}",
    "visibility": "hide|dense|pack|full",
    "color": COLOUR,
    "altColor": COLOUR,
    "priority": INTEGER,
    "autoScale": "off",
    "viewLimits": f"{INTEGER}:{INTEGER}",
    "maxHeightPixels": r"\d+:\d+:\d+",
    "yLineOnOff": "on",
    "yLineMark": INTEGER,
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Its chromosomes' natural order is not that of their names."""
    folder = tmp_path_factory.mktemp("hub")
    planted = ["--plant", "22:120:0.1", "--plant", "5:120:4", "--plant", "4:150:2/0.1:primates"]
    options = ["--length", 44_000, "--chromosomes", 11, "--subtree", "primates", *planted]
    run("simulate", EXAMPLE_MODEL, *options, "--out", folder / "a.maf")
    specs = (f"{LABELS[0]}=primates", f"{LABELS[1]}=mouse", f"{LABELS[2]}=dog")
    scan(EXAMPLE_MODEL, folder / "a.maf", folder / "out", *(f"--subtree={spec}" for spec in specs))
    return folder / "out"


def stanzas(out):
    text = re.sub(r"(?m)^#.*\n", "", (out / "tracks" / "hub.txt").read_text(encoding="ascii"))
    return [dict(line.split(" ", 1) for line in each.splitlines()) for each in text.strip().split("\n\n")]


def test_the_hub_keeps_to_ucscs_rules(out):
    head, genome, *tracks = stanzas(out)
    assert list(head) == ["hub", "shortLabel", "longLabel", "useOneFile", "email"]
    assert (head["useOneFile"], genome) == ("on", {"genome": "human"})
    assert len({track["track"] for track in tracks}) == len(tracks)
    for track in tracks:
        assert next(iter(track)) == "track"
        assert {"bigDataUrl", "type", "shortLabel", "longLabel"} <= set(track)
        assert all(re.fullmatch(SHAPES[key], value, re.ASCII) for key, value in track.items()), track
        with pyBigWig.open(str(out / "tracks" / track["bigDataUrl"])) as reader:
            assert reader.isBigBed() == track["type"].startswith("bigBed")


def test_it_lists_every_track_that_has_something_to_show(out):
    beds = (bed for bed in (out / "segments").glob("*.bed") if bed.stat().st_size)
    wanted = {f"segments.{bed.stem}.bb" for bed in beds} | {path.name for path in out.glob("tracks/*.bw")}
    assert {track["bigDataUrl"] for track in stanzas(out)[2:]} == wanted
    assert 9 <= len(wanted) < len(list(out.glob("tracks/*.b[bw]")))


def test_its_ranges_hold_the_values_and_show_most(out):
    for track in (track for track in stanzas(out)[2:] if "viewLimits" in track):
        with pyBigWig.open(str(out / "tracks" / track["bigDataUrl"])) as reader:
            values = np.concatenate([reader.values(name, 0, size) for name, size in reader.chroms().items()])
        values = values[~np.isnan(values)]
        least, most = map(int, track["type"].split()[1:])
        low, high = map(int, track["viewLimits"].split(":"))
        assert least <= values.min() and values.max() <= most
        assert least <= low < high <= most and ((low <= values) & (values <= high)).mean() > 0.95


def test_each_axis_of_scores_follows_its_own_tracks_values_and_cutoff(out):
    tests, layout = json.loads((out / "summary.json").read_text())["tests"], Layout(out)
    calls_of = {layout.window_track(label): test["windows"] for label, test in tests.items()}
    limits = {track["bigDataUrl"]: track.get("viewLimits") for track in stanzas(out)[2:]}
    calls_of[layout.adjusted_track] = tests["all"]["adjusted"]["sites"]
    for path, calls in (calls_of | {layout.site_track: tests["all"]["sites"]}).items():
        with pyBigWig.open(str(path)) as reader:
            values = np.concatenate([reader.values(name, 0, size) for name, size in reader.chroms().items()])
        values = values[~np.isnan(values)]
        cutoffs = [calls[direction]["cutoff"] or 0 for direction in ("conservation", "acceleration")]
        reach = 4 * max(values.std(), *cutoffs)
        low, high = np.clip([values.mean() - reach, values.mean() + reach], values.min(), values.max())
        assert limits[path.name] == f"{min(-1, math.floor(low))}:{max(1, math.ceil(high))}"


def test_a_bigbed_has_the_bed_files_rows_and_the_tables_values(out):
    n_rows = 0
    for path in (out / "segments").glob("*.bed"):
        label, kind = path.stem.split(".")
        with pyBigWig.open(str(out / "tracks" / f"segments.{path.stem}.bb")) as reader:
            names = re.findall(r"(\w+);", reader.SQL().decode())
            rows = [
                [chrom, start, end, *rest.split("\t")]
                for chrom, size in reader.chroms().items()
                for start, end, rest in reader.entries(chrom, 0, size) or ()
            ]
        assert [[*row[:4], int(row[4])] for row in rows] == read_bed(path).to_numpy().tolist()
        table = pd.read_parquet(out / "segments" / f"{label}.parquet").set_index(["chrom", "start"])
        table = table.rename(columns={"q_acceleration" if kind == "accelerated" else "q_conservation": "q"})
        for row in rows:
            for name, cell in zip(names[6:], row[6:], strict=True):
                stored = table.loc[row[0], row[1]][name]
                assert (
                    cell == stored
                    if name in ("top_branch", "flags")
                    else float(cell) == pytest.approx(stored, 1e-3)
                )
        n_rows += len(rows)
    assert n_rows > 30


def test_the_assembly_names_the_genome_and_the_hub_needs_no_segments(out, tmp_path, capsys):
    inputs = EXAMPLE_MODEL, out.parent / "a.maf"
    scan(*inputs, tmp_path, "--assembly", "GCF_000001405.40", "--regions", "chr1", "--no-segments")
    _, genome, *tracks = stanzas(tmp_path)
    assert genome == {"genome": "GCF_000001405.40"}
    assert [track["bigDataUrl"] for track in tracks] == ["sites.bw", "windows.all.bw"]
    assert main(["scan", *map(str, inputs), "--out", str(tmp_path), "--assembly", "hg38\ntrack x"]) == 2
    assert "a browser's names are like hg38" in capsys.readouterr().err


def test_a_users_own_hub_is_not_replaced(out, tmp_path, capsys):
    words = ["scan", str(EXAMPLE_MODEL), str(out.parent / "a.maf"), "--regions=chr1", f"--out={tmp_path}"]
    run(*words, "--remove-work")
    run(*words, "--assembly", "hg38")
    shutil.rmtree(tmp_path / "work" / "done" / "hub")  # As in a folder of 0.1.0.
    (tmp_path / "tracks" / "hub.txt").write_text("hub mine\n")
    assert main(words) == 2
    assert "'tracks/hub.txt' is not sphscan's" in capsys.readouterr().err
    assert (tmp_path / "tracks" / "hub.txt").read_text() == "hub mine\n"
