"""Estimates each test's power and false positives under a model, on simulated columns without gaps.

The whole tree is scaled by rho. With --subtree or --branches there is a second experiment, in which those
branches are further scaled by lambda. The defaults are the grids of Dhar and Minin (2017).

A SPEC is name,name,... A name is a tip, a labelled node, or tipA-tipB for a common ancestor;
`sphscan tree MODEL` lists them.

examples:
  sphscan power neutral.mod --subtree primates --out power
  sphscan power neutral.mod --lengths 10,20,50,100,200 --rho 0.5,0.8,1 --out window-sizes
"""

import argparse
from collections.abc import Callable
from itertools import chain
from typing import Any

from sphscan.cli import arguments
from sphscan.errors import UsageError
from sphscan.formats.io.outputs import check_folder

_ALL_LENGTHS, _ALL_RHOS = [1, *range(2, 51, 2)], [0.1, 0.3, 0.5, 0.7, 0.9, 1.0]
_SUBTREE_LENGTHS, _SUBTREE_SCALES = [1, *range(5, 51, 5)], [0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0]
_MAX_LENGTH = 100_000
_MAX_SCALE = 1000
_MAX_SIMULATED_BASES = 2 * 10**9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL --out DIR [options]"
    scales: dict[str, Any] = {
        "type": _listed(arguments.scale_up_to(_MAX_SCALE)),
        "action": "extend",
        "metavar": "X,...",
    }
    arguments.add_model(parser, "the neutral model, a PHAST .mod file")
    arguments.add_out(parser, "DIR", "the folder for the table and the figures")
    arguments.add_one_branch_set(parser, "also test")
    grid = parser.add_argument_group("experiment")
    grid.add_argument(
        "--lengths",
        type=_listed(arguments.whole_number(1, _MAX_LENGTH)),
        action="extend",
        metavar="L,...",
        help="lengths of the tested element, in bases (default: 1,2,4,...,50; for a subtree 1,5,10,...,50)",
    )
    grid.add_argument(
        "--rho",
        help="scale factors of the whole tree (default: 0.1,0.3,...,0.9,1; for a subtree 0.1,0.25,...,1)",
        **scales,
    )
    grid.add_argument(
        "--lambda",
        dest="lambdas",
        help="extra scale factors of the tested branches (default: 0.1,0.25,...,1)",
        **scales,
    )
    grid.add_argument(
        "--replicates",
        type=arguments.whole_number(1, _MAX_SIMULATED_BASES),
        default=1000,
        metavar="N",
        help="alignments drawn for each setting (default: 1000)",
    )
    arguments.add_seed(grid)
    arguments.add_threads(parser)


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from sphscan.formats.trees.mod import read_model
    from sphscan.phylo.branches import branch_sets_to_test
    from sphscan.report.power_results import shortest_lengths, write_power_results
    from sphscan.stats.power import Experiment, run_experiment

    arguments.check_one_branch_set(args)
    check_folder(args.out)
    model = read_model(args.model)
    branch_sets = branch_sets_to_test(model.tree, args.subtree, args.branches)
    if args.lambdas and not branch_sets:
        raise UsageError("--lambda scales some of the branches; choose them with --subtree or --branches.")
    lengths, rhos, lambdas = (sorted(set(given or ())) for given in (args.lengths, args.rho, args.lambdas))
    experiments = [Experiment(lengths or _ALL_LENGTHS, rhos or _ALL_RHOS)] + [
        Experiment(lengths or _SUBTREE_LENGTHS, rhos or _SUBTREE_SCALES, lambdas or _SUBTREE_SCALES, chosen)
        for chosen in branch_sets
    ]
    limit = _MAX_SIMULATED_BASES // (model.tree.n_tips * experiments[0].lengths[-1])
    if args.replicates > limit:
        raise UsageError(f"at these lengths, more than {limit:,} --replicates would take too much memory.")
    args.out.mkdir(parents=True, exist_ok=True)
    n_settings = sum(len(experiment.settings) for experiment in experiments)
    with tqdm(total=n_settings, unit=" settings", disable=None, leave=False) as bar:
        studies = [
            run_experiment(model, experiment, args.replicates, args.seed, args.threads, bar.update)
            for experiment in experiments
        ]
    settings = {name: getattr(args, name) for name in ("model", "subtree", "branches", "replicates", "seed")}
    written = write_power_results(studies, settings, args.out)
    for line in chain.from_iterable(map(shortest_lengths, studies)):
        print(line)
    print(f"Results are in {args.out}: {', '.join(path.name for path in written)}.")


def _listed(parse: Callable[[str], float]) -> Callable[[str], list[float]]:
    return lambda text: [parse(word) for word in text.split(",")]
