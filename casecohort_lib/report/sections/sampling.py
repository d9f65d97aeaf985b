"""Who was analysed: the flow of people, the strata and their weights."""

from collections.abc import Iterator, Sequence

import pandas as pd

from casecohort_lib.report.content import AnalysisContent, Row, StudyContent
from casecohort_lib.report.grids import ABSENT, alike, notes_on, stacked
from casecohort_lib.report.lines import flow_lines
from casecohort_lib.report.methods import expressions
from casecohort_lib.report.numbers import count, percent, significant
from casecohort_lib.report.parts import Cells, Part
from casecohort_lib.report.phrases import capital

_MOST_STRATA = 60
_WEIGHTS = {
    "subcohort": "The weight is that of a subcohort member who is not a case",
    "cells": "Cases and non-cases are strata of their own. The weight is that of anyone sampled",
    "nested": "The fraction is the share of those who could be controls that was drawn. The "
    "weight is the controls' mean (each has their own)",
}


def sample(content: StudyContent) -> list[Part]:
    return [*_flow(content), *_strata(content.analyses), *_losses(content.analyses)]


def _flow(content: StudyContent) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        rows: list[Cells] = []
        before: dict[str, float] = {}
        for line in flow_lines(analysis):
            if line.step.who == "followed" and analysis.words.matched:
                continue
            step = str(line.step)
            if line.step.who == "subcohort_and_cases" and analysis.settings.sampling.also_sampled:
                step = "Subcohort, cases and others sampled"
            # Among sites' counts, a difference could be one of those that were suppressed.
            known = line.group in before and not content.sites
            gone = count(before[line.group] - line.remaining) if known else ""
            before[line.group] = line.remaining
            counts = line.subjects, line.cases, line.subcohort, line.subcohort_cases
            rows.append((line.group, step, gone, *counts))
        return rows

    analyses = content.analyses
    notes = ["Sites round their counts down."] if content.sites else []
    if any(pd.isna(value) for a in analyses for row in a.rows("flow") for value in row.values()):
        notes.append("* Withheld by the site, so that no small count can be worked out.")
    notes += notes_on(analyses, _flow_note)
    return stacked(
        analyses,
        cells,
        caption="People who remain after each step.",
        header=["Group", "Step", "Left out", "People", "Cases", "Subcohort", "Cases in subcohort"],
        labels=2,
        source="flow",
        notes=notes,
        most=10_000,
    )


def _flow_note(analysis: AnalysisContent) -> Iterator[str]:
    settings = analysis.settings
    if settings.sampling.states_sizes or analysis.is_unsized:
        yield "These count the file's people, who need not be the whole cohort."
    if analysis.words.matched:
        yield "A person counts once in each of their matched sets."
    if settings.outcome.follow_up:
        yield "An event outside the window of follow-up makes no case."
    if undecided := analysis.about.undecided.people:
        yield (
            f"Of those left out of the subset, {undecided:,} lack a value that it reads, and count "
            "as lacking a covariate."
        )
    if settings.scan:
        yield "The last step takes no account of missing markers."


def _in_group(analysis: AnalysisContent, group: str, stratum: str, columns: Sequence[str]) -> str:
    """A stratum's name after its group's, unless the strata's `columns` name the group already."""
    if not group or analysis.settings.selection.by in columns:
        return capital(stratum) if not columns else stratum
    return f"{group}: {stratum}"


def _stratum_cells(analysis: AnalysisContent, row: Row) -> Cells:
    sampling = analysis.settings.sampling
    if not sampling.strata:
        name = row["stratum"]
    elif sampling.scheme == "cells":  # the last part of its name is 'cases' or 'non-cases'
        name = analysis.words.stratum([*sampling.strata, ""], row["stratum"])
    else:
        name = analysis.words.stratum(sampling.strata, row["stratum"])
    unweighted = analysis.settings.method.estimator == "prentice"
    return (
        _in_group(analysis, row["group"], name, sampling.strata),
        count(row["cohort"]) if row["cohort"] else "unknown",
        count(row["cases"]),
        count(row["subcohort"]) if sampling.subcohort else "",
        count(row["subcohort_cases"]) if sampling.subcohort else "",
        count(row["phase_two"]),
        percent(row["sampling_fraction"]) or ABSENT,
        "not used" if unweighted else significant(row["weight"]) or ABSENT,
    )


def _strata(analyses: Sequence[AnalysisContent]) -> list[Part]:
    header = ["Stratum", "Cohort", "Cases", "Subcohort", "Cases in subcohort"]
    header += ["Sample", "Sampling fraction", "Weight"]
    sampled = [
        each for each in analyses if each.settings.sampling.is_sampled and each.rows("strata")
    ]
    parts: list[Part] = []
    for scheme, same in alike(sampled, lambda each: each.settings.sampling.scheme).items():
        notes = [
            f"{_WEIGHTS[scheme]}, before any allowance for lost covariates and any calibration."
        ]
        notes += notes_on(same, _strata_note)
        parts += stacked(
            same,
            lambda analysis: [_stratum_cells(analysis, row) for row in analysis.rows("strata")],
            caption="Sampling strata.",
            header=header,
            labels=1,
            source="strata",
            notes=notes,
            most=_MOST_STRATA,
        )
    return parts


def _strata_note(analysis: AnalysisContent) -> Iterator[str]:
    settings = analysis.settings
    sampling = settings.sampling
    if sampling.strata:
        yield f"Strata are of {analysis.words.said(*sampling.strata)}."
    if sampling.also_sampled:
        others = expressions.condition(analysis, sampling.also_sampled)
        yield f"The sample also holds those with {others}, who weigh 1."
    elif sampling.subcohort:
        yield "The sample is the subcohort and all cases."
    if settings.weighting.poststratified:
        yield "The fraction and the weight count non-cases alone."
    if sampling.sampling_fraction:
        yield "The cohort's size follows from the stated sampling fraction."
    if analysis.is_unsized:
        yield "No cohort size was given, and Prentice's estimator needs none."
    if sampling.weights_column:
        yield (
            "The weight is the mean of those given in the data, from which the cohort's size "
            "follows if it is neither stated nor borne out by the file's rows."
        )
    if analysis.is_domain:
        yield "Weights come from the whole sample, of which the subset or group is a domain."
    if settings.method.estimator != "weighted" and analysis.has_losses:
        yield (
            "This estimator leaves out those who lack a covariate. They are taken off the cases "
            "and the subcohort here, and off the cohort unless its size was stated."
        )


def _losses(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        columns = analysis.settings.losses.strata or ()
        return [
            (
                _in_group(
                    analysis, row["group"], analysis.words.stratum(columns, row["stratum"]), columns
                ),
                count(row["phase_two"]),
                count(row["phase_two"] - row["phase_three"]),
                count(row["phase_three"]),
                significant(row["weight"]) or ABSENT,
            )
            for row in analysis.rows("missing_strata")
        ]

    def note(analysis: AnalysisContent) -> Iterator[str]:
        if analysis.settings.losses.weights:
            yield "The weight is the mean of those given in the data."
        if analysis.settings.losses.formula:
            yield "The weight is the mean of those that the model of loss gives."
        if analysis.settings.scan:
            yield "A marker with missing values has weights of its own."

    losing = [
        each
        for each in analyses
        if each.settings.method.estimator == "weighted" and each.has_losses
    ]
    return stacked(
        losing,
        cells,
        caption="Lost covariates: people in the sample who lack one, and the others' weights.",
        header=["Stratum", "Sample", "Lost", "Complete", "Weight"],
        labels=1,
        source="missing_strata",
        notes=[
            "Complete: with every covariate. This weight multiplies the one for sampling.",
            *notes_on(losing, note),
        ],
        most=_MOST_STRATA,
    )
