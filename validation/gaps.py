"""The real gaps of an alignment, as a mask to lay over simulated columns."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import SPHSCAN, measure
from sphscan.formats.trees.mod import read_model
from sphscan.phylo.alphabet import MISSING, gap_codes
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import load_models
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.store.chunks import ChunkStore
from validation.genomes import GENOMES

_MAX_PIECES = 64


def genome_gaps(name="chicken"):
    """A genome's model, its `[tip, site]` gap codes (0 or MISSING), and its null's sample of gap patterns."""
    with tempfile.TemporaryDirectory() as folder:
        genome, out = GENOMES[name](Path(folder)), Path(folder, "out")
        measure(*SPHSCAN, "scan", genome.model, genome.alignment, "--out", out, "--tables-only")
        sites = GroupSites(ChunkStore(Layout(out)), load_models(Layout(out)), 0)
        codes = np.hstack([sites.read(span)[1] for span in sites.pieces[:_MAX_PIECES]])
        return read_model(genome.model), gap_codes(codes != MISSING), sites.pattern_sample()
