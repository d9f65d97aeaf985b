"""Whether a sample can have been drawn as the config says. docs/validation.md has the rates."""

from dataclasses import astuple, dataclass

import numpy as np

from casecohort_lib.config.settings import Weighting
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, Mistake, Notice, data_names
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.chance import is_far, unlike_shares
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.stratified import StratumCounts
from casecohort_lib.stats.kinds import Estimator
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.unknown_size import size_is_unknown

_SUSPECT = 1e-3
_SURE = 1e-6


def check_subcohort(
    cohort: Cohort, weighting: Weighting, estimator: Estimator, findings: Findings
) -> None:
    """Warn if the subcohort's share of the cases is unlike its share of everyone else.

    A random one holds like shares in each stratum. A gross difference is a problem.
    """
    has_own_weights = cohort.people.given_weight is not None
    if cohort.about.scheme != "subcohort" or (has_own_weights and weighting.bernoulli):
        return
    if size_is_unknown(cohort):
        return
    if cohort.sample.people.measured.sum() == len(cohort.people) and cohort.about.sizes is None:
        return  # a whole cohort, or a group that `validate` has warned of
    found = _imbalance(cohort.counts(), weighting.poststratified or has_own_weights)
    if found.p_value >= _SUSPECT / 2:
        return
    size, cases, members, both = found.counts
    ratio = both / found.expected
    mistake, cause = _likely_cause(cohort, ratio, both == cases, estimator)
    notice = Notice.of(
        f"'subcohort' holds {both:,.0f} of {cases:,.0f} cases ({both / cases:.0%}) and "
        f"{members - both:,.0f} of {size - cases:,.0f} non-cases "
        f"({(members - both) / max(size - cases, 1):.0%}), where a random one holds like shares. "
        + cause,
        kind=mistake,
    )
    if found.stratum is not None:
        name = cohort.people.stratum.levels[found.stratum]
        notice = notice.after("In stratum ", data_names([name]), ": ")
    if found.p_value < _SURE and not 0.5 < ratio < 2:
        findings.problem(notice)
    else:
        findings.warn(notice)


@dataclass(frozen=True)
class _Imbalance:
    """How unlikely the number of cases in the subcohort is: in all strata, or in the worst."""

    p_value: float
    counts: Floats  # the cohort, the cases, the subcohort, and the cases in it
    expected: float  # cases in the subcohort
    stratum: int | None = None


def _imbalance(counts: StratumCounts, weights_ignore_cases: bool) -> _Imbalance:
    """Weights that do not count the cases' flags allow those to be all set, or all unset."""
    table = np.array(astuple(counts))
    flags_alike = (counts.member_cases == 0) | (counts.member_cases == counts.cases)
    expected = counts.cases * counts.members / counts.cohort.clip(min=1)
    distance = (counts.member_cases - expected) ** 2 / (expected + 1)
    if weights_ignore_cases:
        judged = ~(flags_alike & ((distance > 4) | flags_alike.all()))
        table = table * judged
        expected = expected * judged
        distance = distance * judged
    overall = _Imbalance(unlike_shares(*table), table.sum(axis=1), expected.sum())
    _, cases, _, both = overall.counts
    if len(distance) == 1 or both in (0, cases):
        return overall
    # Shares that are off in opposite ways, or in one stratum of many, hide in the sum.
    worst = int(distance.argmax())
    p_value = unlike_shares(*table[:, [worst]]) * len(distance)
    if p_value < overall.p_value or (flags_alike[worst] and p_value < _SURE):
        return _Imbalance(p_value, table[:, worst], expected[worst], worst)
    return overall


def check_causes_sampled(cohort: Cohort, findings: Findings) -> None:
    """A competing event must not have made people likelier to be `sampled` within their stratum."""
    people, about = cohort.people, cohort.about
    if about.scheme != "cells" or about.sample_only or people.given_weight is not None:
        return
    stratum = people.stratum
    for name in cohort.causes:
        event = people.events[name]
        counts = StratumCounts.of(stratum.codes, len(stratum.levels), event, people.member)
        if counts.p_value < _SUSPECT:
            others = ~people.case & ~event
            findings.warn(
                f"'sampled' holds {people.member[event].mean():.0%} of those with {name!r} and "
                f"{people.member[others].mean():.0%} of the other non-cases, where the "
                "weights take them to be alike. List that cause's column under 'strata'."
            )


def check_also_sampled(cohort: Cohort, findings: Findings) -> None:
    """Those who are measured for certain must not be just the ones whom the subcohort has."""
    people = cohort.people
    also = people.certain & ~people.case
    if cohort.about.scheme != "subcohort" or people.member.all() or not people.member[also].all():
        return
    counts = cohort.counts()
    chances = (counts.members / counts.cohort.clip(min=1))[people.stratum.codes[also]]
    if chances.prod() >= _SURE:
        return
    start = f"All {int(also.sum()):,} non-cases who are measured for certain are in the subcohort"
    if cohort.about.sample_only:
        findings.problem(
            f"{start}, so the file lacks the others who meet 'also_sampled'. Add them, or remove "
            "that key."
        )
    else:
        findings.warn(
            f"{start}, so 'also_sampled' adds nobody and only takes their weights away, which "
            "biases the results. If it reads a column that the sample alone has, take that out or "
            "remove the key. If they were marked as members without being drawn, unmark them."
        )


def _likely_cause(
    cohort: Cohort, ratio: float, every_case: bool, estimator: Estimator
) -> tuple[Mistake, str]:
    """The slip that would explain `ratio` times the expected number of cases in the subcohort."""
    mend = "'weights: poststratified'"
    if estimator != "weighted":
        mend += " with 'estimator: weighted'"
    if every_case:
        return "flag_is_assayed", (
            "The flag most likely means 'assayed'. Name the column of those who were drawn at "
            f"random or, if there is none, set {mend}, which ignores the cases' flags."
        )
    if ratio == 0:
        return "flag_is_controls", (
            "The flag most likely marks the controls alone. Name the column of all who were drawn "
            f"at random, cases included, or set {mend}. First make sure that no subcohort case "
            "stands on a second row, as a non-case."
        )
    if cohort.about.sample_only or cohort.people.given_weight is not None:
        return "unlike_shares", (
            f"The stated sizes or weights are most likely too {'large' if ratio > 1 else 'small'}: "
            "check 'cohort_size', 'sampling_fraction' or 'weights', and the 'strata'. If only some "
            "cases were sampled, write 'sampled' in place of 'subcohort'."
        )
    if ratio < 1:
        return "sample_as_cohort", (
            "The file most likely holds the sample alone, with the cases of other outcomes: give "
            "'cohort_size'. If it is the whole cohort, list the 'strata' in which it was sampled, "
            "and remove any 'subset' that picks those who were sent for assay."
        )
    return "unlike_shares", (
        "The subcohort was most likely drawn in strata: list them under 'strata'. If the flag "
        "means 'assayed', and some cases were, write 'sampled' in place of 'subcohort'."
    )


def mixes_sampling_strata(cohort: Cohort) -> bool:
    """Whether some baseline stratum holds people of more than one sampling stratum."""
    sample = cohort.sample
    sampling = sample.rows.episodes.spread(sample.people.stratum.codes.astype(np.intp))
    baseline = sample.rows.follow_up.stratum
    baseline = np.zeros_like(sampling) if baseline is None else baseline
    pairs = np.unique(baseline * (sampling.max() + 1) + sampling)
    return len(pairs) > len(np.unique(baseline))


def check_prentice(cohort: Cohort, findings: Findings) -> None:
    """Warn if Prentice's estimator would compare people who were sampled with different chances."""
    if mixes_sampling_strata(cohort):
        findings.warn(
            "Estimator 'prentice' has no weights, and its risk sets mix sampling strata that the "
            "baseline strata do not cover, so it is biased if their sampling fractions differ. "
            "Add the 'strata' to 'baseline_strata', or use estimator 'weighted' or 'borgan_i'."
        )


@dataclass(frozen=True)
class _Split:
    """Two kinds of the sample's people, whose losses the weights take to be alike."""

    these: Bools
    those: Bools
    these_words: str
    those_words: str
    column: str | None = None  # that tells them apart, besides the status


def check_losses(cohort: Cohort, strata: Category, findings: Findings) -> None:
    """Warn if, within a stratum of `missing`, loss depends on how a person came to be sampled."""
    people, about = cohort.sample.people, cohort.about
    lost = ~cohort.sample.complete
    cases = people.measured & people.case
    splits = []
    if about.scheme == "subcohort" and about.subcohort is not None:
        inside, outside = cases & people.member, cases & ~people.member
        splits.append(
            _Split(inside, outside, "cases in the subcohort", "other cases", about.subcohort)
        )
    if cohort.people.has_missing_strata or len(strata.levels) == 1:
        splits.append(_Split(cases, people.measured & ~people.case, "cases", "non-cases"))
    for split in splits:
        among = np.flatnonzero(split.these | split.those)
        counts = StratumCounts.of(
            strata.codes[among], len(strata.levels), lost[among], split.these[among]
        )
        if counts.p_value < _SUSPECT:
            these, those = lost[split.these], lost[split.those]
            findings.warn(
                f"{int(these.sum()):,} of {len(these):,} {split.these_words} lack a covariate, "
                f"against {int(those.sum()):,} of {len(those):,} {split.those_words}. The weights "
                "take loss to be alike in the two, which can bias the estimates. "
                + _advice_on_losses(cohort, split.column, all_others_lost=bool(those.all())),
                kind="unlike_losses",
            )


def _advice_on_losses(cohort: Cohort, column: str | None, all_others_lost: bool) -> str:
    if column is not None and all_others_lost:
        return (
            "The subcohort's cases alone then stand for all cases. That is sound if it was "
            "drawn without 'strata', or if 'missing.strata' lists those with the status."
        )
    names = list(filter(None, [cohort.about.status, column]))
    if cohort.about.losses is not None:
        return f"Add '{':'.join(names)}' to 'missing.formula'."
    return f"Write 'missing: {{strata: [{', '.join(names)}]}}', with any other causes."


def check_weight_kept(design: Design, strata: Ints, findings: Findings) -> None:
    """Loss that is heavier where people weigh more, or less, changes how many they stand for."""
    w2, measured = design.w2, design.measured
    before, after = w2 @ measured, design.weights.sum()
    if abs(after - before) < 0.02 * before:
        return
    usual = np.bincount(strata, w2 * measured) / np.bincount(strata, measured).clip(min=1)
    variance = ((w2 - usual[strata]) ** 2 * measured) @ (design.w3 - 1)
    if abs(after - before) > 4 * variance**0.5:
        findings.warn(
            f"After losses the weights stand for {after:,.0f} people, and not {before:,.0f}: "
            "loss depends on how people were sampled, which biases risks. List the columns of "
            "'strata' or 'also_sampled', with the status, under 'missing.strata'."
        )


def check_known_losses(cohort: Cohort, w3: Floats, scanning: bool, findings: Findings) -> None:
    """Known weights must stand for the people of phase two, and for no others."""
    people = cohort.sample.people
    for kind, of_kind in (("cases", people.case), ("non-cases", ~people.case)):
        among = of_kind & people.measured
        weights = w3[among & cohort.sample.complete]
        total, size = weights.sum(), int(among.sum())
        if is_far(total, size, float(weights @ (weights - 1))):
            tell = findings.problem if total > size and not scanning else findings.warn
            tell(
                f"The known 'missing.weights' stand for {total:,.0f} {kind}, but the sample has "
                f"{size:,}, the lost included. Check them. If the file lacks those who were not "
                "assayed, write 'sampled: true' in place of 'subcohort' and 'missing', with each "
                "person's whole weight under 'weights: {column: ...}'.",
                kind="weights_of_cases",
            )
