"""The methods that phyloP has too, against phyloP and against a plain optimiser."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.stats import chi2, poisson

from sphscan import Count, covariance, moments
from sphscan.cli.main import main
from sphscan.formats.alignments.whole_alignment import read_alignment
from sphscan.formats.newick import parse_newick
from sphscan.formats.trees.mod import format_model, read_model
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.branches import branch_sets_to_test
from sphscan.phylo.model import Model
from sphscan.stats.phylop.count_tails import CountSum
from sphscan.stats.phylop.gerp import gerp_scorers
from sphscan.stats.phylop.lrt import lrt_scorers
from sphscan.stats.phylop.lrt_subtree import _BranchSetSurface, _CladeSurface, _two_scale_surface
from sphscan.stats.phylop.sph_original import OriginalScorer, original_scorers
from tests.support import DATA, peer, random_tree, shared

JUKES_CANTOR = (np.ones((4, 4)) - 4 * np.eye(4)) / 3
# Each feature's length, its scale, and the further scale of the subtree.
FEATURES = [(1, 1, 1), (4, 0.5, 1), (10, 1, 1), (12, 0.4, 1), (12, 1.8, 1), (20, 1, 0.2), (20, 0.8, 3)]
ENDS = np.cumsum([length for length, _, _ in FEATURES])
STARTS = np.append(0, ENDS[:-1])


class Case:
    """Complete columns of twelve species, in features, for sphscan and phyloP alike."""

    def __init__(self, folder):
        self.folder, self.model_file = folder, DATA / "tips12" / "model.mod"
        self.model = read_model(self.model_file)
        self.sets = branch_sets_to_test(self.model.tree, ["n3"], [])
        rng, inside = np.random.default_rng(5), self.sets[0].mask
        self.codes = np.hstack(
            [
                simulate_columns(self.model.scaled(rho * np.where(inside, scale, 1)), length, rng)
                for length, rho, scale in FEATURES
            ]
        )
        (folder / "features.bed").write_text("".join(map("chr1\t{}\t{}\tf\n".format, STARTS, ENDS)))

    def phylop(self, *options, codes=None):
        rows = zip(self.model.tree.tip_names, self.codes if codes is None else codes, strict=True)
        fasta = "".join(f">{name}\n{''.join('ACGT-'[code] for code in row)}\n" for name, row in rows)
        (self.folder / "a.fa").write_text(fasta)
        command = [peer("phyloP"), *options, self.model_file, "a.fa"]
        text = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=True).stdout
        return [line.split() for line in text.splitlines() if not line.startswith(("#", "fixed"))]

    def feature_scores(self, *options):
        rows = self.phylop("--features", "features.bed", "--gff-scores", *options)
        return np.array([float(row[5]) for row in rows])

    def results(self, scorer):
        return scorer.results(np.add.reduceat(scorer.terms(self.codes), STARTS, axis=1))[scorer.labels[0]]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return Case(tmp_path_factory.mktemp("phylop"))


def signed_score(columns):
    """phyloP's CONACC score."""
    smaller = np.maximum(columns["conservation"], columns["acceleration"]) - np.log10(2)
    return -np.sign(columns["z"]) * smaller


def log_likelihood(model, scales, codes):
    return Pruner(model.scaled(scales), table_patterns=0).run(codes)[0].sum()


def optimised_subtree_lrt(model, chosen, codes):
    """z, and the common scale."""

    def loss(logs):
        return -log_likelihood(model, np.exp(np.where(chosen.mask, *logs)), codes)

    null = minimize_scalar(lambda u: loss((u, u)), bounds=(-14, 4))
    free = minimize(loss, [null.x] * 2, bounds=[(-14, 6)] * 2)
    return np.sign(free.x[0] - free.x[1]) * np.sqrt(2 * (null.fun - free.fun)), np.exp(null.x)


@pytest.mark.parametrize(("mode", "column"), [("CON", "conservation"), ("ACC", "acceleration")])
def test_original_tests_agree_with_phylop(case, mode, column):
    whole, subtree = original_scorers(case.model, case.sets)
    options = ["--method", "SPH", "--mode", mode, "--epsilon", "1e-14"]
    # For features, phyloP prints the marginal test.
    marginal = case.feature_scores(*options, "--subtree", "n3")
    assert marginal.max() > 1
    assert case.results(subtree)[f"marginal_{column}"] == pytest.approx(marginal, abs=0.002)

    theirs = case.feature_scores(*options)
    assert theirs.max() > 1.5
    assert case.results(whole)[column] == pytest.approx(theirs, rel=0.05, abs=0.01)
    # The difference is all in phyloP's prior, which takes the whole tree for one long branch.
    line = Model(parse_newick(f"(a:{case.model.tree.lengths.sum()},b:0);"), case.model.rate_matrix)
    as_one_branch = OriginalScorer(case.model, CountSum(line, [np.ones(3, bool)]))
    assert case.results(as_one_branch)[column] == pytest.approx(theirs, abs=0.002)
    by_base = as_one_branch.site_results(as_one_branch.terms(case.codes))["all"][column]
    assert by_base == pytest.approx(np.ravel(case.phylop("--wig-scores", *options)).astype(float), abs=0.002)


def test_the_original_conditional_test_agrees_with_phylop(case):
    ours = case.results(original_scorers(case.model, case.sets)[1])
    for feature in range(1, len(FEATURES)):
        report = case.phylop("--subtree", "n3", codes=case.codes[:, STARTS[feature] : ENDS[feature]])
        lines = {" ".join(words[:-1]): words[-1] for words in report if words}
        for column in ("conservation", "acceleration"):
            theirs = float(lines[f"p-value of {column} in subtree given total:"])
            assert 10 ** -ours[column][feature] == pytest.approx(theirs, rel=1e-3)


def test_the_original_test_stays_right_on_the_zoonomia_tree():
    tree = read_model(shared("data/models/zoonomia_241way.mod")).tree
    model, rng = Model(tree, JUKES_CANTOR), np.random.default_rng(0)
    (scorer,) = original_scorers(model)
    lengths = np.array([1, 10, 10, 300, 300])
    terms = [
        scorer.terms(simulate_columns(model.scaled(rho), length, rng)).sum(axis=1)
        for length, rho in zip(lengths, [0, 0.3, 1, 0.5, 2], strict=True)
    ]
    found = scorer.results(np.transpose(terms))["all"]
    # Under Jukes and Cantor's model the count is Poisson on any tree.
    for row, length in enumerate(lengths):
        masses = poisson.logpmf(np.arange(20_000), length * tree.lengths.sum())
        below = int(found["observed"][row])
        tails = np.logaddexp.reduce(masses[: below + 2]), np.logaddexp.reduce(masses[below:])
        scores = found["conservation"][row], found["acceleration"][row]
        assert scores == pytest.approx(-np.array(tails) / np.log(10), abs=1e-5)
    assert found["acceleration"][-1] > 400


@pytest.mark.parametrize(("rank", "options"), [(0, []), (1, ["--subtree", "n3"])])
def test_lrt_agrees_with_phylop_on_features(case, rank, options):
    ours = case.results(lrt_scorers(case.model, case.sets)[rank])
    theirs = case.feature_scores("--method", "LRT", "--mode", "CONACC", *options)
    assert theirs.min() < -1 < 1 < theirs.max()
    assert signed_score(ours) == pytest.approx(theirs, abs=0.02)


@pytest.mark.parametrize("make", [original_scorers, lrt_scorers, gerp_scorers])
def test_each_method_reports_the_reference_moments(case, make):
    reference = pd.read_table(DATA / "tips12" / "moments.tsv")
    letters = read_alignment(DATA / "tips12" / "alignment.fa")
    rows = [letters.letters[letters.names.index(tip)] for tip in case.model.tree.tip_names]
    (scorer,) = make(case.model)
    found = scorer.results(scorer.terms(np.searchsorted(list(b"ACGT"), rows).astype(np.uint8)))["all"]
    assert found["expected"] == pytest.approx(reference["mean"][0])
    assert found["observed"] == pytest.approx(reference["mean"][1:].to_numpy())
    assert found["variance"] == pytest.approx(reference["variance"][1:].to_numpy())


def test_the_subtree_tests_counts_and_z_follow_from_the_librarys_moments(case):
    inside = Count(subtree="n3")
    rows = dict(zip(case.model.tree.tip_names, np.array(list("ACGT"))[case.codes].tolist(), strict=True))

    def by_feature(model, count):
        """The posterior and the prior mean."""
        posterior = np.add.reduceat(moments(model, rows, of=count)["mean"].to_numpy(), STARTS)
        return posterior, (ENDS - STARTS) * moments(model, of=count)["mean"].item()

    lrt = case.results(lrt_scorers(case.model, case.sets)[1])
    for feature, rho in enumerate(lrt["rho"][1:], 1):
        expected = [values[feature] for values in by_feature(case.model.scaled(rho), inside)]
        assert [lrt["observed"][feature], lrt["expected"][feature]] == pytest.approx(expected, rel=0.002)

    pairs = (inside, inside), (inside, Count()), (Count(), Count())
    own, shared_part, whole = (covariance(case.model, between=pair).item() for pair in pairs)
    excess, excess_of_all = (np.subtract(*by_feature(case.model, count)) for count in (inside, Count()))
    spread = np.sqrt((ENDS - STARTS) * (own - shared_part**2 / whole))
    original = case.results(original_scorers(case.model, case.sets)[1])
    assert original["z"] == pytest.approx((excess - shared_part / whole * excess_of_all) / spread)


def test_gerp_agrees_with_phylop(case):
    (scorer,) = gerp_scorers(case.model)
    theirs = case.feature_scores("--method", "GERP")
    assert case.results(scorer)["rejected_substitutions"][1:] == pytest.approx(theirs[1:], abs=0.01)
    gapped = case.codes.copy()
    gapped[1:][np.random.default_rng(0).random(gapped[1:].shape) < 0.6] = 4
    gapped[2:, 0], gapped[1, 0] = 4, 0
    theirs = np.array(case.phylop("--method", "GERP", "--base-by-base", codes=gapped), float)
    ours = scorer.results(scorer.terms(gapped))["all"]
    # Where the likelihood is all but flat, optimisers stop at different scales.
    settled = ours["rho"] < 2
    assert settled.sum() > 30
    assert ours["rejected_substitutions"][0] == 0
    assert ours["neutral_rate"] == pytest.approx(theirs[:, 0], abs=1e-3)
    assert ours["rejected_substitutions"][settled] == pytest.approx(theirs[settled, 2], abs=0.03)


def test_lrt_on_chicken77_is_phylops_score_or_a_higher_likelihood(tmp_path):
    inputs = shared("data/chicken77/neutral.mod"), shared("data/chicken77/alignment.maf.gz")
    assert main(["scan", *map(str, inputs), "--method", "lrt", "--tables-only", "--out", str(tmp_path)]) == 0
    theirs = pd.read_csv(shared("reference/chicken77_phylop_lrt.tsv.gz"), sep="\t")
    both = theirs.merge(pd.read_parquet(tmp_path / "sites"), how="left")
    ours = signed_score(both).fillna(0)
    close = (ours - both.score).abs() <= 0.02
    assert close[both.score.abs() < 20].mean() >= 0.99
    assert (ours.abs() >= both.score.abs())[~close].all()


@pytest.mark.parametrize(("length", "rho"), [(1, 1), (10, 0), (10, 6), (300, 0.002), (50_000, 0.99)])
def test_lrt_finds_the_optimisers_maximum(case, length, rho):
    model = Model(case.model.tree, case.model.rate_matrix, category_rates=[0.4, 1.6])
    codes = simulate_columns(model.scaled(rho), length, np.random.default_rng(3))
    (scorer,) = lrt_scorers(model)
    found = scorer.results(scorer.terms(codes).sum(axis=1, keepdims=True))["all"]
    best = minimize_scalar(lambda u: -log_likelihood(model, np.exp(u), codes), bounds=(-20, 4))
    statistic = 2 * (-best.fun - log_likelihood(model, 1, codes))
    assert found["z"][0] == pytest.approx(np.sign(best.x) * np.sqrt(statistic), abs=0.02)
    assert found["rho"][0] == pytest.approx(np.exp(best.x), rel=0.01, abs=1e-7)
    assert abs(signed_score(found)[0]) == pytest.approx(-chi2.logsf(found["z"][0] ** 2, 1) / np.log(10))


@pytest.mark.parametrize(
    ("length", "rho", "scale"), [(30, 1, 0), (60, 0.01, 100), (200, 0.5, 2), (5000, 1.2, 1)]
)
def test_lrt_for_any_branches_finds_the_optimisers_maxima(case, length, rho, scale):
    model, names = case.model, case.model.tree.tip_names
    (chosen,) = branch_sets_to_test(model.tree, [], [f"{names[0]},{names[5]},{names[9]}"])
    rng = np.random.default_rng(1)
    codes = simulate_columns(model.scaled(rho * np.where(chosen.mask, scale, 1)), length, rng)
    codes[rng.random(codes.shape) < 0.2] = 4
    scorer = lrt_scorers(model, [chosen])[1]
    found = scorer.results(scorer.terms(codes).sum(axis=1, keepdims=True))[chosen.label]
    z, best_rho = optimised_subtree_lrt(model, chosen, codes)
    assert found["z"][0] == pytest.approx(z, abs=0.02)
    assert found["rho"][0] == pytest.approx(best_rho, rel=0.01)


@pytest.mark.parametrize("rho", [0.02, 0.04, 0.1, 0.3])
def test_lrt_on_long_slow_features_with_one_outgroup(rho):
    """The clade's stem and the outgroup's branch can stand in for each other, so the surface is a ridge."""
    model = Model(parse_newick("((human:0.007,chimp:0.007):0.6,chicken:0.5);"), JUKES_CANTOR)
    (chosen,) = branch_sets_to_test(model.tree, ["human-chimp"], [])
    codes = simulate_columns(model.scaled(rho), 3000, np.random.default_rng(2))
    scorer = lrt_scorers(model, [chosen])[1]
    found = scorer.results(scorer.terms(codes).sum(axis=1, keepdims=True))[chosen.label]
    z, _ = optimised_subtree_lrt(model, chosen, codes)
    assert found["z"][0] ** 2 / 2 == pytest.approx(z**2 / 2, abs=0.1)


def test_every_clades_short_cut_gives_the_plain_surface():
    tree = parse_newick("((a:0.3,b:0.1,c:0.5):0.2,((d:0.1,e:0):0,f:2):0.1,g:0.7);")
    rng = np.random.default_rng(0)
    rates = rng.exponential(0.3, (4, 4)) * (1 - np.eye(4))
    model = Model(
        tree,
        rates - np.diag(rates.sum(axis=1)),
        root_frequencies=[0.1, 0.2, 0.3, 0.4],
        category_rates=[0, 0.5, 2],
    )
    codes, scales = rng.integers(0, 5, (7, 80), np.uint8), np.array([1e-6, 1, 40])
    for ancestor in range(tree.root):
        inside = np.isin(np.arange(tree.n_nodes), range(tree.leftmost_tips[ancestor], ancestor + 1))
        short_cut, (quick, plain) = _two_scale_surface(model, inside, scales), np.empty((2, 3, 3, 80))
        assert isinstance(short_cut, _CladeSurface)
        short_cut.fill(codes, quick)
        _BranchSetSurface(model, inside, scales).fill(codes, plain)
        assert quick == pytest.approx(plain, abs=1e-9)


@pytest.mark.parametrize("make", [original_scorers, lrt_scorers])
def test_awkward_columns_stay_finite_and_rows_are_independent(make):
    tree = parse_newick("((a:0,b:0):0.1,(c:0.2,d:0.1):0.1,e:0.3);")
    (chosen,) = branch_sets_to_test(tree, ["c,d"], [])
    # Impossible; invariant; the subtree unobserved; only the subtree observed; then anything.
    awkward = np.array([[0, 1, 0, 0, 0], [2, 2, 2, 2, 2], [0, 0, 4, 4, 1], [4, 4, 0, 1, 4]], np.uint8).T
    codes = np.hstack([awkward, simulate_columns(Model(tree, JUKES_CANTOR), 40, np.random.default_rng(0))])
    for scorer in make(Model(tree, JUKES_CANTOR), [chosen]):
        terms, label = scorer.terms(codes), scorer.labels[0]
        assert np.isfinite(terms).all()
        together = scorer.results(terms)[label]
        assert np.flatnonzero(np.isnan(together["conservation"])).tolist() == (
            [] if label == "all" else [2, 3]
        )
        for row in range(12):
            alone = scorer.results(terms[:, [row]])[label]
            np.testing.assert_equal(alone, {name: values[[row]] for name, values in together.items()})
        assert np.isnan(scorer.results(np.zeros((scorer.n_terms, 1)))[label]["conservation"]).all()


@pytest.mark.parametrize("method", ["sph-original", "lrt", "gerp"])
def test_a_scans_tables_do_not_depend_on_its_chunks(tmp_path, method):
    (tmp_path / "m.mod").write_text(format_model(Model(random_tree(6), JUKES_CANTOR)))
    model, alignment, features = (str(tmp_path / name) for name in ("m.mod", "a.maf", "f.bed"))
    assert main(["simulate", model, "--length", "1500", "--gaps", "--rho", "0.5", "--out", alignment]) == 0
    (tmp_path / "f.bed").write_text("chr1\t3\t1400\tlong\nchr1\t10\t11\tbase\nchr1\t9000\t9010\tbeyond\n")
    tests = [] if method == "gerp" else ["--branches", "one=t1"]
    tables = []
    for size in ("400", "5000"):
        out = tmp_path / size
        options = ["--method", method, "--features", features, "--chunk-size", size, "--out", str(out)]
        assert main(["scan", model, alignment, "--tables-only", *options, *tests]) == 0
        label = "one" if tests else "all"
        by_feature = pd.read_csv(out / "features" / f"{label}.tsv", sep="\t")
        tables.append([pd.read_parquet(out / "sites"), pd.read_parquet(out / "windows" / label), by_feature])
    for one, other in zip(*tables, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-5)
    assert tables[0][2].set_index("name").z.isna()[["long", "beyond"]].tolist() == [False, True]
