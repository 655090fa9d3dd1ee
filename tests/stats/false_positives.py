"""Counts a scorer's false positives on simulated columns, in windows that do not overlap."""

import numpy as np

from sphscan.mapping.lane_pruner import LanePruner
from sphscan.mapping.simulate import Simulator
from sphscan.threads import map_in_threads

BATCH = 7200


def false_positives(scorer, model, lengths, n_columns, levels, gaps=None, threads=1):
    """For each (label, window length): the windows tested, and observed over nominal `[level, direction]`."""
    simulator = Simulator(model)

    def count(batch):
        rng = np.random.default_rng([7, batch])
        codes = simulator.draw(BATCH, rng)
        if gaps is not None:
            # Around the end, so that all sites are equally likely.
            np.maximum(
                codes, gaps.take(rng.integers(gaps.shape[1]) + np.arange(BATCH), 1, mode="wrap"), out=codes
            )
        terms, counts = scorer.terms(codes), {}
        for length in lengths:
            sums = terms.reshape(len(terms), -1, length) @ np.ones(length)
            for label, columns in scorer.results(sums).items():
                scores = np.array([columns["conservation"], columns["acceleration"]])
                hits = [(scores >= -np.log10(level)).sum(axis=1) for level in levels]
                counts[label, length] = np.array([np.isfinite(scores).sum(axis=1), *hits])
        return counts

    totals = {}
    for counts in map_in_threads(count, range(n_columns // BATCH), threads):
        totals = {key: totals.get(key, 0) + value for key, value in counts.items()}
    return {
        key: (total[0, 0], total[1:] / total[0] / np.array(levels)[:, None])
        for key, total in sorted(totals.items())
    }


def far_false_positives(scorer, model, n_columns, levels, gaps=None):
    """Observed over nominal `[level, direction]` for single bases, from reweighted slow and fast columns."""
    models, rng = (
        [model.scaled(scale) for scale in (1, 0.03, 0.1, 0.25, 0.5, 1.6, 2.4, 3.5)],
        np.random.default_rng(8),
    )
    pruner, found = LanePruner(models), np.zeros((len(levels), 2))
    for each in models:
        codes = Simulator(each).draw(n_columns // len(models), rng)
        if gaps is not None:
            np.maximum(codes, gaps[:, rng.integers(gaps.shape[1], size=codes.shape[1])], out=codes)
        logs, columns = pruner.run(codes)[:, 0], scorer.results(scorer.terms(codes))["all"]
        scores = np.array([columns["conservation"], columns["acceleration"]])
        found += (scores >= -np.log10(levels)[:, None, None]) @ (1 / np.exp(logs - logs[0]).mean(axis=0))
    return found / n_columns / np.array(levels)[:, None]
