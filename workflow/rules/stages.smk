# A rule for each stage that the config needs, as sphscan/runner/stages/ declares them.

import sys

from sphscan.runner.stages import STAGES

# Jobs use the interpreter that runs Snakemake, whether or not its environment is activated. They read the
# settings from the results folder, so no text of the user's reaches a wildcard or a shell.
JOB = "{params.python:q} -P -m sphscan stage {params.stage} {params.folder:q} --job {params.job} --threads {threads}"
if SCAN.given.is_module:
    # There are no hooks to pass on what the jobs said.
    COMMAND = "set -o pipefail; " + JOB + " --verbose 2>&1 | tee {log:q} >&2"
else:
    COMMAND = "exec " + JOB + " &> {log:q}"


def python(wildcards, output):
    """As it takes `output`, Snakemake reruns nothing when the interpreter is called by another name."""
    return sys.executable


def outputs(stage):
    category = STAGES[stage].report_category
    return [report(name, category=category) if category else name for name in SCAN.results(stage)]


checkpoint begin:
    """Checks the inputs; only then is it known which jobs are left, and how many read the alignment."""
    input:
        SCAN.begin_inputs,
    output:
        named(SCAN.layout.run),
    log:
        SCAN.log("begin"),
    params:
        python=python,
        stage="begin",
        folder=SCAN.layout.root,
        job=0,
    localrule: True
    shell:
        COMMAND


# Jobs that wait for a checkpoint are not rerun with it. Only after the plan is the number of chunks known.
for stage in (stage for stage in SCAN.stages if STAGES[stage].is_checkpoint):

    checkpoint:
        name:
            stage
        input:
            SCAN.inputs(stage),
        output:
            outputs(stage),
            receipt=SCAN.receipt(stage),
        log:
            SCAN.log(stage),
        params:
            python=python,
            stage=stage,
            folder=SCAN.layout.root,
            job=0,
        threads: SCAN.threads(stage)
        resources:
            mem_mb=SCAN.megabytes(stage),
            runtime=SCAN.minutes(stage),
        shell:
            COMMAND


for stage in (stage for stage in SCAN.stages if not STAGES[stage].is_checkpoint):

    rule:
        name:
            stage
        input:
            SCAN.inputs(stage),
        output:
            outputs(stage),
            receipt=SCAN.receipt(stage),
        log:
            SCAN.log(stage),
        params:
            python=python,
            stage=stage,
            folder=SCAN.layout.root,
            job=SCAN.job(stage),
        threads: SCAN.threads(stage)
        resources:
            mem_mb=SCAN.megabytes(stage),
            runtime=SCAN.minutes(stage),
        localrule: STAGES[stage].is_local
        shell:
            COMMAND
