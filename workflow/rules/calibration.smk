# For calibrated analyses only.


rule impute:
    """Predict the phase-two covariates for the whole cohort."""
    input:
        study.inputs("impute"),
    output:
        imputed=f"{ANALYSIS}/imputed.parquet",
        imputation=f"{ANALYSIS}/imputation.parquet",
    log:
        f"{LOGS}/impute.log",
    group:
        "analysis"
    resources:
        mem_mb=study.memory,
    run:
        study.run("impute", wildcards, log)


rule auxiliaries:
    """Build the columns whose cohort totals the weights are to match."""
    input:
        study.inputs("auxiliaries"),
    output:
        auxiliaries=f"{ANALYSIS}/auxiliaries.parquet",
    log:
        f"{LOGS}/auxiliaries.log",
    group:
        "analysis"
    resources:
        mem_mb=study.memory,
    run:
        study.run("auxiliaries", wildcards, log)


rule calibrate:
    """Rake the design weights."""
    input:
        study.inputs("calibrate"),
    output:
        calibrated_weights=f"{ANALYSIS}/calibrated_weights.parquet",
        spread=f"{ANALYSIS}/spread.parquet",
    log:
        f"{LOGS}/calibrate.log",
    group:
        "analysis"
    resources:
        mem_mb=study.memory,
    run:
        study.run("calibrate", wildcards, log)
