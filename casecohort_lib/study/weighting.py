"""The design of an analysis: from its cohort, and back from the tables of `weigh`."""

from dataclasses import astuple, replace

import numpy as np

from casecohort_lib.config.settings import Weighting
from casecohort_lib.data.values.variables import Category, is_missing, lacks_any
from casecohort_lib.errors import (
    EstimationError,
    Findings,
    InputError,
    Notice,
    counted,
    data_names,
    listing,
    quoted,
)
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.designs import Design, EstimatedLosses
from casecohort_lib.stats.designs.losses import LossModel, LossStrata, lost_by_model, lost_in_strata
from casecohort_lib.stats.designs.stratified import Strata, StratumCounts, draw, varying_strata
from casecohort_lib.stats.kinds import Estimator
from casecohort_lib.study.cohort import EXPOSURE, Cohort
from casecohort_lib.study.guards import check_known_losses, check_losses, check_weight_kept
from casecohort_lib.study.nested import Among
from casecohort_lib.study.people import unmatched
from casecohort_lib.study.solvers import chosen, named_strata
from casecohort_lib.study.tables import Record, Tables
from casecohort_lib.study.unknown_size import size_is_unknown, unsized_draws

_TINY_CHANCE = 0.05


class DesignAbout(Record):
    """What goes with the table `design_weights`."""

    cohort_size: float
    w3_estimated: bool
    bernoulli: bool = False
    poststratified: bool = False


def weighting_of(tables: Tables) -> Weighting:
    """How `weigh` was told to count the weights."""
    about = tables["design_weights"].about(DesignAbout)
    return Weighting(bernoulli=about.bernoulli, poststratified=about.poststratified)


def design_of(tables: Tables) -> Design:
    """The design with its losses, back from the tables of `weigh`."""
    return tables["design_weights"].derived("design", lambda: _stored_design(tables))


def _stored_design(tables: Tables) -> Design:
    table, strata = tables["design_weights"], tables["strata"]
    about = table.about(DesignAbout)
    cohort = Cohort.of(tables)
    sample, people = cohort.sample, cohort.sample.people
    kappa_of = dict(zip(strata.column("stratum").tolist(), strata.column("kappa"), strict=True))
    draws = Strata(
        kappa=np.array([kappa_of.get(name, 0.0) for name in people.stratum.levels]),
        stratum=people.stratum.codes.astype(np.intp),
        member=people.member,
        weight=sample.from_phase_two(table.column("subcohort_weight"), 1),
        drawn=people.member & ~people.certain,
    )
    w3 = sample.from_phase_two(table.column("w3"), 1)
    losses: EstimatedLosses | None = None
    if about.w3_estimated and cohort.about.losses is not None:
        losses = LossModel.of(loss_predictors(cohort), people.measured, w3)
    elif about.w3_estimated:
        losses = LossStrata(people.missing_stratum.codes.clip(min=0).astype(np.intp))
    return phase_two(draws, about.cohort_size, tables).with_losses(sample.complete, w3, losses)


def phase_two(draws: Strata, cohort_size: float, tables: Tables) -> Design:
    """The design before any loss. A nested sample's has the dependence between its draws too."""
    cohort = Cohort.of(tables)
    design = draws.design(cohort_size, cohort.sample.people.measured)
    if cohort.about.scheme != "nested":
        return design
    return replace(design, pairs=Among.of(tables["draws"], cohort.sample.people.place_in_draws))


def strata_draws(
    cohort: Cohort, weighting: Weighting, estimator: Estimator, findings: Findings
) -> tuple[Strata, StratumCounts]:
    """How the sample was drawn in each stratum, and the counts behind its weights.

    In those counts, `cases` are all who are measured for certain.
    """
    people = cohort.sample.people
    stratum = people.stratum
    codes = stratum.codes.astype(np.intp)
    counts = cohort.counts(of_certain=True)
    if not (people.case & people.measured).any() or counts.cohort.sum() < 2:
        raise EstimationError("There is no case in the sample, or a single person.")
    given = people.given_weight
    drawn = people.member & ~people.certain
    if cohort.about.scheme == "nested":
        assert given is not None
        weight = np.where(drawn, given, 1)
        return Strata(0 * counts.cohort, codes, people.member, weight, drawn), counts
    if size_is_unknown(cohort):
        return unsized_draws(cohort), without_lost(counts, cohort)
    if estimator != "weighted":
        counts = without_lost(counts, cohort)

    _check_every_stratum_is_drawn(cohort, counts)
    n, m = counts.drawn(weighting.poststratified)
    if (single := (m == 1) & (n > 1)).any():
        findings.warn(
            "In sampling ",
            named_strata(stratum.levels, single),
            ", a single subcohort member stands for everyone, so the variance there is only a "
            "rough bound. Consider merging strata.",
        )
    draws = draw(n, m, codes, people.member, people.certain, weighting.bernoulli)
    if given is None:
        if weighting.bernoulli and (m < n).any():
            findings.warn(
                "With 'sampling: bernoulli' and weights counted from the subcohort, intervals are "
                "too wide. Give the known chances as 'weights: {probabilities: COLUMN}', or leave "
                "'sampling' out if everyone in a stratum had the same chance."
            )
        return draws, counts
    varies = varying_strata(codes[drawn], given[drawn], len(stratum.levels))
    if varies.any() and not weighting.bernoulli:
        raise InputError(
            "The 'weights' column varies inside sampling ",
            named_strata(stratum.levels, varies),
            ", which sampling without replacement cannot give. Set 'sampling: bernoulli' for "
            "individual probabilities, or list the 'strata' within which the weights are constant.",
        )
    return replace(draws, weight=np.where(drawn, given, 1)), counts


def _check_every_stratum_is_drawn(cohort: Cohort, counts: StratumCounts) -> None:
    empty = (counts.cohort > counts.cases) & (counts.members == counts.member_cases)
    if not empty.any():
        return
    if cohort.about.scheme == "cells":
        what = "nobody is 'sampled', so nobody can stand for the people there. Check the condition"
    else:
        what = (
            "no non-case is in the subcohort, so nobody can stand for the non-cases there. "
            "Check 'subcohort'"
        )
    raise InputError(
        "In sampling ",
        named_strata(cohort.sample.people.stratum.levels, empty),
        f", {what}, or merge such a stratum with another.",
    )


def without_lost(counts: StratumCounts, cohort: Cohort) -> StratumCounts:
    """The counts less the lost, as the older estimators take them. A stated cohort size stands."""
    lost = cohort.sample.positions[cohort.sample.people.measured & ~cohort.sample.complete]
    codes = cohort.people.stratum.codes[lost]
    gone = StratumCounts.of(
        codes, len(counts.cohort), cohort.people.case[lost], cohort.people.member[lost]
    )
    gone = gone if cohort.about.sizes is None else replace(gone, cohort=0 * gone.cohort)
    return StratumCounts(*(np.array(astuple(counts)) - np.array(astuple(gone))))


def loss_predictors(cohort: Cohort) -> Floats:
    """Those of `missing.formula` (people, terms), from each person's last row."""
    assert cohort.about.losses is not None
    return cohort.sample.rows.episodes.last(cohort.sample.matrix(cohort.about.losses))


def phase_two_again(
    design: Design, cohort: Cohort, weighting: Weighting, estimator: Estimator
) -> Design:
    """A design's phase two, for the same sample with other people lost."""
    if estimator == "weighted":
        return Design.of(design.cohort_size, design.measured, design.w2, design.pairs)
    # The older estimators leave the lost out of their counts.
    draws, counts = strata_draws(cohort, weighting, estimator, Findings())
    return draws.design(float(counts.cohort.sum()), design.measured)


def with_losses(
    design: Design, cohort: Cohort, estimator: Estimator, findings: Findings, scanning: bool
) -> Design:
    """The main model's phase three.

    A scan counts each marker's lost itself, and says once what is assumed of them.
    """
    sample = cohort.sample
    lost = sample.people.measured & ~sample.complete
    known = sample.people.given_loss_weight
    if known is not None:
        check_known_losses(cohort, known, scanning, findings)
    if not lost.any():
        if known is not None and not scanning and (known[sample.complete] != 1).any():
            findings.warn("Nobody lacks a covariate, so 'missing.weights' is not used.")
        return design
    rows = np.flatnonzero(sample.rows.episodes.spread(lost))
    variables = sample.rows.variables
    lacking = [name for name in cohort.model.columns if is_missing(variables[name][rows]).any()]
    loss = describe_loss(cohort, lost, f"a covariate ({quoted(lacking) or 'that of the subset'})")
    check_partly_lost(cohort, lost, lacking, findings)
    if not (scanning and EXPOSURE in variables):
        findings.warn(f"{loss} ", assumption(cohort, estimator), kind="lost")
    return weighted_for_loss(design, cohort, estimator, known, loss, findings)


def describe_loss(cohort: Cohort, lost: Bools, what: str, among: Bools | None = None) -> str:
    """A sentence that counts those who lack something: in phase two, or `among` its complete."""
    whole = f"{int(cohort.sample.people.measured.sum()):,} in the sample"
    if among is not None and not np.array_equal(among, cohort.sample.people.measured):
        whole = f"{int(among.sum()):,} in the sample who have every covariate"
    cases = int((lost & cohort.sample.people.case).sum())
    return (
        f"{counted(int(lost.sum()), 'subject')} of the {whole}, among them "
        f"{counted(cases, 'case')}, "
        f"{'lacks' if lost.sum() == 1 else 'lack'} {what}."
    )


def check_partly_lost(cohort: Cohort, lost: Bools, columns: list[str], findings: Findings) -> None:
    """Warn of people who are lost for an empty cell on only some of their episodes."""
    if not cohort.about.episodes or not columns:
        return
    rows = cohort.sample.rows
    whole = ~lacks_any(rows.variables, columns, len(rows))
    if partly := int((lost & rows.episodes.any(whole)).sum()):
        findings.warn(
            f"{partly:,} of the lost lack a covariate on some of their rows only. People with "
            "more rows are then lost more often, which biases risks. Carry the last value "
            "forward in the data."
        )


def assumption(cohort: Cohort, estimator: Estimator) -> Notice:
    """What becomes of the lost, and what that takes for granted."""
    if estimator != "weighted":
        return Notice.of(f"Estimator {estimator!r} leaves them out.")
    if cohort.sample.people.given_loss_weight is not None:
        return Notice.of(
            "The others stand for them by the known weights of 'missing.weights'. This assumes "
            "that the values are missing at random, with those probabilities."
        )
    start = (
        "The others are weighted to stand for them. This assumes that the values are missing at "
        "random"
    )
    if cohort.about.losses is not None:
        return Notice.of(start, ", with the chances that 'missing.formula' gives.")
    strata = data_names(cohort.sample.people.missing_stratum.levels)
    return Notice.of(start, " within each of ", strata, " ('missing.strata').")


def weighted_for_loss(
    design: Design,
    cohort: Cohort,
    estimator: Estimator,
    known: Floats | None,
    loss: str,
    findings: Findings,
) -> Design:
    """The design with the cohort's complete people as phase three, weighted as `missing` says.

    `known` are the weights to take as they are, and `loss` is the sentence that opens an error.
    """
    complete = cohort.sample.complete
    if not (complete & cohort.sample.people.case).any():
        raise EstimationError(f"{loss} No case is left in the phase-three stratum of cases.")
    if estimator != "weighted":
        return design.with_known_losses(complete, design.w3)
    if known is not None:
        return design.with_known_losses(complete, known)
    if cohort.about.losses is not None:
        return _modelled(design, cohort, findings)
    strata = cohort.sample.people.missing_stratum
    if empty := chosen(strata.levels, strata[complete].counts() == 0):
        raise EstimationError(
            f"{loss} Nobody is complete in the phase-three stratum ",
            data_names(empty),
            ", so nobody can stand for it. Choose coarser 'missing.strata', or remove the "
            "covariate.",
        )
    check_losses(cohort, strata, findings)
    codes = strata.codes.clip(min=0).astype(np.intp)
    design = lost_in_strata(design, complete, codes)
    check_weight_kept(design, codes, findings)
    return design


def _modelled(design: Design, cohort: Cohort, findings: Findings) -> Design:
    assert cohort.about.losses is not None
    fit = lost_by_model(design, cohort.sample.complete, loss_predictors(cohort))
    chance = 1 / fit.design.w3
    if not fit.settled or chance.min() < 1e-6:
        raise EstimationError(
            "'missing.formula' gives some of the lost no chance of being complete, or does not "
            "converge, so nobody can stand for them. Give it fewer or coarser predictors."
        )
    if dropped := chosen(cohort.about.losses.coefficients(), fit.dropped):
        findings.warn(
            "'missing.formula' leaves out ",
            listing(dropped),
            ": constant in the sample, or collinear with other predictors.",
        )
    if tiny := int((chance < _TINY_CHANCE).sum()):
        findings.warn(
            f"'missing.formula' gives {counted(tiny, 'person', 'people')} a chance below "
            f"{_TINY_CHANCE} of being complete (the lowest is {chance.min():.2g}). Few stand for "
            "them, with huge weights, so intervals may be too narrow. Give it fewer predictors."
        )
    columns = cohort.about.losses.columns
    if unmatched([cohort.about.status], columns):
        check_losses(cohort, Category(np.zeros(len(chance), np.int8), ["all"]), findings)
    elif unmatched([cohort.about.subcohort or ""], columns):
        check_losses(cohort, cohort.sample.people.missing_stratum, findings)
    return fit.design
