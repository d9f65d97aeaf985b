# From the data to the design weights.
# A stage takes seconds, less than a wait in a queue, so on a cluster each analysis is one job.


rule validate:
    """Type the columns in use, and name every problem in them."""
    input:
        study.inputs("validate"),
    output:
        cohort=f"{ANALYSIS}/cohort.parquet",
        flow=f"{ANALYSIS}/flow.parquet",
    log:
        f"{LOGS}/validate.log",
    group:
        "analysis"
    resources:
        mem_mb=study.memory,
    run:
        study.run("validate", wildcards, log)


rule weigh:
    """Phase-two and phase-three weights, and the counts behind them."""
    input:
        study.inputs("weigh"),
    output:
        design_weights=f"{ANALYSIS}/design_weights.parquet",
        strata=f"{ANALYSIS}/strata.parquet",
        missing_strata=f"{ANALYSIS}/missing_strata.parquet",
    log:
        f"{LOGS}/weigh.log",
    group:
        "analysis"
    resources:
        mem_mb=study.memory,
    run:
        study.run("weigh", wildcards, log)
