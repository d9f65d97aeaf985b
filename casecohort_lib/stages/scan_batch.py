"""scan_batch: one batch of markers, each through the steps of a single analysis.

The risk sets, the phase-two design and the adjusters' own fit are worked out once for the batch.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from casecohort_lib.config.settings import CalibrationSettings, Method, Terms, Weighting
from casecohort_lib.errors import EstimationError, Findings, InputError
from casecohort_lib.formula.coefficients import Coefficient
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.estimands import design_based
from casecohort_lib.stats.raking import Auxiliaries, Calibration
from casecohort_lib.study.calibrating import built_auxiliaries, own_auxiliaries, raked
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.copies import combined
from casecohort_lib.study.estimates import Rows
from casecohort_lib.study.fitting import factor_sd
from casecohort_lib.study.flow import FlowAbout
from casecohort_lib.study.fragility import fragile
from casecohort_lib.study.groups import for_each_group
from casecohort_lib.study.imputing import imputed_covariates
from casecohort_lib.study.marker_models import MarkerModel, MarkerModels
from casecohort_lib.study.markers import NO_EFFECT, MarkerFit, Markers, marker_values
from casecohort_lib.study.model_fit import Required, fit_model
from casecohort_lib.study.privacy import PrivateNames
from casecohort_lib.study.solvers import warn_of_no_estimate
from casecohort_lib.study.tables import Table, Tables, copies_of, groups_of
from casecohort_lib.study.terms import OfMarker
from casecohort_lib.study.weighting import design_of, phase_two_again, with_losses


def scan_batch(
    tables: Tables,
    findings: Findings,
    terms: Terms,
    weighting: Weighting,
    method: Method,
    calibration: CalibrationSettings,
    auxiliary_intervals: list[list[float]],
) -> dict[str, Table]:
    """One table of fits, for the markers of the one batch among `tables`."""
    (source,) = (name for name in tables if name.startswith("scan/markers-"))

    def scanners_of(group: Tables) -> list[_Scanner]:
        return [
            _Scanner(own, own[source], weighting, method, calibration, auxiliary_intervals)
            for own in copies_of(group).values()
        ]

    groups, private = groups_of(tables), tables["flow"].about(FlowAbout).private
    parts = [each for group in (groups or {"": tables}).values() for each in scanners_of(group)]
    models = MarkerModels(
        terms,
        adjusters=Cohort.of(parts[0].tables).model,
        every_part=None if groups is None else lambda at: [p.with_marker(at) for p in parts],
    )

    def scan_group(group: Tables, findings: Findings) -> dict[str, Table]:
        scanners = scanners_of(group)
        names = scanners[0].markers.about(Markers).markers
        fits = [
            fit
            for at, name in enumerate(names)
            for fit in _fits(scanners, models, at, name, private)
        ]
        return {source.replace("markers", "fits"): Table.of_records(MarkerFit, fits)}

    return for_each_group(scan_group, tables, findings)


@dataclass(frozen=True)
class _Found:
    """One copy's results for the terms with the marker in them."""

    rows: Rows
    sds: list[float]


def _fits(
    scanners: list["_Scanner"], models: MarkerModels, at: int, name: str, private: PrivateNames
) -> list[MarkerFit]:
    """One for each term with the marker in it, or one with the reason why there is no fit.

    Reasons and warnings are stored as words, so they pass the gate first.
    """
    findings, cohorts = Findings(), [scanner.with_marker(at) for scanner in scanners]
    first = cohorts[0].sample
    common = MarkerFit(
        exposure=name,
        term=OfMarker(name, NO_EFFECT),
        subjects=int(first.analysed.sum()),
        cases=int((first.analysed & first.people.case).sum()),
        lost=int((first.people.measured & ~first.complete).sum()),
    )
    try:
        model = models.model(at, name, cohorts, findings)
        found = [
            scanner.fit(name, cohort.with_model(model.model), model, findings)
            for scanner, cohort in zip(scanners, cohorts, strict=True)
        ]
    except InputError as error:
        return [replace(common, failure=str(private.shown(error.notice)))]
    rows = combined([each.rows for each in found])
    estimates, df = rows.estimates, rows.estimates.df
    variance, sds = estimates.variance, np.mean([each.sds for each in found], axis=0)
    return [
        replace(
            common,
            term=cast(OfMarker, term),
            family=model.families[column],
            reference=model.reference,
            estimate=estimates.value[place],
            variance=design_based(variance)[place],
            variance_robust=variance[-1, place],
            df=np.inf if df is None else df[place],
            sd=sds[place],
            warnings=" ".join(str(private.shown(each)) for each in findings.warnings),
            caution=rows.cautions[place],
        )
        for place, (term, column) in enumerate(zip(rows.terms, model.wanted, strict=True))
    ]


@dataclass
class _Scanner:
    """Fits a batch's markers in one group and imputed copy."""

    tables: Tables
    markers: Table
    weighting: Weighting
    method: Method
    calibration: CalibrationSettings
    auxiliary_intervals: list[list[float]]

    @cached_property
    def start(self) -> dict[Coefficient, float]:
        """The adjusters' coefficients without any marker, from which each fit is a short way."""
        cohort = Cohort.of(self.tables)
        method = replace(self.method, estimator="weighted", efron=False)
        terms = cohort.model.coefficients()
        try:
            outcome = fit_model(
                cohort.sample_with(design_of(self.tables), method), terms, "all", Findings()
            )
        except EstimationError:  # each marker's own fit will say why
            return {}
        return dict(zip(terms, outcome.fit.beta, strict=True))

    def with_marker(self, at: int) -> Cohort:
        of_everyone = self.markers.about(Markers).of_everyone
        return Cohort.of(self.tables).with_marker(marker_values(self.markers, at), of_everyone)

    def fit(self, name: str, cohort: Cohort, model: MarkerModel, findings: Findings) -> _Found:
        """The steps of a single analysis, from the weights for loss to the variance."""
        estimator = self.method.estimator
        design = phase_two_again(design_of(self.tables), cohort, self.weighting, estimator)
        design = with_losses(design, cohort, estimator, findings, scanning=True)
        sample = cohort.sample_with(design, self.method, self._calibrated(cohort, design, findings))
        terms = model.terms(name)
        start = np.array([self.start.get(family, 0.0) for family in model.families])
        # A group of `by` can do without an adjuster's estimate.
        required: Required = model.wanted if cohort.about.grouped else "all"
        outcome = fit_model(sample, terms, required, findings, start)
        warn_of_no_estimate(outcome, terms, findings)
        fit = outcome.fit
        rows = Rows.of(
            "log_hr",
            [terms[at] for at in model.wanted],
            sample.coefficients(fit, model.wanted),
            fragile(sample, fit, np.eye(len(terms))[model.wanted], scanning=True),
        )
        numbers = model.numbers
        return _Found(rows, [factor_sd(cohort, sample, f) if f else np.nan for f in numbers])

    def _calibrated(self, cohort: Cohort, design: Design, findings: Findings) -> Calibration | None:
        if not self.calibration:
            return None
        if (method := self.calibration.method) is None:
            built = own_auxiliaries(cohort)
        else:
            imputed, _ = imputed_covariates(cohort, design, findings)
            spans, efron = self.auxiliary_intervals, self.method.efron
            built = built_auxiliaries(cohort, design, imputed, method, spans, efron, findings)
        auxiliaries = Auxiliaries.of(built.columns, cohort.sample.positions)
        return raked(auxiliaries, built.names, design, findings).calibration
