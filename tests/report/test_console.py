"""The console says each thing once, and loses nothing."""

import re
from dataclasses import replace

from casecohort_lib.cli import console
from casecohort_lib.errors import Name, Notice
from casecohort_lib.report.repeats import once
from casecohort_lib.report.text import analysis_text, study_text
from tests.report import studies

ASSUMED = "The others stand for them. That assumes chance."


def of_group(text, group):
    return replace(Notice.of(text), group=Name(group))


def test_a_shared_warning_is_said_once_with_its_analyses():
    everywhere, mostly, rare = map(Notice.of, ["One.", "Two.", "Three."])
    notices = {name: [everywhere, mostly] for name in "abc"} | {"d": [everywhere, rare]}
    assert once(notices, "warning: ") == [
        "warning: One.",
        "warning: [all but d] Two.",
        "warning: [d] Three.",
    ]


def test_a_warning_of_several_groups_names_them_all():
    notices = [of_group("Thin.", group) for group in "abcdef"]
    named = "roups 'a', 'b', 'c', 'd', 'e' and 'f'"
    assert once({"main": notices}, "") == [f"G{named}: Thin."]
    assert once({"x": notices, "y": [Notice.of("Thin.")]}, "") == [f"[x: g{named}; y] Thin."]


def test_warnings_that_differ_in_their_counts_share_their_ending():
    notices = [of_group(f"{n} are lost. {ASSUMED}", group) for n, group in [(7, "a"), (9, "b")]]
    assert once({"main": notices}, "warning: ") == [
        "warning: Group 'a': 7 are lost.",
        "  Group 'b': 9 are lost.",
        f"  [all of these] {ASSUMED}",
    ]


def test_a_study_repeats_no_flow_warning_or_footnote_and_loses_nothing():
    keys = {"formula": "rcs(X1, 3) + X2 * X3_lost"}
    analyses = [
        studies.variant("first", **keys),
        studies.variant("second", **keys, ties="efron"),
        studies.variant("centres", **keys, by="centre"),
    ]
    text = study_text(analyses)
    for repeated in ("In the data", "is a spline", "holds where", "missing at random"):
        assert sum(repeated in line for line in text.splitlines()) == 1, repeated
    assert "note: X1 is a spline" in text
    squeezed = " ".join(text.split())
    for analysis in analyses:
        for line in analysis_text(analysis).splitlines():
            bare = re.sub(r"^(warning: |note: | +)?(Groups? '.*?': |\[all of these\] )?", "", line)
            for sentence in bare.split(". "):
                assert " ".join(sentence.split()) in squeezed


def test_progress_is_brief_without_a_terminal(monkeypatch, capsys):
    seconds = iter(range(1000))
    monkeypatch.setattr(console.time, "monotonic", lambda: next(seconds))
    with console.progress("Running") as advance:
        for done in range(1, 201):
            advance(done, 200)
    monkeypatch.undo()
    lines = capsys.readouterr().err.splitlines()
    assert lines == [f"Running: {done} of 200 steps" for done in (31, 63, 127, 200)]
