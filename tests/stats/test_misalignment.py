"""The test for misaligned stretches: its parsimony against plain sets, and its verdicts on planted rows."""

import numpy as np
import pytest

from sphscan.formats.trees.mod import read_model
from sphscan.kernels import parsimony
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.branches import species_below, subtree_mask
from sphscan.stats import constants
from sphscan.stats.gaps import BinaryTree
from sphscan.stats.misalignment import Allowance, MisalignmentTest, fit_allowance
from tests.results import EXAMPLE_MODEL
from tests.support import random_tree

MODEL = read_model(EXAMPLE_MODEL)
NAMES = MODEL.tree.tip_names
USUAL = Allowance(constants.FAST_NEUTRAL_FACTOR, constants.MAX_RIVAL_PENALTY)
LENGTH, PLANTED = 8000, slice(4000, 4200)


def side_of(neighbours, node, towards, column):
    """Fitch's set and the number of species on `node`'s side of its branch to `towards`."""
    if node < len(column):
        return ({column[node]}, 1) if column[node] != MISSING else (set(range(4)), 0)
    sides = [side_of(neighbours, other, node, column) for other in neighbours[node] if other != towards]
    sets = [bases for bases, _ in sides]
    return set.intersection(*sets) or set.union(*sets), sum(count for _, count in sides)


def resistance(neighbours, lengths, node, towards, is_near):
    """From `node` to the species on its side, which are earthed, by Kirchhoff's laws."""
    if node < len(is_near):
        return 0 if is_near[node] else np.inf
    laplacian, reached, waiting = np.zeros((len(lengths), len(lengths))), [], [(node, towards)]
    while waiting:
        here, origin = waiting.pop()
        reached.append(here)
        for other in set(neighbours[here]) - {origin}:
            ends = np.ix_([here, other], [here, other])
            laplacian[ends] += np.array([[1, -1], [-1, 1]]) / lengths[min(here, other)]
            waiting.append((other, here))
    free = [each for each in reached if each >= len(is_near) or not is_near[each]]
    return np.linalg.inv(laplacian[np.ix_(free, free)])[0, 0] if len(free) < len(reached) else np.inf


@pytest.mark.parametrize(("n_tips", "shape"), [(2, "random"), (3, "random"), (7, "ladder"), (9, "random")])
def test_branches_are_compared_as_plain_sets_and_resistors_would_have_it(n_tips, shape):
    tree, rng, n_columns, first = random_tree(n_tips, n_tips, shape), np.random.default_rng(0), 300, 5
    binary = BinaryTree(tree)
    lengths, root = binary.spread(tree.lengths).clip(1e-6), binary.n_nodes - 1
    parents = {
        child: n_tips + pair for pair, children in enumerate(binary.pairs.tolist()) for child in children
    }
    neighbours = [[child for child in parents if parents[child] == node] for node in range(root + 1)]
    for child, parent in parents.items():
        neighbours[child].append(parent)
    codes = rng.choice(4, (n_tips, 400), p=[0.6, 0.2, 0.1, 0.1]).astype(np.uint8)
    codes[(rng.random((n_tips, 80)) < 0.35).repeat(5, axis=1)] = MISSING
    found = parsimony.make_comparison(binary.n_nodes, n_columns)
    parsimony.compare_columns(
        binary.pairs, lengths.astype(np.float32), codes, first, first + n_columns, found
    )
    planes = np.unpackbits(found.planes.view(np.uint8), axis=2, bitorder="little").astype(bool)
    assert not planes[:root, [parsimony.ALIGNED, parsimony.TESTED], n_columns:].any()

    codes, n_distances = codes[:, first:], 0
    for at in range(n_columns):
        column, is_near = codes[:, at].tolist(), (codes[:, at // 4 * 4 :][:, :4] != MISSING).all(axis=1)
        counted = []
        for node, parent in parents.items():
            (own, n_below), (implied, n_beyond) = (
                side_of(neighbours, *ends, column) for ends in ((node, parent), (parent, node))
            )
            is_fork = all(side_of(neighbours, child, node, column)[1] for child in neighbours[node][:-1])
            is_tested = len(own) == 1 and len(implied) <= 2 and is_fork and (node < n_tips or n_beyond > 1)
            assert planes[node, parsimony.ALIGNED, at] == (n_below > 0)
            assert planes[node, parsimony.TESTED, at] == is_tested
            assert planes[node, parsimony.DIFFERS, at] == (is_tested and own.isdisjoint(implied))
            if not is_tested:
                continue
            assert planes[node, parsimony.AMBIGUOUS, at] == (len(implied) == 2)
            counted += [(n_below, n_beyond)] * int(planes[node, parsimony.COUNTED, at])
            below = 0 if node < n_tips else resistance(neighbours, lengths, node, parent, is_near)
            distance = below + lengths[node] + resistance(neighbours, lengths, parent, node, is_near)
            stored = parsimony.level_distances()[found.levels[node, at // 4]]
            assert stored == pytest.approx(min(distance, 15), rel=0.13)
            n_distances += 1
        if sum(base != MISSING for base in column) == 2:
            assert counted == [(1, 1)]  # The one path between two species is counted once.
    assert n_distances > 150


def neutral(seed=0, scale=1, length=LENGTH):
    return simulate_columns(MODEL.scaled(scale), length, np.random.default_rng(seed))


def masked(codes, allowance=USUAL, model=MODEL, reference=0):
    is_masked, end = np.zeros(codes.shape, bool), codes.shape[1]
    stretches = MisalignmentTest(model, allowance, reference).stretches(codes, np.array([[0, 0, end, end]]))
    for tip, first, end, n_letters in stretches:
        assert not is_masked[tip, first:end].any() and MISSING not in codes[tip, [first, end - 1]]
        assert n_letters == (codes[tip, first:end] != MISSING).sum()
        is_masked[tip, first:end] = True
    return is_masked


def assert_masks_only(is_masked, tips):
    assert (is_masked[tips, PLANTED].mean(axis=1) > 0.85).all()
    is_masked[tips, PLANTED.start - 40 : PLANTED.stop + 40] = False
    assert not (is_masked & ~masked(neutral())).any()


def test_neutral_letters_are_kept():
    assert np.mean([masked(neutral(seed, scale)) for seed, scale in enumerate([0.8, 1, 1, 1.2])]) < 2e-4


@pytest.mark.parametrize("species", ["human", "macaque", "mouse", "horse"])
def test_a_random_stretch_is_masked_in_its_own_row_and_across_its_gaps(species):
    codes, tip = neutral(), NAMES.index(species)
    codes[tip, PLANTED] = np.random.default_rng(1).integers(4, size=200)
    codes[tip, 4090:4110] = MISSING
    assert_masks_only(masked(codes), [tip])


def test_relatives_that_share_a_paralogue_do_not_vouch_for_each_other():
    codes, clade = neutral(), subtree_mask(MODEL.tree, ["new_world_monkeys"])
    is_stem = np.arange(MODEL.tree.n_nodes) == np.flatnonzero(clade)[-1]
    codes[:, PLANTED] = neutral(1, np.where(is_stem, 15, 1), 200)
    assert_masks_only(masked(codes), np.flatnonzero(species_below(MODEL.tree, clade)))


def test_a_species_that_has_lost_a_constraint_is_kept():
    is_mouse = np.array(MODEL.tree.names) == "mouse"
    assert not masked(neutral(0, np.where(is_mouse, 1, 0.02))).any()


def test_acceleration_on_all_branches_is_kept_although_each_row_is_too_fast():
    codes = neutral()
    codes[:, PLANTED] = neutral(1, 5, 200)
    assert masked(codes, USUAL._replace(rival_penalty=np.inf))[:, PLANTED].mean() > 0.5
    assert masked(codes)[:, PLANTED].mean() < 0.02


def test_of_two_species_the_reference_is_spared():
    codes = neutral()
    codes[2:], codes[0, PLANTED] = MISSING, np.random.default_rng(1).integers(4, size=200)
    assert_masks_only(masked(codes, reference=0), [1])
    assert_masks_only(masked(codes, reference=1), [0])


def test_where_most_rows_are_masked_only_the_reference_is_left():
    codes, bad = neutral(), [NAMES.index(name) for name in ("chimp", "macaque", "marmoset", "titi", "gibbon")]
    good = [NAMES.index(name) for name in ("human", "orangutan", "colobus", "squirrel_monkey")]
    codes[np.setdiff1d(range(len(NAMES)), bad + good)] = MISSING
    codes[bad, PLANTED] = np.random.default_rng(1).integers(4, size=(5, 200))
    assert (masked(codes)[bad + good[1:], PLANTED].mean(axis=1) > 0.8).all()


@pytest.mark.parametrize(("scale", "rate"), [(0.3, 1), (1, 1), (1.7, 1.7), (4, 4)])
def test_the_allowed_rate_follows_the_alignment_but_not_below_the_model(scale, rate):
    found = fit_allowance(MODEL, [neutral(seed, scale, 2000) for seed in range(5)])
    assert found.rate == pytest.approx(constants.FAST_NEUTRAL_FACTOR * rate, rel=0.05)
    assert found.rival_penalty == constants.MAX_RIVAL_PENALTY


def test_the_rivals_penalty_follows_the_share_of_misalignment_among_the_plain_cases():
    def penalty(n_misaligned, n_fast, n_species=MODEL.tree.n_tips):
        samples = [neutral(seed, 1, 2000) for seed in range(n_misaligned + n_fast)]
        for seed, codes in enumerate(samples):
            tips = 5 if seed < n_misaligned else slice(None)
            codes[tips, 530:730] = neutral(100 + seed, 4, 200)[tips]
            codes[n_species:] = MISSING
        return fit_allowance(MODEL, samples).rival_penalty

    assert penalty(6, 0) == 24 and penalty(0, 7) == 24 * 1 / 8 and penalty(3, 4) == 24 * 4 / 8
    assert penalty(3, 0, n_species=4) == 0
