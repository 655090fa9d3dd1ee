"""The recipe of the example's alignment. config/example/features.bed holds the places that it plants."""

import numpy as np

from sphscan.formats.io.outputs import write_text
from sphscan.formats.trees.mod import read_model
from sphscan.phylo.branches import branch_sets_to_test
from sphscan.pipeline.bundled import EXAMPLE_FILES
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.simulation.invented_gaps import invent_placements
from sphscan.pipeline.simulation.letters import Letters, parse_planting
from sphscan.pipeline.simulation.output import write_alignment

_N_BASES, _N_CHROMOSOMES, _REFERENCE, _SEED = 300_000, 3, 0, 1
# As for `sphscan simulate --plant`.
_PLANTED = ("30:120:0.15", "10:120:3", "10:200:0:primates", "10:120:5/0.15:primates")


def simulate_example(layout: Layout) -> None:
    model = read_model(EXAMPLE_FILES / "neutral.mod")
    tree = model.tree
    sets = branch_sets_to_test(tree, ["primates"], [])
    plantings = [parse_planting(text, tree, sets) for text in _PLANTED]
    gap_rng, letter_rng = np.random.default_rng(_SEED).spawn(2)
    placements = invent_placements(tree, _REFERENCE, _N_BASES, _N_CHROMOSOMES, gap_rng)
    letters = Letters(model, plantings, _N_BASES, letter_rng)
    write_alignment(layout.example_alignment, placements, letters, tree.tip_names, _REFERENCE)
    write_text(layout.example_truth, letters.truth())
