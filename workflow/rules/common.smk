import math
import sys

from snakemake.utils import min_version, validate

from sphscan.cli import hooks
from sphscan.pipeline.configuration.files import config_values
from sphscan.pipeline.running.resources import CLUSTER_THREADS, MOST_LOCAL_THREADS, megabytes, minutes

min_version("9.20")

# Jobs read the settings from the results folder, so no text of the user's reaches a wildcard or a shell.
# A changed setting or input gives RUN.receipt(...) a new name, and so Snakemake reruns that stage.
CONFIG, RUN = hooks.load(workflow.config_settings, workflow.is_main_process)
validate(config_values(CONFIG), "../schemas/config.schema.yaml")
LAYOUT = RUN.layout

# Jobs use the interpreter that runs Snakemake, whether or not its environment is activated.
shell.prefix('sphscan() {{ {sys.executable:q} -P -m sphscan "$@"; }}; ')


def receipts(stage):
    """Of all a stage's jobs; none if the run does without the stage."""
    if stage == "score":
        checkpoints.plan.get()
    return [RUN.receipt(stage, job) for job in RUN.jobs(stage)] if stage in RUN.fingerprints else []


def all_results(wildcards):
    """Every job's files, so that any that was deleted is made again."""
    checkpoints.plan.get()
    return [
        path
        for stage in RUN.fingerprints
        for job in RUN.jobs(stage)
        for path in (RUN.receipt(stage, job), *RUN.outputs(stage, job))
    ]


def job_threads(sharing=1, most=math.inf):
    """For a rule of which `sharing` jobs should fit side by side on one machine."""

    def threads(wildcards):
        if CONFIG.threads or workflow.non_local_exec:
            return min(most, CONFIG.threads or CLUSTER_THREADS)
        cores = workflow.resource_settings.cores or 1
        return min(most, max(1, cores // max(sharing, math.ceil(cores / MOST_LOCAL_THREADS))))

    return threads


def fans_out():
    """Whether many jobs may start at once."""
    return workflow.non_local_exec or workflow.cores > 2 * job_threads(RUN.parts_at_once)(None)


def memory(stage):
    return lambda wildcards, threads, attempt: megabytes(RUN, stage, threads) * attempt


def runtime(stage):
    return lambda wildcards, threads, attempt: minutes(RUN, stage, threads) * attempt
