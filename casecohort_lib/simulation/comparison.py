"""Sets our statistics beside the paper's, or beside the nominal ones where it has none."""

from pathlib import Path

import pandas as pd

from casecohort_lib.simulation.scenarios import TRIALS
from casecohort_lib.simulation.summary import CELL, CONFIDENCE

PUBLISHED = Path(__file__).parent / "published" / "published.csv"
PUBLISHED_REPLICATES = 5_000
MEAN_VARIANCE_SHARE = 0.03
MONTE_CARLO_ERRORS = 3
NOMINAL = {"coverage": CONFIDENCE, "size": 0.05, "any_hit": 0.05}
_UNPUBLISHED = ("extensions", *TRIALS)


def published() -> pd.DataFrame:
    """The study `breslow` is held to the values of `main`."""
    table = pd.read_csv(PUBLISHED)
    again = table[(table["study"] == "main") & (table["method"] != "Cohort")]
    return pd.concat([table, again.assign(study="breslow")], ignore_index=True)


def compare(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell that has a target, with the distance allowed and the verdict.

    A cell without a value, because every replicate failed, does not agree.
    """
    if summary["study"].isin(_UNPUBLISHED).all():
        table = _beside_nominal(summary)
    else:
        table = _beside_published(summary)
    table["difference"] = table["value"] - table["target"]
    table["agrees"] = table["difference"].abs() <= table["allowed"]
    table["agrees_as_printed"] = (table["value"] - table["printed"]).abs() <= table["allowed"]
    columns = ["value", "replicates", "target", "difference", "combined_error", "allowed", "agrees"]
    return table[[*CELL, *columns, "printed", "agrees_as_printed", "web_table"]]


def _beside_nominal(summary: pd.DataFrame) -> pd.DataFrame:
    table = summary[summary["statistic"].isin(NOMINAL)].reset_index(drop=True)
    target = table["statistic"].map(NOMINAL).astype(float)
    error = (target * (1 - target) / table["replicates"]) ** 0.5
    return table.assign(
        target=target,
        printed=target,
        web_table=None,
        combined_error=error,
        allowed=MONTE_CARLO_ERRORS * error,
    )


def _beside_published(summary: pd.DataFrame) -> pd.DataFrame:
    theirs = published().rename(columns={"value": "printed"})
    table = summary.merge(theirs, on=CELL, validate="one_to_one")
    target = table["corrected"].fillna(table["printed"])
    statistic, ours = table["statistic"], table["monte_carlo_error"]

    # The paper gives no errors, so one replicate of theirs is taken to vary like one of ours.
    # For a coverage that spread follows from the target: in a short run, ours may well be 0.
    spread = (ours**2 * table["replicates"]).mask(
        statistic.str.startswith("coverage"), target * (1 - target)
    )
    combined = (spread * (1 / table["replicates"] + 1 / PUBLISHED_REPLICATES)) ** 0.5
    allowed = MONTE_CARLO_ERRORS * combined
    # Variances are printed to four decimals, and ratios to three.
    allowed[statistic.str.startswith("mean_variance")] = MEAN_VARIANCE_SHARE * target + 0.5e-4
    allowed[statistic == "relative_efficiency"] += 0.5e-3
    return table.assign(target=target, combined_error=combined, allowed=allowed)


def verdicts(comparison: pd.DataFrame) -> list[str]:
    """A line for each kind of statistic."""
    if comparison.empty:
        return ["There are no published or nominal values to compare with."]
    errors = f"within {MONTE_CARLO_ERRORS} Monte Carlo errors"
    nominal = comparison["study"].isin(_UNPUBLISHED).all()
    lines = []
    for prefix, name, rule in (
        ("mean_variance", "Mean variances", f"within {MEAN_VARIANCE_SHARE:.0%}"),
        ("empirical_variance", "Empirical variances", errors),
        ("coverage", "Coverages", errors),
        ("size", "Sizes of tests", errors),
        ("any_hit", "Shares of null scans with a hit", errors),
        ("relative_efficiency", "Variance ratios", errors),
    ):
        cells = comparison[comparison["statistic"].str.startswith(prefix)]
        if len(cells):
            target = f"{NOMINAL[prefix]:.0%}" if nominal else "the paper's"
            line = f"{name}: {cells['agrees'].sum():,} of {len(cells):,} {rule} of {target}"
            if (cells["target"] != cells["printed"]).any():
                line += f" ({cells['agrees_as_printed'].sum():,} with its misprints left in)"
            lines.append(f"{line}.")
    return lines
