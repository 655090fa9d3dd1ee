"""`sphscan simulate --scatter` and `--cpg`, against the exact generators of short sequences."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import chi2

from sphscan.cli.main import main
from sphscan.formats.newick import parse_newick
from sphscan.formats.trees.mod import format_model
from sphscan.phylo.dna_models import gtr
from sphscan.phylo.model import Model
from sphscan.pipeline.simulation.sequences import SequenceSimulator, SiteRates
from tests.pipeline.test_simulate import TREE, distance, rows_of

A, C, G, T = range(4)
PAIR = parse_newick("(a:0.1,b:0.3);")
# Unlike on the two strands, so that a mix-up of the two kinds of CpG decay shows.
MODEL = gtr(PAIR, [1, 3, 0.7, 1.2, 5, 1], [0.3, 0.3, 0.15, 0.25])
RATES = MODEL.rate_matrix


@pytest.fixture
def simulate(tmp_path):
    def run(*options, model=MODEL, out="x.fa", status=0):
        (tmp_path / "model.mod").write_text(format_model(model))
        words = ["simulate", tmp_path / "model.mod", "--out", tmp_path / out, *options]
        assert main(list(map(str, words))) == status
        return tmp_path / out

    return run


def codes_of(path):
    """The rows as codes, with -1 for a gap."""
    return np.array([np.searchsorted(list("-ACGT"), row) - 1 for row in rows_of(path).values()])


def generator(site_rates, cpg, *, ring=False):
    """The rate matrix of a whole sequence, whose first site is the most significant digit of a state."""
    n_sites = len(site_rates)
    matrix = np.zeros((4**n_sites, 4**n_sites))
    for state, letters in enumerate(product(range(4), repeat=n_sites)):
        padded = (letters[-1], *letters, letters[0]) if ring else (None, *letters, None)
        for site, new in product(range(n_sites), range(4)):
            left, old, right = padded[site : site + 3]
            is_decay = (old, right, new) == (C, G, T) or (left, old, new) == (C, G, A)
            if new != old:
                target = state + (new - old) * 4 ** (n_sites - 1 - site)
                matrix[state, target] = site_rates[site] * RATES[old, new] * (cpg if is_decay else 1)
    return matrix - np.diag(matrix.sum(axis=1))


def equilibrium(matrix):
    return np.linalg.solve(matrix.T + 1, np.ones(len(matrix)))


def pair_law(root, to_a, to_b):
    """The joint distribution of two tips, given each branch's generator times its length."""
    return expm(to_a).T @ np.diag(root) @ expm(to_b)


def fits(letters, law):
    """Whether the columns of `letters` pass a chi-squared test of `law`. Rare patterns are pooled."""
    patterns = np.ravel_multi_index(tuple(letters), (4,) * len(letters))
    observed, expected = np.bincount(patterns, minlength=law.size), law.ravel() * len(patterns)
    cells = np.unique(np.where(expected < 10, -1, np.arange(law.size)), return_inverse=True)[1]
    observed, expected = np.bincount(cells, observed), np.bincount(cells, expected)
    return chi2.sf(((observed - expected) ** 2 / expected).sum(), len(expected) - 1) > 1e-3


def cpg_ratio(row):
    """The observed number of CpGs over the expected."""
    return ((row[:-1] == C) & (row[1:] == G)).mean() / (row == C).mean() / (row == G).mean()


@pytest.mark.parametrize("cpg", [0, 10])
def test_three_sites_follow_their_exact_generator(cpg):
    # A site of rate 0 separates the triples. If it is an A or a T, they do not feel it.
    own, regional, groups = np.array([0, 0.5, 2, 1]), np.full(4, 1.5), np.array([0, 0, 1, 1])
    factors = np.array([[1, 1, 1], [3, 0.5, 1]])
    rates = SiteRates(*(np.tile(each, 400_000) for each in (own, regional, groups)), factors)
    tips = SequenceSimulator(MODEL, cpg).draw(rates, np.random.default_rng(1)).reshape(2, -1, 4)
    isolated = (tips[0, :-1, 0] != C) & (tips[0, 1:, 0] != G)
    letters = np.vstack(tips[:, :-1, 1:][:, isolated].swapaxes(1, 2))

    def law(factor):
        on_branches = [(own * regional * factors[groups, node] * PAIR.lengths[node])[1:] for node in (0, 1)]
        root = equilibrium(generator(own[1:], factor))
        return pair_law(root, *(generator(each, factor) for each in on_branches))

    assert fits(letters, law(cpg))
    assert not fits(letters, law(cpg * 1.2 + 0.2))


def test_the_root_and_the_tips_are_at_equilibrium(simulate):
    model = Model(parse_newick("(root:0,tip:1);"), RATES)
    triples = equilibrium(generator(np.ones(5), 10, ring=True)).reshape(64, -1).sum(axis=1)
    for row in codes_of(simulate("--cpg", 10, "--length", 600_000, model=model)):
        assert fits(row.reshape(-1, 6).T[:3], triples)
        assert cpg_ratio(row) < 0.3


def test_sites_too_slow_to_burn_in_are_depleted_too():
    rates = SiteRates(
        np.repeat([1e-6, 1], 100_000), np.ones(200_000), np.zeros(200_000, int), np.ones((1, 3))
    )
    slow, fast = SequenceSimulator(MODEL, 10).draw(rates, np.random.default_rng(1))[0].reshape(2, -1)
    assert cpg_ratio(slow) == pytest.approx(cpg_ratio(fast), abs=0.03)


def test_a_factor_of_1_gives_the_plain_model_with_its_categories():
    model = Model(PAIR, RATES, category_rates=[0.2, 3], category_weights=[0.7, 0.3])
    ones = np.ones(300_000)
    rates = SiteRates(ones, ones, np.zeros(len(ones), int), np.ones((1, 3)))
    tips = SequenceSimulator(model, 1).draw(rates, np.random.default_rng(1))
    slow, fast = (pair_law(model.root_frequencies, 0.1 * r * RATES, 0.3 * r * RATES) for r in (0.2, 3))
    assert fits(tips, 0.7 * slow + 0.3 * fast)
    assert not fits(tips, 0.65 * slow + 0.35 * fast)


def test_scatter_is_a_log_normal_mixture_and_independent_between_columns(simulate):
    # Without --cpg the root keeps the model's frequencies, even away from equilibrium.
    model = Model(PAIR, RATES, root_frequencies=[0.1, 0.2, 0.3, 0.4])
    tips = codes_of(simulate("--scatter", 1, "--rho", 2, "--length", 400_000, model=model))
    points, weights = np.polynomial.hermite_e.hermegauss(40)

    def mixture(deviation):
        rates = 2 * np.exp(deviation * points - deviation**2 / 2)
        laws = [pair_law(model.root_frequencies, 0.1 * rate * RATES, 0.3 * rate * RATES) for rate in rates]
        return np.average(laws, axis=0, weights=weights)

    assert fits(np.vstack([tips[:, ::2], tips[:, 1::2]]), np.multiply.outer(mixture(1), mixture(1)))
    assert not fits(tips, mixture(0.9))


def test_reference_bases_are_neighbours_across_insertions_and_blocks(simulate, tmp_path):
    blocks = (f"a\ns a.chr1 {2 * n} 2 + 9000 A-A\ns b.chr1 {3 * n} 3 + 9000 AAA\n" for n in range(1000))
    (tmp_path / "template.maf").write_text("\n".join(blocks))
    reference, other = codes_of(
        simulate("--cpg", 10, "--template", tmp_path / "template.maf", "--length", 40_000)
    )
    assert cpg_ratio(reference[reference >= 0]) < 0.3
    assert cpg_ratio(other[reference < 0]) < 0.3


@pytest.mark.parametrize("option", [("--cpg", 1), ("--scatter", 0.01)])
def test_lambda_elements_and_drift_keep_their_rates(simulate, tmp_path, option):
    model = gtr(parse_newick("(a:0.05,b:0.1);"), np.ones(6), np.full(4, 0.25))
    lineage = "--branches", "x=a", "--lambda", 2, "--plant", "50:2000:4/0.5:x", "--truth", tmp_path / "x.bed"
    a, b = codes_of(simulate(*option, *lineage, "--length", 200_000, model=model))
    planted = np.zeros(len(a), bool)
    for start, end in np.loadtxt(tmp_path / "x.bed", int, usecols=(1, 2)):
        planted[start:end] = True
    assert distance(a[planted], b[planted]) == pytest.approx(0.05 * 2 * 4 + 0.1 * 0.5, rel=0.03)
    assert distance(a[~planted], b[~planted]) == pytest.approx(0.05 * 2 + 0.1, rel=0.03)

    def local_differences(*options):
        a, b = codes_of(simulate(*options, "--drift", 0.7, "--length", 200_000, model=model))
        return (a != b).reshape(100, -1).mean(axis=1)

    assert local_differences(*option) == pytest.approx(local_differences(), abs=0.06)


def test_artefacts_change_only_their_own_letters(simulate, tmp_path):
    model = Model(parse_newick(TREE), RATES)
    options = "--cpg", 10, "--scatter", 0.5, "--drift", 0.2, "--plant", "5:100:0", "--length", 4000
    before = rows_of(simulate(*options, model=model))
    flaws = "--misalign", "3:100:0.7", "--paralogues", "3:200:0.5", "--truth", tmp_path / "x.bed"
    after = rows_of(simulate(*options, *flaws, model=model))
    lines = [line.split() for line in (tmp_path / "x.bed").read_text().splitlines()]
    flawed = [line for line in lines if not line[3].startswith("all.")]
    assert len(flawed) == 6
    for _, start, end, name, _ in flawed:
        species, stretch = name.split(".", 1)[1], slice(int(start), int(end))
        assert (before[species][stretch] != after[species][stretch]).mean() > 0.2
        after[species][stretch] = before[species][stretch]
    assert all((before[species] == after[species]).all() for species in before)


def test_a_scatter_of_0_changes_nothing(simulate):
    assert simulate("--gaps", "--scatter", 0).read_bytes() == simulate("--gaps", out="y.fa").read_bytes()


def test_a_tree_of_no_length_and_a_single_base(simulate):
    a, b = codes_of(simulate("--cpg", 10, "--scatter", 2, "--rho", 0, "--length", 1000))
    assert (a == b).all() and set(a) == {A, C, G, T}
    assert codes_of(simulate("--cpg", 10, "--length", 1)).shape == (2, 1)


@pytest.mark.parametrize("flag", ["--cpg", "--scatter"])
@pytest.mark.parametrize("text", ["-1", "nan", "inf", "101"])
def test_a_value_out_of_range_is_refused(simulate, capsys, flag, text):
    with pytest.raises(SystemExit, match="2"):
        simulate(flag, text)
    assert "use a number from 0 to" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "exchangeabilities", "message"),
    [
        (("--cpg", 10, "--rho", 1e6), np.ones(6), "Lower --rho"),
        (("--scatter", 1, "--plant", "100:100:1e6"), np.ones(6), "Lower --rho"),
        (("--cpg", 10), [1e-5, 1, 1e-5, 1e-5, 1, 1e-5], "burn-in"),
    ],
)
def test_too_many_events_are_refused(simulate, capsys, options, exchangeabilities, message):
    model = gtr(PAIR, exchangeabilities, np.full(4, 0.25))
    assert not simulate(*options, model=model, status=2).exists()
    assert message in capsys.readouterr().err


def test_cpg_needs_a_single_equilibrium(simulate, capsys):
    transitions_only = np.roll(np.eye(4), 2, axis=1) - np.eye(4)
    simulate("--cpg", 10, model=Model(PAIR, transitions_only, root_frequencies=np.full(4, 0.25)), status=2)
    assert "single equilibrium" in capsys.readouterr().err
