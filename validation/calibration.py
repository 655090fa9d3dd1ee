"""False positives over the nominal rate, on neutral columns, for the all-branch and conditional tests."""

import argparse
from functools import partial

from benchmarks.measure import print_table, shared
from sphscan.formats.trees.mod import read_model
from sphscan.mapping.series import efficient_score, substitution_count
from sphscan.phylo.branches import branch_sets_to_test
from sphscan.stats.sph.scorers import fit_nulls, sph_scorers
from sphscan.threads import available_threads
from tests.stats.false_positives import false_positives, far_false_positives
from validation.gaps import genome_gaps

LEVELS = (1e-2, 1e-4)
SCORE_LEVELS = (1e-2, 1e-3, 1e-4, 1e-5)
FAR_LEVELS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
HEADER = [f"{direction} at {level:g}" for level in LEVELS for direction in ("Cons.", "Acc.")]


def rows(name, scorer, model, lengths, n_columns, gaps):
    found = false_positives(scorer, model, lengths, n_columns, LEVELS, gaps, available_threads())
    for (label, length), (n_tested, ratios) in found.items():
        yield name, label, length, f"{n_tested:,}", *(f"{ratio:.2f}" for ratio in ratios.ravel())


def all_branch_rows(cases, n_columns):
    for name, model, gaps, sample, _ in cases:
        nulls = fit_nulls(model, (), sample, threads=available_threads())
        for tail in ("skew", "normal"):
            yield from rows(f"{name}, {tail}", sph_scorers(nulls, tail)[0], model, (1, 10), n_columns, gaps)


def score_rows(cases, n_columns):
    """The score test's false positives at each level, for single bases and 10-base windows."""
    for name, model, gaps, sample, _ in cases:
        (scorer,) = sph_scorers(fit_nulls(model, (), sample, statistic=efficient_score))
        found = false_positives(scorer, model, (1, 10), n_columns, SCORE_LEVELS, gaps, available_threads())
        for (_, length), (_, ratios) in found.items():
            yield name, length, *(f"{slow:.2f} / {fast:.2f}" for slow, fast in ratios)


def far_rows(cases):
    """The score test's false positives for single bases in the far tails, by importance sampling."""
    for name, model, gaps, sample, _ in cases:
        (scorer,) = sph_scorers(fit_nulls(model, (), sample, statistic=efficient_score))
        ratios = far_false_positives(scorer, model, 800_000, FAR_LEVELS, gaps)
        yield name, *(f"{slow:.2f} / {fast:.2f}" for slow, fast in ratios)


def subtree_rows(cases, n_columns, statistic):
    for name, model, gaps, sample, specs in cases:
        sets = branch_sets_to_test(model.tree, *specs)
        nulls = fit_nulls(model, sets, sample, threads=available_threads(), statistic=statistic)
        for rho in (0.25, 1, 2):
            yield from rows(
                f"{name}, rho {rho}", sph_scorers(nulls)[1], model.scaled(rho), (30, 120), n_columns, gaps
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("test", choices=["all", "subtree", "score", "score-subtree"])
    parser.add_argument("--columns", type=int, default=20_000_000, help="columns to simulate for each row")
    args = parser.parse_args()
    encode = read_model(shared("data/models/encode_36way.mod"))
    cases = [
        ("ENCODE", encode, None, None, (["primates=human-mouse_lemur"], ["human"])),
        (
            "chicken77's gaps",
            *genome_gaps(),
            (["fowl=galGal6,melGal5", "birds=AVES"], ["no clade=anaPla1,taeGut2,strCam1"]),
        ),
    ]
    if args.test == "score":
        more = [
            ("encode500k's gaps", *genome_gaps("encode"), None),
            ("The fungus's gaps", *genome_gaps("fungus"), None),
        ]
        header = ["Case", "Bases", *(f"At {level:g}" for level in SCORE_LEVELS)]
        print_table(header, score_rows(cases + more, args.columns))
        deep = {
            "chicken77, no gaps": "chicken77/neutral",
            "Zoonomia's 241, no gaps": "models/zoonomia_241way",
        }
        whole = [
            (name, read_model(shared(f"data/{path}.mod")), None, None, None) for name, path in deep.items()
        ]
        print_table(["Case", *(f"At {level:g}" for level in FAR_LEVELS)], far_rows(cases[1:] + whole))
        return
    statistic = efficient_score if args.test == "score-subtree" else substitution_count
    table = all_branch_rows if args.test == "all" else partial(subtree_rows, statistic=statistic)
    print_table(["Case", "Branches", "Bases", "Windows", *HEADER], table(cases, args.columns))


if __name__ == "__main__":
    main()
