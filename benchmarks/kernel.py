"""The recursion alone on one core, and the processor's peak rate, for `benchmarks.scan`."""

import json
import sys
import timeit
from pathlib import Path

import numpy as np

from sphscan.formats.trees.mod import read_model
from sphscan.kernels.jit import kernel
from sphscan.kernels.machine import END_TIP, EXTEND, FIRST_TIP, JOIN_SLOT, JOIN_TABLE, OPERATION
from sphscan.kernels.simd import DOUBLES, address, fma, load, splat, store
from sphscan.mapping.program import compile_tree
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import substitution_count
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.model import Model
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.store.chunks import ChunkStore

ROUNDS = 20_000_000
# Vector multiply-adds for one column at second order, and the tips in a table.
PER_EXTENSION, PER_JOIN, TABLE_TIPS, LADDER_TIPS = 24, 6, 4, 2


@kernel
def _multiply_add(values):
    """Twelve independent chains, and nothing else."""
    at, half = address(values), splat(0.5)
    a, b, c, d, e, f = load(at, 0), load(at, 4), load(at, 8), load(at, 12), load(at, 16), load(at, 20)
    g, h, i, j, k, m = load(at, 24), load(at, 28), load(at, 32), load(at, 36), load(at, 40), load(at, 44)
    for _ in range(ROUNDS):
        a, b, c, d = fma(a, half, half), fma(b, half, half), fma(c, half, half), fma(d, half, half)
        e, f, g, h = fma(e, half, half), fma(f, half, half), fma(g, half, half), fma(h, half, half)
        i, j, k, m = fma(i, half, half), fma(j, half, half), fma(k, half, half), fma(m, half, half)
    store(at, 0, a + b + c + d + e + f + g + h + i + j + k + m)


def best_seconds(function) -> float:
    function()
    return min(timeit.repeat(function, number=1, repeat=5))


def peak_rate() -> float:
    """Multiply-adds of four doubles per second."""
    return 12 * ROUNDS / best_seconds(lambda: _multiply_add(np.ones(12 * DOUBLES)))


def kernel_rates(model: Model, codes: np.ndarray) -> tuple[float, float]:
    """Columns, and useful vector multiply-adds, per second. What is skipped or looked up does not count."""
    pruner = Pruner(model, [substitution_count(model)], 2, observed_only=True)
    seconds = best_seconds(lambda: pruner.run(codes))
    cost = {EXTEND: PER_EXTENSION, JOIN_TABLE: PER_JOIN, JOIN_SLOT: PER_JOIN}
    program = compile_tree(model.tree, TABLE_TIPS, LADDER_TIPS)
    work = sum(
        cost.get(operation, 0) * int((codes[first:end] != MISSING).any(axis=0).sum())
        for operation, first, end in program[:, [OPERATION, FIRST_TIP, END_TIP]].tolist()
    )
    return codes.shape[1] / seconds, work / seconds


if __name__ == "__main__":
    # From a model and a scan's folder: the columns per second, and the share of the peak rate.
    chunks = ChunkStore(Layout(Path(sys.argv[2])))
    columns, arithmetic = kernel_rates(read_model(sys.argv[1]), chunks.read(*chunks.chunks[0].pieces[:2])[1])
    print(json.dumps([columns, arithmetic / peak_rate()]))
