"""Who was analysed: the flow of subjects, the strata and their weights, and the covariates."""

import math
from collections.abc import Hashable, Sequence

import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.report.content import AnalysisContent, StudyContent
from casecohort_lib.report.grids import ABSENT, Column, Row, names, rows_of, side_by_side, stacked
from casecohort_lib.report.numbers import count, percent, significant
from casecohort_lib.report.parts import Cell, Cells, Part

_MOST_STRATA = 60


def sample(content: StudyContent) -> list[Part]:
    analyses = content.analyses
    return [*_flow(content), *_strata(analyses), *_losses(analyses), *_covariates(analyses)]


def _flow(content: StudyContent) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        rows: list[Cells] = []
        before: dict[str, float] = {}
        for row in rows_of(analysis, "flow"):
            group, sampled = row["group"], analysis.settings.sampling.subcohort is not None
            # Among sites' counts, a difference could be one of those that were suppressed.
            known = group in before and not content.sites
            gone = count(before[group] - row["subjects"]) if known else ""
            before[group] = row["subjects"]
            members = [count(row[key]) * sampled for key in ("subcohort", "subcohort_cases")]
            rows.append(
                (group, row["step"], gone, count(row["subjects"]), count(row["cases"]), *members)
            )
        return rows

    analyses = content.analyses
    notes = ["Sites round their counts down."] if content.sites else []
    if any(
        pd.isna(each.tables["flow"]).any(axis=None) for each in analyses if "flow" in each.tables
    ):
        notes.append("* Withheld by the site, so that no small count can be worked out.")
    if partial := [each for each in analyses if _beyond_file(each.settings)]:
        notes.append(
            f"In {names(partial)}, these are counts of the file's rows, which need not be the "
            "whole cohort."
        )
    if scans := [each for each in analyses if each.settings.scan.batches]:
        notes.append(f"In {names(scans)}, the last step takes no account of missing markers.")
    header = ["Group", "Step", "Left out", "Subjects", "Cases"]
    header += ["Subcohort", "Cases in subcohort"]
    caption = "Subjects who remain after each step."
    return stacked(caption, header, 2, analyses, "flow", cells, notes, most=10_000)


def _strata(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        counts = ("cohort", "cases", "subcohort", "subcohort_cases", "phase_two")
        unweighted = analysis.settings.method.estimator == "prentice"
        return [
            (
                *(row["group"], row["stratum"], *(count(row[key]) for key in counts)),
                percent(row["sampling_fraction"]) or ABSENT,
                "not used" if unweighted else significant(row["weight"]) or ABSENT,
            )
            for row in rows_of(analysis, "strata")
        ]

    sampled = [
        a for a in analyses if a.settings.sampling.subcohort is not None and "strata" in a.tables
    ]
    notes = [
        "Phase two is the subcohort and all cases. The weight is that of a subcohort member who "
        "is not a case, before any allowance for lost covariates and any calibration."
    ]
    if some := [each for each in sampled if each.settings.weighting.poststratified]:
        notes.append(f"In {names(some)}, the fraction and the weight count non-cases alone.")
    if some := [each for each in sampled if each.settings.sampling.weights_column]:
        notes.append(
            f"In {names(some)}, the weight is the mean of those given in the data, from which the "
            "cohort's size follows if it is neither stated nor borne out by the file's rows."
        )
    if some := [each for each in sampled if _is_domain(each)]:
        notes.append(
            f"In {names(some)}, where the file lacks part of the cohort, weights come from the "
            "whole sample: only the count of phase two is that of the subset or group."
        )
    if some := [
        each for each in sampled if each.settings.method.estimator != "weighted" and _lost(each)
    ]:
        notes.append(
            f"In {names(some)}, those who lack a covariate count only in phase two, and in a "
            "cohort size that was stated."
        )
    header = ["Group", "Stratum", "Cohort", "Cases", "Subcohort", "Cases in subcohort"]
    header += ["Phase two", "Sampling fraction", "Weight"]
    return stacked("Sampling strata.", header, 2, sampled, "strata", cells, notes, _MOST_STRATA)


def _is_domain(analysis: AnalysisContent) -> bool:
    settings = analysis.settings
    return _beyond_file(settings) and bool(settings.selection.subset or settings.selection.by)


def _beyond_file(settings: Settings) -> bool:
    return bool(settings.sampling.cohort_size or settings.sampling.weights_column)


def _lost(analysis: AnalysisContent) -> bool:
    strata = analysis.tables.get("missing_strata")
    return strata is not None and bool((strata["phase_three"] < strata["phase_two"]).any())


def _losses(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        return [
            (
                *(row["group"], row["stratum"], count(row["phase_two"])),
                *(count(row["phase_two"] - row["phase_three"]), count(row["phase_three"])),
                significant(row["weight"]) or ABSENT,
            )
            for row in rows_of(analysis, "missing_strata")
        ]

    losing = [
        each for each in analyses if each.settings.method.estimator == "weighted" and _lost(each)
    ]
    notes = ["Phase three is those of phase two with every covariate. The weights multiply."]
    if some := [each for each in losing if each.settings.losses.weights]:
        notes.append(f"In {names(some)}, the weight is the mean of those given in the data.")
    if some := [each for each in losing if each.settings.scan.batches]:
        notes.append(f"In {names(some)}, a marker with missing values has weights of its own.")
    header = ["Group", "Stratum", "Phase two", "Lost", "Phase three", "Weight"]
    caption = "Lost covariates: the phase-three strata."
    return stacked(caption, header, 2, losing, "missing_strata", cells, notes, _MOST_STRATA)


def _covariates(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def summary(row: Row, among: str) -> Cell:
        mean, spread = row[f"{among}_mean"], row[f"{among}_sd"]
        if math.isnan(mean):
            return Cell("too few")
        return (
            Cell(percent(mean))
            if row["level"]
            else Cell(significant(mean), f"({significant(spread)})")
        )

    columns = []
    for analysis in analyses:
        rows: dict[tuple[Hashable, ...], Row] = {
            (row["group"], ": ".join(filter(None, [row["covariate"], row["level"]]))): row
            for row in rows_of(analysis, "covariates")
        }
        columns.append(Column(analysis, ["Cases", "Weighted"], rows))
    return side_by_side(
        "Covariates: mean (standard deviation), or each level's share.",
        ["Group", "Covariate"],
        columns,
        "covariates",
        lambda row: (summary(row, "cases"), summary(row, "weighted")),
        [
            "Both columns rest on subjects with every covariate. Cases are not weighted. "
            "Weighted: the whole sample, weighted to stand for the cohort."
        ],
    )
