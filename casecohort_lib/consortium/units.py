"""What one unit, a site or a group of its `by`, puts in a bundle."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel

from casecohort_lib.audit.migration import former_caution
from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import (
    QUANTITIES,
    RISKS,
    Counts,
    Estimate,
    FragilePoints,
    SharedTest,
    Unit,
    real,
)
from casecohort_lib.consortium.curves import grids
from casecohort_lib.consortium.disclosure import BREAKDOWN, breakdown_tells_counts, shared_counts
from casecohort_lib.consortium.markers import shared_markers
from casecohort_lib.consortium.meaning import site_bound
from casecohort_lib.consortium.withholding import Withholding, person_codes
from casecohort_lib.errors import Findings
from casecohort_lib.formula.model import Model
from casecohort_lib.stats.arrays import Bools
from casecohort_lib.study.cautions import fragile, gravest, is_grave
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.copies import as_one_copy
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.privacy import FEWEST
from casecohort_lib.study.tables import Table, Tables

R = TypeVar("R", bound=BaseModel)
_NO_FIT = "the model could not be fitted, for a reason given in the site's own report"
_THIN = f"withheld, as it rests on fewer than {FEWEST} events or people"


def first_copy(table: Table) -> Table:
    return next(iter((table.copies() or {"": table}).values()))


def head_counts(cohort: Cohort) -> tuple[Bools, Bools, Bools]:
    """For each person in the domain: whether a case, in the subcohort, and complete."""
    people = cohort.people
    who = cohort.rows.episodes.last(person_codes(cohort))  # one person may be in several sets
    inside = np.unique(who if people.domain is None else who[people.domain])
    case, member, complete = (
        (np.bincount(who, marks) > 0)[inside]
        for marks in (people.case, people.member, people.complete)
    )
    return case, member, complete


@dataclass(frozen=True)
class Site:
    """One analysis's results. `models` lack the levels whose names stay at the site."""

    tables: Tables
    settings: Settings
    models: Mapping[str, Model]
    results_format: int

    def unit(self, group: str, cohort: Cohort) -> Unit:
        split = {name: table.groups() or {group: table} for name, table in self.tables.items()}
        tables = {name: parts[group] for name, parts in split.items() if group in parts}
        sampling = self.settings.sampling
        whole_cohort = not (sampling.states_sizes or sampling.sets or cohort.about.sample_only)
        unit = Unit(
            group=group,
            counts=Counts(**shared_counts(*head_counts(cohort), whole_cohort)),
            left_out={},
            risks_withheld=False,
            ratios_withheld=False,
            breakdown_withheld=False,
            estimates=[],
            tests=[],
            covariance=[],
            covariance_robust=[],
            fragile_points={},
            markers=[],
        )
        if self.settings.scan:
            found = self._scan(cohort, tables)
        elif "estimates" in tables:
            found = self._fit(cohort, tables)
        else:  # why a group failed is told in words that count people
            found = {"left_out": dict.fromkeys(self.models[""].names(), _NO_FIT)}
        return Unit.model_validate({**dict(unit), **found})

    def _scan(self, cohort: Cohort, tables: Tables) -> dict[str, Any]:
        rows = [
            row
            for name, fits in tables.items()
            if name.startswith("scan/fits-")
            for markers in [first_copy(tables[name.replace("fits", "markers")])]
            for row in shared_markers(cohort, markers, fits.frame, self.settings)
        ]
        return {"markers": rows, "ratios_withheld": any(r.failure == "withheld" for r in rows)}

    def _fit(self, cohort: Cohort, tables: Tables) -> dict[str, Any]:
        rules, pairs = Withholding(cohort, self.settings, self.models), tables["covariance"].frame
        frame = self._estimates(tables)
        if bare := self._tells_counts(cohort, first_copy(tables["strata"])):
            frame = frame.assign(**dict.fromkeys(BREAKDOWN, np.nan))
            pairs = pairs.assign(covariance_robust=np.nan)
        rows, withheld = [], set()
        for row in frame[frame["quantity"].isin(QUANTITIES)].to_dict("records"):
            if rules.allows(row["quantity"], row["term"], row["start"], row["end"]):
                rows.append(_record(Estimate, row))
            else:
                withheld.add(row["quantity"])
        terms = [row.term for row in rows if row.quantity == "log_hr"]
        coefficients = as_one_copy("coefficients", tables["coefficients"])
        problems = dict(zip(coefficients["term"], coefficients["problem"], strict=True))
        tests = tables["tests"].frame.to_dict("records") if "tests" in tables else []
        return {
            "left_out": {
                t: problems[t] or _THIN for t in self.models[""].names() if t not in terms
            },
            "risks_withheld": not withheld.isdisjoint(RISKS),
            "ratios_withheld": not withheld.issubset(RISKS),
            "breakdown_withheld": bare,
            "estimates": rows,
            "tests": [
                _record(SharedTest, t) for t in tests if rules.allows_test(t["test"], t["term"])
            ],
            "covariance": _square(pairs, terms, "covariance"),
            "covariance_robust": _square(pairs, terms, "covariance_robust"),
            "fragile_points": self._fragile_points(tables, terms),
        }

    def _estimates(self, tables: Tables) -> pd.DataFrame:
        """Results of format 1 have no cautions, but all that is needed to work them out."""
        frame, method = tables["estimates"].frame, self.settings.method
        if self.results_format > 1:
            return frame
        fitted = Fitted(tables, method)
        cautions = dict(zip(fitted.cohort.model.names(), fitted.cautions, strict=True))
        return frame.assign(
            caution=[
                former_caution(quantity, method.efron) if quantity in RISKS else cautions[term]
                for quantity, term in zip(frame["quantity"], frame["term"], strict=True)
            ]
        )

    def _tells_counts(self, cohort: Cohort, strata: Table) -> bool:
        """A cause that is fitted to the whole cohort has no κ term either."""
        lost = int((cohort.sample.people.measured & ~cohort.sample.complete).sum())
        return self.settings.method.estimator == "weighted" and (
            bool(cohort.about.cohort_fits) or breakdown_tells_counts(strata.column("kappa"), lost)
        )

    def _fragile_points(self, tables: Tables, terms: list[str]) -> dict[str, FragilePoints]:
        """The coordinator can work out a curve, but not where one person carries it."""
        if self.results_format == 1 or site_bound(self.settings):
            return {}
        found, names = {}, np.array(self.models[""].names())
        for grid in grids(self.models[""], self.settings.reference, Findings()):
            if not set(names[grid.directions.any(axis=0)]) <= set(terms):
                continue
            copies = [
                fragile(each.sample, each.fit, grid.directions @ places)
                for each in Fitted.each(tables, self.settings.method)
                for places in [names[:, None] == each.cohort.model.names()]
            ]
            cautions = [gravest(point) for point in zip(*copies, strict=True)]
            found[grid.term] = FragilePoints(
                marked=[at for at, why in enumerate(cautions) if why],
                grave=[at for at, why in enumerate(cautions) if is_grave(why)],
            )
        return found


def _record(kind: type[R], row: Mapping[Any, Any]) -> R:
    values = {name: row[name] for name in kind.model_fields}
    return kind.model_validate(
        {name: real(value) if isinstance(value, float) else value for name, value in values.items()}
    )


def _square(pairs: pd.DataFrame, terms: list[str], column: str) -> list[list[Any]]:
    found = dict(zip(zip(pairs["row"], pairs["column"], strict=True), pairs[column], strict=True))
    return [[real(found[row, other]) for other in terms] for row in terms]
