"""Pure risks, their curves over time, and the baseline hazard behind them."""

from collections.abc import Hashable, Sequence

from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import counted, listed
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.figures.look import STYLES
from casecohort_lib.report.figures.panels import MOST_PANELS, Curves, Panel, Series
from casecohort_lib.report.grids import (
    Column,
    Row,
    alike,
    evenly,
    names,
    rows_of,
    side_by_side,
    with_interval,
)
from casecohort_lib.report.numbers import level, percent, period, significant
from casecohort_lib.report.parts import Cell, Part, Picture, Prose

# More would be matched sets or the like: too many to read, and perhaps named after people.
_MOST_BASELINES = 30


def time_label(settings: Settings) -> str:
    if settings.outcome.origin is not None:
        return f"Years since {settings.outcome.origin}"
    return (
        "Time"
        if str(settings.outcome.time).casefold() == "time"
        else f"Time ({settings.outcome.time})"
    )


def pure_risks(analyses: Sequence[AnalysisContent]) -> list[Part]:
    return [*_risks(analyses), *_curves(analyses), *_baselines(analyses)]


def _profile(settings: Settings, name: str) -> str:
    values = settings.risk.profiles.get(name, {})
    return ", ".join(f"{key} = {value}" for key, value in values.items() if value is not None)


def _risks(analyses: Sequence[AnalysisContent]) -> list[Part]:
    columns = []
    for analysis in analyses:
        settings = analysis.settings
        rows: dict[tuple[Hashable, ...], Row] = {}
        unknown = "risk" in analysis.differing
        for row in rows_of(analysis, "estimates", quantity=["pure_risk"]):
            # Analyses may give one name to different profiles, which then get a row each.
            values = "as the site defined it" if unknown else _profile(settings, row["term"])
            name = Cell(row["term"], values if len(values) <= 200 else f"{values[:200]}…")
            rows[row["group"], name, _when(row, settings), values, row["start"], row["end"]] = row
        columns.append(Column(analysis, [f"Risk ({level(settings.confidence)} CI)"], rows))
    note = (
        "The probability of the event inside the interval, for someone free of it at the start, "
        "if no competing event, such as death from another cause, could intervene."
    )
    return side_by_side(
        "Pure risks.",
        ["Group", "Profile", "Interval"],
        columns,
        "estimates",
        lambda row: (with_interval(row, percent),),
        [note],
    )


def _when(row: Row, settings: Settings) -> Cell:
    unit = (
        str(settings.outcome.time)
        if settings.outcome.origin is None
        else f"years since {settings.outcome.origin}"
    )
    return Cell(period(row["start"], row["end"]), unit)


def _baselines(analyses: Sequence[AnalysisContent]) -> list[Part]:
    columns, elsewhere = [], []
    for analysis in analyses:
        settings = analysis.settings
        found = rows_of(analysis, "estimates", quantity=["cumulative_hazard"])
        if len({row["term"] for row in found}) > _MOST_BASELINES:
            elsewhere.append(analysis)
            continue
        rows: dict[tuple[Hashable, ...], Row] = {}
        for row in found:
            stratum = Cell(row["term"], "/".join(settings.terms.baseline_strata))
            key = (
                row["group"],
                stratum if settings.terms.baseline_strata else "",
                _when(row, settings),
            )
            rows[*key, row["start"], row["end"]] = row
        columns.append(Column(analysis, [f"Hazard ({level(settings.confidence)} CI)"], rows))
    parts = side_by_side(
        "Cumulative baseline hazards, with every term of the model at 0.",
        ["Group", "Baseline stratum", "Interval"],
        columns,
        "estimates",
        lambda row: (with_interval(row, significant),),
        most=40,
    )
    if elsewhere:
        parts.append(
            Prose(
                f"There are more than {_MOST_BASELINES} baseline strata in {names(elsewhere)}. "
                "Their cumulative hazards are in estimates.csv."
            )
        )
    return parts


def _curves(analyses: Sequence[AnalysisContent]) -> list[Part]:
    def comparable(analysis: AnalysisContent) -> tuple[Hashable, ...]:
        curves, settings = analysis.tables.get("risk_curves"), analysis.settings
        if curves is None or curves.empty:
            return ()
        profiles = tuple((name, _profile(settings, name)) for name in curves["profile"].unique())
        start = float(curves["start"].iloc[0])
        return (
            profiles,
            start,
            time_label(settings),
            settings.confidence,
            settings.selection.by and settings.name,
        )

    return [
        _figure(run)
        for same in alike(analyses, comparable).values()
        for run in evenly(same, MOST_PANELS)
    ]


def _figure(analyses: Sequence[AnalysisContent]) -> Part:
    settings, curves = analyses[0].settings, analyses[0].tables["risk_curves"]
    profiles, start = list(curves["profile"].unique()), float(curves["start"].iloc[0])
    drawn = profiles[: len(STYLES)]
    panels = []
    for analysis in analyses:
        groups: dict[str, dict[str, list[tuple[float, float, float, float]]]] = {}
        for row in rows_of(analysis, "risk_curves", profile=drawn):
            own = groups.setdefault(row["group"], {})
            limits = (row["conf_low"], row["conf_high"]) if row["estimate"] else (0, 0)
            points = own.setdefault(row["profile"], [(start, 0, 0, 0)])
            points.append((row["end"], row["estimate"], *limits))
        panels += [
            Panel(
                group or analysis.settings.name,
                [Series(drawn.index(name), points) for name, points in own.items()],
            )
            for group, own in groups.items()
        ]
    caption = (
        f"Pure risk since time {start:.10g}, with pointwise {level(settings.confidence)} "
        f"confidence bands: {names(analyses)}. Straight lines join a grid of times."
    )
    hidden = {"more profile": len(profiles) - len(drawn), "more group": len(panels) - MOST_PANELS}
    if omitted := [counted(many, what) for what, many in hidden.items() if many > 0]:
        caption += f" Not drawn: {listed(omitted)}, in each analysis's risk_curves.parquet."
    return Picture(
        "risk-curves", caption, Curves(panels[:MOST_PANELS], drawn, time_label(settings))
    )
