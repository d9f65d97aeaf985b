"""From sites' units back to the tables that the stages make under `by`, a unit for a group."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import Unit
from casecohort_lib.consortium.compare import SiteAnalysis, grouped
from casecohort_lib.consortium.curves import Grid, grids
from casecohort_lib.consortium.meaning import site_bound
from casecohort_lib.consortium.naming import Spellings
from casecohort_lib.errors import Findings, Name, Notice, data_names, listing
from casecohort_lib.stats import wald
from casecohort_lib.study.cautions import SOUND, Caution
from casecohort_lib.study.flow import FlowAbout, Step
from casecohort_lib.study.table_rows import Row, table_of_rows
from casecohort_lib.study.tables import Table

_NO_LEVEL = "nobody in its sample has this level"
_FEW_IN_LEVEL = "too few in its sample have this level, or nobody"


def fit_tables(
    sites: Sequence[SiteAnalysis], settings: Settings, spellings: Spellings, findings: Findings
) -> dict[str, Table]:
    """The tables `estimates`, `tests`, `coefficients` and `ratio_curves`."""
    rows: dict[str, list[Row]] = {"estimates": [], "tests": [], "coefficients": []}
    for site in sites:
        for group, unit in site.units.items():
            place = {"analysis": settings.name, "group": group}
            for name, shared in (("estimates", unit.estimates), ("tests", unit.tests)):
                rows[name] += [
                    {**dict(row), **place, "term": spellings.term(site, row.term)} for row in shared
                ]
            rows["coefficients"] += _coefficients(site, group, unit, spellings, findings)
    rows["ratio_curves"] = [row for site in sites for row in _curves(site, settings, findings)]
    return {name: table_of_rows(name, own, grouped=True) for name, own in rows.items()}


def _coefficients(
    site: SiteAnalysis, group: str, unit: Unit, spellings: Spellings, findings: Findings
) -> list[Row]:
    """A row for each term that any site has. Warns of those that this unit lacks."""
    sent = {spellings.term(site, row.term): row for row in unit.rows("log_hr")}
    stated = {spellings.effect(site, each.term): each.why for each in unit.left_out}
    no_level = _FEW_IN_LEVEL if site.shared.names_withheld else _NO_LEVEL
    problems = {term: stated.get(term, no_level) for term in spellings.labels if term not in sent}
    for why, terms in grouped((why, term) for term, why in problems.items()).items():
        pieces = ("There is no estimate for ", listing(terms), f": {why}.")
        findings.warn(Notice(pieces, group=Name(group)))
    return [
        {
            "group": group,
            "term": term,
            "label": label,
            "estimate": sent[term].estimate if term in sent else None,
            "problem": problems.get(term, ""),
            "caution": sent[term].caution if term in sent else SOUND,
        }
        for term, label in spellings.labels.items()
    ]


def _curves(site: SiteAnalysis, settings: Settings, findings: Findings) -> Iterator[Row]:
    if site_bound(site.settings):  # a lone site's bundle, whose knots stayed there
        return
    for grid in grids(site.models.outcome, settings.reference, findings):
        for group, unit in site.units.items():
            if grid.needs_only([row.term for row in unit.rows("log_hr")]):
                yield from _points(grid, group, unit, settings.confidence)
            else:
                findings.warn(
                    "Group ",
                    data_names([group]),
                    " has no curve for ",
                    listing([grid.curve]),
                    ", for want of an estimate.",
                )


def _points(grid: Grid, group: str, unit: Unit, confidence: float) -> Iterator[Row]:
    """One unit's curve, from its coefficients and their covariance."""
    rows = unit.rows("log_hr")
    directions = grid.directions_for([row.term for row in rows])
    estimate, error = wald.combinations(
        directions,
        np.array([row.estimate for row in rows], dtype=float),
        np.array(unit.covariance, dtype=float),
    )
    low, high = wald.limits(estimate, error, confidence, None)
    cautions = _cautions(grid, unit)
    for at, value in enumerate(grid.values):
        yield {
            "group": group,
            "term": grid.curve,
            "value": value,
            "reference": grid.reference,
            "estimate": estimate[at],
            "std_error": error[at],
            "conf_low": low[at],
            "conf_high": high[at],
            "caution": cautions.get(at, SOUND),
        }


def _cautions(grid: Grid, unit: Unit) -> dict[int, Caution]:
    """By position on the grid, for the points that are fragile."""
    lesser, grave = Caution.of("carried_in_part"), Caution.of("few_people")
    for points in unit.fragile_points:
        if points.curve == grid.curve:
            return dict.fromkeys(points.marked, lesser) | dict.fromkeys(points.grave, grave)
    # Results of format 1 tell only which coefficients are fragile.
    weak = [row.term for row in unit.rows("log_hr") if row.caution.is_grave]
    return dict.fromkeys(np.flatnonzero(grid.directions_for(weak).any(axis=1)).tolist(), grave)


def flow_table(units: Mapping[str, Unit], about: FlowAbout) -> Table:
    """Each unit's rounded counts. Unlike a study's flow it has a `group`, and counts with gaps."""
    rows: list[tuple[object, ...]] = []
    for group, unit in units.items():
        n = unit.counts
        rows.append((group, Step("in_analysis"), n.subjects, n.subcohort, n.cases, None))
        rows.append((group, Step("complete"), None, n.complete_subcohort, n.complete_cases, None))
    counts = ["subjects", "subcohort", "cases", "subcohort_cases"]
    frame = pd.DataFrame(rows, columns=["group", "step", *counts])
    table = Table.of_frame(frame.astype(dict.fromkeys(counts, float)), ["step"])
    table.meta = about.model_dump(mode="json")
    return table
