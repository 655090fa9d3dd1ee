"""Sets regions that were called against true ones. Each is a DataFrame with chrom, start and end."""

import numpy as np


def _covered(regions, chrom, size):
    """How many bases of the regions lie before each position."""
    rows, steps = regions[regions.chrom == chrom], np.zeros(size + 1, int)
    np.add.at(steps, rows.start.to_numpy(int).clip(max=size), 1)
    np.add.at(steps, rows.end.to_numpy(int).clip(max=size), -1)
    return np.append(0, (steps.cumsum() > 0).cumsum())


def bases_within(regions, others):
    """For each region, how many of its bases the others cover."""
    counts = np.zeros(len(regions), int)
    for chrom, places in regions.groupby("chrom").indices.items():
        starts, ends = regions.start.to_numpy()[places], regions.end.to_numpy()[places]
        before = _covered(others, chrom, ends.max())
        counts[places] = before[ends] - before[starts]
    return counts


def n_bases(regions):
    return int((regions.end - regions.start).sum())


def count_false(called, truth):
    """A call is false if it touches nothing true."""
    return int((bases_within(called, truth) == 0).sum())


def base_f1(called, truth):
    """Of two sets of disjoint regions."""
    return 2 * bases_within(called, truth).sum() / (n_bases(called) + n_bases(truth))


def area_under_curve(scores, is_true):
    """The chance that a true row scores above another. Ties count half."""
    n_true = is_true.sum()
    return (scores.rank()[is_true].mean() - (n_true + 1) / 2) / (len(scores) - n_true)
