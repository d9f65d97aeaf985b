"""A scan's rows: as they leave a site, and as the coordinator's table."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import MarkerRow, real
from casecohort_lib.consortium.disclosure import blurred
from casecohort_lib.consortium.meaning import marker_formula
from casecohort_lib.consortium.withholding import Heads
from casecohort_lib.data.values.variables import Category, Variable
from casecohort_lib.errors import Findings, counted, quoted
from casecohort_lib.formula.expressions import evaluate
from casecohort_lib.formula.syntax import Expression
from casecohort_lib.formula.transforms import STATEFUL
from casecohort_lib.stats import wald
from casecohort_lib.study.cohort import EXPOSURE, Cohort
from casecohort_lib.study.markers import Markers
from casecohort_lib.study.pools import sound_q_values
from casecohort_lib.study.privacy import FEWEST
from casecohort_lib.study.schemas import empty_frame
from casecohort_lib.study.tables import Table, text

_FAILURES = {
    "": "",
    "no fit": "there is no fit, for a reason given in the site's own results",
    "withheld": f"withheld, as it rests on fewer than {FEWEST} events or people",
}


def _values(markers: Table) -> Iterator[tuple[str, Variable]]:
    about = markers.about(Markers)
    matrix = markers.column("value").reshape(len(about.markers), about.rows)
    for name, values in zip(about.markers, matrix, strict=True):
        levels = about.levels.get(name)
        yield name, values if levels is None else Category(values.astype(np.intp), levels)


def _references(cohort: Cohort, factors: Sequence[Expression], cuts: list[float]) -> str | None:
    """The reference levels in a marker's terms, or None if those rest on too few."""
    heads, found = Heads(cohort), []
    if heads.in_periods(cuts, cohort.sample.rows.follow_up.case).min() < FEWEST:
        return None
    marker = cohort.sample.rows.variables[EXPOSURE]
    values = [evaluate(each, cohort.sample.rows.variables, {}, Findings()) for each in factors]
    for value in values or [marker]:
        if isinstance(value, Category):
            people = heads.in_levels(value)
            if people[people > 0].min() < FEWEST:
                return None
            found.append(value.levels[np.flatnonzero(people)[0]])
        elif heads.among(value != heads.usual(value)) < FEWEST:
            return None
    return ", ".join(found)


def shared_markers(
    cohort: Cohort, markers: Table, fits: pd.DataFrame, settings: Settings
) -> list[MarkerRow]:
    """One batch in one unit. Failures and warnings are told in words that count people."""
    learning = {*STATEFUL, "quantiles"}
    factors = [
        each
        for _, each in sorted(marker_formula(settings).factors.items())
        if learning.isdisjoint(each.functions)
    ]
    cuts = settings.terms.periods.cuts if settings.terms.periods else []
    fitted = set(fits["exposure"][fits["failure"] == ""])
    references = {
        name: _references(
            cohort.with_marker(values, markers.about(Markers).of_everyone), factors, cuts
        )
        for name, values in _values(markers)
        if name in fitted
    }
    rows = {}
    for fit in fits.to_dict("records"):
        name, unit = fit["exposure"], fit["sd"] if settings.per_sd else 1.0
        if (reference := references.get(name)) is None:
            rows[name, ""] = MarkerRow(name, failure="withheld" if name in fitted else "no fit")
            continue
        df = fit.get("df", np.inf)
        rows[name, fit["term"]] = MarkerRow(
            *(name, fit["term"], fit["family"], reference),
            estimate=real(fit["estimate"] * unit),
            variance=real(fit["variance"] * unit**2),
            df=None if np.isinf(df) else real(df),
            cases=blurred(fit["cases"]),
            caution=fit.get("caution", ""),
        )
    return list(rows.values())


def scan_table(
    units: Mapping[str, Sequence[MarkerRow]], settings: Settings, findings: Findings
) -> pd.DataFrame:
    """As under `by`, with gaps for what does not travel."""
    rows = pd.DataFrame(
        [(group, *row) for group, own in units.items() for row in own],
        columns=["group", *MarkerRow._fields],
    ).astype(dict.fromkeys(["estimate", "variance", "df", "cases"], float))
    fitted = rows["failure"] == ""
    _notices(rows, len(units), findings)
    rows["failure"] = rows["failure"].map(_FAILURES)
    references = rows[fitted].groupby("exposure")["reference"].nunique()
    if unlike := references.index[references > 1].tolist():
        findings.warn(
            f"Not pooled: {counted(len(unlike), 'marker')} ({quoted(unlike)}) whose reference "
            "level differs between sites, or that only some read as a category. Code them alike."
        )
        apart = fitted & rows["exposure"].isin(unlike)
        rows.loc[apart, "failure"] = "its reference level differs between sites"
        rows.loc[apart, ["estimate", "variance"]] = np.nan
    estimate, error = rows["estimate"].to_numpy(), wald.root(rows["variance"].to_numpy())
    df = None if rows["df"].isna().all() else rows["df"].fillna(np.inf).to_numpy()
    low, high = wald.limits(estimate, error, settings.confidence, df)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = wald.two_sided(estimate / error, df)
    families = list(zip(rows["group"].tolist(), rows["family"].tolist(), strict=True))
    return rows.assign(
        analysis=text([settings.name] * len(rows)),
        std_error=error,
        conf_low=low,
        conf_high=high,
        p_value=p_value,
        q_value=sound_q_values(p_value, (rows["caution"] != "").to_numpy(), families),
        warnings=text([""] * len(rows)),
    ).reindex(columns=empty_frame("scan").columns)


def _notices(rows: pd.DataFrame, units: int, findings: Findings) -> None:
    groups = rows.groupby("exposure", sort=False)["group"].nunique()
    for what, names in {
        "Only some sites have": groups.index[groups < units],
        "At some site there is no fit for": rows["exposure"][rows["failure"] == "no fit"],
        f"For resting on fewer than {FEWEST} events or people, some site withheld": rows[
            "exposure"
        ][rows["failure"] == "withheld"],
    }.items():
        if markers := list(dict.fromkeys(names)):
            findings.warn(
                f"{what} {counted(len(markers), 'marker')} ({quoted(markers)}). Each is pooled "
                "over the others: see the columns 'groups' and 'left_out'."
            )
