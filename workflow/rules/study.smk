# The whole study. Summaries are made aside and published together, so that a run which fails
# leaves the former ones in place.


rule collect:
    """Every analysis's estimates in one table; likewise pools and scans."""
    input:
        study.inputs("collect"),
    output:
        **study.summaries("collect", study.staged),
    log:
        f"{study.logs}collect.log",
    localrule: True
    run:
        study.run("collect", wildcards, log)


rule report:
    """The report, its figures, and the summary that the console shows."""
    input:
        study.inputs("report"),
    output:
        **study.summaries("report", study.staged),
    log:
        f"{study.logs}report.log",
    localrule: True
    run:
        study.run("report", wildcards, log)


rule publish:
    """Put the summaries in place with their manifest, and the former ones in history/."""
    input:
        study.inputs("publish"),
    output:
        **study.summaries("collect", study.results),
        **study.summaries("report", study.results),
        manifest=f"{study.results}manifest.json",
    log:
        f"{study.logs}publish.log",
    localrule: True
    run:
        study.run("publish", wildcards, log)
