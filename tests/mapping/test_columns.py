"""Every way to give data to the library, and what it says about bad input."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from numpy.testing import assert_allclose

import sphscan
from sphscan import Count, Dwell, InputError, Model, moments
from tests.mapping.awkward import dna, random_rates
from tests.mapping.reference_implementation import paper_moments

DNA = dna("((a:0.1,b:0.2):0.1,c:0.3);")
TREE = DNA.tree
ROWS = {"a": "ACG", "b": "AC-", "c": "TRG"}
TABLE = pd.DataFrame({name: list(row) for name, row in ROWS.items()})
CODONS = [codon for codon in map("".join, product("ACGT", repeat=3)) if codon not in ("TAA", "TAG", "TGA")]


@pytest.mark.parametrize(
    "alignment",
    [
        {"c": "urg", "b": "ac?", "a": b"ACG"},
        {"a": Seq("ACG"), "b": SeqRecord(Seq("ACN")), "c": "TR G\n"},
        {"a": list("ACG"), "b": ["A", "C", None], "c": ["T", {"A", "G"}, "G"]},
        {"a": np.eye(4)[:3], "b": ["A", "C", np.nan], "c": ["T", {"A": 1, "G": 1}, [0, 0, 1, 0]]},
        ROWS | {"a": pd.DataFrame(np.eye(4)[:3, ::-1], columns=list("TGCA"))},
        TABLE,
        TABLE.T.replace("-", pd.NA),
        pd.Series(ROWS),
    ],
)
def test_all_spellings_of_an_alignment_give_the_same(alignment):
    assert_allclose(moments(DNA, alignment), moments(DNA, ROWS), rtol=1e-12)


def test_traits_keep_their_labels_and_may_be_numbers_or_words():
    rates = [[-1, 1], [2, -2]]
    table = pd.DataFrame({"wings": [0, 1, np.nan], "eyes": [True, True, False]}, index=list("abc"))
    numbered = moments(Model(TREE, rates), table)
    assert list(numbered.index) == ["wings", "eyes"]
    for states in (["no", "yes"], ["off", "yes"], ["n o", "yes"]):
        named = moments(Model(TREE, rates, states=states), {"a": states[0], "b": "yes", "c": "?"})
        assert_allclose(named.iloc[0], numbered.loc["wings"])


@pytest.mark.parametrize(
    ("states", "ambiguous", "meant"),
    [("ACGT", "B", "CGT"), ("ACDEFGHIKLMNPQRSTVWY", "B", "DN"), (CODONS, "TAN", ["TAC", "TAT"])],
)
def test_an_ambiguous_tip_is_a_mixture_of_the_states_that_it_allows(states, ambiguous, meant):
    model = Model(TREE, random_rates(len(states)), states=states)
    codes = np.array([[0] * len(meant), [1] * len(meant), [states.index(state) for state in meant]])
    log_likelihoods, means, variances = paper_moments(model, codes, np.ones(TREE.n_nodes, bool))
    shares = np.exp(log_likelihoods) / np.exp(log_likelihoods).sum()
    mean = shares @ means
    wanted = [mean, shares @ (variances + means**2) - mean**2, np.logaddexp.reduce(log_likelihoods)]
    alignment = {"a": states[0] * 2, "b": states[1] * 2, "c": ambiguous * 2}
    assert_allclose(moments(model, alignment), [wanted] * 2, rtol=1e-9)


@pytest.mark.parametrize("n_columns", [85, 86, 600])
def test_any_number_of_distinct_partial_likelihoods_of_any_size(n_columns):
    likelihoods = np.random.default_rng(0).random((3, n_columns, 4))
    every_column = np.array(list(product(range(4), repeat=3))).T
    log_likelihoods, means, _ = paper_moments(DNA, every_column, np.ones(TREE.n_nodes, bool))
    joint = np.einsum("ni,nj,nk->nijk", *likelihoods).reshape(n_columns, -1) * np.exp(log_likelihoods)
    table = moments(DNA, dict(zip("abc", likelihoods * 1e-150, strict=True)))
    assert_allclose(table["mean"], joint @ means / joint.sum(axis=1), rtol=1e-10)
    assert_allclose(table["log_likelihood"], np.log(joint.sum(axis=1)) - 450 * np.log(10), rtol=1e-12)


def test_labelled_numbers_are_read_by_their_labels():
    backwards = list("TGCA")
    rates = pd.DataFrame(random_rates(4), list("ACGT"), list("ACGT"))
    frequencies = pd.Series([0.1, 0.2, 0.3, 0.4], list("ACGT"))
    model = Model(TREE, rates.loc[backwards, list("GATC")], root_frequencies=frequencies[backwards])
    assert_allclose(model.rate_matrix, rates)
    assert_allclose(model.root_frequencies, frequencies)
    assert_allclose(sphscan.hky85(TREE, 2, dict(frequencies[backwards])).root_frequencies, frequencies)
    assert_allclose(
        moments(DNA, of=Count(rates.loc[backwards, backwards])), moments(DNA, of=Count(rates.to_numpy()))
    )
    assert_allclose(moments(DNA, of=Dwell(frequencies[backwards])), moments(DNA, of=Dwell(dict(frequencies))))


@pytest.mark.parametrize("states", [(0, 1), (1, 2)])
def test_two_pairs_of_numbered_states_are_not_taken_for_a_matrix(states):
    model = Model(TREE, [[-1, 1], [2, -2]], states=states)
    assert_allclose(moments(model, of=Count([states[::-1], states])), moments(model))
    assert moments(model, of=Count(np.array([[1, 2], [2, 1]])))["mean"].item() == pytest.approx(
        2 * 0.7 * 4 / 3
    )
    assert moments(model, of=Dwell(states[0]))["mean"].item() == pytest.approx(0.7 * 2 / 3)


@pytest.mark.parametrize(
    "call", [moments, sphscan.sample_histories, lambda model: sphscan.simulate_alignment(model, 1)]
)
def test_a_path_in_place_of_a_model_is_told_how_to_make_one(call):
    with pytest.raises(TypeError, match="read_model"):
        call("neutral.mod")


def test_names_on_one_side_only_are_reported():
    with pytest.warns(UserWarning) as caught:
        table = moments(DNA, {"a": "AC", "b": "AG", "C": "TT"})
    assert [str(warning.message) for warning in caught] == [
        "not in the tree, so left out: 'C'. Is 'C' the tip 'c'?",
        "not in the alignment, so taken as missing data: 'c'.",
    ]
    assert_allclose(table, moments(DNA, {"a": "AC", "b": "AG", "c": "--"}))


IMPOSSIBLE = (dna("((a:0,b:0):0.1,c:0.3);"), {"a": "AAAC", "b": "AACA", "c": "ACGT"})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Model(TREE, [[-1, 1], [1, -2]]), "row 1 of the rate matrix adds up to -1"),
        (lambda: Model(TREE, [[1, -1], [1, -1]]), "from 0 to 1 is negative"),
        (lambda: Model(TREE, [[-1, 1, 0], [1, -1, 0]]), "must be square"),
        (lambda: Model(TREE, [[-1, 1], [1]]), "must be an array of numbers"),
        (lambda: Model(TREE, [[-1, 1], [1, -1]], states={"day", "night"}), "a set has no order"),
        (lambda: sphscan.hky85(TREE, 2, {"A": 0.5, "T": 0.5}), "numbers for A, C, G, T"),
        (lambda: moments(DNA, of=Dwell([])), "at least one state"),
        (lambda: moments(DNA, threads=-1), "threads must be"),
        (lambda: moments(DNA, of=Count(subtree="a,bb")), "no node named 'bb'"),
        (lambda: moments(DNA, of=Count(branches=["z"])), "no node named 'z'"),
        (lambda: moments(DNA, of=Count(branches="a", subtree="b")), "not both"),
        (lambda: moments(*IMPOSSIBLE), "column 2 has probability zero .*1 more"),
        (
            lambda: sphscan.covariance(*IMPOSSIBLE, between=(Count(), Count())),
            "column 2 has probability zero",
        ),
        (lambda: sphscan.sample_histories(*IMPOSSIBLE), "column 2 has probability zero"),
        (lambda: moments(DNA, of=Count("A>Z")), "no state 'Z'"),
        (lambda: moments(DNA, of=Count("A>A")), "A>A is not a substitution"),
        (lambda: moments(DNA, of=Count("transition")), "Did you mean 'transitions'"),
        (lambda: moments(DNA, of=Count(np.ones((3, 3)))), "4 by 4 matrix"),
        (lambda: moments(Model(TREE, random_rates(3)), of=Count("transitions")), "only nucleotide models"),
        (lambda: moments(DNA, of=Dwell("AT")), "no state 'AT'"),
        (lambda: moments(DNA, of="transitions"), "must be a Count or a Dwell"),
        (lambda: moments(DNA, order=0), "order must be"),
        (lambda: moments(DNA, kind="factorial"), "not 'factorial'"),
        (lambda: moments(DNA, ROWS | {"b": "AEG"}), "tip 'b', column 1: 'E' is not among"),
        (lambda: moments(DNA, ROWS | {"b": "AC"}), "tip 'b' has 2 columns, but 'a' has 3"),
        (lambda: moments(DNA, ROWS | {"b": [[1, 0, 0, -1]] * 3}), "tip 'b', column 0: .*not negative"),
        (lambda: moments(DNA, {"x": "A"}), r"no name in the alignment \('x'\)"),
        (lambda: moments(DNA, dict.fromkeys("abc", "")), "no columns"),
        (lambda: moments(DNA, ["ACG"] * 3), "not a list"),
        (lambda: moments(Model(TREE, random_rates(61), states=CODONS), ROWS | {"c": "TAA"}), "'TAA' is not"),
        (lambda: sphscan.null_moments(DNA, replicates=1), "2 or more"),
        (lambda: sphscan.count_distribution(DNA, of=Dwell("A")), "only a count"),
    ],
)
def test_an_error_says_what_is_wrong(call, message):
    with pytest.raises(InputError, match=message):
        call()
