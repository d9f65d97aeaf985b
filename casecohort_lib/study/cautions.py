"""Estimates whose intervals cannot be trusted. docs/validation.md has the evidence."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from casecohort_lib.errors import Findings, counted, listed
from casecohort_lib.formula.model import Model
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.cox import CoxFit
from casecohort_lib.stats.fragility import constant_among, largest_shares, widening
from casecohort_lib.stats.sample import Sample

_FRAGILE = 0.2
_GRAVE = 0.5
_WIDENING = 1.2
_CASES_FOR_EACH_TERM = 5


def fragile(
    sample: Sample, fit: CoxFit, directions: Floats | None = None, scanning: bool = False
) -> list[str]:
    """A caution, or '', for each term or for each combination of them (k, terms).

    A scan's q-values rest on the far tails, which fits that pass the refit do not get right.
    """
    directions = np.eye(len(fit.beta)) if directions is None else directions
    if sample.estimator == "conditional":  # its variance is no sandwich
        return [""] * len(directions)
    shares, people = largest_shares(fit, sample.episodes, directions)
    marked = shares > _FRAGILE
    if not scanning and (doubtful := marked & (shares < _GRAVE)).any():
        # Under a real effect, someone in a number's upper tail carries that much in a sound fit.
        used = sample.covariates[sample.row_weights > 0]
        numbers = ((used > used.min(axis=0)) & (used < used.max(axis=0))).any(axis=0)
        doubtful &= directions[:, numbers].any(axis=1)
        for person in np.unique(people[doubtful]).tolist():
            own = doubtful & (people == person)
            marked[own] = ~(widening(sample, fit, person, directions[own]) < _WIDENING)
    cautions = [
        f"one person carries {share:.0%} of the information" * mark
        for share, mark in zip(shares.tolist(), marked.tolist(), strict=True)
    ]
    if sample.design.w2.max() == 1:
        return cautions
    # Phase two's variance is taken from those who were drawn, so it misses a level that none has.
    case, terms = (
        sample.episodes.any(sample.risk_sets.follow_up.case),
        np.flatnonzero(directions.any(axis=0) & fit.free),
    )
    others = sample.episodes.spread(~case) & (sample.row_weights > 0)
    unseen = directions[:, terms[constant_among(fit, others, terms)]].any(axis=1)
    return joined(cautions, where(unseen, "no sampled non-case has one of its values"))


def fragile_terms(sample: Sample, fit: CoxFit, model: Model) -> list[str]:
    """A spline's outer columns always rest on few people, and nobody reads one alone."""
    bent = model.involving([name for name, each in model.factors.items() if len(each.suffixes) > 1])
    return [why * (at not in bent or is_grave(why)) for at, why in enumerate(fragile(sample, fit))]


def is_grave(caution: str) -> bool:
    """Whether the variance may have collapsed, so that the estimate must stay out of a pool.

    A lesser share is no reason: it grows with the estimate, so the pool would lean towards 0.
    """
    share = re.search(r"carries (\d+)%", caution)
    return bool(caution) and (share is None or int(share[1]) >= 100 * _GRAVE or ";" in caution)


def gravest(cautions: Iterable[str]) -> str:
    """Of those that imputed copies give one estimate. The choice does not depend on their order."""
    return max(cautions, key=lambda each: (is_grave(each), len(each), each))


def warn_fragile(terms: Sequence[str], cautions: Sequence[str], findings: Findings) -> None:
    if found := [f"{term!r} ({why})" for term, why in zip(terms, cautions, strict=True) if why]:
        findings.warn(
            f"Fragile: {listed(found)}. The interval and p-value of such an estimate can be far "
            "too narrow and too small. In 'formula', take the log of a skewed covariate or put it "
            "in quantiles(x, 4), merge rare levels, and check for a wrong value."
        )


def check_cases(cases: int, terms: int, findings: Findings, start: str = "") -> None:
    if cases < _CASES_FOR_EACH_TERM * terms:
        findings.warn(
            f"{start}There are few cases for each term: {cases:,} for {counted(terms, 'term')}. "
            f"With fewer than {_CASES_FOR_EACH_TERM} for each, estimates are biased and intervals "
            "too narrow. Take terms out of 'formula', or merge levels."
        )


def joined(*cautions: Sequence[str]) -> list[str]:
    """Row by row."""
    if len(some := [each for each in cautions if any(each)]) < 2:
        return list((some or cautions)[0])
    return ["; ".join(dict.fromkeys(filter(None, row))) for row in zip(*some, strict=True)]


def where(marked: Bools | np.bool_, caution: str) -> list[str]:
    return [caution if each else "" for each in np.ravel(marked).tolist()]
