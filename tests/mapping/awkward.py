"""The one list of awkward inputs that every test of the recursion runs through."""

from functools import cache

import numpy as np

from sphscan import Model, gamma_rates, gtr, parse_newick, read_model
from sphscan.mapping.simulate import simulate_columns
from tests.support import DATA, random_tree

NON_REVERSIBLE = np.array(
    [[-1.1, 0.9, 0.1, 0.1], [0.05, -0.8, 0.7, 0.05], [0.2, 0.1, -1.5, 1.2], [0.6, 0.02, 0.08, -0.7]]
)
# Single tips on either side, a cherry, a polytomy, a unary node and a branch of length 0, on one path.
UNEVEN_LADDERS = (
    "((p:.1,(((l:.3,((((h:.2,((f:.1,(a:.1,b:.2,c:.3,d:.1,e:.2):.1):.2,g:.4):.1):.3):.1"
    ",(i:.1,j:.2):.1):.2,k:.1):.1,m:.2):.2,n:.3):.1,o:.2):0):.3,q:.1);"
)


def dna(tree, **options):
    tree = parse_newick(tree) if isinstance(tree, str) else tree
    return gtr(tree, [1.2, 4.1, 0.6, 0.9, 5.3, 1], [0.31, 0.19, 0.22, 0.28], **options)


def random_rates(n_states, seed=0):
    rates = np.random.default_rng(seed).exponential(1 / n_states, (n_states, n_states))
    return rates - np.diag(rates.sum(axis=1))


SMALL = {
    "two_tips": lambda: dna("(a:0.3,b:0.1);"),
    "five_tips": lambda: dna("(((a:0.1,b:0.25):0.05,c:0.4):0.2,(d:0.15,e:0.7):0.1);"),
    "polytomies": lambda: dna("((a:0.1,b:0.2,c:0.3):0.1,d:0.2,e:0.05,f:0.4);"),
    "unary_nodes": lambda: dna("((((a:0.1):0.2,b:0.3):0.1):0.2,(c:0.2):0.1);"),
    "unary_root": lambda: dna("(((a:0.1,b:0.3):0.1,c:0.2):0.4);"),
    "zero_lengths": lambda: dna("(((a:0,b:0):0.2,c:0.1):0,(d:0.3,e:0):0);"),
    "extreme_lengths": lambda: dna("((a:1e-9,b:0.2):100,(c:0.1,d:30):1e-9);"),
    "small_gamma": lambda: dna("((a:0.2,b:0.3):0.1,(c:0.1,d:0.5):0.2);", category_rates=gamma_rates(0.4)),
    "non_reversible": lambda: Model(random_tree(5, 1), NON_REVERSIBLE, root_frequencies=[0.7, 0, 0.2, 0.1]),
    "two_states": lambda: Model(random_tree(6, 2, mean_length=0.5), [[-0.3, 0.3], [1.1, -1.1]]),
}
AWKWARD = SMALL | {
    "tips12": lambda: read_model(DATA / "tips12" / "model.mod"),
    "tips60": lambda: read_model(DATA / "tips60" / "model.mod"),
    "gamma": lambda: dna(random_tree(40, 3), category_rates=gamma_rates(0.5)),
    "star": lambda: dna("(" + ",".join(f"t{tip}:0.2" for tip in range(300)) + ");"),
    "twenty_states": lambda: Model(random_tree(9, 4), random_rates(20)),
    "uneven_ladders": lambda: Model(
        parse_newick(UNEVEN_LADDERS), NON_REVERSIBLE, root_frequencies=[0.25] * 4
    ),
    "two_state_ladder": lambda: Model(random_tree(14, 8, "ladder", 0.3), [[-0.3, 0.3], [1.1, -1.1]]),
    "ladder_5000": lambda: dna(random_tree(5000, 5, "ladder")),
    "balanced_5000": lambda: dna(random_tree(5000, 6, "balanced")),
}


@cache
def awkward_input(name):
    """A model and 70 columns: complete ones, ever more gapped ones, and those with one tip or none."""
    model, rng = AWKWARD[name](), np.random.default_rng(7)
    codes = simulate_columns(model, 70, rng)
    missing, n_tips = model.n_states, len(codes)
    codes[:, 10:50][rng.random((n_tips, 40)) < np.linspace(0.05, 0.95, 40)] = missing
    for column in range(50, 68):  # Runs of tips, so that whole clades go missing, or all but one.
        start, end = sorted(rng.integers(n_tips + 1, size=2))
        inside = (start <= np.arange(n_tips)) & (np.arange(n_tips) < end)
        codes[inside if column % 2 else ~inside, column] = missing
    codes[1:, 68] = codes[:, 69] = missing
    return model, codes
