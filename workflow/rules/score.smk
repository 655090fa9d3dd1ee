rule score:
    """Tests the bases, windows and features of one chunk."""
    input:
        rules.plan.output.receipt,
        rules.null.output.receipt,
    output:
        RUN.outputs("score", "{chunk}"),
        receipt=RUN.receipt("score", "{chunk}"),
    log:
        LAYOUT.logs / "score.{chunk}.log",
    params:
        folder=LAYOUT.root,
    threads: job_threads()
    resources:
        mem_mb=memory("score"),
        runtime=runtime("score"),
    shell:
        "sphscan stage score {params.folder:q} --job {wildcards.chunk} --threads {threads} &> {log:q}"
