"""The library's CPU time by number of tips, and exact against sampled variances: the paper's Table 1."""

import sys
import timeit
from time import thread_time

import numpy as np

import sphscan
from benchmarks.measure import measure, print_table, shared
from sphscan.formats.alignments.whole_alignment import read_alignment
from sphscan.formats.trees.mrbayes import MrBayesRun
from tests.support import random_tree

TIPS = (50, 150, 500, 1500, 5000)
N_COLUMNS = 10_000
LENGTHS = (50, 100, 200, 400)
DRAWS = (100, 500, 1000, 10_000)
# The paper averages over 200 posterior samples.
N_SAMPLES = 2
_DRAWS_AT_ONCE = 1000


def best_seconds(function, *arguments, **options):
    return min(timeit.repeat(lambda: function(*arguments, **options), timer=thread_time, number=1, repeat=3))


def scaling():
    for n_tips in TIPS:
        model = sphscan.hky85(random_tree(n_tips), 4, [0.3, 0.2, 0.2, 0.3])
        alignment = sphscan.simulate_alignment(model, N_COLUMNS)
        seconds = [
            best_seconds(sphscan.moments, model, alignment, order=order, kind="raw") for order in (2, 4)
        ]
        per_cell = [f"{1e9 * time / n_tips / N_COLUMNS:.1f}" for time in seconds]
        yield n_tips, f"{seconds[0]:.3f}", per_cell[0], f"{seconds[1]:.3f}", per_cell[1]


def sampled_t_var(model, alignment, draws, rng):
    """The estimate, its standard error, and the seconds that it took."""
    began = thread_time()
    sizes = [min(_DRAWS_AT_ONCE, draws - done) for done in range(0, draws, _DRAWS_AT_ONCE)]
    counts = np.hstack([sphscan.sample_histories(model, alignment, draws=n, seed=rng).total() for n in sizes])
    squares = (counts - counts.mean(axis=1, keepdims=True)) ** 2 * draws / (draws - 1)
    error = np.sqrt(squares.var(axis=1).sum() / draws)
    return squares.mean(axis=1).sum(), error, thread_time() - began


def exact_against_sampled(name):
    rng = np.random.default_rng(1)
    run = MrBayesRun(*(shared(f"data/dhar_minin/{name}.nex.{suffix}") for suffix in "tp"))
    models = [
        run.sample(index, 1).model for index in rng.choice(len(run.generations), N_SAMPLES, replace=False)
    ]
    names, letters = read_alignment(shared(f"data/dhar_minin/{name}.nex"))
    for length in LENGTHS:
        columns = rng.choice(letters.shape[1], length, replace=False)
        alignment = {tip: row[columns].tobytes() for tip, row in zip(names, letters, strict=True)}
        exact = np.array([sphscan.moments(model, alignment)["variance"].sum() for model in models])
        exact_seconds = np.mean([best_seconds(sphscan.moments, model, alignment) for model in models])
        yield length, "exact", f"{exact_seconds:.4f}", 1, f"{exact.mean():.4g}", "", ""
        for draws in DRAWS:
            estimates, errors, seconds = np.transpose(
                [sampled_t_var(m, alignment, draws, rng) for m in models]
            )
            yield (
                length,
                draws,
                f"{seconds.mean():.3f}",
                f"{seconds.mean() / exact_seconds:.0f}",
                f"{estimates.mean():.4g}",
                f"{np.mean(errors / exact):.2%}",
                f"{(estimates - exact).sum() / np.linalg.norm(errors):+.1f}",
            )


def main():
    start_up = min(measure(sys.executable, "-c", "import sphscan").seconds for _ in range(5))
    print(f'python -c "import sphscan": {start_up:.3f} s')
    print(f"\n{N_COLUMNS:,} columns given as strings, on one thread, set-up included")
    print_table(
        ["Tips", "Order 2, s", "ns per tip and column", "Order 4, s", "ns per tip and column"], scaling()
    )
    header = [
        "Columns",
        "Draws per column",
        "Seconds",
        "Times exact",
        "T_var",
        "Standard error",
        "Off by, in errors",
    ]
    for name in ("bglobin", "flu28"):
        print(f"\n{name}, mean of {N_SAMPLES} posterior samples")
        print_table(header, exact_against_sampled(name))


if __name__ == "__main__":
    main()
