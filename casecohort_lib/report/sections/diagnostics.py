"""How far the numbers can be trusted: variances, calibration, and the solvers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from casecohort_lib.errors import listed
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import estimates_of, named_row, quantities_in, ratio_quantities
from casecohort_lib.report.gate.rows import ALWAYS, interval_of
from casecohort_lib.report.grids import Column, Key, names, side_by_side, stacked
from casecohort_lib.report.numbers import bracketed, count, fixed, percent, significant
from casecohort_lib.report.parts import WITHHELD, Cell, Cells, Part, Prose
from casecohort_lib.report.phrases import parted
from casecohort_lib.report.sections.plain import plain_tables, when
from casecohort_lib.study.quantity_table import QUANTITIES

_MISLEADING = 0.05  # a standard error that is off by this share
# More would be matched sets or the like: too many to read, and perhaps named after people.
_MOST_BASELINES = 30
_MOST_ROWS = 60


def diagnostics(analyses: Sequence[AnalysisContent]) -> list[Part]:
    # A conditional likelihood has one variance, with no phases and no robust one beside it.
    parts = _variances([each for each in analyses if not each.words.matched])
    for table in (_missing_information, _covariates, _baselines, _spread, _imputation, _solvers):
        parts += table(analyses)
    return parts


def _label(analysis: AnalysisContent, row: Row) -> str:
    """An estimate's name, for a table that mixes the quantities."""
    quantity = QUANTITIES[row["quantity"]]
    name = named_row(analysis, row).full
    if quantity.name in ratio_quantities():
        return name
    what = "incidence rate" if quantity.name == "incidence_rate" else quantity.words
    interval = interval_of(row)
    return parted(f"{what} of {name}", "" if interval == ALWAYS else analysis.words.span(*interval))


@dataclass(frozen=True)
class _Variance:
    """Of one estimate, for the increment that its name states."""

    group: str
    label: str
    total: float
    phases: list[float]
    robust: float
    ratio: float  # the robust standard error over the design-based one

    @property
    def cells(self) -> Cells:
        shares = [percent(each / self.total, 1) if self.total > 0 else "" for each in self.phases]
        ratio = Cell(fixed(self.ratio, 2), flagged=abs(self.ratio - 1) > _MISLEADING)
        total = significant(self.total)
        return self.group, self.label, total, *shares, significant(self.robust), ratio


def _variances_of(analysis: AnalysisContent) -> list[_Variance]:
    found = []
    for row in analysis.rows("estimates", quantity=["log_hr", *quantities_in("risks")]):
        if row["withheld"]:
            continue
        scale = named_row(analysis, row).scale ** 2
        usable = row["variance"] > 0 and row["variance_robust"] >= 0
        found.append(
            _Variance(
                group=row["group"],
                label=_label(analysis, row),
                total=row["variance"] * scale,
                phases=[row[f"variance_phase{phase}"] * scale for phase in (1, 2, 3)],
                robust=row["variance_robust"] * scale,
                ratio=math.sqrt(row["variance_robust"] / row["variance"]) if usable else math.nan,
            )
        )
    return found


def _variances(analyses: Sequence[AnalysisContent]) -> list[Part]:
    found = {analysis.settings.name: _variances_of(analysis) for analysis in analyses}
    header = ["Group", "Estimate", "Variance", "Phase one", "Phase two", "Phase three"]
    header += ["Robust variance", "Ratio of standard errors"]
    note = (
        "Phase one is what would remain if the whole cohort were measured, phase two comes "
        "from the sampling, and phase three from lost or imputed values. The ratio is the "
        "robust standard error over the one used in this report; it is marked where the two "
        f"differ by more than {_MISLEADING:.0%}."
    )
    parts = stacked(
        analyses,
        lambda analysis: [each.cells for each in found[analysis.settings.name]],
        caption="The variance of each log hazard ratio and risk, by phase, beside the robust one.",
        header=header,
        labels=2,
        source="estimates",
        notes=[note],
        most=_MOST_ROWS,
    )
    for analysis in analyses:
        parts += _misleading(analysis, found[analysis.settings.name])
    return parts


def _misleading(analysis: AnalysisContent, variances: Sequence[_Variance]) -> list[Part]:
    """Says where the robust variance, which other software gives, would mislead."""
    settings = analysis.settings
    sentences = []
    if larger := [each for each in variances if each.ratio - 1 > _MISLEADING]:
        sentences.append(_how_far_off(larger, size="larger", result="wide"))
        if settings.sampling.subcohort is not None and not settings.weighting.bernoulli:
            where = " from each stratum" if settings.sampling.strata else ""
            sentences.append(f"It takes no account of a fixed number having been drawn{where}.")
    if smaller := [each for each in variances if 1 - each.ratio > _MISLEADING]:
        sentences.append(_how_far_off(smaller, size="smaller", result="narrow"))
    if not sentences:
        return []
    text = " ".join([*sentences, "The intervals in this report are design-based."])
    return [Prose(text, analysis.words.title, alert=True)]


def _how_far_off(off: Sequence[_Variance], size: str, result: str) -> str:
    most = f"{max(abs(each.ratio - 1) for each in off):.0%}"
    amount = f"up to {most}" if len(off) > 1 else most
    where = listed(f"{each.label} (in {each.group})" if each.group else each.label for each in off)
    return (
        f"The robust standard error is {amount} {size} than the design-based one for {where}, so "
        f"intervals from it would be too {result}."
    )


def _missing_information(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def rows(analysis: AnalysisContent) -> list[Cells]:
        return [
            (r["group"], _label(analysis, r), percent(r["fraction"], 1), significant(r["df"]))
            for r in analysis.rows("missing_information")
            if QUANTITIES[r["quantity"]].section != "baseline"
        ]

    note = (
        "The share of the variance that is due to the imputed values. As a rule of thumb, make "
        "at least as many copies as the largest percentage."
    )
    return stacked(
        analyses,
        rows,
        caption="Multiple imputation.",
        header=["Group", "Estimate", "Fraction of missing information", "Degrees of freedom"],
        labels=2,
        source="missing_information",
        notes=[note],
        most=_MOST_ROWS,
    )


def _covariates(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def summary(row: Row, among: str) -> Cell:
        mean = row[f"{among}_mean"]
        if math.isnan(mean):
            return Cell(WITHHELD if row["withheld"] else "too few")
        if row["level"]:
            return Cell(percent(mean))
        return Cell(significant(mean), bracketed(significant(row[f"{among}_sd"]), "SD"))

    columns = []
    for analysis in analyses:
        rows: dict[Key, Cells] = {}
        for row in analysis.rows("covariates"):
            name = analysis.words.with_unit(row["covariate"])
            if row["level"]:
                name += f": {analysis.words.level(row['covariate'], row['level'], start=False)}"
            key = row["group"], name, row["covariate"], row["level"]
            rows[key] = summary(row, "cases"), summary(row, "weighted")
        columns.append(Column(analysis, ["Cases", "All"], rows))
    note = (
        "Both columns rest on people with every covariate. All: the whole sample, weighted to "
        "stand for the cohort if the design has weights."
    )
    return side_by_side(
        columns,
        caption="Covariates: mean (standard deviation), or each level's share.",
        labels=["Group", "Covariate"],
        source="covariates",
        notes=[note],
    )


def _baselines(analyses: Sequence[AnalysisContent]) -> list[Part]:
    columns = []
    elsewhere = []
    for analysis in analyses:
        words = analysis.words
        strata = analysis.settings.terms.baseline_strata
        hazards = estimates_of(analysis, ["cumulative_hazard"])
        if len({each.term for each in hazards}) > _MOST_BASELINES:
            elsewhere.append(analysis)
            continue
        rows: dict[Key, Cells] = {}
        for each in hazards:
            stratum = Cell(each.label, ", ".join(map(words.name, strata))) if strata else ""
            rows[each.group, stratum, when(analysis, each.interval)] = (each.cell,)
        columns.append(Column(analysis, [f"Hazard ({words.interval})"], rows))
    parts = side_by_side(
        columns,
        caption="Cumulative baseline hazards, with every term of the model at 0.",
        labels=["Group", "Baseline stratum", "Interval"],
        source="estimates",
        most=40,
    )
    if elsewhere:
        text = (
            f"There are more than {_MOST_BASELINES} baseline strata in {names(elsewhere)}. Their "
            "cumulative hazards are in estimates.csv."
        )
        parts.append(Prose(text))
    others = [name for name in quantities_in("baseline") if name != "cumulative_hazard"]
    return parts + plain_tables(analyses, others)


def _spread(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(row: Row) -> Cells:
        note = "extreme: see the warnings" if row["extreme"] else ""
        numbers = [significant(row[key]) for key in ("lowest", "p05", "median", "p95", "highest")]
        return row["group"], Cell(row["quantity"], note, flagged=row["extreme"]), *numbers

    return stacked(
        analyses,
        lambda analysis: [cells(row) for row in analysis.rows("spread")],
        caption="Weights before and after calibration, among people with every covariate.",
        header=["Group", "Quantity", "Lowest", "5th centile", "Median", "95th centile", "Highest"],
        labels=2,
        source="spread",
        most=_MOST_ROWS,
    )


def _imputation(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def rows(analysis: AnalysisContent) -> list[Cells]:
        return [
            (
                row["group"],
                analysis.words.name(row["factor"]),
                row["model"],
                str(row["predictors"]) or "none",
                count(row["subjects"]),
                fixed(row["explained"], 2),
            )
            for row in analysis.rows("imputation")
        ]

    note = (
        "R² is weighted, and is McFadden's for logistic and multinomial models. A poor fit costs "
        "precision, but does not make the estimates inconsistent."
    )
    return stacked(
        analyses,
        rows,
        caption="Imputation models.",
        header=["Group", "Imputed", "Model", "Predictors", "People", "R²"],
        labels=4,
        source="imputation",
        notes=[note],
        most=_MOST_ROWS,
    )


def _solvers(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def rows(analysis: AnalysisContent) -> list[Cells]:
        return [
            (
                row["group"],
                "Conditional logistic model" if analysis.words.matched else row["solver"],
                count(row["iterations"]),
                "unknown" if math.isnan(row["decrement"]) else f"{row['decrement']:.0e}",
            )
            for row in analysis.rows("solvers")
        ]

    note = (
        "The decrement is the squared distance that remained to the solution, roughly in standard "
        "errors. A fit that does not converge gives no estimate."
    )
    return stacked(
        analyses,
        rows,
        caption="Convergence.",
        header=["Group", "Solver", "Iterations", "Last Newton decrement"],
        labels=2,
        source="solvers",
        notes=[note],
        most=_MOST_ROWS,
    )
