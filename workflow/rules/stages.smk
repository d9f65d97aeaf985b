# A rule for each stage that the config calls for, as the stage graph has them: validate, weigh,
# fit and so on. `snakemake --rulegraph` draws them.

for stage in study.stage_rules:

    rule:
        name:
            stage.name
        input:
            study.inputs(stage.name),
        output:
            **stage.outputs,
        log:
            stage.log,
        wildcard_constraints:
            analysis=stage.analyses,
            batch=r"\d+",
        params:
            stage=stage.name,
        group:
            stage.group
        resources:
            mem_mb=study.memory,
        run:
            study.run(params.stage, wildcards, log)


if study.shares:

    rule analyses:
        """Under `casecohort run`, a share of a large study's analyses, stage after stage."""
        output:
            touch("share-{share}"),
        log:
            "share-{share}.log",
        wildcard_constraints:
            share=r"\d+",
        run:
            study.run_share(wildcards)
