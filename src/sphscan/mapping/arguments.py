"""Checks on the models, seeds and counts that the public functions take."""

import numpy as np

from sphscan.errors import UsageError
from sphscan.phylo.model import Model

Seed = int | np.random.Generator


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise TypeError(
            f"the first argument must be a Model, not a {type(model).__name__}; "
            "sphscan.read_model(path) or sphscan.jc69(tree) makes one."
        )


def generator(seed: Seed) -> np.random.Generator:
    if isinstance(seed, int | np.integer) and seed < 0:
        raise UsageError(f"the seed cannot be negative: {seed}.")
    return np.random.default_rng(seed)


def check_count(what: str, number: object, minimum: int) -> None:
    if not (isinstance(number, int | np.integer) and number >= minimum):
        raise UsageError(f"the number of {what} must be a whole number, {minimum} or more, not {number!r}.")
