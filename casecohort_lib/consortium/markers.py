"""A scan's rows: as they leave a site, and back as the fits from which `by` makes its tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import MarkerRow, Unit, real
from casecohort_lib.consortium.disclosure import blurred
from casecohort_lib.consortium.head_counts import HeadCounter
from casecohort_lib.consortium.meaning import marker_formula
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, counted, quoted
from casecohort_lib.formula.coefficients import Coefficient
from casecohort_lib.formula.expressions import evaluate
from casecohort_lib.formula.transforms import STATEFUL
from casecohort_lib.limits import FEWEST
from casecohort_lib.study.cautions import SOUND, Caution
from casecohort_lib.study.cohort import EXPOSURE, Cohort
from casecohort_lib.study.markers import NO_EFFECT, Markers, marker_term, marker_values
from casecohort_lib.study.scans import as_failed, markers_in, with_other_reference
from casecohort_lib.study.tables import Table, objects, text

_FAILURES = {
    "": "",
    "no fit": "there is no fit, for a reason given in the site's own results",
    "withheld": f"withheld, as it rests on fewer than {FEWEST} events or people",
}
_UNLIKE = "its reference level differs between sites"
_POOLED_OVER_OTHERS = "Each is pooled over the others: see the columns 'groups' and 'left_out'."


class MarkerSharer:
    """Makes one unit's rows. The texts of failures and warnings stay, since they count people."""

    def __init__(self, cohort: Cohort, settings: Settings) -> None:
        self._cohort = cohort
        self._per_sd = settings.per_sd
        self._cuts = settings.terms.periods.cuts if settings.terms.periods else []
        learning = {*STATEFUL, "quantiles"}
        factors = sorted(marker_formula(settings).factors.items())
        self._factors = [each for _, each in factors if learning.isdisjoint(each.functions)]
        self._places: dict[Coefficient, int] = {}

    @property
    def families(self) -> list[Coefficient]:
        """The terms to which the rows so far point."""
        return list(self._places)

    def rows(self, markers: Table, fits: Table) -> list[MarkerRow]:
        """For one batch. A marker that is withheld, or has no fit, has one row that says so."""
        frame, about = fits.with_records(), markers.about(Markers)
        fitted = set(frame["exposure"][frame["failure"] == ""])
        references = {
            name: self._references(
                self._cohort.with_marker(marker_values(markers, at), about.of_everyone)
            )
            for at, name in enumerate(about.markers)
            if name in fitted
        }
        rows: dict[tuple[str, int | None], MarkerRow] = {}
        for fit in frame.to_dict("records"):
            name = fit["exposure"]
            if (reference := references.get(name)) is None:
                row = MarkerRow(name, failure="withheld" if name in fitted else "no fit")
            else:
                scale = fit["sd"] if self._per_sd else 1.0
                df = fit.get("df", np.inf)  # format 1 has neither this column nor cautions
                row = MarkerRow(
                    exposure=name,
                    family=self._places.setdefault(fit["family"], len(self._places)),
                    reference=reference,
                    estimate=real(fit["estimate"] * scale),
                    variance=real(fit["variance"] * scale**2),
                    df=None if np.isinf(df) else float(df),
                    cases=blurred(fit["cases"]),
                    reasons=fit.get("caution", SOUND).reasons,
                )
            rows[name, row.family] = row
        return list(rows.values())

    def _references(self, cohort: Cohort) -> str | None:
        """The reference levels in the terms of the cohort's marker; None if it must be withheld."""
        counter, rows = HeadCounter(cohort), cohort.sample.rows
        if counter.in_periods(self._cuts, rows.follow_up.case).min() < FEWEST:
            return None
        values = [evaluate(each, rows.variables, {}, Findings()) for each in self._factors]
        references = []
        for value in values or [rows.variables[EXPOSURE]]:
            if isinstance(value, Category):
                people = counter.in_levels(value)
                if people[people > 0].min() < FEWEST:
                    return None
                references.append(value.levels[np.flatnonzero(people)[0]])
            elif counter.among(value != counter.usual(value)) < FEWEST:
                return None
        return ", ".join(references)


def marker_fits(units: Mapping[str, Unit], settings: Settings, findings: Findings) -> pd.DataFrame:
    """The units' rows as the fits that `scan_table` takes, with gaps for what does not travel."""
    formula = marker_formula(settings)
    rows = [(name, unit, row) for name, unit in units.items() for row in unit.markers]
    families = [NO_EFFECT if r.family is None else unit.families[r.family] for _, unit, r in rows]
    fits = pd.DataFrame([row for _, _, row in rows], columns=list(MarkerRow._fields))
    fits = fits.astype(
        dict.fromkeys(["exposure", "reference", "failure"], "str")
        | dict.fromkeys(["estimate", "variance", "df", "cases"], "float64")
    )
    pairs = zip(fits["exposure"], families, strict=True)
    fits = fits.assign(
        group=text([name for name, _, _ in rows]),
        term=objects([marker_term(formula, marker, family) for marker, family in pairs]),
        family=objects(families),
        caution=objects(list(map(Caution, fits["reasons"]))),
        df=fits["df"].fillna(np.inf),
        warnings=text([""] * len(fits)),
        **dict.fromkeys(["variance_robust", "sd", "subjects", "lost"], np.nan),
    )
    _warn_of_gaps(fits, len(units), findings)
    fits["failure"] = text([_FAILURES[each] for each in fits["failure"]])
    return _comparable(fits, findings)


def _comparable(fits: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """The fits, with a failure in place of each that compares other things than the rest."""
    fitted, is_category = fits["failure"] == "", fits["reference"] != ""
    as_number = fits["exposure"].isin(markers_in(fits, fitted & ~is_category))
    as_category = fits["exposure"].isin(markers_in(fits, fitted & is_category))
    read_both_ways = fitted & as_number & as_category
    if names := sorted(markers_in(fits, read_both_ways)):
        findings.warn(
            f"Not pooled: {counted(len(names), 'marker')} ({quoted(names)}) that only some sites "
            "read as a category. Code them alike."
        )
    other_reference = with_other_reference(fits) & ~read_both_ways
    if names := markers_in(fits, other_reference):
        findings.warn(
            f"At some site the reference level is not that of the other sites, for "
            f"{counted(len(names), 'marker')} ({quoted(names)}). {_POOLED_OVER_OTHERS}"
        )
    return as_failed(fits, read_both_ways | other_reference, _UNLIKE)


def _warn_of_gaps(fits: pd.DataFrame, units: int, findings: Findings) -> None:
    units_with_marker = fits.groupby("exposure")["group"].transform("nunique")
    withheld = f"For resting on fewer than {FEWEST} events or people, some site withheld"
    gaps = {
        "Only some sites have": units_with_marker < units,
        "At some site there is no fit for": fits["failure"] == "no fit",
        withheld: fits["failure"] == "withheld",
    }
    for what, marked in gaps.items():
        if names := markers_in(fits, marked):
            findings.warn(
                f"{what} {counted(len(names), 'marker')} ({quoted(names)}). {_POOLED_OVER_OTHERS}"
            )
