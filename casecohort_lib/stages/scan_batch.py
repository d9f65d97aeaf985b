"""scan_batch: one batch of markers, each through the steps of a single analysis.

The risk sets, the phase-two design and the adjusters' own fit are worked out once for the batch.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from casecohort_lib.config.settings import Calibration, Method, Terms, Weighting
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, InputError
from casecohort_lib.formula.model import Model
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.cox import fit_cox
from casecohort_lib.stats.estimands import design_based
from casecohort_lib.stats.raking import Auxiliaries
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.calibrating import built_auxiliaries, own_auxiliaries, raked
from casecohort_lib.study.cautions import fragile
from casecohort_lib.study.cohort import EXPOSURE, Cohort
from casecohort_lib.study.copies import combined
from casecohort_lib.study.estimates import Rows
from casecohort_lib.study.fitting import factor_sd, solve
from casecohort_lib.study.groups import for_each_group
from casecohort_lib.study.imputing import imputed_covariates
from casecohort_lib.study.marker_models import MarkerModels
from casecohort_lib.study.markers import MarkerFit, Markers
from casecohort_lib.study.solvers import heed_cox, warn_of_no_estimate
from casecohort_lib.study.tables import Table, Tables, copies_of, groups_of
from casecohort_lib.study.weighting import design_of, phase_two_again, with_losses


def scan_batch(
    tables: Tables,
    findings: Findings,
    terms: Terms,
    weighting: Weighting,
    method: Method,
    calibration: Calibration,
    auxiliary_intervals: list[list[float]],
) -> dict[str, Table]:
    (source,) = (name for name in tables if name.startswith("scan/markers-"))

    def scanners_of(group: Tables) -> list[_Scanner]:
        return [
            _Scanner(own, own[source], weighting, method, calibration, auxiliary_intervals)
            for own in copies_of(group).values()
        ]

    groups = groups_of(tables)
    parts = [each for group in (groups or {"": tables}).values() for each in scanners_of(group)]
    models = MarkerModels(
        terms,
        adjusters=Cohort.of(parts[0].tables).model,
        every_part=None if groups is None else lambda at: [p.with_marker(at) for p in parts],
    )

    def scan_group(group: Tables, findings: Findings) -> dict[str, Table]:
        scanners = scanners_of(group)
        names = scanners[0].markers.about(Markers).markers
        fits = [fit for at, name in enumerate(names) for fit in _fits(scanners, models, at, name)]
        return {source.replace("markers", "fits"): Table.of_records(MarkerFit, fits)}

    return for_each_group(scan_group, tables, findings)


@dataclass(frozen=True)
class _Found:
    """For the terms with the marker in them."""

    rows: Rows
    families: list[str]
    sds: list[float]
    reference: str


def _fits(scanners: list["_Scanner"], models: MarkerModels, at: int, name: str) -> list[MarkerFit]:
    """One for each term with the marker in it, or one with the reason why there is no fit."""
    findings, cohorts = Findings(), [scanner.with_marker(at) for scanner in scanners]
    first = cohorts[0]
    common = MarkerFit(
        name,
        subjects=int(first.analysed.sum()),
        cases=int((first.analysed & first.sampled(first.case)).sum()),
        lost=int((first.measured & ~first.complete).sum()),
    )
    try:
        model = models.model(at, name, cohorts, findings)
        found = [
            each.fit(name, own, model, findings)
            for each, own in zip(scanners, cohorts, strict=True)
        ]
        rows = combined([each.rows for each in found])
    except InputError as error:
        return [replace(common, failure=" ".join(str(error).splitlines()))]
    estimates, df = rows.estimates, rows.estimates.df
    variance, sds = estimates.variance, np.mean([each.sds for each in found], axis=0)
    return [
        replace(
            common,
            term=term,
            family=found[0].families[place],
            reference=found[0].reference,
            estimate=estimates.value[place],
            variance=design_based(variance)[place],
            variance_robust=variance[-1, place],
            df=np.inf if df is None else df[place],
            sd=sds[place],
            warnings=" ".join(findings.warnings),
            caution=rows.cautions[place],
        )
        for place, term in enumerate(rows.terms)
    ]


@dataclass
class _Scanner:
    tables: Tables
    markers: Table
    weighting: Weighting
    method: Method
    calibration: Calibration
    auxiliary_intervals: list[list[float]]

    @cached_property
    def start(self) -> dict[str, float]:
        """The adjusters' coefficients without any marker, from which each fit is a short way."""
        cohort = Cohort.of(self.tables)
        if not cohort.model.layout:
            return {}
        method = replace(self.method, estimator="weighted", efron=False)
        outcome = fit_cox(cohort.sample_with(design_of(self.tables), method).likelihood)
        if not outcome.estimable.all():
            return {}
        return dict(zip(cohort.model.names(), outcome.fit.beta, strict=True))

    @cached_property
    def matrix(self) -> Floats:
        about = self.markers.about(Markers)
        return np.asarray(self.markers.column("value").reshape(len(about.markers), about.rows))

    def with_marker(self, at: int) -> Cohort:
        about, values = self.markers.about(Markers), self.matrix[at]
        levels = about.levels.get(about.markers[at])
        marker = values if levels is None else Category(values.astype(np.intp), levels)
        return Cohort.of(self.tables).with_exposure(marker)

    def fit(self, name: str, cohort: Cohort, model: Model, findings: Findings) -> _Found:
        method, base = self.method, design_of(self.tables)
        cohort.model = model
        design = phase_two_again(base, cohort, self.weighting, method.estimator)
        design = with_losses(design, cohort, method.estimator, findings, scanning=True)
        calibration = None
        if self.calibration:
            if self.calibration.method is None:
                columns, names = own_auxiliaries(cohort)
            else:
                imputed, _ = imputed_covariates(cohort, design, findings)
                columns, names, _ = built_auxiliaries(
                    cohort,
                    design,
                    imputed,
                    self.calibration.method,
                    self.auxiliary_intervals,
                    method.efron,
                    findings,
                )
            calibration = raked(
                Auxiliaries.of(columns, cohort.sample), names, design, findings
            ).calibration
        sample = cohort.sample_with(design, method, calibration)
        families, terms = model.names(), model.names({EXPOSURE: name})
        start = np.array([self.start.get(term, 0.0) for term in families])
        outcome = solve(sample, terms, cohort.about.grouped, findings, start)
        involved = {f for f, each in model.factors.items() if EXPOSURE in each.expression.columns}
        wanted = model.involving(involved)
        if not outcome.estimable[wanted].all():  # a group can do without an adjuster's estimate
            heed_cox(outcome, terms, tolerant=False)
        warn_of_no_estimate(outcome, terms, findings)
        fit = outcome.fit
        cautions = fragile(sample, fit, np.eye(len(terms))[wanted], scanning=True)
        return _Found(
            Rows(
                "log_hr",
                [terms[at] for at in wanted],
                sample.coefficients(fit, wanted),
                cautions=cautions,
            ),
            [families[at] for at in wanted],
            [
                _spread(cohort, sample, {f for f, *_ in model.layout[at]} & involved)
                for at in wanted
            ],
            "/".join(levels[0] for f in sorted(involved) if (levels := model.factors[f].levels)),
        )


def _spread(cohort: Cohort, sample: Sample, factors: set[str]) -> float:
    """The cohort's standard deviation of the one factor through which a term has the marker."""
    factor = cohort.model.factors[min(factors)]
    if len(factors) > 1 or factor.suffixes != [""]:
        return np.nan
    return factor_sd(cohort, sample, factor)
