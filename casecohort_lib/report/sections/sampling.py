"""Who was analysed: the flow of people, the strata and their weights."""

from collections.abc import Sequence

import pandas as pd

from casecohort_lib.report.content import AnalysisContent, Row, StudyContent
from casecohort_lib.report.grids import ABSENT, alike, notes_on, stacked
from casecohort_lib.report.numbers import count, percent, significant
from casecohort_lib.report.parts import Cells, Part
from casecohort_lib.report.wording import capital, joined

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
        sampling = analysis.settings.sampling
        drawn = sampling.subcohort is not None
        for row in analysis.rows("flow"):
            group, step = row["group"], row["step"]
            if step == "With follow-up" and analysis.words.matched:
                continue
            if step == "Subcohort and cases" and sampling.also_sampled:
                step = "Subcohort, cases and others sampled"
            # Among sites' counts, a difference could be one of those that were suppressed.
            known = group in before and not content.sites
            gone = count(before[group] - row["subjects"]) if known else ""
            before[group] = row["subjects"]
            members = [count(row[k]) if drawn else "" for k in ("subcohort", "subcohort_cases")]
            rows.append((group, step, gone, count(row["subjects"]), count(row["cases"]), *members))
        return rows

    analyses = content.analyses
    notes = ["Sites round their counts down."] if content.sites else []
    if any(
        pd.isna(value) for each in analyses for row in each.rows("flow") for value in row.values()
    ):
        notes.append("* Withheld by the site, so that no small count can be worked out.")
    notes += notes_on(analyses, _flow_note)
    header = ["Group", "Step", "Left out", "People", "Cases", "Subcohort", "Cases in subcohort"]
    caption = "People who remain after each step."
    return stacked(caption, header, 2, analyses, "flow", cells, notes, most=10_000)


def is_unsized(analysis: AnalysisContent) -> bool:
    """Whether the file holds the sample alone, and the cohort's size is unknown."""
    strata = analysis.rows("strata")
    return bool(strata) and not any(row["cohort"] for row in strata)


def is_domain(analysis: AnalysisContent) -> bool:
    """Whether weights come from more people than the subset or group has."""
    settings, steps = analysis.settings, [row["step"] for row in analysis.rows("flow")]
    if settings.sampling.states_sizes or settings.sampling.nested:
        return bool(
            settings.selection.subset or (settings.selection.by and "strata" in analysis.tables)
        )
    drawn = [at for at, step in enumerate(steps) if step in ("Subcohort and cases", "Sampled")]
    return bool(drawn) and "In the subset" in steps[drawn[0] :]


def _flow_note(analysis: AnalysisContent) -> list[str]:
    settings = analysis.settings
    partial = settings.sampling.states_sizes or is_unsized(analysis)
    said = {
        "These count the file's people, who need not be the whole cohort.": partial,
        "A person counts once in each of their matched sets.": analysis.words.matched,
        "An event outside the window of follow-up makes no case.": settings.outcome.follow_up,
        "The last step takes no account of missing markers.": settings.scan,
    }
    return [text for text, holds in said.items() if holds]


def _strata(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        sampling, unweighted = (
            analysis.settings.sampling,
            analysis.settings.method.estimator == "prentice",
        )
        columns = [*sampling.strata, *[""] * (sampling.scheme == "cells")]

        def members(row: Row) -> list[str]:
            return [
                count(row[k]) if sampling.subcohort else ""
                for k in ("subcohort", "subcohort_cases")
            ]

        return [
            (
                *(
                    row["group"],
                    analysis.words.stratum(columns, row["stratum"])
                    if sampling.strata
                    else capital(row["stratum"]),
                ),
                *(
                    count(row["cohort"]) if row["cohort"] else "unknown",
                    count(row["cases"]),
                    *members(row),
                    count(row["phase_two"]),
                ),
                percent(row["sampling_fraction"]) or ABSENT,
                "not used" if unweighted else significant(row["weight"]) or ABSENT,
            )
            for row in analysis.rows("strata")
        ]

    header = ["Group", "Stratum", "Cohort", "Cases", "Subcohort", "Cases in subcohort"]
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
        parts += stacked("Sampling strata.", header, 2, same, "strata", cells, notes, _MOST_STRATA)
    return parts


def _strata_note(analysis: AnalysisContent) -> list[str]:
    settings, sampling = analysis.settings, analysis.settings.sampling
    also = sampling.also_sampled
    said = {
        f"Strata are of {joined(map(analysis.words.said, sampling.strata))}.": sampling.strata,
        "The sample is the subcohort and all cases.": sampling.subcohort
        and not sampling.also_sampled,
        f"The sample also holds those with ‘{also}’, who weigh 1.": also,
        "The fraction and the weight count non-cases alone.": settings.weighting.poststratified,
        "The cohort's size follows from the stated sampling fraction.": sampling.sampling_fraction,
        "No cohort size was given, and Prentice's estimator needs none.": is_unsized(analysis),
        "The weight is the mean of those given in the data, from which the cohort's size follows "
        "if it is neither stated nor borne out by the file's rows.": sampling.weights_column,
        "Weights come from the whole sample, of which the subset or group is a domain.": is_domain(
            analysis
        ),
        "Those who lack a covariate count only in the sample, and in a cohort size that was "
        "stated.": settings.method.estimator != "weighted" and _lost(analysis),
    }
    return [text for text, holds in said.items() if holds]


def _lost(analysis: AnalysisContent) -> bool:
    return any(row["phase_three"] < row["phase_two"] for row in analysis.rows("missing_strata"))


def _losses(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        columns = analysis.settings.losses.strata or ()
        return [
            (
                *(
                    row["group"],
                    analysis.words.stratum(columns, row["stratum"]),
                    count(row["phase_two"]),
                ),
                *(count(row["phase_two"] - row["phase_three"]), count(row["phase_three"])),
                significant(row["weight"]) or ABSENT,
            )
            for row in analysis.rows("missing_strata")
        ]

    def note(analysis: AnalysisContent) -> list[str]:
        losses = analysis.settings.losses
        said = {
            "The weight is the mean of those given in the data.": losses.weights,
            "The weight is the mean of those that the model of loss gives.": losses.formula,
            "A marker with missing values has weights of its own.": analysis.settings.scan,
        }
        return [text for text, holds in said.items() if holds]

    losing = [
        each for each in analyses if each.settings.method.estimator == "weighted" and _lost(each)
    ]
    notes = ["Complete: with every covariate. The weights multiply.", *notes_on(losing, note)]
    header = ["Group", "Stratum", "Sample", "Lost", "Complete", "Weight"]
    caption = "Lost covariates: the phase-three strata."
    return stacked(caption, header, 2, losing, "missing_strata", cells, notes, _MOST_STRATA)
