"""Alignment columns drawn from a model."""

import numpy as np

from sphscan.arrays import Codes
from sphscan.kernels.simd import BATCH
from sphscan.kernels.simulation import draw_states
from sphscan.mapping.series import transition_matrices
from sphscan.phylo.model import Model

_COLUMNS_AT_ONCE = 32 * BATCH


class Simulator:
    """Draws columns from one model, whose set-up it keeps between draws."""

    def __init__(self, model: Model) -> None:
        self._model = model
        identity = np.eye(model.n_states)
        changes = transition_matrices(model) * (1 - identity)
        chance_of_event = changes.sum(axis=-1).max(axis=-1).clip(max=1 - 1e-16)
        given_event = changes / np.where(chance_of_event > 0, chance_of_event, 1)[..., None, None]
        given_event += identity * (1 - given_event.sum(axis=-1, keepdims=True))
        self._event_rates = -np.log1p(-chance_of_event)
        self._outcomes = np.ascontiguousarray(given_event.cumsum(axis=-1))

    def draw(self, n_columns: int, rng: np.random.Generator) -> Codes:
        """Independent, complete columns: `uint8[n_tips, n_columns]`."""
        weights = self._model.category_weights
        if len(weights) == 1:
            return self._draw_category(0, n_columns, rng)
        categories = rng.choice(len(weights), n_columns, p=weights)
        codes = np.empty((self._model.tree.n_tips, n_columns), np.uint8)
        for category in range(len(weights)):
            columns = np.flatnonzero(categories == category)
            codes[:, columns] = self._draw_category(category, len(columns), rng)
        return codes

    def _draw_category(self, category: int, n_columns: int, rng: np.random.Generator) -> Codes:
        tree = self._model.tree
        codes = np.empty((tree.n_tips, n_columns), np.uint8)
        width = min(_COLUMNS_AT_ONCE, n_columns // BATCH * BATCH + BATCH)
        states = np.empty((tree.n_nodes, width), np.uint8)
        boundaries = self._model.root_frequencies.cumsum()[:-1, None]
        for start in range(0, n_columns, width):
            states[tree.root] = (rng.random(width) >= boundaries).sum(axis=0, dtype=np.uint8)
            draw_states(tree.parents, self._event_rates[category], self._outcomes[category], rng, states)
            codes[:, start : start + width] = states[tree.tips, : n_columns - start]
        return codes


def simulate_columns(model: Model, n_columns: int, rng: np.random.Generator) -> Codes:
    """Independent, complete columns: `uint8[n_tips, n_columns]`."""
    return Simulator(model).draw(n_columns, rng)
