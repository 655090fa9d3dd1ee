"""--exclude, --keep and --clades."""

import gzip

import numpy as np
import pandas as pd
import pytest

import sphscan
from sphscan.cli.main import main
from tests.results import run, scan
from tests.support import DATA, shared
from tests.workflow.tables import assert_same_tables

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")

MODEL = DATA / "releases" / "0.1.0" / "model.mod"


@pytest.fixture(scope="module")
def alignment(tmp_path_factory):
    path = tmp_path_factory.mktemp("species") / "a.maf"
    run("simulate", MODEL, "--out", path, "--length", 20_000, "--gaps", "--plant", "10:300:0.1")
    return path


def only_rows_of(species, text, path):
    lines = text.splitlines(keepends=True)
    path.write_text(
        "".join(x for x in lines if not x.startswith("s") or x.split()[1].split(".")[0] in species)
    )
    return path


@pytest.mark.parametrize(
    "options, left",
    [
        ("--keep apes,dog-cat --subtree dog --tables-only", "human chimp gibbon dog cat"),
        ("--exclude mouse-rat --exclude cow", "human chimp gibbon dog cat"),
        ("--keep apes --keep Bos --exclude chimp --rename Bos=cow --tables-only", "human gibbon cow"),
    ],
)
def test_the_scores_are_those_without_the_other_rows(options, left, alignment, tmp_path):
    summary = scan(MODEL, alignment, tmp_path / "chosen", *options.split())
    fewer = only_rows_of(left.split(), alignment.read_text(), tmp_path / "a.maf")
    scan(MODEL, fewer, tmp_path / "deleted", "--tables-only", *["--subtree", "dog"] * ("subtree" in options))
    assert_same_tables(tmp_path / "chosen", tmp_path / "deleted")
    species = summary["account"]["species"]
    assert {name for name, count in species["observed"].items() if count} == set(left.split())
    assert set(species["excluded"]) == species["observed"].keys() - left.split()
    assert not summary["warnings"]


def test_the_birds_of_a_real_alignment(tmp_path):
    model, whole = shared("data/chicken77/neutral.mod"), shared("data/chicken77/alignment.maf.gz")
    tips = sphscan.read_model(model).tree.tip_names
    birds = only_rows_of(
        tips[: tips.index("allMis1")], gzip.decompress(whole.read_bytes()).decode(), tmp_path / "a"
    )
    scan(model, whole, tmp_path / "kept", "--tables-only", "--keep", "AVES")
    scan(model, birds, tmp_path / "deleted", "--tables-only")
    assert_same_tables(tmp_path / "kept", tmp_path / "deleted")


def test_an_excluded_reference_gives_only_the_coordinates(alignment, tmp_path):
    lines = [line.split() for line in alignment.read_text().splitlines()]
    for words in (words for words in lines if words[1:2] == ["human.chr1"]):
        words[6] = words[6].translate(str.maketrans("ACGT", "NNNN"))
    (tmp_path / "a.maf").write_text("".join(" ".join(words) + "\n" for words in lines))
    scan(MODEL, tmp_path / "a.maf", tmp_path / "blank", "--tables-only")
    assert scan(MODEL, alignment, tmp_path / "out", "--tables-only")["account"]["species"]["observed"][
        "human"
    ]
    # The same folder, so the alignment must be read again.
    assert (
        scan(MODEL, alignment, tmp_path / "out", "--tables-only", "--exclude", "human")["settings"][
            "reference"
        ]
        == "human"
    )
    assert_same_tables(tmp_path / "out", tmp_path / "blank")


def test_a_fit_takes_them_too(alignment, tmp_path):
    fewer = only_rows_of(["human", "chimp", "gibbon", "dog"], alignment.read_text(), tmp_path / "a.maf")
    run("fit", MODEL, alignment, "--keep", "apes,dog", "--out", tmp_path / "kept.mod")
    run("fit", MODEL, fewer, "--out", tmp_path / "deleted.mod")
    assert (tmp_path / "kept.mod").read_text() == (tmp_path / "deleted.mod").read_text()


def test_fourfold_sites_are_found_without_the_references_bases(alignment, tmp_path):
    (tmp_path / "genes.gff").write_text("chr1\t.\tCDS\t1\t18000\t.\t+\t0\tID=g\n")
    with pytest.warns(UserWarning) as warned:
        model = sphscan.fit(MODEL, alignment, fourfold=tmp_path / "genes.gff", exclude="human")
    assert any("guesses: 'human'" in str(each.message) for each in warned)
    assert model.tree.lengths[model.tree.node_names.index("cow")] == pytest.approx(0.35, rel=0.4)


def test_clades_are_one_test_of_all_their_branches(alignment, tmp_path):
    specs = {"clades": {"divers": ["human-chimp", "mouse-rat", "cow"]}}
    specs["branches"] = "listed=human,chimp,human-chimp,mouse,rat,mouse-rat,cow"
    results = sphscan.scan(MODEL, alignment, tmp_path, tables_only=True, **specs)
    tests = results.summary["tests"]
    assert (
        tests["divers"]["branches"] == tests["listed"]["branches"] and len(tests["divers"]["branches"]) == 7
    )
    pd.testing.assert_frame_equal(results.windows("divers"), results.windows("listed"))
    pd.testing.assert_frame_equal(results.segments("divers"), results.segments("listed"))
    assert len(results.segments("divers")) > 1 and np.isfinite(results.windows("divers").z).any()


@pytest.mark.parametrize(
    "options, message",
    [
        (
            "--exclude dog,Chimpp",
            "exclude has 'Chimpp', which is no species or clade of the tree. Did you mean 'chimp'",
        ),
        ("--keep aps", "Did you mean 'apes'"),
        ("--keep ,", "names no species"),
        ("--keep human", "two are needed"),
        ("--keep apes --exclude apes", "left are none"),
        ("--exclude apes --subtree apes", "no branch of 'apes' has species on both sides"),
        ("--keep apes --subtree apes", "`keep` alone is enough"),
        ("--clades x=apes,mose", "Did you mean 'mouse'"),
        ("--clades x=human-mouse,dog-cow", "whole tree"),
        ("--clades apes --method gerp", "no subtree test"),
    ],
)
def test_what_cannot_be_scanned_is_refused_at_once(options, message, alignment, tmp_path, capsys):
    assert main(["scan", str(MODEL), str(alignment), "--out", str(tmp_path / "out"), *options.split()]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_kept_species_that_the_alignment_lacks(alignment, tmp_path, capsys):
    fewer = only_rows_of(["human", "chimp", "dog"], alignment.read_text(), tmp_path / "a.maf")
    assert main(["scan", str(MODEL), str(fewer), "--out", str(tmp_path / "out"), "--keep", "dog,cat"]) == 1
    assert "the alignment has 'dog', and a scan needs two. It lacks 'cat'." in capsys.readouterr().err
