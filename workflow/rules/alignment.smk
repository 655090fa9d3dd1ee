rule example:
    """Simulates the example's alignment, with planted elements."""
    output:
        RUN.outputs("example"),
        receipt=RUN.receipt("example"),
    log:
        LAYOUT.logs / "example.log",
    params:
        folder=LAYOUT.root,
    threads: 1
    resources:
        mem_mb=memory("example"),
        runtime=runtime("example"),
    shell:
        "sphscan stage example {params.folder:q} --threads {threads} &> {log:q}"


rule ingest:
    """Turns one file, or one part of a large file, into coded columns."""
    input:
        receipts("example"),
    output:
        directory(LAYOUT.shard("{part}")),
        receipt=RUN.receipt("ingest", "{part}"),
    log:
        LAYOUT.logs / "ingest.{part}.log",
    params:
        folder=LAYOUT.root,
    threads: job_threads(RUN.parts_at_once, most=math.inf if RUN.parts_divisible else 2)
    resources:
        mem_mb=memory("ingest"),
        runtime=runtime("ingest"),
    shell:
        "sphscan stage ingest {params.folder:q} --job {wildcards.part} --threads {threads} &> {log:q}"


checkpoint plan:
    """Divides the genome into chunks; only then is the number of score jobs known."""
    input:
        receipts("ingest"),
    output:
        directory(LAYOUT.plan),
        receipt=RUN.receipt("plan"),
    log:
        LAYOUT.logs / "plan.log",
    params:
        folder=LAYOUT.root,
    threads: 1
    resources:
        mem_mb=memory("plan"),
        runtime=runtime("plan"),
    shell:
        "sphscan stage plan {params.folder:q} --threads {threads} &> {log:q}"
