"""Run one study as a user would, and note whatever no run may do."""

import re
import tempfile
import traceback
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from casecohort_lib import CaseCohortWarning, EstimationError, InputError, analyze
from casecohort_lib.config.keys import Analysis
from tests.random_configs.study import Study, words

SUMMARIES = (
    *("estimates", "tests", "pooled", "pooled_curves", "scan", "missing_information"),
    *(
        "levels",
        "subgroup_counts",
        "description",
        "covariates",
        "proportional_hazards",
        "residuals",
    ),
    *("risk_curves", "ratio_curves", "incidence_curves", "risk_tenths"),
)
"""The tables that twins must agree on."""

DETAILS = (
    *("cohort", "flow", "draws", "design_weights", "strata", "missing_strata", "imputed"),
    *("imputation", "auxiliaries", "calibrated_weights", "spread", "coefficients"),
    *("baseline_hazard", "influences", "covariance", "solvers"),
)


@dataclass
class Run:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    printed: str = ""
    refusal: str = ""
    admits_no_estimate: bool = False  # if that is the reason for the refusal
    faults: list[str] = field(default_factory=list)

    @property
    def has_results(self) -> bool:
        return bool(self.tables)


def run(study: Study, *, in_full: bool = False, report: bool = False) -> Run:
    """`in_full` also fetches the DETAILS and prints the result. `report` writes the HTML page."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", CaseCohortWarning)
            done = _analyzed(study, in_full, report)
    except InputError as error:
        unnamed = [line for line in str(error).splitlines() if not _names_something(line, study)]
        return Run(
            refusal=str(error),
            admits_no_estimate=isinstance(error, EstimationError),
            faults=[f"The refusal names nothing: {line}" for line in unnamed],
        )
    except Exception:
        return Run(faults=[traceback.format_exc(limit=-4)])
    done.faults += _unsound_variances(done)
    return done


def _analyzed(study: Study, in_full: bool, report: bool) -> Run:
    result = analyze(study.frame, **study.keys)
    done = Run()
    for name in SUMMARIES + DETAILS if in_full else SUMMARIES:
        try:
            done.tables[name] = result.table(name)
        except InputError as error:
            if not isinstance(error, AttributeError):  # which is how it says that there is none
                raise
    if in_full:
        done.printed = repr(result)
    if report:
        with tempfile.TemporaryDirectory() as folder:
            result.report(Path(folder) / "report.html")
    done.warnings = list(result.warnings)
    return done


def _names_something(message: str, study: Study) -> bool:
    """Whether it quotes a key, a column, or a term made from a column."""
    names = {*Analysis.model_fields, *study.frame.columns, "exposure"}
    quotations = re.findall(r"(?<!\w)'[^']+'|\"[^\"]+\"", message)
    return bool(words(" ".join(quotations)) & names)


def _unsound_variances(done: Run) -> list[str]:
    """A variance is never negative, and an estimate without an error has a caution or a warning."""
    faults = []
    warned_of = words(" ".join(done.warnings))
    for name, table in done.tables.items():
        if "std_error" not in table or table.empty:
            continue
        for column in table.columns.intersection(["variance", "variance_robust", "std_error"]):
            if (table[column] < 0).any():
                faults.append(f"{name}: a negative {column}, {table[column].min()}")
        estimate = table["estimate" if "estimate" in table else "coefficient"]
        for row in table[estimate.notna() & table["std_error"].isna()].to_dict("records"):
            subject = words(row.get("term") or row.get("profile") or "tenth tenths")
            if not (row.get("caution") or row.get("warnings") or subject & warned_of):
                faults.append(f"{name}: no standard error and no warning of it, in {row}")
                break
    return faults
