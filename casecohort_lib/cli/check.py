"""casecohort check"""

from casecohort_lib.cli import options
from casecohort_lib.cli.console import say
from casecohort_lib.errors import InputError, counted


def check(config: options.Config = None, data: options.Data = None) -> None:
    """List every problem in a config and its data, without fitting or writing anything."""
    from casecohort_lib.cli.study import load_study
    from casecohort_lib.pipeline.failures import by_analysis
    from casecohort_lib.pipeline.review import missing_code_lines, review
    from casecohort_lib.report.repeats import once

    project = load_study(config, data).project
    reviews = {name: review(project, settings) for name, settings in project.analyses.items()}
    several = len(reviews) > 1
    warnings_of = {}
    problems_of = {}
    for name, each in reviews.items():
        if each.counts:
            say(f"{name}: {each.counts}")
        warnings_of[name] = each.findings.warnings
        problems_of[name] = [str(problem) for problem in each.findings.problems]
    for line in missing_code_lines(project, reviews):
        say(line)
    for line in once(warnings_of, "warning: "):
        say(line)
    if problems := by_analysis(problems_of, several):
        raise InputError("\n".join([f"{counted(len(problems), 'problem')} found.", *problems]))
    say("No problems found.")
