"""`sphscan simulate --misalign` and `--paralogues`, against the same simulation without them."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from sphscan.cli.main import main
from sphscan.formats.alignments import maf_template
from sphscan.formats.newick import parse_newick
from sphscan.formats.trees.mod import format_model, read_model
from sphscan.phylo.model import Model
from sphscan.pipeline.simulation import artefacts
from tests.pipeline.test_simulate import TEMPLATE, TREE, read_maf, rows_of, shape

FREQUENCIES = np.array([0.4, 0.1, 0.2, 0.3])
RATES = np.array([[0, 1, 4, 1], [1, 0, 1, 4], [4, 1, 0, 1], [1, 4, 1, 0]]) * FREQUENCIES
RATES = (RATES - np.diag(RATES.sum(axis=1))) / (FREQUENCIES @ RATES.sum(axis=1))
MODEL = Model(parse_newick(TREE), RATES)


@pytest.fixture
def pair(tmp_path):
    """Simulates without and with artefacts; returns both alignments, and the second's truth."""

    def run(options, flags, suffix="fa", model=MODEL):
        (tmp_path / "model.mod").write_text(model if isinstance(model, str) else format_model(model))
        out, bed, alignments = tmp_path / f"x.{suffix}", tmp_path / "x.bed", []
        for more in ((), flags):
            words = ["simulate", tmp_path / "model.mod", "--out", out, "--truth", bed, *options, *more]
            assert main(list(map(str, words))) == 0
            alignments.append(rows_of(out) if suffix == "fa" else read_maf(out))
        lines = map(str.split, bed.read_text().splitlines())
        truth = [
            (chrom, int(start), int(end), name, float(value)) for chrom, start, end, name, value in lines
        ]
        return *alignments, truth

    return run


def sites(truth, name):
    return np.concatenate([np.arange(start, end) for _, start, end, each, _ in truth if each == name])


def joint(first, second):
    return np.array([[np.mean((first == x) & (second == y)) for y in "ACGT"] for x in "ACGT"])


def expected_joint(distance, rates=(1,)):
    return FREQUENCIES[:, None] * np.mean([expm(RATES * distance * rate) for rate in rates], axis=0)


def test_misaligned_letters_are_random_bases(pair):
    clean, flawed, truth = pair(("--length", 100_000), ("--misalign", "400:200:0.7"))
    counts = Counter(line[3] for line in truth)
    assert set(counts) == {f"misaligned.{name}" for name in ("b", "c.1", "d", "e")}
    assert min(counts.values()) > 70 and counts.total() == 400
    assert {(end - start, share) for _, start, end, _, share in truth} == {(200, 0.7)}
    expected = FREQUENCIES[:, None] * (0.3 * np.eye(4) + 0.7 * FREQUENCIES)
    for name in ("b", "d"):
        at = sites(truth, f"misaligned.{name}")
        assert joint(clean[name][at], flawed[name][at]) == pytest.approx(expected, abs=0.01)


def test_a_paralogue_is_neutral_in_an_element_and_in_the_units_of_substitutions(pair):
    options = ("--length", 100_000, "--rho", 0.3, "--plant", "1:100000:0")
    model = replace(MODEL, rate_matrix=2 * RATES)
    clean, flawed, truth = pair(options, ("--paralogues", "100:900:0.4"), model=model)
    for name in ("b", "d"):
        at = sites(truth, f"paralogue.{name}")
        assert joint(clean[name][at], flawed[name][at]) == pytest.approx(expected_joint(0.4), abs=0.01)


@pytest.mark.parametrize("n_categories", [1, 4])
def test_a_clade_shares_a_paralogue_as_if_its_stem_were_longer(pair, tmp_path, n_categories):
    text = format_model(MODEL)
    if n_categories > 1:
        text = text.replace("BACKGROUND:", f"NRATECATS: {n_categories}\nALPHA: 0.5\nBACKGROUND:")
    flags = ("--subtree", "far=d,e", "--paralogues", "20:5000:0.5:far")
    clean, flawed, truth = pair(("--length", 120_000, "--plant", "1:120000:0.5"), flags, model=text)
    rates = read_model(tmp_path / "model.mod").category_rates
    at = sites(truth, "paralogue.d")
    assert len(rates) == n_categories and np.array_equal(at, sites(truth, "paralogue.e"))
    for first, second, distance in (("d", "e", 0.1), ("a", "d", 0.475 + 0.5)):
        found = joint(flawed[first][at], flawed[second][at])
        assert found == pytest.approx(expected_joint(distance, rates), abs=0.005)
    assert all(np.array_equal(clean[name], flawed[name]) for name in ("a", "b", "c.1"))


def test_several_stems_share_one_paralogue(pair):
    flags = ("--branches", "two=a,b", "--paralogues", "1:30000:0.5:two")
    clean, flawed, _ = pair(("--length", 30_000), flags)
    assert joint(clean["a"], flawed["a"]) == pytest.approx(expected_joint(0.5), abs=0.01)
    assert (flawed["a"] == flawed["b"])[clean["a"] == clean["b"]].all()


@pytest.mark.parametrize("bytes_ahead", [0, 1 << 25])
@pytest.mark.parametrize("has_template", [False, True])
def test_the_truth_lists_the_changes(pair, tmp_path, monkeypatch, has_template, bytes_ahead):
    monkeypatch.setattr(maf_template, "_CELLS_PER_STENCIL", 500)
    monkeypatch.setattr(artefacts, "_MAX_BYTES_AHEAD", bytes_ahead)
    (tmp_path / "template.maf").write_text(TEMPLATE)
    gaps = ("--template", tmp_path / "template.maf") if has_template else ("--gaps", "--chromosomes", 3)
    options = ("--length", 4000, "--plant", "10:100:0.2", "--drift", 0.2, *gaps)
    flags = ("--subtree", "near", "--misalign", "4:200:1", "--misalign", "2:200:0.8-1:near")
    flags += ("--paralogues", "4:100-200:3", "--paralogues", "3:200:2-3:near")
    clean, flawed, truth = pair(options, flags, "maf")
    assert truth == sorted(truth, key=lambda line: line[:2])
    assert sum(end - start for _, start, end, name, _ in truth if name == "all.conserved") == 1000
    listed = {}
    for chrom, start, end, name, _ in truth:
        kind, _, species = name.partition(".")
        for at in range(start, end) if kind != "all" else ():
            listed.setdefault((chrom, at), []).append(species)
    assert all(len(species) == 1 or species == ["a", "b"] for species in listed.values())

    is_changed = []
    for before, after in zip(clean, flawed, strict=True):
        source, start, _, text = next(row for row in before if row[0].startswith("a."))
        # An inserted column counts with the base before it.
        positions = start + np.cumsum([letter != "-" for letter in text]) - 1
        for old, new in zip(before, after, strict=True):
            assert (*old[:3], shape(old[3])) == (*new[:3], shape(new[3]))
            species = next(name for name in MODEL.tree.tip_names if old[0].startswith(f"{name}."))
            for at, x, y in zip(positions, old[3], new[3], strict=True):
                if species not in listed.get((source[2:], at), ()):
                    assert x == y
                elif x not in "-N":
                    is_changed.append(x != y)
    assert len(is_changed) > 1000 and np.mean(is_changed) == pytest.approx(0.65, abs=0.07)

    for name, row in pair(options, flags)[1].items():
        texts = (text for block in flawed for source, *_, text in block if source.startswith(f"{name}."))
        assert "".join(row).replace("-", "") == "".join(texts).replace("-", "")


def test_species_need_letters_and_those_with_most_are_preferred(pair, tmp_path, capsys, monkeypatch):
    # Each block is a stencil, so a stretch's first block alone would often choose b.
    monkeypatch.setattr(maf_template, "_CELLS_PER_STENCIL", 1)
    blocks = [
        "s a.x 0 2 + 9 AA\ns b.x 0 2 + 9 AA\ns e.x 0 2 + 9 NN",
        "s a.x 2 4 + 9 AAAA\ns d.x 0 4 + 9 aaaa",
    ]
    (tmp_path / "template.maf").write_text("".join(f"a\n{block}\n\n" for block in blocks))
    flags = ("--branches", "e", "--branches", "b", "--branches", "both=d,e", "--misalign", "30:12:1")
    flags += ("--misalign", "2:12:1:b", "--misalign", "4:12:1:e", "--paralogues", "3:12:1:both")
    *_, truth = pair(("--template", tmp_path / "template.maf", "--length", 900), flags)
    assert Counter(line[3] for line in truth) == {"misaligned.d": 30, "misaligned.b": 2, "paralogue.d": 3}
    printed = capsys.readouterr().err
    assert "32 misaligned stretches and 3 paralogues" in printed and "Left out 4 of the artefacts" in printed


def test_artefacts_meet_elements_only_by_chance(pair):
    *_, truth = pair(("--length", 100_000, "--plant", "500:40:0.2"), ("--misalign", "500:40:1"))
    flawed = np.concatenate([sites(truth, f"misaligned.{name}") for name in ("b", "c.1", "d", "e")])
    assert np.isin(flawed, sites(truth, "all.conserved")).mean() == pytest.approx(0.2, abs=0.04)
