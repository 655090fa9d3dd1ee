"""CpG contexts against their plain definition, and the fit of their models."""

from dataclasses import replace

import numpy as np
import pytest

import sphscan
from sphscan.formats.trees.mod import read_model
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.alphabet import MISSING
from sphscan.stats.cpg import CONTEXTS, PLAIN, CpG, find_contexts, fit_cpg
from sphscan.stats.interval_sums import take_columns
from sphscan.stats.segments.classes import ClassCoder
from tests.results import EXAMPLE_MODEL

A, C, G, T = range(4)
FACTORS = np.array([[[2.5, 1.3, 1.2], [8, 3, 1.5]], np.ones((2, 3))])


def plain_contexts(keys, codes):
    def share(key, base):
        letters = codes[:, keys == key]
        return (letters == base).sum() / max(1, (letters != MISSING).sum())

    c, g = (np.array([share(key, base) for key in keys]) for base in (C, G))
    c_before, g_after = (
        np.array([share(key + step, base) for key in keys]) for step, base in ((-1, C), (1, G))
    )
    contexts = []
    for key, left, right in zip(keys, c_before, g_after, strict=True):
        near = abs(keys // 64 - key // 64) <= 2
        by_chance = c[near].sum() * g[near].sum() / max(1, (codes[:, near] != MISSING).any(axis=0).sum())
        levels = (sum(each >= least - 1e-6 for least in (0.15, 0.6)) for each in (left, right))
        contexts.append(
            np.ravel_multi_index((int((c * g_after)[near].sum() > 0.65 * by_chance + 1), *levels), CONTEXTS)
        )
    return contexts


@pytest.mark.parametrize("n_tips", [2, 7, 301])
def test_contexts_are_those_of_their_definition(n_tips):
    rng = np.random.default_rng(n_tips)
    keys = np.flatnonzero(rng.random(2600) < np.where(np.arange(2600) // 300 == 4, 0.01, 0.95))
    ancestor = rng.integers(4, size=len(keys))
    ancestor[1:][(ancestor[:-1] == C) & (ancestor[1:] == G) & (keys[1:] > 1000)] = A
    is_kept = rng.random((n_tips, len(keys))) < rng.choice([0.3, 0.9, 1], len(keys))
    codes = np.where(is_kept, ancestor, rng.integers(5, size=is_kept.shape)).astype(np.uint8)
    codes[:, 500:520] = MISSING
    contexts, n_species = find_contexts(keys, codes)
    assert contexts.tolist() == plain_contexts(keys, codes) and len(set(contexts)) >= 14
    assert n_species.tolist() == (codes != MISSING).sum(axis=0).tolist()


def test_a_context_speeds_up_c_before_g_and_its_mirror_image():
    model, cpg = read_model(EXAMPLE_MODEL), CpG(FACTORS, 0.8)
    wanted = np.ones((4, 4))
    wanted[C, T], wanted[C, [A, G]], wanted[T, C] = 8, 3, 1.5
    wanted[G, A], wanted[G, [C, T]], wanted[A, G] = 2.5, 1.3, 1.2
    own = cpg.model_of(model, np.ravel_multi_index((0, 1, 2), CONTEXTS))
    is_change = ~np.eye(4, dtype=bool)
    np.testing.assert_allclose((own.rate_matrix / model.rate_matrix)[is_change], wanted[is_change])
    np.testing.assert_allclose(own.root_frequencies @ own.rate_matrix, 0, atol=1e-12)
    np.testing.assert_allclose(own.tree.lengths, 0.8 * model.tree.lengths)
    assert cpg.simplified(np.arange(18, dtype=np.uint8)).tolist() == [*range(9), *[PLAIN] * 9]


def test_the_factors_are_recovered_beside_constraint_and_keep_the_models_rate():
    model, rng = read_model(EXAMPLE_MODEL), np.random.default_rng(1)
    contexts = rng.choice([0, 1, 2, 3, 6, 8, 9, 11, 15], 150_000).astype(np.uint8)
    codes = np.empty((model.tree.n_tips, len(contexts)), np.uint8)
    is_conserved = np.arange(len(contexts)) % 1280 < 256
    for context in np.unique(contexts):
        own = CpG(FACTORS).model_of(model, context)
        for chosen, rate in (~is_conserved, 1.3), (is_conserved, 0.05):
            columns = np.flatnonzero(chosen & (contexts == context))
            codes[:, columns] = simulate_columns(own.scaled(rate), len(columns), rng)
    cpg = fit_cpg(model, codes, contexts)
    np.testing.assert_allclose(cpg.factors, FACTORS, rtol=0.12)
    assert (cpg.factors[1] == 1).all()
    for wrong_scale in 0.3, 0.6, 2:
        assert fit_cpg(model.scaled(wrong_scale), codes, contexts).factors == pytest.approx(
            cpg.factors, rel=0.1
        )
    neutral = np.ascontiguousarray(codes[:, ~is_conserved])
    scales = np.linspace(1.2, 2, 41)
    plain_rate = scales[
        np.argmax([Pruner(model.scaled(each)).run(neutral[:, :20_000]).sum() for each in scales])
    ]
    assert cpg.scale * plain_rate == pytest.approx(1.3, rel=0.05) and cpg.scale < 0.97


@pytest.mark.parametrize("length", [0.003, 0.03, 0.3])
@pytest.mark.parametrize("gc", [0.2, 0.5])
def test_cpg_is_dropped_where_sites_are_independent(length, gc):
    """Outside islands CpGs are then rare by mere selection, which on a short tree looks like mutability."""
    tree = sphscan.parse_newick(f"((a:{length},b:{length}):{length},c:{length});")
    model = replace(
        sphscan.jc69(tree),
        rate_matrix=np.array([1 - gc, gc, gc, 1 - gc]) / 2 - np.eye(4),
        root_frequencies=None,
    )
    codes = simulate_columns(model, 250_000, np.random.default_rng(2))
    assert not fit_cpg(model, codes, find_contexts(np.arange(codes.shape[1]), codes)[0])


def test_each_site_is_coded_under_the_model_of_its_own_context():
    model, rng = read_model(EXAMPLE_MODEL), np.random.default_rng(3)
    codes, cpg = simulate_columns(model, 400, rng), CpG(FACTORS, 0.9)
    codes[2:][rng.random(codes[2:].shape) < 0.3] = MISSING
    sites = np.sort(rng.choice(400, 300, replace=False))
    contexts = rng.integers(18, size=300).astype(np.uint8)
    np.testing.assert_array_equal(take_columns(codes, sites), codes[:, sites])
    coded = ClassCoder(model, cpg, by_exposure=True)(codes[:, sites], contexts)
    for context in range(18):
        own = ClassCoder(cpg.model_of(model, context), by_exposure=True)(codes[:, sites[contexts == context]])
        for found, wanted in zip(coded, own, strict=True):
            np.testing.assert_allclose(found[..., contexts == context], wanted, rtol=1e-6)
