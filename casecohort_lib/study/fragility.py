"""Finds the estimates that rest on too few people. docs/validation.md has the evidence."""

from collections.abc import Sequence

import numpy as np

from casecohort_lib.errors import Findings, Listed, Notice, counted, listing
from casecohort_lib.formula.model import Model
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.cox import CoxFit
from casecohort_lib.stats.fragility import constant_among, largest_shares, widening
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.cautions import GRAVE_PERCENT, SOUND, Caution, joined, where
from casecohort_lib.study.terms import Term

_FRAGILE = 0.2  # one person's share of the information
_WIDENING = 1.2
_CASES_FOR_EACH_TERM = 5


def fragile(
    sample: Sample, fit: CoxFit, directions: Floats | None = None, scanning: bool = False
) -> list[Caution]:
    """A caution for each coefficient, or for each combination of them in `directions` (k, terms).

    If `scanning`, the share alone decides: q-values rest on the far tails, which fits that pass the
    refit do not get right.
    """
    directions = np.eye(len(fit.beta)) if directions is None else directions
    if sample.estimator == "conditional":  # its variance is no sandwich
        return [SOUND] * len(directions)
    shares, people = largest_shares(fit, sample.episodes, directions)
    marked = shares > _FRAGILE
    if not scanning:
        doubtful = marked & (100 * shares < GRAVE_PERCENT)
        marked &= ~_pass_a_refit(sample, fit, directions, people, doubtful)
    carried = [
        Caution.of("carried", round(100 * share)) if is_marked else SOUND
        for share, is_marked in zip(shares.tolist(), marked.tolist(), strict=True)
    ]
    if sample.design.w2.max() == 1:
        return carried
    return joined(carried, where(_unseen(sample, fit, directions), "unseen_value"))


def _pass_a_refit(
    sample: Sample, fit: CoxFit, directions: Floats, people: Ints, doubtful: Bools
) -> Bools:
    """Which of the doubtful keep their standard error without the person who carries most.

    Under a real effect, someone in a number's upper tail carries much in a sound fit too. A level
    or a 0/1 column has no such excuse.
    """
    passed = np.zeros(len(directions), dtype=bool)
    if not doubtful.any():
        return passed
    used = sample.covariates[sample.row_weights > 0]
    is_number = ((used > used.min(axis=0)) & (used < used.max(axis=0))).any(axis=0)
    doubtful = doubtful & directions[:, is_number].any(axis=1)
    for person in np.unique(people[doubtful]).tolist():
        own = doubtful & (people == person)
        passed[own] = widening(sample, fit, person, directions[own]) < _WIDENING
    return passed


def _unseen(sample: Sample, fit: CoxFit, directions: Floats) -> Bools:
    """Phase two's variance is taken from those who were drawn, so it misses a level none has."""
    case = sample.episodes.any(sample.risk_sets.follow_up.case)
    others = sample.episodes.spread(~case) & (sample.row_weights > 0)
    terms = np.flatnonzero(directions.any(axis=0) & fit.free)
    return np.asarray(directions[:, terms[constant_among(fit, others, terms)]].any(axis=1))


def fragile_terms(sample: Sample, fit: CoxFit, model: Model) -> list[Caution]:
    """A caution for each of a model's columns.

    A spline's outer columns always rest on few people, and nobody reads one alone, so those get
    only a grave one.
    """
    splines = [name for name, each in model.factors.items() if len(each.suffixes) > 1]
    bent = set(model.involving(splines))
    return [
        caution if at not in bent or caution.is_grave else SOUND
        for at, caution in enumerate(fragile(sample, fit))
    ]


def warn_fragile(terms: Sequence[Term], cautions: Sequence[Caution], findings: Findings) -> None:
    """One warning for all the terms that have a caution, if any has."""
    pairs = zip(terms, cautions, strict=True)
    if found := [Notice.of(listing([term]), f" ({why})") for term, why in pairs if why]:
        findings.warn(
            "Fragile: ",
            Listed(tuple(found), in_quotes=False),
            ". The interval and p-value of such an estimate can be far too narrow and too small. "
            "In 'formula', take the log of a skewed covariate or put it in quantiles(x, 4), merge "
            "rare levels, and check for a wrong value.",
            kind="fragile",
        )


def check_cases(cases: int, terms: int, findings: Findings, start: str = "") -> None:
    """Warn if a model has few cases for each term. `start` says which, if not the outcome's."""
    if cases < _CASES_FOR_EACH_TERM * terms:
        findings.warn(
            f"{start}There are few cases for each term: {cases:,} for {counted(terms, 'term')}. "
            f"With fewer than {_CASES_FOR_EACH_TERM} for each, estimates are biased and intervals "
            "too narrow. Take terms out of 'formula', or merge levels."
        )
