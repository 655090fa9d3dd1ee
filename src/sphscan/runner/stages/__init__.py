"""The stages in order, each declared once: its causes, its files, its resources and its entry point.

Fingerprints, restarts, the order of jobs and Snakemake's rules all follow from these files. An entry
point imports what it needs when it runs: a job should not pay for the others' libraries.
"""

from sphscan.runner.stage import ENTRY_POINTS, STAGES

# A stage enters itself as it is imported, so these stand in the stages' order.
# isort: off
from sphscan.runner.stages.inputs import example, features, fit, ingest, plan
from sphscan.runner.stages import adjusted, against_model
from sphscan.runner.stages.variants import place_variants
from sphscan.runner.stages.results import gather, hub

__all__ = [
    "ENTRY_POINTS",
    "STAGES",
    "adjusted",
    "against_model",
    "example",
    "features",
    "fit",
    "gather",
    "hub",
    "ingest",
    "place_variants",
    "plan",
]
