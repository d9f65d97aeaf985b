"""What one unit, a site or a group of its `by`, puts in a bundle."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from casecohort_lib.audit.migration import efron_caution
from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import (
    Counts,
    Estimate,
    FragilePoints,
    NoEstimate,
    Real,
    SharedTest,
    Unit,
    real,
    travels,
)
from casecohort_lib.consortium.curves import Grid, grids
from casecohort_lib.consortium.disclosure import BREAKDOWN, breakdown_tells_counts, shared_counts
from casecohort_lib.consortium.head_counts import Persons
from casecohort_lib.consortium.interval_rule import Interval, IntervalRule
from casecohort_lib.consortium.markers import MarkerSharer
from casecohort_lib.consortium.meaning import site_bound
from casecohort_lib.consortium.shared_model import Models, Shared
from casecohort_lib.consortium.withholding import Withholding
from casecohort_lib.errors import Findings
from casecohort_lib.limits import FEWEST
from casecohort_lib.study.cautions import Caution, gravest
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.copies import as_one_copy
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.fragility import fragile
from casecohort_lib.study.quantity_table import Withheld, quantity_of
from casecohort_lib.study.tables import Table, Tables, objects
from casecohort_lib.study.terms import Term

R = TypeVar("R", bound=Shared)

_NO_FIT = "the model could not be fitted, for a reason given in the site's own report"
_THIN = f"withheld, as it rests on fewer than {FEWEST} events or people"


def first_copy(table: Table) -> Table:
    """One group's table in its first imputed copy, or the table itself if it has no copies."""
    return next(iter((table.copies() or {"": table}).values()))


@dataclass(frozen=True)
class UnitSharer:
    """Makes the units of one analysis, from the tables of all its groups."""

    tables: Tables
    settings: Settings
    models: Models
    results_format: int
    sent: Collection[Interval] = ()  # by earlier analyses of the same outcome

    def unit(self, group: str, cohort: Cohort) -> Unit:
        """The summary of one group of `by`, or of the whole site if `group` is empty."""
        split = {name: table.groups() or {group: table} for name, table in self.tables.items()}
        tables = {name: parts[group] for name, parts in split.items() if group in parts}
        sampling, persons = self.settings.sampling, Persons.of(cohort)
        whole_cohort = not (sampling.states_sizes or sampling.sets or cohort.about.sample_only)
        counts = shared_counts(persons.case, persons.member, persons.complete, whole_cohort)
        empty = Unit(
            group=group,
            counts=Counts(**counts),
            left_out=[],
            risks_withheld=False,
            ratios_withheld=False,
            breakdown_withheld=False,
            estimates=[],
            tests=[],
            covariance=[],
            covariance_robust=[],
            fragile_points=[],
            families=[],
            markers=[],
        )
        if self.settings.scan:
            fields = self._scan(cohort, tables)
        elif "estimates" in tables:
            fields = self._fit(cohort, tables)
        else:  # The reason why a group failed would count people.
            terms = self.models.outcome.coefficients()
            fields = {"left_out": [NoEstimate(term=term, why=_NO_FIT) for term in terms]}
        return Unit.model_validate({**dict(empty), **fields})

    def _scan(self, cohort: Cohort, tables: Tables) -> dict[str, object]:
        sharer, rows = MarkerSharer(cohort, self.settings), []
        for batch in range(1, self.settings.scan.batches + 1):
            if (fits := tables.get(f"scan/fits-{batch}")) is not None:
                rows += sharer.rows(first_copy(tables[f"scan/markers-{batch}"]), fits)
        return {
            "families": sharer.families,
            "markers": rows,
            "ratios_withheld": any(row.failure == "withheld" for row in rows),
        }

    def _fit(self, cohort: Cohort, tables: Tables) -> dict[str, object]:
        frame, pairs = self._estimates(tables), tables["covariance"].frame
        asked = frame[["start", "end"]].dropna().drop_duplicates().to_numpy().tolist()
        intervals = IntervalRule(cohort, [*self.settings.risk.intervals, *asked], self.sent)
        rules = Withholding(cohort, self.settings, self.models, intervals)
        hides_breakdown = self._breakdown_tells_counts(cohort, first_copy(tables["strata"]))
        if hides_breakdown:
            frame = frame.assign(**dict.fromkeys(BREAKDOWN, np.nan))
            pairs = pairs.assign(covariance_robust=np.nan)
        estimates = []
        withheld_under: set[Withheld] = set()
        for row in frame[frame["quantity"].map(travels)].to_dict("records"):
            rule = quantity_of(row["quantity"]).withheld
            if rules.allows(rule, row["term"], row["start"], row["end"]):
                estimates.append(_shared(Estimate, row))
            else:
                withheld_under.add(rule)
        sent = [row.term for row in estimates if row.quantity == "log_hr"]
        tests = tables["tests"].with_records().to_dict("records") if "tests" in tables else []
        return {
            "left_out": self._left_out(tables["coefficients"], sent),
            "risks_withheld": bool(withheld_under - {"few_people"}),
            "ratios_withheld": "few_people" in withheld_under,
            "breakdown_withheld": hides_breakdown,
            "estimates": estimates,
            "tests": [
                _shared(SharedTest, row)
                for row in tests
                if rules.allows_test(row["test"], row["term"])
            ],
            "covariance": _matrix(pairs, sent, "covariance"),
            "covariance_robust": _matrix(pairs, sent, "covariance_robust"),
            "fragile_points": self._fragile_points(tables, sent),
        }

    def _estimates(self, tables: Tables) -> pd.DataFrame:
        """Results of format 1 have no cautions, but all that is needed to work them out."""
        frame, method = tables["estimates"].with_records(), self.settings.method
        if self.results_format > 1:
            return frame
        fitted = Fitted(tables, method)
        of_terms = dict(zip(fitted.cohort.model.coefficients(), fitted.cautions, strict=True))
        cautions = [
            of_terms.get(term, efron_caution(quantity, method.efron))
            for quantity, term in zip(frame["quantity"], frame["term"], strict=True)
        ]
        return frame.assign(caution=objects(cautions))

    def _left_out(self, table: Table, sent: Sequence[Term]) -> list[NoEstimate]:
        coefficients = as_one_copy("coefficients", table)
        problems = dict(zip(coefficients["term"], coefficients["problem"], strict=True))
        return [
            NoEstimate(term=term, why=problems[term] or _THIN)
            for term in self.models.outcome.coefficients()
            if term not in sent
        ]

    def _breakdown_tells_counts(self, cohort: Cohort, strata: Table) -> bool:
        """A cause that is fitted to the whole cohort has no κ term either."""
        if self.settings.method.estimator != "weighted":
            return False
        lost = int((cohort.sample.people.measured & ~cohort.sample.complete).sum())
        kappa = strata.column("kappa")
        return bool(cohort.about.cohort_fits) or breakdown_tells_counts(kappa, lost)

    def _fragile_points(self, tables: Tables, sent: Sequence[Term]) -> list[FragilePoints]:
        """The coordinator can work out a curve, but not where one person carries it."""
        if self.results_format == 1 or site_bound(self.settings):
            return []
        found = []
        for grid in grids(self.models.outcome, self.settings.reference, Findings()):
            if grid.needs_only(sent):
                cautions = _cautions_along(grid, Fitted.each(tables, self.settings.method))
                marked = [at for at, caution in enumerate(cautions) if caution]
                grave = [at for at in marked if cautions[at].is_grave]
                found.append(FragilePoints(curve=grid.curve, marked=marked, grave=grave))
        return found


def _cautions_along(grid: Grid, copies: Sequence[Fitted]) -> list[Caution]:
    """For each point of a curve, the gravest caution that any imputed copy gives it."""
    by_copy = [
        fragile(copy.sample, copy.fit, grid.directions_for(copy.cohort.model.coefficients()))
        for copy in copies
    ]
    return list(map(gravest, zip(*by_copy, strict=True)))


def _shared(kind: type[R], row: Mapping[Hashable, object]) -> R:
    """Only the columns that are fields of `kind` leave."""
    values = {name: row[name] for name in kind.model_fields}
    return kind.model_validate(
        {name: real(value) if isinstance(value, float) else value for name, value in values.items()}
    )


def _matrix(pairs: pd.DataFrame, terms: Sequence[Term], column: str) -> list[list[Real]]:
    """From the table `covariance`, which has a row for each pair of names."""
    keys = zip(pairs["row"], pairs["column"], strict=True)
    values = dict(zip(keys, pairs[column], strict=True))
    names = list(map(str, terms))
    return [[real(values[row, other]) for other in names] for row in names]
