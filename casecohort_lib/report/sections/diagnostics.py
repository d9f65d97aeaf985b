"""How far the numbers can be trusted: variances, calibration, and the solvers."""

import math
from collections.abc import Sequence

from casecohort_lib.errors import listed
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.grids import Row, rows_of, stacked
from casecohort_lib.report.numbers import count, period, significant
from casecohort_lib.report.parts import Cell, Cells, Part, Prose

_MISLEADING = 0.05  # a standard error that is off by this share


def diagnostics(analyses: Sequence[AnalysisContent]) -> list[Part]:
    return [*_variances(analyses), *_spread(analyses), *_imputation(analyses), *_solvers(analyses)]


def _variance_rows(analysis: AnalysisContent) -> list[Row]:
    labels = analysis.labels
    rows = rows_of(analysis, "estimates", quantity=["log_hr", "pure_risk"])
    for row in rows:
        if row["quantity"] == "log_hr":
            row["label"] = labels.get(row["term"], row["term"])
        else:
            row["label"] = f"risk of {row['term']} in {period(row['start'], row['end'])}"
        usable = row["variance"] > 0 and row["variance_robust"] >= 0
        row["ratio"] = math.sqrt(row["variance_robust"] / row["variance"]) if usable else math.nan
    return rows


def _variance_cells(row: Row) -> Cells:
    shares = [
        row[f"variance_phase{phase}"] / row["variance"] if row["variance"] > 0 else math.nan
        for phase in (1, 2, 3)
    ]
    off = abs(row["ratio"] - 1) > _MISLEADING
    return (
        *(row["group"], row["label"], significant(row["variance"])),
        *("" if math.isnan(share) else f"{share:z.1%}" for share in shares),
        significant(row["variance_robust"]),
        "" if math.isnan(row["ratio"]) else Cell(f"{row['ratio']:.2f}", flagged=off),
    )


def _variances(analyses: Sequence[AnalysisContent]) -> list[Part]:
    rows = {analysis.settings.name: _variance_rows(analysis) for analysis in analyses}
    parts = stacked(
        "The variance of each log hazard ratio and pure risk, by phase, beside the robust one.",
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
            "from sampling the subcohort, and phase three from lost covariates. The ratio is the "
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
    return [Prose(text, settings.name, alert=True)]


def _spread(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        return [
            (
                row["group"],
                Cell(row["quantity"], "extreme: see the warnings" * row["extreme"], row["extreme"]),
                *(significant(row[key]) for key in ("lowest", "p05", "median", "p95", "highest")),
            )
            for row in rows_of(analysis, "spread")
        ]

    header = ["Group", "Quantity", "Lowest", "5th centile", "Median", "95th centile", "Highest"]
    caption = "Weights before and after calibration, among subjects with every covariate."
    return stacked(caption, header, 2, analyses, "spread", cells, most=60)


def _imputation(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        return [
            (
                *(row["group"], row["factor"], row["model"], row["predictors"] or "none"),
                *(count(row["subjects"]), f"{row['explained']:z.2f}"),
            )
            for row in rows_of(analysis, "imputation")
        ]

    header = ["Group", "Imputed", "Model", "Predictors", "Subjects", "R²"]
    note = (
        "R² is weighted, and is McFadden's for logistic and multinomial models. A poor fit costs "
        "precision, but does not make the estimates inconsistent."
    )
    return stacked("Imputation models.", header, 4, analyses, "imputation", cells, [note], 60)


def _solvers(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def cells(analysis: AnalysisContent) -> list[Cells]:
        return [
            (
                *(row["group"], row["solver"], count(row["iterations"])),
                "unknown" if math.isnan(row["decrement"]) else f"{row['decrement']:.0e}",
            )
            for row in rows_of(analysis, "solvers")
        ]

    header = ["Group", "Solver", "Iterations", "Last Newton decrement"]
    note = (
        "The decrement is the squared distance that remained to the solution, roughly in standard "
        "errors. A fit that does not converge gives no estimate."
    )
    return stacked("Convergence.", header, 2, analyses, "solvers", cells, [note], 60)
