rule fit:
    """Fits the neutral model, if the config gives a tree in its place."""
    input:
        receipts("ingest"),
        ancient(LAYOUT.plan),
    output:
        report(LAYOUT.fitted_model, category="Model"),
        LAYOUT.fit_record,
        receipt=RUN.receipt("fit"),
    log:
        LAYOUT.logs / "fit.log",
    params:
        folder=LAYOUT.root,
    threads: job_threads()
    resources:
        mem_mb=memory("fit"),
        runtime=runtime("fit"),
    shell:
        "sphscan stage fit {params.folder:q} --threads {threads} &> {log:q}"


rule model:
    """Reads the neutral models."""
    input:
        receipts("fit"),
    output:
        LAYOUT.models,
        receipt=RUN.receipt("model"),
    log:
        LAYOUT.logs / "model.log",
    params:
        folder=LAYOUT.root,
    threads: 1
    resources:
        mem_mb=memory("model"),
        runtime=runtime("model"),
    shell:
        "sphscan stage model {params.folder:q} --threads {threads} &> {log:q}"


rule null:
    """Estimates the null distribution under the alignment's own gap patterns."""
    input:
        receipts("ingest"),
        rules.model.output.receipt,
        ancient(LAYOUT.plan),
    output:
        LAYOUT.null,
        receipt=RUN.receipt("null"),
    log:
        LAYOUT.logs / "null.log",
    params:
        folder=LAYOUT.root,
    threads: job_threads()
    resources:
        mem_mb=memory("null"),
        runtime=runtime("null"),
    shell:
        "sphscan stage null {params.folder:q} --threads {threads} &> {log:q}"
