"""A scan's markers, and their fits, as its batches hand them on."""

from dataclasses import dataclass, replace
from math import inf, nan

import numpy as np

from casecohort_lib.data.values.variables import Category, Variable
from casecohort_lib.formula.coefficients import Coefficient, Part
from casecohort_lib.formula.syntax import parse_expression
from casecohort_lib.formula.terms import Formula
from casecohort_lib.study.cautions import SOUND, Caution
from casecohort_lib.study.cohort import EXPOSURE
from casecohort_lib.study.tables import Record, Table
from casecohort_lib.study.terms import OfMarker

NO_EFFECT = Coefficient(())
"""That of a marker that could not be fitted. Its text is empty."""


class Markers(Record):
    """About a batch's markers, which stand end to end in one column."""

    markers: list[str]
    levels: dict[str, list[str]]  # of those that are categories
    rows: int
    of_everyone: bool = False  # those rows are the whole cohort's, and not the sample's


def marker_values(batch: Table, at: int) -> Variable:
    """The values of the marker at this position, in a batch's table for one group and copy."""
    about = batch.about(Markers)
    matrix = batch.derived(
        "markers", lambda: np.asarray(batch.column("value")).reshape(len(about.markers), about.rows)
    )
    levels = about.levels.get(about.markers[at])
    return matrix[at] if levels is None else Category(matrix[at].astype(np.intp), levels)


def marker_term(formula: Formula, marker: str, family: Coefficient) -> OfMarker:
    """One of a scan's terms, with the marker's name put in for `exposure`."""

    def named(part: Part) -> Part:
        expression = parse_expression(formula.texts[part.factor])
        if EXPOSURE not in expression.columns:
            return part
        return replace(part, factor=expression.name({EXPOSURE: marker}))

    return OfMarker(marker, replace(family, parts=tuple(map(named, family.parts))))


@dataclass(frozen=True)
class MarkerFit:
    """One term with the marker in it, or the reason why there is no fit."""

    exposure: str
    term: OfMarker
    family: Coefficient = NO_EFFECT  # the term before the marker's name was put in
    reference: str = ""  # the first level, if the marker is a category
    estimate: float = nan
    variance: float = nan
    variance_robust: float = nan
    df: float = inf  # finite with imputations
    sd: float = nan
    subjects: int = 0
    cases: int = 0
    lost: int = 0
    failure: str = ""
    warnings: str = ""
    caution: Caution = SOUND
