"""Absolute risks: Σ exp(−H before t)·(1 − exp(−h))·h₁/h over an interval's event times.

The first cause is the outcome. With no other, this is the pure risk.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from casecohort_lib.stats import rounding
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.estimands import COMPONENTS, LOG_RISK, Estimand, Estimates
from casecohort_lib.stats.estimands.cause import FittedCause
from casecohort_lib.stats.estimands.stretch import Nodes, Stretch
from casecohort_lib.stats.risk_sets import just_after

_MOST_NODES = 4000
_FEW_PEOPLE = 64
_BLOCK_PEOPLE = 1 << 13
_BLOCK_COLUMNS = 16
_LARGEST_LOG = 200  # of a relative hazard: the event is then certain, and nothing overflows


@dataclass(frozen=True)
class RiskCovariates:
    """Whose risks are wanted: for each cause, covariates (periods, people, terms)."""

    covariates: Sequence[Floats]
    stratum: Ints


@dataclass(frozen=True)
class _Risks:
    """Some people's risks (n,), with what their derivatives need for each stretch."""

    value: Floats
    on_beta: Floats  # (n, all causes' terms)
    lead: list[Floats]  # (n,): r₁ times the chance of reaching the stretch
    on_hazard: list[Floats]  # (n, causes): the later stretches' derivative in any step of this one


@dataclass(frozen=True)
class RiskModel:
    """The fits of the outcome and of any competing causes, from which risks are worked out.

    All have the same people and baseline strata. Period p is (cuts[p − 1], cuts[p]].
    """

    causes: Sequence[FittedCause]
    cuts: Floats = field(default_factory=lambda: np.empty(0))

    def profiles(self, people: RiskCovariates, intervals: Floats) -> Estimand:
        """A few people's risks, ordered by interval (intervals, 2) and then by person."""
        each = np.eye(len(people.stratum))
        totals = [self._total(people, one, span) for span in intervals for one in each]
        value = np.array([risks.sum() for risks, _ in totals])
        return self._function(value, np.column_stack([gradient for _, gradient in totals]))

    def standardised(self, people: RiskCovariates, weights: Floats, intervals: Floats) -> Estimand:
        """The mean risk in each interval, of the sample's people with their final weights."""
        shares = weights / weights.sum()
        totals = [self._total(people, shares, span) for span in intervals]
        risks, gradient = (np.column_stack(parts) for parts in zip(*totals, strict=True))
        mean = self._function(shares @ risks, gradient)
        return replace(
            mean, z=mean.z + (risks - mean.value) * (shares > 0)[:, None] / weights.sum()
        )

    def values(self, people: RiskCovariates, interval: Floats) -> Floats:
        """Each person's risk, and NaN for whoever lacks a covariate."""
        value = np.where(_known(people), 0.0, np.nan)
        for group, nodes in self._groups(people, np.flatnonzero(value == 0), interval):
            for part, risks in self._risks(people, group, nodes):
                value[group[part]] = risks.value
        return value

    def predict(
        self, people: RiskCovariates, interval: Floats, measure: Callable[[Estimand], Estimates]
    ) -> Estimates:
        """Each person's risk with its variance, for any number of people.

        `measure` is the sample's. It is called on a few directions that span all their gradients.
        """
        value = np.where(_known(people), 0.0, np.nan)
        variance = np.tile(value, (len(COMPONENTS), 1))
        for group, nodes in self._groups(people, np.flatnonzero(value == 0), interval):
            loadings, bases = zip(*(each.factors() for each in nodes), strict=True)
            directions = self._directions(nodes, bases)
            covariance = measure(
                self._function(np.zeros(directions.shape[1]), directions)
            ).covariance
            magnitudes = rounding.magnitudes(covariance)
            for part, risks in self._risks(people, group, nodes):
                columns = [risks.on_beta]
                for at, each in enumerate(nodes):
                    own = risks.lead[at][:, None] * each.spread(loadings[at], part)
                    columns += [own, risks.on_hazard[at]]
                on_log = (
                    np.hstack(columns) / np.where(risks.value > 0, risks.value, np.inf)[:, None]
                )
                value[group[part]] = risks.value
                summed = np.vecdot(on_log @ covariance, on_log)
                variance[:, group[part]] = rounding.mended(summed, np.abs(on_log) @ magnitudes)
        return Estimates(value, variance, LOG_RISK)

    @cached_property
    def _edges(self) -> Ints:
        """A gradient holds each cause's β, and then each cause's steps. These are their bounds."""
        terms = [len(cause.coefficients.value) for cause in self.causes]
        return np.cumsum([0, *terms, *(len(cause.baseline.events) for cause in self.causes)])

    @property
    def _terms(self) -> int:
        return int(self._edges[len(self.causes)])

    def _function(self, value: Floats, gradient: Floats) -> Estimand:
        """From gradients (β and steps, k), derivatives in the weights."""
        shape = len(self.causes[0].coefficients.z), len(value)
        z, a = np.zeros(shape, order="F"), np.zeros(shape, order="F")
        for start in range(0, len(value), _BLOCK_COLUMNS):
            block = slice(start, start + _BLOCK_COLUMNS)
            parts = np.split(gradient[:, block], self._edges[1:-1])
            for at, cause in enumerate(self.causes):
                pull = cause.function(value[block], parts[len(self.causes) + at], parts[at])
                z[:, block] += pull.z
                a[:, block] += 0 if pull.a is None else pull.a
        return Estimand(value, z, a)

    def _directions(self, nodes: list[Nodes], bases: Sequence[Floats]) -> Floats:
        """As gradients: each β, and for each stretch its basis and each cause's sum of steps."""
        columns = [np.eye(self._edges[-1], self._terms)]
        for each, basis in zip(nodes, bases, strict=True):
            columns.append(np.zeros((self._edges[-1], len(basis) + len(self.causes))))
            sums = np.eye(len(self.causes))[each.stretch.cause]
            columns[-1][each.stretch.place] = np.hstack([basis.T, sums])
        return np.hstack(columns)

    def _total(
        self, people: RiskCovariates, weights: Floats, interval: Floats
    ) -> tuple[Floats, Floats]:
        """The risks of those who have weight, and the gradient of their weighted sum."""
        value, gradient = np.zeros(len(weights)), np.zeros(self._edges[-1])
        for group, nodes in self._groups(people, np.flatnonzero(weights), interval):
            leads = np.empty((len(nodes), len(group)))
            for part, risks in self._risks(people, group, nodes):
                weight = weights[group[part]]
                value[group[part]] = risks.value
                leads[:, part] = weight * np.array(risks.lead)
                gradient[: self._terms] += weight @ risks.on_beta
                for each, on_hazard in zip(nodes, risks.on_hazard, strict=True):
                    gradient[each.stretch.place] += (weight @ on_hazard)[each.stretch.cause]
            for each, lead in zip(nodes, leads, strict=True):
                gradient[each.stretch.place] += each.on_steps(each.gather(lead)[None])[0]
        return value, gradient

    @cached_property
    def _steps(self) -> tuple[Ints, Floats, Ints, Ints, Floats]:
        """All causes' steps by stratum and time: their stratum, time, place, cause and size."""
        baselines = [cause.baseline for cause in self.causes]
        stratum = np.concatenate([each.risk_sets.time_stratum for each in baselines])
        time = np.concatenate([each.risk_sets.times for each in baselines])
        size = np.concatenate([each.increments for each in baselines])
        cause = np.repeat(np.arange(len(baselines)), [len(each.events) for each in baselines])
        order = np.lexsort((time, stratum))
        return stratum[order], time[order], self._terms + order, cause[order], size[order]

    def _stretches(self, stratum: int, interval: Floats) -> Iterator[Stretch]:
        strata, time, place, cause, size = self._steps
        first, stop = np.searchsorted(strata, [stratum, stratum + 1])
        bounds = just_after(np.r_[interval[0], np.clip(self.cuts, *interval), interval[1]])
        edges = first + np.searchsorted(time[first:stop], bounds, "right")
        for period in np.flatnonzero(np.diff(edges) > 0).tolist():
            own = slice(edges[period], edges[period + 1])
            moment = np.cumsum(np.r_[0, time[own][1:] > just_after(time[own][:-1])])
            yield Stretch(period, len(self.causes), place[own], cause[own], moment, size[own])

    def _offsets(self, people: RiskCovariates, chosen: Ints, period: int) -> Iterator[Floats]:
        """For each cause, the covariates less the centre at which its baseline holds."""
        for cause, covariates in zip(self.causes, people.covariates, strict=True):
            assert len(covariates) == len(self.cuts) + 1, "covariates are needed for each period"
            centre = cause.baseline.centre[people.stratum[chosen[0]]]
            origin = 0.0 if cause.origins is None else cause.origins[period]
            yield covariates[period, chosen] - (origin + centre)

    def _relative(self, people: RiskCovariates, chosen: Ints, period: int) -> Floats:
        pairs = zip(self._offsets(people, chosen, period), self.causes, strict=True)
        logs = np.column_stack([offset @ cause.coefficients.value for offset, cause in pairs])
        return np.asarray(np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG)))

    def _groups(
        self, people: RiskCovariates, chosen: Ints, interval: Floats
    ) -> Iterator[tuple[Ints, list[Nodes]]]:
        """People of one stratum, with nodes for each stretch. A stratum with none is left out."""
        chosen = chosen[np.argsort(people.stratum[chosen], kind="stable")]
        strata, starts = np.unique(people.stratum[chosen], return_index=True)
        for stratum, group in zip(strata, np.split(chosen, starts)[1:], strict=True):
            stretches = self._stretches(stratum, interval)
            exact = [Nodes(each, self._relative(people, group, each.period)) for each in stretches]
            if exact:
                yield from _interpolated(group, exact)

    def _risks(
        self, people: RiskCovariates, group: Ints, nodes: list[Nodes]
    ) -> Iterator[tuple[slice, _Risks]]:
        """Chain the stretches, for a block of people at a time."""
        for start in range(0, len(group), _BLOCK_PEOPLE):
            part = slice(start, start + _BLOCK_PEOPLE)
            chosen = group[part]
            lead, before = [], np.zeros(len(chosen))
            for each in nodes:
                lead.append(np.exp(-before) * each.relative[part, 0])
                before += each.relative[part] @ each.stretch.cumulative
            later = np.zeros(len(chosen))
            on_beta = np.zeros((len(chosen), self._terms))
            on_hazard: list[Floats] = []
            for each, reach in zip(nodes[::-1], lead[::-1], strict=True):
                own = reach[:, None] * each.spread(each.risks, part)
                on_hazard.insert(0, -later[:, None] * each.relative[part])
                on_log = own[:, 1:] + on_hazard[0] * each.stretch.cumulative
                offsets = self._offsets(people, chosen, each.stretch.period)
                on_beta += np.hstack([x * on_log[:, [k]] for k, x in enumerate(offsets)])
                later += own[:, 0]
            yield part, _Risks(np.minimum(later, 1), on_beta, lead, on_hazard)


def _known(people: RiskCovariates) -> Bools:
    return np.asarray(np.all([np.isfinite(x).all(axis=(0, 2)) for x in people.covariates], axis=0))


def _interpolated(group: Ints, exact: list[Nodes]) -> Iterator[tuple[Ints, list[Nodes]]]:
    """Put a grid in place of the people if that is cheaper and passes the check.

    Many people whom no one grid serves are parted where their hazards are most unlike.
    """
    if len(group) > _FEW_PEOPLE:
        grids = [each.stretch.degrees(each.relative) for each in exact]
        if max(grid.prod() for grid in grids) <= min(_MOST_NODES, len(group) / 3):
            pairs = zip(exact, grids, strict=True)
            nodes = [replace(each, grid=grid.astype(np.intp)) for each, grid in pairs]
            if all(each.accurate() for each in nodes):
                yield group, nodes
                return
    if len(group) > _MOST_NODES:
        hazards = np.hstack([each.relative * each.stretch.cumulative for each in exact])
        widest = hazards[:, np.ptp(hazards, axis=0).argmax()]
        low = widest <= widest.min() + np.ptp(widest) / 4
        if not low.all():
            for side in (low, ~low):
                fewer = [replace(each, relative=each.relative[side]) for each in exact]
                yield from _interpolated(group[side], fewer)
            return
    yield group, exact
