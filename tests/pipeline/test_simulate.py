"""`sphscan simulate`: valid files, the template's shape, and the rates that were asked for."""

import gzip
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from Bio import AlignIO

from sphscan.cli.main import main
from sphscan.formats.newick import parse_newick
from sphscan.formats.trees.mod import format_model, read_model
from sphscan.phylo.dna_models import jc69
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.simulation.example import simulate_example
from sphscan.pipeline.simulation.letters import Drift, LogRates
from tests.support import PROJECT, random_tree, shared

TREE = "(((a:0.05,b:0.05)near:0.1,c.1:0.15):0.3,(d:0.1,e:0.1):0.4);"
TEMPLATE = """##maf version=1
a score=1
s a.chr1        100 5 + 900 AC--gtN
s e.scaf.7       40 6 -  50 ACGT-ac
s stranger.chr9   0 7 +  10 ACGTACG
s c.1.chrZ        3 2 +   9 --A..-T

a
s d.x  0 3 + 3 AAA
s a.chr1 110 3 + 900 CCC

a
s b.x  0 2 + 2 AA

a
s a.chr2 0 4 - 0 ACGT
s b.y    0 4 + 0 ACGT
"""


@pytest.fixture
def simulate(tmp_path):
    def run(*options, out="out.maf", tree=TREE, status=0):
        (tmp_path / "model.mod").write_text(
            format_model(jc69(parse_newick(tree) if isinstance(tree, str) else tree))
        )
        words = ["simulate", tmp_path / "model.mod", "--out", tmp_path / out, *options]
        assert main(list(map(str, words))) == status
        return tmp_path / out

    return run


def read_maf(path):
    """Blocks of (source, start, strand, text) by Biopython, with every coordinate checked."""
    blocks = []
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        for block in AlignIO.parse(file, "maf"):
            blocks.append([])
            for row in block:
                notes, text = row.annotations, str(row.seq)
                assert notes["size"] == len(text.replace("-", ""))
                assert 0 <= notes["start"] <= notes["srcSize"] - notes["size"]
                blocks[-1].append((row.id, notes["start"], notes["strand"], text))
    return blocks


def shape(text):
    return text.translate(str.maketrans("CGTcgt", "AAAaaa"))


def rows_of(path):
    return {row.id: np.array(list(row.seq)) for row in AlignIO.read(path, "fasta")}


def distance(first, second):
    return -0.75 * np.log(1 - (first != second).mean() / 0.75)


def test_a_template_is_copied_and_repeated(simulate, tmp_path, capsys):
    (tmp_path / "template.maf").write_text(TEMPLATE)
    blocks = read_maf(simulate("--template", tmp_path / "template.maf", "--length", 27))
    first = [("e.scaf.7", 40, -1, "AAAA-aa"), ("c.1.chrZ", 3, 1, "--A---A")]
    assert [[(*row[:3], shape(row[3])) for row in block] for block in blocks] == [
        [("a.chr1", 100, 1, "AA--aaN"), *first],
        [("d.x", 0, 1, "AAA"), ("a.chr1", 110, 1, "AAA")],
        [("a.chr1", 113, 1, "AA--aaN"), *first],
        [("d.x", 0, 1, "AAA"), ("a.chr1", 123, 1, "AAA")],
        [("a.chr1", 126, 1, "AA--a"), *((*row[:3], row[3][:5]) for row in first)],
        [("a.chr2", 0, 1, "AAAA"), ("b.y", 0, 1, "AAAA")],
        [("a.chr2", 4, 1, "AAAA"), ("b.y", 0, 1, "AAAA")],
    ]
    assert blocks[0][1] != blocks[2][1]
    printed = capsys.readouterr().err
    assert "lacks them: 'stranger'" in printed and "1 of the template's blocks" in printed


def test_a_template_with_pansn_names(simulate, tmp_path, capsys):
    rows = [("a#0#chr1", "AC-T"), ("c#1#contig.7", "A-GT"), ("stranger#1#x", "ACGT")]
    text = "".join(f"s {name} 0 {4 - letters.count('-')} + 9 {letters}\n" for name, letters in rows)
    (tmp_path / "template.maf").write_text(f"a\n{text}")
    (block,) = read_maf(simulate("--template", tmp_path / "template.maf"))
    assert [(row[0], shape(row[3])) for row in block] == [("a.chr1", "AA-A"), ("c.1.contig.7", "A-AA")]
    assert "lacks them: 'stranger#1'" in capsys.readouterr().err


def test_a_real_template_on_its_own_and_on_other_species(simulate):
    template = shared("data/chicken77/alignment.maf.gz")
    own_tree = read_model(shared("data/chicken77/neutral.mod")).tree
    own = read_maf(simulate("--template", template, "--length", 1500, tree=own_tree))
    with gzip.open(template, "rt") as file:
        real = (line.split() for line in file if line.startswith("s"))
        for (source, start, _, text), words in zip(
            (row for block in own[:-1] for row in block), real, strict=False
        ):
            assert (source, start, shape(text)) == (words[1], int(words[2]), shape(words[6]))

    tree = random_tree(153)
    other = read_maf(simulate("--template", template, "--length", 1500, "--reference", "t7", tree=tree))
    assert {block[0][0] for block in other} == {"t7.chr22"}
    for few, many in zip(own, other, strict=True):
        assert [shape(row[3]) for row in many[1::2]] == [shape(row[3]) for row in few[1:]]


def test_invented_gaps(simulate):
    blocks = read_maf(
        simulate("--gaps", "--length", 100_001, "--chromosomes", 2, "--reference", "b", out="x.maf.gz")
    )
    covered, ends, members = defaultdict(int), defaultdict(int), []
    for block in blocks:
        assert block[0][0].startswith("b.chr")
        assert all(set(column) != {"-"} for column in zip(*(row[3] for row in block), strict=True))
        members.append({row[0].partition(".chr")[0] for row in block})
        for source, start, _, text in block:
            assert start == ends[source]
            ends[source] += len(text.replace("-", ""))
            covered[source.partition(".chr")[0]] += len(text.replace("-", ""))
    assert (ends["b.chr1"], ends["b.chr2"]) == (50_001, 50_000)
    assert covered["b"] > covered["a"] > covered["c.1"] > covered["d"] > 30_000
    assert any("-" in block[0][3] for block in blocks)
    assert np.corrcoef([[name in names for names in members] for name in "de"])[0, 1] > 0.5


def test_rho_lambda_and_planted_elements(simulate, tmp_path):
    sets = ("--subtree", "near", "--rho", 0.5)
    rows = rows_of(simulate("--length", 50_000, *sets, "--branches", "far=d", "--lambda", 3, out="x.fa"))
    assert distance(rows["a"], rows["b"]) == pytest.approx(0.15, rel=0.05)
    assert distance(rows["d"], rows["e"]) == pytest.approx(0.2, rel=0.05)

    plants = ("--plant", "9:3000:0", "--plant", "9:3000:5:near", "--truth", tmp_path / "truth.bed")
    rows = rows_of(simulate("--length", 1_000_000, "--reference", "e", *sets, *plants, out="x.fa"))
    assert next(iter(rows)) == "e"
    kinds = np.full(1_000_000, "background", object)
    for chrom, start, end, name, _ in map(str.split, (tmp_path / "truth.bed").read_text().splitlines()):
        assert (chrom, int(end) - int(start)) == ("x", 3000)
        kinds[int(start) : int(end)] = name
    for name, near, far in (
        ("background", 0.05, 0.1),
        ("all.conserved", 0, 0),
        ("near.accelerated", 0.25, 0.1),
    ):
        sites = kinds == name
        assert distance(rows["a"][sites], rows["b"][sites]) == pytest.approx(near, rel=0.07)
        assert distance(rows["d"][sites], rows["e"][sites]) == pytest.approx(far, rel=0.07)


def test_ranges_give_log_uniform_lengths_and_uniform_scales(simulate, tmp_path):
    plants = ("--plant", "800:10-1000:1e-1-5e-1", "--truth", tmp_path / "truth.bed")
    rows = rows_of(simulate("--length", 300_000, *plants, out="x.fa"))
    truth = np.loadtxt(tmp_path / "truth.bed", usecols=(1, 2, 4))
    lengths, scales = truth[:, 1] - truth[:, 0], truth[:, 2]
    assert np.log10(np.quantile(lengths, [0, 0.25, 0.5, 1])) == pytest.approx([1, 1.5, 2, 3], abs=0.08)
    assert np.quantile(scales, [0, 0.25, 0.5, 1]) == pytest.approx([0.1, 0.2, 0.3, 0.5], abs=0.021)
    for chosen in (scales < 0.2, scales > 0.4):
        sites = np.concatenate([np.arange(start, end, dtype=int) for start, end, _ in truth[chosen]])
        expected = 0.95 * np.average(scales[chosen], weights=lengths[chosen])
        assert distance(rows["a"][sites], rows["d"][sites]) == pytest.approx(expected, rel=0.05)


def test_drift_has_its_deviation_and_width_however_it_is_drawn(simulate):
    bases = np.arange(0, 4_000_000, 50)
    whole = LogRates(Drift(0.3, 1000), np.random.default_rng(0)).at(bases)
    in_parts = LogRates(Drift(0.3, 1000), np.random.default_rng(0))
    np.testing.assert_allclose(
        np.concatenate([in_parts.at(part) for part in np.array_split(bases, 999)]), whole
    )
    assert (whole.mean(), whole.std()) == pytest.approx((0, 0.3), abs=0.025)
    assert np.corrcoef(whole[40:], whole[:-40])[0, 1] == pytest.approx(np.exp(-1), abs=0.06)

    rows = rows_of(simulate("--length", 1_000_000, "--rho", 0.2, "--drift", "0.5:4000", out="x.fa"))
    log_rates = np.log(
        [distance(*pair) for pair in zip(*(np.split(rows[tip], 500) for tip in "ad"), strict=True)]
    )
    assert (log_rates.mean(), log_rates.std()) == pytest.approx((np.log(0.19), 0.5), abs=0.1)


def test_elements_are_where_the_truth_says_in_a_template_with_holes(simulate, tmp_path):
    (tmp_path / "template.maf").write_text(TEMPLATE)
    plants = ("--rho", 1000, "--plant", "5:40:0", "--truth", tmp_path / "truth.bed")
    blocks = read_maf(simulate("--template", tmp_path / "template.maf", "--length", 600, *plants))
    truth = [line.split() for line in (tmp_path / "truth.bed").read_text().splitlines()]
    planted = {(f"a.{chrom}", at) for chrom, start, end, *_ in truth for at in range(int(start), int(end))}
    assert len(planted) == 200 and len(truth) > 5
    varies = {}
    for block in blocks:
        source, start, _, text = next(row for row in block if row[0].startswith("a."))
        for offset, column in enumerate(at for at, letter in enumerate(text) if letter != "-"):
            varies[source, start + offset] = len({row[3][column].upper() for row in block} - set("-N")) > 1
    assert not any(varies[site] for site in planted)
    assert sum(varies.values()) > 100


def test_the_seed_decides_and_formats_agree(simulate):
    options = ("--gaps", "--length", 3000)
    maf = simulate(*options).read_bytes()
    assert gzip.decompress(simulate(*options, out="x.maf.gz").read_bytes()) == maf
    assert simulate(*options, "--seed", 2, out="other.maf").read_bytes() != maf
    blocks = read_maf(simulate(*options))
    for name, row in rows_of(simulate(*options, out="x.fa")).items():
        texts = [{source: text for source, *_, text in block} for block in blocks]
        assert "".join(row) == "".join(each.get(f"{name}.chr1", "-" * len(each["a.chr1"])) for each in texts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--length", 2, "--chromosomes", 3), "more --chromosomes than bases"),
        (("--lambda", 2), "--lambda needs branches"),
        (("--subtree", "near"), "do nothing without"),
        (("--subtree", "near", "--plant", "3:10:2"), "ends in ':near'"),
        (("--template", "-"), "not a pipe"),
        (("--plant", "3:10"), "is not COUNT:LENGTH:SCALE"),
        (("--plant", "3:10:2:naer", "--subtree", "near"), "Did you mean 'near'"),
        (("--plant", "3:100:2", "--length", 200), "need 300 bases"),
        (("--plant", "3:100-10:2"), "is not COUNT:LENGTH:SCALE"),
        (("--plant", "3:1-2-3:2"), "is not COUNT:LENGTH:SCALE"),
        (("--plant", "90:1-10000:2", "--length", 200), "but there are only 200"),
        (("--misalign", "3:10"), "--misalign '3:10' is not COUNT:LENGTH:SHARE"),
        (("--misalign", "3:10:0.5-1.1"), "SHARE is from 0 to 1."),
        (("--misalign", "3:10:0.5:naer", "--subtree", "near"), "Did you mean 'near'"),
        (("--misalign", "3:10:0.5", "--subtree", "near"), "do nothing without"),
        (("--paralogues", "3:0:0.5"), "--paralogues '3:0:0.5' is not COUNT:LENGTH:DISTANCE"),
        (("--paralogues", "3:10:nan"), "is not COUNT:LENGTH:DISTANCE"),
        (("--paralogues", "3:10:1:all"), "has the label 'all'"),
        (("--misalign", "1:150:1", "--paralogues", "1:150:1", "--length", 200), "artefacts need 300 bases"),
        (("--drift", "nan"), "is not SD[:BASES]"),
        (("--drift", "0.2:0"), "is not SD[:BASES]"),
        (("--reference", "c1"), "Did you mean 'c.1'"),
        (("--template", "x.maf", "--gaps"), "its own gaps"),
    ],
)
def test_options_that_cannot_be_met(simulate, capsys, options, message):
    assert not simulate(*options, status=2).exists()
    assert message in capsys.readouterr().err


def test_the_example_features_lie_where_their_names_say(tmp_path):
    simulate_example(Layout(tmp_path))
    truth = [line.split() for line in Layout(tmp_path).example_truth.read_text().splitlines()]
    assert all(left[0] != right[0] or int(left[2]) < int(right[1]) for left, right in pairwise(truth))
    for chrom, start, end, name in map(
        str.split, (PROJECT / "config/example/features.bed").read_text().splitlines()
    ):
        under = [
            row[3] for row in truth if row[0] == chrom and int(row[1]) < int(end) and int(start) < int(row[2])
        ]
        kind = name.rpartition("_")[0]
        assert [each.removeprefix("all.").replace(".", "_") for each in under] == [kind] * (kind != "neutral")
