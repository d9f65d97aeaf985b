"""Whether a sample can have been drawn as the config says. docs/validation.md has the rates."""

from dataclasses import astuple

import numpy as np

from casecohort_lib.config.settings import Weighting
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings
from casecohort_lib.stats.arrays import Floats, Ints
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
    """In each stratum, a random subcohort holds like shares of the cases and of everyone else."""
    own, counts = cohort.people.given_weight, cohort.counts()
    if cohort.about.scheme != "subcohort" or (own is not None and weighting.bernoulli):
        return
    if size_is_unknown(cohort):
        return
    arrays = np.array([counts.cohort, counts.cases, counts.members, counts.member_cases])
    if cohort.sample.people.measured.sum() == len(cohort.people) and cohort.about.sizes is None:
        return  # a whole cohort, or a group that `validate` has warned of
    alike = (counts.member_cases == 0) | (counts.member_cases == counts.cases)
    expected = counts.cases * counts.members / counts.cohort.clip(min=1)
    off = (counts.member_cases - expected) ** 2 / (expected + 1)
    if weighting.poststratified or own is not None:  # these weights do not count the cases' flags
        ignored = alike & ((off > 4) | alike.all())
        arrays, expected, off = arrays * ~ignored, expected * ~ignored, off * ~ignored
    p, where, totals = unlike_shares(*arrays), "", arrays.sum(axis=1)
    # Shares that are off in opposite ways, or in one stratum of many, hide in the sum.
    worst = int(off.argmax())
    alone = unlike_shares(*arrays[:, [worst]]) * len(off)
    if (
        totals[3] not in (0, totals[1])
        and len(off) > 1
        and (alone < p or (alike[worst] and alone < _SURE))
    ):
        p, totals, expected = alone, arrays[:, worst], expected[[worst]]
        where = f"In stratum {cohort.people.stratum.levels[worst]!r}: "
    if p >= _SUSPECT / 2:
        return
    size, cases, members, both = totals
    ratio = both / expected.sum()
    message = (
        f"{where}'subcohort' holds {both:,.0f} of {cases:,.0f} cases ({both / cases:.0%}) and "
        f"{members - both:,.0f} of {size - cases:,.0f} non-cases "
        f"({(members - both) / max(size - cases, 1):.0%}), where a random one holds like shares. "
        + _likely_cause(cohort, ratio, both == cases, estimator)
    )
    surely = p < _SURE and not 0.5 < ratio < 2
    (findings.problem if surely else findings.warn)(message)


def check_causes_sampled(cohort: Cohort, findings: Findings) -> None:
    """A competing event must not have made people likelier to be `sampled` within their stratum."""
    if (
        cohort.about.scheme != "cells"
        or cohort.about.sample_only
        or cohort.people.given_weight is not None
    ):
        return
    stratum, others = cohort.people.stratum, ~cohort.people.case
    for name in cohort.causes:
        event = cohort.people.events[name]
        counts = StratumCounts.of(stratum.codes, len(stratum.levels), event, cohort.people.member)
        if unlike_shares(*astuple(counts)) < _SUSPECT:
            findings.warn(
                f"'sampled' holds {cohort.people.member[event].mean():.0%} of those with {name!r} and "
                f"{cohort.people.member[others & ~event].mean():.0%} of the other non-cases, where the "
                "weights take them to be alike. List that cause's column under 'strata'."
            )


def check_also_sampled(cohort: Cohort, findings: Findings) -> None:
    """A file of the sample must hold them all, and not just those whom the subcohort has."""
    also = cohort.people.certain & ~cohort.people.case
    counts = cohort.counts()
    chance = counts.members.sum() / counts.cohort.sum()
    if (
        cohort.about.sample_only
        and not cohort.people.member.all()
        and cohort.people.member[also].all()
        and chance ** also.sum() < _SURE
    ):
        findings.problem(
            f"All {int(also.sum()):,} non-cases who are measured for certain are in the subcohort, "
            "so the file lacks the others who meet 'also_sampled'. Add them, or remove that key."
        )


def _likely_cause(cohort: Cohort, ratio: float, every_case: bool, estimator: Estimator) -> str:
    mend = "'weights: poststratified'" + " with 'estimator: weighted'" * (estimator != "weighted")
    if every_case:
        return (
            "The flag most likely means 'assayed'. Name the column of those who were drawn at "
            f"random or, if there is none, set {mend}, which ignores the cases' flags."
        )
    if ratio == 0:
        return (
            "The flag most likely marks the controls alone. Name the column of all who were drawn "
            f"at random, cases included, or set {mend}. First make sure that no subcohort case "
            "stands on a second row, as a non-case."
        )
    if cohort.about.sample_only or cohort.people.given_weight is not None:
        return (
            f"The stated sizes or weights are most likely too {'large' if ratio > 1 else 'small'}: "
            "check 'cohort_size', 'sampling_fraction' or 'weights', and the 'strata'. If only some "
            "cases were sampled, write 'sampled' in place of 'subcohort'."
        )
    if ratio < 1:
        return (
            "The file most likely holds the sample alone, with the cases of other outcomes: give "
            "'cohort_size'. If it is the whole cohort, list the 'strata' in which it was sampled, "
            "and remove any 'subset' that picks those who were sent for assay."
        )
    return (
        "The subcohort was most likely drawn in strata: list them under 'strata'. If the flag "
        "means 'assayed', and some cases were, write 'sampled' in place of 'subcohort'."
    )


def mixes_sampling_strata(cohort: Cohort) -> bool:
    """Whether some baseline stratum holds people of more than one sampling stratum."""
    sampling = cohort.sample.rows.episodes.spread(
        cohort.sample.people.stratum.codes.astype(np.intp)
    )
    baseline = cohort.sample.rows.follow_up.stratum
    baseline = np.zeros_like(sampling) if baseline is None else baseline
    pairs = np.unique(baseline * (sampling.max() + 1) + sampling)
    return len(pairs) > len(np.unique(baseline))


def check_prentice(cohort: Cohort, findings: Findings) -> None:
    if mixes_sampling_strata(cohort):
        findings.warn(
            "Estimator 'prentice' has no weights, and its risk sets mix sampling strata that the "
            "baseline strata do not cover, so it is biased if their sampling fractions differ. "
            "Add the 'strata' to 'baseline_strata', or use estimator 'weighted' or 'borgan_i'."
        )


def check_losses(cohort: Cohort, strata: Category, findings: Findings) -> None:
    """Within a stratum of `missing`, loss must not depend on how a person came to be sampled."""
    case, member, lost = (
        cohort.sample.people.case,
        cohort.sample.people.member,
        ~cohort.sample.complete,
    )
    about, known = cohort.about, cohort.sample.people.measured
    splits = [(case & known, member, "cases in the subcohort", "other cases", about.subcohort)]
    if about.scheme != "subcohort" or about.subcohort is None:
        splits.clear()
    if cohort.people.has_missing_strata or len(strata.levels) == 1:
        splits.append((known, case, "cases", "non-cases", None))
    for people, marked, these, those, column in splits:
        among = np.flatnonzero(people)
        counts = StratumCounts.of(
            strata.codes[among], len(strata.levels), lost[among], marked[among]
        )
        if (
            unlike_shares(counts.cohort, counts.cases, counts.members, counts.member_cases)
            < _SUSPECT
        ):
            one, other = people & marked, people & ~marked
            names = list(filter(None, [about.status, column]))
            mend = f"Write 'missing: {{strata: [{', '.join(names)}]}}', with any other causes."
            if about.losses is not None:
                mend = f"Add '{':'.join(names)}' to 'missing.formula'."
            if column is not None and lost[other].all():
                mend = (
                    "The subcohort's cases alone then stand for all cases. That is sound if it was "
                    "drawn without 'strata', or if 'missing.strata' lists those with the status."
                )
            findings.warn(
                f"{int(lost[one].sum()):,} of {int(one.sum()):,} {these} lack a covariate, against "
                f"{int(lost[other].sum()):,} of {int(other.sum()):,} {those}. The weights take "
                f"loss to be alike in the two, which can bias the estimates. {mend}"
            )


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
    case = cohort.sample.people.case
    for kind, among in (
        ("cases", case & cohort.sample.people.measured),
        ("non-cases", ~case & cohort.sample.people.measured),
    ):
        weights, size = w3[among & cohort.sample.complete], int(among.sum())
        if is_far(total := weights.sum(), size, float(weights @ (weights - 1))):
            (findings.problem if total > size and not scanning else findings.warn)(
                f"The known 'missing.weights' stand for {total:,.0f} {kind}, but the sample has "
                f"{size:,}, the lost included. Check them. If the file lacks those who were not "
                "assayed, write 'sampled: true' in place of 'subcohort' and 'missing', with each "
                "person's whole weight under 'weights: {column: ...}'."
            )
