"""The background, against a reference implementation with a weight for every pair of bins."""

import numpy as np
import pytest

from sphscan.formats.trees.mod import read_model
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.alphabet import MISSING
from sphscan.stats.segments.background import estimate_background
from sphscan.stats.segments.classes import ClassCoder
from sphscan.stats.segments.likelihoods import simulate_likelihoods
from sphscan.stats.segments.runs import Sites, find_runs
from sphscan.stats.segments.search import SegmentNull, SegmentSearch
from sphscan.stats.segments.site_scores import LOG_RATES, SiteLikelihoods, SiteScores, level_of
from tests.support import DATA

RUN_RATE, DISPERSION = 0.9, 0.4
# The start, length and rate of each block.
BLOCKS = [
    (50, 20_000, 1),
    (20_050, 200, 0.1),  # A conserved element,
    (20_250, 6000, 1),
    (26_250, 1500, 3),  # a fast spot,
    (27_750, 6000, 1),
    (33_750, 7000, 0.3),  # long constraint,
    (40_750, 9000, 1.2),
    (49_750, 2500, 0.65),  # a dip,
    *((52_250 + 700 * number, 300, 0.1 if number % 5 == 2 else 1.1) for number in range(30)),
    (10**7, 900, 1.5),  # and a small contig.
]


@pytest.fixture(scope="module")
def genome():
    """Every other kilobase lacks half of the species."""
    model, rng = read_model(DATA / "releases" / "0.1.0" / "model.mod"), np.random.default_rng(0)
    keys = np.concatenate([np.arange(start, start + length) for start, length, _ in BLOCKS])
    codes = np.hstack([simulate_columns(model.scaled(rate), length, rng) for _, length, rate in BLOCKS])
    codes[::2, keys // 1000 % 2 == 1] = MISSING
    coder = ClassCoder(model)
    (likelihoods,) = simulate_likelihoods(coder, codes[:, :2000] != MISSING, seed=1)
    sites = Sites(keys, likelihoods.classes(coder(codes).codes[0]))
    return sites, likelihoods, SiteScores(SiteLikelihoods(likelihoods), DISPERSION)


def gaussian(places, width):
    distances = np.abs(places - places[:, None]) / width
    return np.exp(-(distances**2) / 2) * (distances < 4)


def in_long_constraint(bins, gradient, information):
    scores = (information + gradient) * np.log(0.45) + 0.55 * information
    limits = np.flatnonzero(np.diff(bins, prepend=-np.inf, append=np.inf) * 128 > 2000)
    is_long = np.zeros(len(bins), bool)
    for first, end in find_runs(scores.astype(np.float32), limits, 20.0).spans:
        is_long[first:end] = (bins[end - 1] + 1 - bins[first]) * 128 >= 5000
    return is_long


def reference_background(sites, scores, min_excluded=10, shift=0.5):
    """The fields of `Background` but its noise. Widths are rounded down to whole bins of 128 or 4,096."""
    bins, bin_of, n_sites = np.unique(sites.keys // 128, return_inverse=True, return_counts=True)
    region = gaussian(bins // 32, 30_000 // 4096)
    wide, narrow = gaussian(bins, 1500 // 128), gaussian(bins, 400 // 128)
    local = lower = np.full(len(bins), np.log(RUN_RATE))
    is_neutral, least_prior = np.ones(len(bin_of), bool), 0.3**-2

    def newton_step(weights, wider, prior):
        return (weights @ (kept * rates + kept_gradient) + prior * wider) / (weights @ kept + prior)

    for step, local_weights in enumerate([[], [], [], [], [wide], [wide, narrow], [wide, narrow]]):
        if step >= 2:
            is_neutral = np.ones(len(bin_of), bool)
            spans, totals = sites.segments(scores.conserved[level_of(lower)[bin_of], sites.classes])
            for first, end in spans[totals >= min_excluded]:
                is_neutral[first:end] = False
        rates, slopes = LOG_RATES[level_of(local)], scores.slopes[level_of(local)[bin_of], sites.classes].T
        gradient, information = (np.bincount(bin_of, each) for each in slopes)
        kept_gradient, kept = (np.bincount(bin_of, each * is_neutral) for each in slopes)
        per_site = region @ information / (region @ n_sites)
        levels, error = [newton_step(region, np.log(RUN_RATE), least_prior + 10_000 * per_site)], 0
        if local_weights:
            is_short = ~in_long_constraint(bins, gradient, information)
            kept_gradient, kept = kept_gradient * is_short, kept * is_short
            error = is_short / np.sqrt(narrow @ information + least_prior)
            for weights in local_weights:
                levels.append(newton_step(weights, levels[-1], least_prior + 30 * per_site * is_short))
        regional, local = levels[0], levels[-1]
        below_mean = regional - shift * DISPERSION**2
        lower = np.minimum(local - error, below_mean)
    upper = levels[1].clip(regional, regional + np.log(1.4))
    # Each rule decides somewhere.
    assert 0.1 < (lower == below_mean).mean() < 0.9 and 30 < (~is_short).sum() < 70
    assert (upper < levels[1]).any() and (upper == levels[1]).any() and (upper > levels[1]).any()
    return {"local": local, "lower": lower, "upper": upper, "is_neutral": is_neutral}


@pytest.mark.parametrize(("is_cleaned", "constants"), [(False, (10, 0.5)), (True, (9, 0.25))])
def test_the_rates_are_those_of_the_method(genome, is_cleaned, constants):
    sites, _, scores = genome
    found = estimate_background(sites, scores, np.log(RUN_RATE), is_cleaned)
    for name, wanted in reference_background(sites, scores, *constants).items():
        np.testing.assert_allclose(getattr(found, name), wanted, atol=1e-6, err_msg=name)


def test_each_direction_is_scored_against_its_own_rate(genome):
    sites, likelihoods, scores = genome
    found = SegmentSearch(SegmentNull(likelihoods, RUN_RATE, DISPERSION), is_local=True)(sites)
    wanted = reference_background(sites, scores)
    np.testing.assert_allclose(found.background.local, wanted["local"], atol=1e-6)
    for runs, table, name in zip(
        found.runs, (scores.conserved, scores.accelerated), ("lower", "upper"), strict=True
    ):
        by_site = table[sites.per_site(level_of(wanted[name])), sites.classes]
        assert len(runs.spans)
        np.testing.assert_allclose(runs.totals, [by_site[first:end].sum() for first, end in runs.spans], 1e-5)
