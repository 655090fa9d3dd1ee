"""Simulates alignment columns: draws states down a tree, then writes them as letters into the rows' text."""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.jit import kernel
from sphscan.kernels.simd import BATCH, address, advance, load, store

_PLACEHOLDER, _LOWER_CASE = ord("A"), 32
_LETTERS = int.from_bytes(b"ACGT", "little")


@kernel
def draw_states(
    parents: Integers,
    event_rates: Floats,
    outcomes: Floats,
    rng: np.random.Generator,
    states: NDArray[np.uint8],
) -> None:
    """Fills `states[node, column]` below the root's row, which is given; columns are a multiple of `BATCH`.

    A node copies its parent, except where an event falls: at each column with probability
    1 - exp(-event_rates[node]). It then draws from the cumulative `outcomes[node, parent's state]`. Skipping
    from event to event makes the cost follow the tree's length, not its size.
    """
    n_nodes, n_columns = states.shape
    cells, n_states = address(states), outcomes.shape[2]
    for node in range(n_nodes - 2, -1, -1):
        row, parent_row = node * n_columns, parents[node] * n_columns
        for column in range(0, n_columns, BATCH):
            store(cells, row + column, load(cells, parent_row + column))
        if event_rates[node] == 0:
            continue
        spacing = 1 / event_rates[node]
        place = rng.standard_exponential() * spacing
        while place < n_columns:
            column = int(place)
            uniform, state = rng.random(), 0
            boundaries = advance(address(outcomes), (node * n_states + cells[row + column]) * n_states)
            if n_states == 4:
                state = (uniform >= boundaries[0]) + (uniform >= boundaries[1]) + (uniform >= boundaries[2])
            for boundary in range(0 if n_states == 4 else n_states - 1):
                state += uniform >= boundaries[boundary]
            cells[row + column] = state
            place = column + 1 + rng.standard_exponential() * spacing


@kernel
def fill_alias_table(shares: Floats, aliases: Integers) -> None:
    """Turns weights with a mean of 1, in `shares`, into Walker's table for drawing sites in constant time.

    A uniformly drawn site then stands with probability `shares[site]`, and otherwise gives way to
    `aliases[site]`. Each site must start as its own alias.
    """
    n_sites, donor = len(shares), 0
    for site in range(n_sites):
        light = site
        # A donor that falls below 1 is topped up at once if the sweep has already passed it.
        while light <= site and shares[light] < 1:
            while donor < n_sites and shares[donor] < 1:
                donor += 1
            if donor == n_sites:
                return
            aliases[light] = donor
            shares[donor] -= 1 - shares[light]
            light = donor


@kernel
def apply_events(
    sequence: Codes,
    n_events: int,
    shares: Floats,
    aliases: Integers,
    outcomes: Floats,
    rng: np.random.Generator,
) -> None:
    """Applies events in turn to `sequence`, which has a fixed letter before and after its sites.

    Each falls on a site drawn from the alias table, whose new state is drawn from the cumulative
    `outcomes[left neighbour, right neighbour, old state]`.
    """
    letters, table = address(sequence), address(outcomes)
    kept, others = address(shares), address(aliases)
    for _ in range(n_events):
        place = rng.random() * len(shares)
        site = int(place)
        site += (place - site >= kept[site]) * (others[site] - site)
        boundaries = advance(table, 64 * letters[site] + 16 * letters[site + 2] + 4 * letters[site + 1])
        uniform = rng.random()
        state = (uniform >= boundaries[0]) + (uniform >= boundaries[1]) + (uniform >= boundaries[2])
        letters[site + 1] = state


@kernel
def fill_letters(text: NDArray[np.uint8], rows: Integers, codes: Codes) -> None:
    """Replaces each "A" or "a" of the rows by the letter of `codes[tip, column]`, in the same case.

    `rows[row]` is (offset in the text, tip, first column, width).
    """
    for row in range(len(rows)):
        offset, tip, column = rows[row, 0], rows[row, 1], rows[row, 2]
        for step in range(rows[row, 3]):
            byte = text[offset + step]
            if byte & ~_LOWER_CASE == _PLACEHOLDER:
                letter = (_LETTERS >> 8 * codes[tip, column + step]) & 0xFF
                text[offset + step] = letter | (byte & _LOWER_CASE)
