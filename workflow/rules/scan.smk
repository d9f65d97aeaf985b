# Many markers on one sample. On a cluster, each batch is a job of its own.


rule scan_batch:
    """Fit one batch of markers."""
    input:
        study.inputs("scan_batch"),
    output:
        fits=f"{ANALYSIS}/scan/fits-{{batch}}.parquet",
    log:
        f"{LOGS}/scan_batch-{{batch}}.log",
    resources:
        mem_mb=study.memory,
    run:
        study.run("scan_batch", wildcards, log)


rule scan:
    """Gather the batches, and add q-values."""
    input:
        study.inputs("scan"),
    output:
        scan=f"{ANALYSIS}/scan.parquet",
    log:
        f"{LOGS}/scan.log",
    resources:
        mem_mb=study.memory,
    run:
        study.run("scan", wildcards, log)
