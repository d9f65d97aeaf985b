"""How far the numbers can be trusted: variances, calibration, and the solvers."""

import math
from collections.abc import Sequence

from casecohort_lib.errors import listed
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.estimates import MEASURES, RISKS, measure_label, with_interval
from casecohort_lib.report.grids import Column, Key, names, side_by_side, stacked
from casecohort_lib.report.numbers import bracketed, count, fixed, percent, significant
from casecohort_lib.report.parts import Cell, Cells, Part, Prose
from casecohort_lib.report.sections.risks import when
from casecohort_lib.study.estimates import TWINS

_MISLEADING = 0.05  # a standard error that is off by this share
# More would be matched sets or the like: too many to read, and perhaps named after people.
_MOST_BASELINES = 30


def diagnostics(analyses: Sequence[AnalysisContent]) -> list[Part]:
    # A conditional likelihood has one variance, with no phases and no robust one beside it.
    parts = _variances([each for each in analyses if not each.words.matched])
    for table in (_missing_information, _covariates, _baselines, _spread, _imputation, _solvers):
        parts += table(analyses)
    return parts


def _label(analysis: AnalysisContent, row: Row) -> str:
    words = analysis.words
    if row["quantity"] in TWINS:
        return analysis.terms.ratio(row["quantity"], row["term"]).full
    what = MEASURES.get(row["quantity"]) or row["quantity"].replace("_", " ")
    return f"{what} of {measure_label(analysis, row)}, {words.span(row['start'], row['end'])}"


def _variance_rows(analysis: AnalysisContent) -> list[Row]:
    rows = []
    for row in analysis.rows("estimates", quantity=["log_hr", *RISKS]):
        usable = row["variance"] > 0 and row["variance_robust"] >= 0
        ratio = math.sqrt(row["variance_robust"] / row["variance"]) if usable else math.nan
        scale = analysis.terms[row["term"]].scale ** 2 if row["quantity"] == "log_hr" else 1
        scaled = {key: value * scale for key, value in row.items() if key.startswith("variance")}
        rows.append({**row, **scaled, "label": _label(analysis, row), "ratio": ratio})
    return rows


def _variance_cells(row: Row) -> Cells:
    shares = [
        row[f"variance_phase{phase}"] / row["variance"] if row["variance"] > 0 else math.nan
        for phase in (1, 2, 3)
    ]
    off = abs(row["ratio"] - 1) > _MISLEADING
    return (
        *(row["group"], row["label"], significant(row["variance"])),
        *(percent(share, 1) for share in shares),
        significant(row["variance_robust"]),
        Cell(fixed(row["ratio"], 2), flagged=off),
    )


def _variances(analyses: Sequence[AnalysisContent]) -> list[Part]:
    rows = {analysis.settings.name: _variance_rows(analysis) for analysis in analyses}
    parts = stacked(
        "The variance of each log hazard ratio and risk, by phase, beside the robust one.",
        [
            *("Group", "Estimate", "Variance", "Phase one", "Phase two", "Phase three"),
            *("Robust variance", "Ratio of standard errors"),
        ],
        2,
        analyses,
        "estimates",
        lambda analysis: [_variance_cells(row) for row in rows[analysis.settings.name]],
        [
            "Phase one is what would remain if the whole cohort were measured, phase two comes "
            "from the sampling, and phase three from lost or imputed values. The ratio is the "
            "robust standard error over the one used in this report; it is marked where the two "
            f"differ by more than {_MISLEADING:.0%}."
        ],
        most=60,
    )
    for analysis in analyses:
        parts += _misleading(analysis, rows[analysis.settings.name])
    return parts


def _misleading(analysis: AnalysisContent, rows: Sequence[Row]) -> list[Part]:
    settings, sentences = analysis.settings, []
    for sign, size, result in ((1, "larger", "wide"), (-1, "smaller", "narrow")):
        off = [row for row in rows if sign * (row["ratio"] - 1) > _MISLEADING]
        if not off:
            continue
        where = listed(row["label"] + f" (in {row['group']})" * bool(row["group"]) for row in off)
        sentences.append(
            f"The robust standard error is {'up to ' * (len(off) > 1)}"
            f"{max(abs(row['ratio'] - 1) for row in off):.0%} {size} than the design-based one for "
            f"{where}, so intervals from it would be too {result}."
        )
        if (
            sign > 0
            and settings.sampling.subcohort is not None
            and not settings.weighting.bernoulli
        ):
            each = " from each stratum" * bool(settings.sampling.strata)
            sentences.append(f"It takes no account of a fixed number having been drawn{each}.")
    if not sentences:
        return []
    text = " ".join([*sentences, "The intervals in this report are design-based."])
    return [Prose(text, analysis.words.title, alert=True)]


def _missing_information(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        return [
            (
                row["group"],
                _label(analysis, row),
                percent(row["fraction"], 1),
                significant(row["df"]),
            )
            for row in analysis.rows("missing_information")
            if row["quantity"] != "cumulative_hazard"
        ]

    header = ["Group", "Estimate", "Fraction of missing information", "Degrees of freedom"]
    note = (
        "The share of the variance that is due to the imputed values. As a rule of thumb, make "
        "at least as many copies as the largest percentage."
    )
    caption = "Multiple imputation."
    return stacked(caption, header, 2, analyses, "missing_information", cells, [note], 60)


def _covariates(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def summary(row: Row, among: str) -> Cell:
        mean, spread = row[f"{among}_mean"], row[f"{among}_sd"]
        if math.isnan(mean):
            return Cell("too few")
        if row["level"]:
            return Cell(percent(mean))
        return Cell(significant(mean), bracketed(significant(spread), "SD"))

    columns = []
    for analysis in analyses:
        words, rows = analysis.words, dict[Key, Cells]()
        for row in analysis.rows("covariates"):
            column, level = row["covariate"], row["level"]
            name = words.with_unit(column) + f": {words.level(column, level, False)}" * bool(level)
            rows[row["group"], name, column, level] = (
                summary(row, "cases"),
                summary(row, "weighted"),
            )
        columns.append(Column(analysis, ["Cases", "All"], rows))
    note = (
        "Both columns rest on people with every covariate. All: the whole sample, weighted to "
        "stand for the cohort if the design has weights."
    )
    caption = "Covariates: mean (standard deviation), or each level's share."
    return side_by_side(caption, ["Group", "Covariate"], columns, "covariates", [note])


def _baselines(analyses: Sequence[AnalysisContent]) -> list[Part]:
    columns, elsewhere = [], []
    for analysis in analyses:
        words, strata = analysis.words, analysis.settings.terms.baseline_strata
        found = analysis.rows("estimates", quantity=["cumulative_hazard"])
        if len({row["term"] for row in found}) > _MOST_BASELINES:
            elsewhere.append(analysis)
            continue
        rows: dict[Key, Cells] = {}
        for row in found:
            stratum = Cell(words.stratum(strata, row["term"]), ", ".join(map(words.name, strata)))
            key = row["group"], stratum if strata else "", when(analysis, row)
            rows[key] = (with_interval(row, significant),)
        columns.append(Column(analysis, [f"Hazard ({words.interval})"], rows))
    caption = "Cumulative baseline hazards, with every term of the model at 0."
    labels = ["Group", "Baseline stratum", "Interval"]
    text = (
        f"There are more than {_MOST_BASELINES} baseline strata in {names(elsewhere)}. Their "
        "cumulative hazards are in estimates.csv."
    )
    return [
        *side_by_side(caption, labels, columns, "estimates", most=40),
        *[Prose(text)] * bool(elsewhere),
    ]


def _spread(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        return [
            (
                row["group"],
                Cell(row["quantity"], "extreme: see the warnings" * row["extreme"], row["extreme"]),
                *(significant(row[key]) for key in ("lowest", "p05", "median", "p95", "highest")),
            )
            for row in analysis.rows("spread")
        ]

    header = ["Group", "Quantity", "Lowest", "5th centile", "Median", "95th centile", "Highest"]
    caption = "Weights before and after calibration, among people with every covariate."
    return stacked(caption, header, 2, analyses, "spread", cells, most=60)


def _imputation(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        return [
            (
                *(
                    row["group"],
                    analysis.words.name(row["factor"]),
                    row["model"],
                    row["predictors"] or "none",
                ),
                *(count(row["subjects"]), fixed(row["explained"], 2)),
            )
            for row in analysis.rows("imputation")
        ]

    header = ["Group", "Imputed", "Model", "Predictors", "People", "R²"]
    note = (
        "R² is weighted, and is McFadden's for logistic and multinomial models. A poor fit costs "
        "precision, but does not make the estimates inconsistent."
    )
    return stacked("Imputation models.", header, 4, analyses, "imputation", cells, [note], 60)


def _solvers(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        return [
            (
                *(
                    row["group"],
                    "Conditional logistic model" if analysis.words.matched else row["solver"],
                    count(row["iterations"]),
                ),
                "unknown" if math.isnan(row["decrement"]) else f"{row['decrement']:.0e}",
            )
            for row in analysis.rows("solvers")
        ]

    header = ["Group", "Solver", "Iterations", "Last Newton decrement"]
    note = (
        "The decrement is the squared distance that remained to the solution, roughly in standard "
        "errors. A fit that does not converge gives no estimate."
    )
    return stacked("Convergence.", header, 2, analyses, "solvers", cells, [note], 60)
