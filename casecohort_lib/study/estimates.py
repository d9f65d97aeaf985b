"""The one way from estimates of any kind to the rows of `estimates`, and another to `tests`."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from casecohort_lib.errors import Findings, listing
from casecohort_lib.stats import rubin, wald
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.estimands import COMPONENTS, LOG, Estimates, Scale, design_based
from casecohort_lib.stats.estimands.scales import rescaled
from casecohort_lib.study.cautions import SOUND, Caution
from casecohort_lib.study.quantity_table import QUANTITIES, TESTS
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.tables import Column, Table, Worded, text
from casecohort_lib.study.terms import Term

Block: TypeAlias = dict[str, Floats | list[str] | Worded]
"""Some rows of a table, by column: numbers, text or records."""

_NO_INTERVAL = (math.nan, math.nan)


@dataclass(frozen=True)
class Rows:
    """Estimates of one quantity, each with what it is of and any reason to doubt it."""

    quantity: str
    terms: list[Term]
    estimates: Estimates  # on the quantity's scale
    cautions: list[Caution]
    interval: tuple[float, float] = _NO_INTERVAL
    limits_on: Scale | None = None  # if not on the scale on which copies are combined

    @classmethod
    def of(
        cls,
        quantity: str,
        terms: Sequence[Term],
        estimates: Estimates,
        cautions: Sequence[Caution] | None = None,
        limits_on: Scale | None = None,
    ) -> "Rows":
        """`quantity` names an entry of `QUANTITIES`, on whose scale the estimates are put."""
        scale = QUANTITIES[quantity].scale
        if estimates.scale != scale:
            estimates = rescaled(estimates, scale)
        cautions = [SOUND] * len(estimates.value) if cautions is None else cautions
        return cls(quantity, list(terms), estimates, list(cautions), limits_on=limits_on)

    def where(self, keep: Bools) -> "Rows":
        """Those that are marked."""
        return replace(
            self,
            terms=chosen(self.terms, keep),
            estimates=self.estimates[keep],
            cautions=chosen(self.cautions, keep),
        )

    def among(self, terms: Collection[Term]) -> "Rows":
        """Those of these terms."""
        return self.where(np.array([term in terms for term in self.terms], dtype=bool))

    def over(self, interval: Floats) -> "Rows":
        """The same, as estimates for an interval of time."""
        return replace(self, interval=(float(interval[0]), float(interval[1])))

    def by_interval(self, intervals: Floats) -> Iterator["Rows"]:
        """From estimates and cautions that go by interval and then by term, each interval's."""
        every = replace(self, terms=self.terms * len(intervals))
        places = np.arange(len(every.terms)) // len(self.terms)
        for at, interval in enumerate(intervals):
            yield every.where(places == at).over(interval)

    @property
    def shown(self) -> Estimates:
        """On the scale of their limits."""
        if self.limits_on is None:
            return self.estimates
        return rescaled(self.estimates, self.limits_on)


@dataclass(frozen=True)
class Test:
    """That all the estimates are 0. `kind` names an entry of `TESTS`."""

    kind: str
    term: Term
    estimates: Estimates
    caution: Caution

    @classmethod
    def of(cls, kind: str, term: Term, estimates: Estimates, cautions: Sequence[Caution]) -> "Test":
        """`cautions` are those of the estimates that it rests on."""
        return cls(kind, term, estimates, Caution.of("leaning") if any(cautions) else SOUND)


@dataclass(frozen=True)
class Curve:
    """Points of a curve, with further columns that say where each is."""

    rows: Rows
    columns: Block

    @property
    def key(self) -> tuple[object, ...]:
        """What tells it from the other curves of its table."""
        times = (self.columns.get("start"), self.columns.get("end"))
        ends = [each[-1] for each in times if isinstance(each, np.ndarray)]
        return self.rows.quantity, *self.rows.terms, *ends


def differences(count: int) -> Floats:
    """Each of some estimates but the first, less the first: (count − 1, count)."""
    return np.asarray(np.eye(count)[1:] - np.eye(count)[0])


def wald_columns(estimates: Estimates, confidence: float) -> dict[str, Floats]:
    """The estimates with their standard errors and limits."""
    low, high = estimates.limits(confidence)
    error = wald.root(design_based(estimates.variance))
    return {"estimate": estimates.value, "std_error": error, "conf_low": low, "conf_high": high}


def components(parts: Floats, name: str, split: bool) -> dict[str, Floats]:
    """A variance or covariance and its parts. Only the weighted estimator `split`s it in phases."""
    columns = {name: design_based(parts)}
    for part, values in zip(COMPONENTS, parts, strict=True):
        known = split or part == "robust"
        columns[f"{name}_{part}"] = values if known else np.full(len(values), np.nan)
    return columns


def _named(rows: Rows) -> Block:
    size = len(rows.terms)
    start, end = rows.interval
    return {
        "quantity": [rows.quantity] * size,
        "term": Worded(rows.terms),
        "start": np.full(size, start),
        "end": np.full(size, end),
    }


def _blocks(rows: Rows, confidence: float, split: bool) -> Iterator[Block]:
    """The rows and, for a log ratio, the same again as ratios."""
    quantity, estimates, size = QUANTITIES[rows.quantity], rows.shown, len(rows.terms)
    on_scale = wald_columns(estimates, confidence)
    block: Block = {
        **_named(rows),
        **on_scale,
        "p_value": estimates.p_value if quantity.tested else np.full(size, np.nan),
        **components(estimates.variance, "variance", split),
        "caution": Worded(rows.cautions),
    }
    yield block
    if quantity.twin is not None:
        ratio = replace(estimates, value=np.exp(estimates.value), scale=LOG)
        yield {
            **block,
            "quantity": [quantity.twin] * size,
            **wald_columns(ratio, confidence),
            "conf_low": np.exp(on_scale["conf_low"]),
            "conf_high": np.exp(on_scale["conf_high"]),
            **components(ratio.variance, "variance", split),
        }


def stacked_columns(blocks: Sequence[Block]) -> dict[str, Column | Worded]:
    """The blocks' columns, end to end."""
    columns: dict[str, Column | Worded] = {}
    for name, first in blocks[0].items():
        parts = [block[name] for block in blocks]
        if isinstance(first, Worded):
            worded = (part for part in parts if isinstance(part, Worded))
            columns[name] = Worded([record for part in worded for record in part.records])
        elif isinstance(first, list):
            columns[name] = text(
                [each for part in parts if isinstance(part, list) for each in part]
            )
        else:
            columns[name] = np.concatenate([p for p in parts if isinstance(p, np.ndarray)])
    return columns


def estimates_table(
    rows: Sequence[Rows], name: str, confidence: float, split: bool, findings: Findings
) -> Table:
    """The table `estimates` of the analysis with this name. Warns of negative variances."""
    with np.errstate(all="ignore"):
        columns = stacked_columns([b for each in rows for b in _blocks(each, confidence, split)])
        negative = [chosen(r.terms, design_based(r.shown.variance) < 0) for r in rows]
    if terms := dict.fromkeys(term for each in negative for term in each):
        findings.warn(
            "The variance of ",
            listing(terms),
            " comes out negative, so there is no interval. The sample is too small for this "
            "design.",
        )
    size = sum(len(each.terms) * (2 if QUANTITIES[each.quantity].twin else 1) for each in rows)
    return Table({"analysis": text([name] * size), "group": text([""] * size), **columns})


@dataclass(frozen=True)
class _TestRow:
    analysis: str
    group: str
    test: str
    term: Term
    statistic: float
    df: int
    p_value: float
    caution: Caution


def tests_table(tests: Sequence[Test], name: str) -> Table:
    """The table `tests` of the analysis with this name."""
    rows = []
    for test in tests:
        found = test.estimates.test()
        rows.append(
            _TestRow(
                analysis=name,
                group="",
                test=TESTS[test.kind].name,
                term=test.term,
                statistic=found.statistic,
                df=found.df,
                p_value=found.p_value,
                caution=test.caution,
            )
        )
    return Table.of_records(_TestRow, rows)


def missing_information_table(rows: Sequence[Rows]) -> Table:
    """For estimates that were combined over imputed copies: Rubin's df, and the fraction."""
    blocks = []
    for each in rows:
        df = each.estimates.df
        assert df is not None
        blocks.append(
            _named(each) | {"df": df, "fraction": rubin.missing_information(each.estimates)}
        )
    return Table(stacked_columns(blocks))
