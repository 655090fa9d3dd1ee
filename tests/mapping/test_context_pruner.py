"""A model for each column, against the paper's printed equations and the pruner of one model."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sphscan.mapping.context_pruner import ContextPruner
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import exposure
from sphscan.phylo.model import sped_up
from tests.mapping.awkward import AWKWARD, NON_REVERSIBLE, awkward_input, dna
from tests.mapping.reference_implementation import observed_branches, paper_moments
from tests.support import random_tree


def assert_right(model, codes):
    other = replace(model, rate_matrix=NON_REVERSIBLE, root_frequencies=None)
    models = model, sped_up(model, 3), other
    contexts = np.random.default_rng(1).integers(3, size=codes.shape[1], dtype=np.uint8)
    singles, doubles = (ContextPruner(models, each).run(codes, contexts) for each in (True, False))
    assert_allclose(singles, doubles, 2e-5, 1e-15)
    for context, each in enumerate(models):
        own = codes[:, contexts == context]
        _, mean, variance = paper_moments(each, own, observed_branches(each.tree, own, 4))
        exposed = Pruner(each, [exposure(each)], observed_only=True).run(own)[1]
        assert_allclose(
            doubles[:, contexts == context], [mean, (variance + mean**2) / 2, exposed], 1e-9, 1e-15
        )


@pytest.mark.parametrize("name", [name for name in AWKWARD if "state" not in name and "5000" not in name])
def test_each_column_has_the_moments_of_its_own_model(name):
    assert_right(*awkward_input(name))


@pytest.mark.parametrize("mean_length", [1e-7, 1e-3, 0.1])
def test_random_letters_on_short_branches_do_not_underflow(mean_length):
    codes = np.random.default_rng(2).integers(5, size=(200, 70), dtype=np.uint8)
    assert_right(dna(random_tree(200, 3, mean_length=mean_length)), codes)


def test_no_columns_give_no_moments_and_a_context_without_a_model_is_refused():
    model, codes = awkward_input("five_tips")
    pruner = ContextPruner([model, model], singles=True)
    assert pruner.run(codes[:, :0], np.zeros(0, np.uint8)).shape == (3, 0)
    with pytest.raises(ValueError, match="number of a model"):
        pruner.run(codes, np.full(codes.shape[1], 2, np.uint8))
