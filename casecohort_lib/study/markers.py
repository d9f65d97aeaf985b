"""A scan's markers, and their fits, as its batches hand them on."""

from dataclasses import dataclass
from math import inf, nan

from casecohort_lib.formula.coefficients import Coefficient
from casecohort_lib.study.cautions import SOUND, Caution
from casecohort_lib.study.tables import Record
from casecohort_lib.study.terms import OfMarker

NO_EFFECT = Coefficient(())
"""That of a marker that could not be fitted. Its text is empty."""


class Markers(Record):
    """About a batch's markers, which stand end to end in one column."""

    markers: list[str]
    levels: dict[str, list[str]]  # of those that are categories
    rows: int
    of_everyone: bool = False  # those rows are the whole cohort's, and not the sample's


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
