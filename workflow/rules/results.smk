rule gather:
    """Controls the false discovery rate, merges windows into elements, and writes the summary."""
    input:
        lambda wildcards: receipts("score"),
    output:
        [report(path, category="Results") for path in RUN.outputs("gather")],
        receipt=RUN.receipt("gather"),
    log:
        LAYOUT.logs / "gather.log",
    params:
        folder=LAYOUT.root,
    threads: job_threads(1 if CONFIG.settings.tables_only else 2)
    resources:
        mem_mb=memory("gather"),
        runtime=runtime("gather"),
    shell:
        "sphscan stage gather {params.folder:q} --threads {threads} &> {log:q}"


rule tracks:
    """Writes the scores as bigWig tracks."""
    input:
        lambda wildcards: receipts("score"),
    output:
        RUN.outputs("tracks"),
        receipt=RUN.receipt("tracks"),
    log:
        LAYOUT.logs / "tracks.log",
    params:
        folder=LAYOUT.root,
    threads: job_threads(2)
    resources:
        mem_mb=memory("tracks"),
        runtime=runtime("tracks"),
    shell:
        "sphscan stage tracks {params.folder:q} --threads {threads} &> {log:q}"


rule report:
    """Writes the report, one HTML page."""
    input:
        rules.gather.output.receipt,
    output:
        report(LAYOUT.report, category="Results"),
        receipt=RUN.receipt("report"),
    log:
        LAYOUT.logs / "report.log",
    params:
        folder=LAYOUT.root,
    threads: 1
    resources:
        mem_mb=memory("report"),
        runtime=runtime("report"),
    shell:
        "sphscan stage report {params.folder:q} --threads {threads} &> {log:q}"
