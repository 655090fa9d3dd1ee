"""Compares the subtree tests' grid and null with a direct computation for each window."""

import numpy as np
from scipy.stats import norm

from benchmarks.measure import print_table, shared
from sphscan.formats.trees.mod import read_model
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.branches import branch_sets_to_test
from sphscan.stats.sph.scorers import fit_nulls, sph_scorers
from sphscan.threads import available_threads, map_in_threads
from tests.stats.direct_subtree import direct_test
from validation.gaps import genome_gaps

SIMULATED = 200_000
WINDOWS = [
    (rho, scale, length)
    for rho in (0.03, 0.15, 0.4, 1, 1.7, 3)
    for scale in (0.5, 1, 2)
    for length in (30, 120)
] * 4


def compare(name, model, spec, gaps=None, sample=None):
    (chosen,) = branch_sets_to_test(model.tree, [spec], [])
    nulls = fit_nulls(model, [chosen], sample, threads=available_threads())
    skew, normal = (sph_scorers(nulls, tail)[1] for tail in ("skew", "normal"))

    def errors(numbered):
        rng, (rho, scale, length) = np.random.default_rng(numbered[0]), numbered[1]
        codes = simulate_columns(model.scaled(rho * np.where(chosen.mask, scale, 1)), length, rng)
        if gaps is not None:
            start = rng.integers(gaps.shape[1] - length)
            codes = np.maximum(codes, gaps[:, start : start + length])
        sums = skew.terms(codes).sum(axis=1, keepdims=True)
        ours, papers = ({k: v[0] for k, v in s.results(sums)[spec].items()} for s in (skew, normal))
        if np.isnan(ours["z"]):
            return None
        direct = direct_test(model, chosen.mask, codes, SIMULATED, rng)
        if direct["rho"] < 1e-5:  # No substitution, so no interior maximum.
            return None
        marginal_z = norm.isf(10 ** -papers["marginal_acceleration"])
        pairs = [(ours["z"], direct["residual_z"]), (marginal_z, direct["marginal_z"])]
        pairs.append((papers["z"], direct["ratio_z" if (codes < 4).all() else "residual_z"]))
        z_errors = [abs(one - other) for one, other in pairs]
        relative = [abs(ours[key] / direct[key] - 1) for key in ("rho", "expected")]
        observed = abs(ours["observed"] - direct["observed"])
        return *relative, observed, max(z_errors), max(z_errors) * (direct["rho"] < 2), abs(ours["z"])

    found = np.array([row for row in map_in_threads(errors, enumerate(WINDOWS), available_threads()) if row])
    rho, expected, observed, z, z_below_two, largest = found.max(axis=0)
    typical = np.median(found[:, 3])
    return (
        name,
        len(found),
        f"{rho:.2%}",
        f"{expected:.2%}",
        f"{observed:.4f}",
        f"{typical:.4f}",
        f"{z_below_two:.4f}",
        f"{z:.4f}",
        np.count_nonzero(found[:, 3] > 0.02),
        f"{largest:.1f}",
    )


def cases():
    encode = read_model(shared("data/models/encode_36way.mod"))
    yield compare("ENCODE, primates", encode, "human-mouse_lemur")
    yield compare("ENCODE, human", encode, "human")
    chicken, gaps, sample = genome_gaps()
    yield compare("chicken77 without gaps, birds", chicken, "AVES")
    yield compare("chicken77's gaps, fowl", chicken, "galGal6,melGal5", gaps, sample)
    yield compare("chicken77's gaps, birds", chicken, "AVES", gaps, sample)


if __name__ == "__main__":
    header = [
        "Case",
        "Windows",
        "rho",
        "E(T_sub)",
        "T_sub",
        "z, median",
        "z, worst at rho < 2",
        "z, worst",
        "Over 0.02",
        "Largest z",
    ]
    print_table(header, cases())
