"""The pandera schema of every table that a stage writes. docs/outputs.md explains the columns."""

import re
import threading
from functools import cache
from typing import Any

import pandas as pd
import pandera.pandas as pa
from pandera.errors import SchemaError, SchemaErrors

from casecohort_lib.errors import CaseCohortError

# A type that ends in '?' admits missing values. A name in [brackets] is optional, and one that
# ends in ':' stands for any number of columns with that prefix.
_WALD = "estimate float?, std_error float?, conf_low float?, conf_high float?"
_PARTS = "{0} float?, {0}_phase1 float?, {0}_phase2 float?, {0}_phase3 float?, {0}_robust float?"
_MARKER = "subjects count, cases count, lost count, failure str, warnings str"
_TABLES = {
    "cohort": "id str, [entry] float, exit float, case bool, subcohort bool, stratum category, "
    "[own_weight2] weight?, [draw] int, [certain] bool, [domain] bool, [undecided] bool, "
    "[population_weight] weight, [last] bool, event: flag, complete bool, "
    "[baseline_stratum] category?, [missing_stratum] category?, [own_weight3] weight?, "
    "x: any?, predicted: any, auxiliary: any",
    "draws": "last bool, entry float, exit float, index_case bool, controls weight, pool weight, "
    "cell count, within: float",
    "flow": "step str, subjects count, subcohort count, cases count, subcohort_cases count",
    "design_weights": "id str, case bool, subcohort bool, complete bool, stratum category, "
    "missing_stratum category, subcohort_weight weight, w2 weight, w3 weight, weight weight",
    "strata": "stratum str, cohort count, cases count, subcohort count, subcohort_cases count, "
    "phase_two count, phase_three count, sampling_fraction float?, weight float?, kappa float",
    "missing_strata": "stratum str, phase_two count, phase_three count, weight float?",
    "imputed": "x: float?",
    "imputation": "factor str, model str, predictors str, subjects count, explained float, "
    "iterations count, decrement float?",
    "auxiliaries": "x: float?",
    "calibrated_weights": "id str, design_weight weight, weight weight",
    "spread": "quantity str, lowest float, p05 float, median float, p95 float, highest float, "
    "extreme bool",
    "coefficients": "term str, label str, estimate float?, problem str, sd float?, caution str",
    "baseline_hazard": "stratum str, time float, events count, hazard float?, "
    "cumulative_hazard float?",
    "influences": "id str, a: float, b: float, c: float",
    "estimates": "analysis str, quantity str, term str, start float?, end float?, "
    f"{_WALD}, p_value float?, {_PARTS.format('variance')}, caution str",
    "covariance": f"row str, column str, {_PARTS.format('covariance')}",
    "risk_curves": f"profile str, start float, end float, {_WALD}, quantity str, caution str",
    "ratio_curves": f"term str, value float, reference float, {_WALD}, share float, caution str",
    "pooled_curves": f"term str, method str, value float, reference float, {_WALD}, groups count, "
    "caution str",
    "incidence_curves": "term str, factor str, level str, start float, end float, "
    f"{_WALD}, at_risk float, caution str",
    "risk_tenths": f"start float, end float, tenth str, people float, predicted float?, {_WALD}, "
    "caution str",
    "tests": "analysis str, test str, term str, statistic float?, df count, p_value float?, "
    "caution str",
    "missing_information": "quantity str, term str, start float?, end float?, df float?, "
    "fraction float?",
    "levels": "factor str, level str, subjects count, cases count, person_time float?, low float?, "
    "high float?, median float?",
    "description": "people str, within str, column str, level str, statistic str, subjects count, "
    "missing count, value float?, sd float?, lower_quartile float?, upper_quartile float?",
    "covariates": "covariate str, level str, cases_mean float?, cases_sd float?, "
    "weighted_mean float?, weighted_sd float?",
    "proportional_hazards": "term str, z float?, p_value float?",
    "residuals": "term str, time float, events count, coefficient float, std_error float",
    "solvers": "solver str, iterations count, decrement float?",
    "pooled": f"analysis str, term str, method str, {_WALD}, p_value float?, tau2 float?, "
    "i2 float?, q float?, q_p_value float?, prediction_low float?, prediction_high float?, "
    "groups count, left_out str, quantity str, q_value float?, caution str",
    "markers": "value float?",
    "fits": "exposure str, term str, family str, reference str, estimate float?, variance float?, "
    f"variance_robust float?, df float?, sd float?, {_MARKER}, caution str",
    "scan": f"analysis str, exposure str, term str, {_WALD}, p_value float?, q_value float?, "
    f"variance float?, variance_robust float?, sd float?, {_MARKER}, group str, family str, "
    "caution str",
}
_TABLES["counts"] = f"analysis str, {_TABLES['strata']}"
_VALIDATING = threading.Lock()  # pandera alters a schema, and its own registry, as it validates
_DTYPES = {"float": "float64", "weight": "float64", "count": "int64", "int": "int64", "any": None}


@cache
def schema(table: str) -> Any:
    columns, families = {}, {}
    for entry in f"[group] str, [imputation] str, {_TABLES[table]}".split(", "):
        name, kind = entry.split()
        base = kind.removesuffix("?")
        if name.endswith(":"):
            families[name] = kind
            continue
        columns[name.strip("[]")] = pa.Column(
            pd.StringDtype(na_value=float("nan")) if base == "str" else _DTYPES.get(base, base),
            checks=pa.Check(_not_negative) if base in ("weight", "count") else None,
            nullable=kind.endswith("?"),
            required=not name.startswith("["),
        )

    def in_families(frame: pd.DataFrame) -> bool:
        """One check for them all: pandera's own pattern columns cost a millisecond each."""
        others = (name for name in frame.columns if name not in columns)
        return all(_is_a(families.get(f"{n.partition(':')[0]}:"), frame[n]) for n in others)

    checks = [pa.Check(in_families)] if families else []
    return pa.DataFrameSchema(columns, checks, strict=not families, name=table)


def _not_negative(column: "pd.Series[Any]") -> bool:
    return not (column.to_numpy() < 0).any()


def _is_a(kind: str | None, column: "pd.Series[Any]") -> bool:
    if kind is None or not (kind.endswith("?") or column.notna().to_numpy().all()):
        return False
    if kind == "flag":
        return column.dtype == "bool"
    return column.dtype == "float64" or (kind.startswith("any") and column.dtype == "category")


def empty_frame(table: str) -> pd.DataFrame:
    return _empty(table).copy()


@cache
def _empty(table: str) -> pd.DataFrame:
    """With the columns that the table always has; those of an analysis's name have its group."""
    entries = [entry.split() for entry in _TABLES[table].split(", ")]
    kinds = {name: kind.removesuffix("?") for name, kind in entries if name.isidentifier()}
    if table in ("estimates", "tests"):
        kinds = {"analysis": "str", "group": "str", **kinds}
    return pd.DataFrame({name: pd.Series(dtype=_DTYPES.get(k, k)) for name, k in kinds.items()})


def conform(name: str, frame: pd.DataFrame) -> None:
    """A failure here is our fault: the user's data was checked before it became a table."""
    table = re.sub(r".*/|-\d+$", "", name)
    try:
        with _VALIDATING:
            schema(table).validate(frame, inplace=True)
    except (SchemaError, SchemaErrors) as error:
        first = str(error).splitlines()[0][:200]
        raise CaseCohortError(
            f"The table {name!r} breaks its schema ({first}). Please report this."
        ) from None
