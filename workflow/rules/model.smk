# From the weighted sample to estimates and their checks.


rule fit:
    """The Cox model and its baseline hazard."""
    input:
        study.inputs("fit"),
    output:
        coefficients=f"{ANALYSIS}/coefficients.parquet",
        baseline_hazard=f"{ANALYSIS}/baseline_hazard.parquet",
    log:
        f"{LOGS}/fit.log",
    group:
        "analysis"
    resources:
        mem_mb=study.memory,
    run:
        study.run("fit", wildcards, log)


rule influence:
    """Each subject's influence on the log hazard ratios."""
    input:
        study.inputs("influence"),
    output:
        influences=f"{ANALYSIS}/influences.parquet",
    log:
        f"{LOGS}/influence.log",
    group:
        "analysis"
    resources:
        mem_mb=study.memory,
    run:
        study.run("influence", wildcards, log)


rule variance:
    """Hazard ratios, hazards and risks, with design-based variances."""
    input:
        study.inputs("variance"),
    output:
        estimates=f"{ANALYSIS}/estimates.parquet",
        covariance=f"{ANALYSIS}/covariance.parquet",
    log:
        f"{LOGS}/variance.log",
    group:
        "analysis"
    resources:
        mem_mb=study.memory,
    run:
        study.run("variance", wildcards, log)


rule curves:
    """The profiles' risks over time."""
    input:
        study.inputs("curves"),
    output:
        risk_curves=f"{ANALYSIS}/risk_curves.parquet",
    log:
        f"{LOGS}/curves.log",
    group:
        "analysis"
    resources:
        mem_mb=study.memory,
    run:
        study.run("curves", wildcards, log)


rule diagnose:
    """Covariate summaries, proportional hazards and convergence."""
    input:
        study.inputs("diagnose"),
    output:
        covariates=f"{ANALYSIS}/covariates.parquet",
        proportional_hazards=f"{ANALYSIS}/proportional_hazards.parquet",
        residuals=f"{ANALYSIS}/residuals.parquet",
        solvers=f"{ANALYSIS}/solvers.parquet",
    log:
        f"{LOGS}/diagnose.log",
    group:
        "analysis"
    resources:
        mem_mb=study.memory,
    run:
        study.run("diagnose", wildcards, log)


rule pool:
    """With `by`: pool the groups."""
    input:
        study.inputs("pool"),
    output:
        pooled=f"{ANALYSIS}/pooled.parquet",
    log:
        f"{LOGS}/pool.log",
    group:
        "analysis"
    resources:
        mem_mb=study.memory,
    run:
        study.run("pool", wildcards, log)
