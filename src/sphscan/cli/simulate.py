"""Draws an alignment from a model, with gaps, drift, planted elements and artefacts if you ask for them.

A SPEC is [label=]name,name,... A name is a tip, a labelled node, or tipA-tipB for a common ancestor;
`sphscan tree MODEL` lists them.

examples:
  sphscan simulate neutral.mod --out neutral.maf --length 1000000 --gaps
  sphscan simulate neutral.mod --out like_mine.maf.gz --template mine.maf.gz
  sphscan simulate neutral.mod --out uneven.maf --gaps --scatter 0.3 --cpg 10
  sphscan simulate neutral.mod --out planted.maf --subtree apes=human,gibbon \\
      --plant 20:100:0.2 --plant 20:100:5:apes --truth planted.bed
  sphscan simulate neutral.mod --out power.maf --template mine.maf.gz --length 1000000 \\
      --drift 0.2 --plant 1000:10-200:0.1-0.5 --truth power.bed
  sphscan simulate neutral.mod --out flawed.maf --gaps --subtree apes=human,gibbon \\
      --misalign 50:30-300:0.7 --paralogues 10:500:0.2:apes --truth flawed.bed
"""

import argparse
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sphscan.cli.arguments import add_model, add_out, add_seed, file_or_url, scale_up_to, whole_number
from sphscan.cli.messages import tell
from sphscan.errors import UsageError, did_you_mean
from sphscan.formats.io.file_versions import file_versions, unchanged
from sphscan.formats.io.outputs import check_outputs, write_text
from sphscan.formats.trees.mod import read_model
from sphscan.phylo.branches import BranchSet, branch_sets_to_test
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree
from sphscan.pipeline.simulation.artefacts import MISALIGNED, PARALOGUE, Artefact, Artefacts, parse_artefact
from sphscan.pipeline.simulation.invented_gaps import invent_placements
from sphscan.pipeline.simulation.letters import (
    MAX_SCALE,
    MAX_SCATTER,
    Drift,
    Letters,
    Planting,
    parse_drift,
    parse_planting,
)
from sphscan.pipeline.simulation.output import STANDARD_OUTPUT, write_alignment
from sphscan.pipeline.simulation.sequences import MAX_CPG
from sphscan.pipeline.simulation.stretches import MAX_LENGTH
from sphscan.pipeline.simulation.template import Placement, Template

_DEFAULT_LENGTH = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL --out FILE [options]"
    add_model(parser)
    add_out(parser, "FILE", "a .maf or .fa file, optionally with .gz; - writes MAF to standard output")
    add = parser.add_argument_group("genome and gaps").add_argument
    add(
        "--length",
        type=whole_number(1, MAX_LENGTH),
        metavar="BASES",
        help=f"the number of reference bases (default: {_DEFAULT_LENGTH:,}, or the template's)",
    )
    add(
        "--chromosomes",
        type=whole_number(1, MAX_LENGTH),
        metavar="N",
        help="divide the bases among chr1 to chrN (default: 1)",
    )
    add(
        "--reference",
        metavar="SPECIES",
        help="the reference (default: the template's first row, or the first tip)",
    )
    add("--gaps", action="store_true", help="simulate insertions, deletions and unaligned clades")
    add(
        "--template",
        type=file_or_url,
        metavar="MAF",
        help="copy this file's blocks and gaps, repeated as needed",
    )
    add = parser.add_argument_group("rates").add_argument
    add(
        "--rho",
        type=scale_up_to(MAX_SCALE),
        default=1.0,
        help="multiply all branch lengths by this (default: 1)",
    )
    add(
        "--drift",
        metavar="SD[:BASES]",
        help="vary the rate smoothly along the genome: its logarithm has standard deviation SD, and is "
        f"smoothed by a Gaussian of standard deviation BASES (default: {Drift.width:,})",
    )
    add(
        "--scatter",
        type=scale_up_to(MAX_SCATTER),
        default=0.0,
        metavar="SD",
        help="multiply each column's rate by its own log-normal factor, which has mean 1 and whose "
        "logarithm has standard deviation SD (default: 0)",
    )
    add(
        "--cpg",
        type=scale_up_to(MAX_CPG),
        metavar="FACTOR",
        help="make C>T before a G, and G>A after a C, FACTOR times as fast; 10 is typical of mammals",
    )
    add = parser.add_argument_group("lineages").add_argument
    for flag, branches in (
        ("--subtree", "a set of branches for --lambda or a LABEL: a clade, with the branch above it"),
        ("--branches", "likewise, the branch above each name"),
        ("--clades", "likewise, each name's clade with the branch above it"),
    ):
        add(flag, action="append", default=[], metavar="SPEC", help=f"{branches} (repeatable)")
    add(
        "--lambda",
        type=scale_up_to(MAX_SCALE),
        dest="factor",
        metavar="LAMBDA",
        help="also multiply the lengths of those branches by this, along the whole alignment",
    )
    add = parser.add_argument_group("planted elements").add_argument
    add(
        "--plant",
        action="append",
        default=[],
        metavar="COUNT:LENGTH:SCALE[/REST][:LABEL]",
        help="plant elements in which all branches, or those of the set LABEL, are SCALE times as long, "
        "and the others REST times; "
        "LENGTH and SCALE may be ranges, as in 100:10-200:0.1-0.5 (repeatable)",
    )
    add("--truth", type=Path, metavar="BED", help="write the planted elements and artefacts here")
    add = parser.add_argument_group("alignment artefacts").add_argument
    add(
        "--misalign",
        action="append",
        default=[],
        metavar="COUNT:LENGTH:SHARE[:LABEL]",
        help="plant stretches in which each letter of one species is replaced by a random base with "
        "probability SHARE; the species is any but the reference, or one of the set LABEL; "
        "LENGTH and SHARE may be ranges (repeatable)",
    )
    add(
        "--paralogues",
        action="append",
        default=[],
        metavar="COUNT:LENGTH:DISTANCE[:LABEL]",
        help="plant stretches in which one species other than the reference, or all of the set LABEL, has "
        "a copy with DISTANCE more neutral substitutions per site; "
        "LENGTH and DISTANCE may be ranges (repeatable)",
    )
    add_seed(parser)


def run(args: argparse.Namespace) -> None:
    _check(args)
    model = read_model(args.model)
    tree = model.tree
    sets = branch_sets_to_test(tree, args.subtree, args.branches, args.clades)
    plantings = [parse_planting(text, tree, sets) for text in args.plant]
    artefact_kinds = [parse_artefact(MISALIGNED, text, sets) for text in args.misalign]
    artefact_kinds += [parse_artefact(PARALOGUE, text, sets) for text in args.paralogues]
    drift = None if args.drift is None else parse_drift(args.drift)
    background = _background(model, sets, [*plantings, *artefact_kinds], args)
    reference = None if args.reference is None else _find_tip(tree, args.reference)
    gap_rng, letter_rng, artefact_rng = np.random.default_rng(args.seed).spawn(3)
    placements: Iterable[Placement]
    if args.template:
        with unchanged(file_versions([args.template])):
            template = Template(args.template, tree, reference)
            reference, placements = template.reference, template.placements(args.length)
        n_bases = sum(stencil.n_bases for stencil, _, _ in placements)
        for note in template.notes:
            tell(note)
    else:
        reference, n_bases = reference or 0, args.length or _DEFAULT_LENGTH
        placements = invent_placements(
            tree, reference, n_bases, args.chromosomes or 1, gap_rng if args.gaps else None
        )
    artefacts = Artefacts(model, artefact_kinds, n_bases, reference, artefact_rng) if artefact_kinds else None
    if artefacts:
        placements = artefacts.survey(placements)
    letters = Letters(
        background, plantings, n_bases, letter_rng, drift, artefacts, scatter=args.scatter, cpg=args.cpg
    )
    write_alignment(args.out, placements, letters, tree.tip_names, reference)
    if args.truth:
        write_text(args.truth, letters.truth())
    planted = f"{sum(kind.sizes.count for kind in plantings):,} planted elements"
    if artefacts:
        n_misaligned, n_paralogues = artefacts.n_placed(MISALIGNED), artefacts.n_placed(PARALOGUE)
        planted += f", {n_misaligned:,} misaligned stretches and {n_paralogues:,} paralogues"
        if n_left_out := sum(kind.sizes.count for kind in artefact_kinds) - n_misaligned - n_paralogues:
            tell(f"Left out {n_left_out:,} of the artefacts, where no eligible species has letters.")
    tell(f"Wrote {n_bases:,} bases of {tree.tip_names[reference]}, with {planted}, to {args.out}.")


def _check(args: argparse.Namespace) -> None:
    if (args.chromosomes or 1) > (args.length or _DEFAULT_LENGTH):
        raise UsageError("there are more --chromosomes than bases; raise --length.")
    if args.template and (args.gaps or args.chromosomes):
        raise UsageError("a template brings its own gaps and chromosomes; drop --gaps and --chromosomes.")
    outputs = [args.truth] if args.out == STANDARD_OUTPUT else [args.out, args.truth]
    check_outputs(filter(None, outputs), filter(None, (args.model, args.template)))


def _background(
    model: Model, sets: list[BranchSet], kinds: list[Planting | Artefact], args: argparse.Namespace
) -> Model:
    if args.factor is None:
        planted = {kind.branches.label for kind in kinds if kind.branches}
        if unused := [branches.label for branches in sets if branches.label not in planted]:
            raise UsageError(
                f"the branches {unused[0]!r} do nothing without --lambda, or a --plant, --misalign or "
                f"--paralogues that ends in ':{unused[0]}'."
            )
        return model.scaled(args.rho)
    if not sets:
        raise UsageError("--lambda needs branches to scale; give --subtree, --branches or --clades.")
    chosen = np.any([branches.mask for branches in sets], axis=0)
    return model.scaled(args.rho * np.where(chosen, args.factor, 1))


def _find_tip(tree: Tree, name: str) -> int:
    if name not in tree.tip_names:
        raise UsageError(
            f"the reference {name!r} is not a tip of the tree.{did_you_mean(name, tree.tip_names)}"
        )
    return tree.tip_names.index(name)
