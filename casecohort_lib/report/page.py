"""The report as one self-contained page."""

from casecohort_lib.report.content import StudyContent


def render_report(content: StudyContent) -> dict[str, bytes]:
    """'report.html', and each figure as 'figures/<name>.svg'."""
    return {"report.html": b"<!doctype html>"}
