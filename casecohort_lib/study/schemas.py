"""What must be true of every table that a stage hands on. docs/outputs.md explains the columns."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np
import pandas as pd

from casecohort_lib.errors import CaseCohortError
from casecohort_lib.study.quantity_table import quantity_of
from casecohort_lib.study.schema_rules import (
    CATEGORY,
    COUNT,
    FINITE,
    FLAG,
    INTEGER,
    NOT_NEGATIVE,
    NUMBER,
    PERCENT,
    PROBABILITY,
    ROUNDING,
    TEXT,
    VARIABLE,
    WEIGHT,
    Schema,
    TableRule,
    Values,
    in_order,
    unique,
)

# An estimate or a limit can overflow, and a term that cannot be estimated has none.
_WALD = {
    "estimate": NUMBER.or_missing,
    "std_error": NOT_NEGATIVE.or_missing,
    "conf_low": NUMBER.or_missing,
    "conf_high": NUMBER.or_missing,
}
_WALD_OF_RISK = _WALD | {"estimate": PROBABILITY.or_missing}
_P_VALUE = PROBABILITY.or_missing
# A design-based variance is a difference. In a tiny sample it can be negative, with a warning.
_VARIANCE = NUMBER.or_missing
_MARKER = {"subjects": COUNT, "cases": COUNT, "lost": COUNT, "failure": TEXT, "warnings": TEXT}

_LIMITS_IN_ORDER = in_order("conf_low", "conf_high")
_INTERVAL_IN_ORDER = in_order("start", "end")
_EACH_PERSON_ONCE = unique("id")
_CASES_IN_ORDER = in_order("cases", "subjects")


def _with_components(name: str) -> dict[str, Values]:
    parts = (f"{name}_{part}" for part in ("phase1", "phase2", "phase3", "robust"))
    return dict.fromkeys([name, *parts], _VARIANCE)


def _lost_weigh_nothing(frame: pd.DataFrame) -> bool:
    return not frame["weight"].to_numpy()[~frame["complete"].to_numpy()].any()


def _risks_are_probabilities(frame: pd.DataFrame) -> bool:
    quantities = frame["quantity"].tolist()
    is_risk = {name: quantity_of(name).scale.cap == 1 for name in set(quantities)}
    risks = frame["estimate"].to_numpy()[np.array([is_risk[each] for each in quantities], bool)]
    return not ((risks < 0) | (risks > 1 + ROUNDING)).any()


_OF_THE_DESIGN = {
    "cohort": Schema(
        {
            "id": TEXT,
            "entry": FINITE.if_present,
            "exit": FINITE,
            "case": FLAG,
            "subcohort": FLAG,
            "stratum": CATEGORY,
            "own_weight2": WEIGHT.or_missing.if_present,
            "draw": INTEGER.if_present,
            "certain": FLAG.if_present,
            "domain": FLAG.if_present,
            "undecided": FLAG.if_present,
            "population_weight": WEIGHT.if_present,
            "last": FLAG.if_present,
            "complete": FLAG,
            "baseline_stratum": CATEGORY.or_missing.if_present,
            "missing_stratum": CATEGORY.or_missing.if_present,
            "own_weight3": WEIGHT.or_missing.if_present,
        },
        rules=[_EACH_PERSON_ONCE, in_order("entry", "exit")],
        families={
            "event": FLAG,
            "x": VARIABLE.or_missing,
            "predicted": VARIABLE,
            "auxiliary": VARIABLE,
        },
    ),
    "draws": Schema(
        {
            "last": FLAG,
            "entry": FINITE,
            "exit": FINITE,
            "index_case": FLAG,
            "controls": WEIGHT,
            "pool": WEIGHT,
            "cell": COUNT,
        },
        families={"within": FINITE},
    ),
    "flow": Schema(
        {
            "step": TEXT,
            "subjects": COUNT,
            "subcohort": COUNT,
            "cases": COUNT,
            "subcohort_cases": COUNT,
        },
        rules=[
            in_order("subcohort_cases", "cases", "subjects"),
            in_order("subcohort_cases", "subcohort", "subjects"),
        ],
    ),
    "design_weights": Schema(
        {
            "id": TEXT,
            "case": FLAG,
            "subcohort": FLAG,
            "complete": FLAG,
            "stratum": CATEGORY,
            "missing_stratum": CATEGORY,
            "subcohort_weight": WEIGHT,
            "w2": WEIGHT,
            "w3": WEIGHT,
            "weight": WEIGHT,
        },
        rules=[
            _EACH_PERSON_ONCE,
            TableRule("whoever lacks a covariate weighs 0", _lost_weigh_nothing),
        ],
    ),
    "strata": Schema(
        {
            "stratum": TEXT,
            "cohort": COUNT,  # 0 if its size is unknown
            "cases": COUNT,
            "subcohort": COUNT,
            "subcohort_cases": COUNT,
            "phase_two": COUNT,
            "phase_three": COUNT,
            "sampling_fraction": WEIGHT.or_missing,
            "weight": WEIGHT.or_missing,
            "kappa": FINITE,
        },
        rules=[
            in_order("subcohort_cases", "cases"),
            in_order("subcohort_cases", "subcohort"),
            in_order("phase_three", "phase_two"),
        ],
    ),
    "missing_strata": Schema(
        {"stratum": TEXT, "phase_two": COUNT, "phase_three": COUNT, "weight": WEIGHT.or_missing},
        rules=[in_order("phase_three", "phase_two")],
    ),
}

_OF_CALIBRATION = {
    "imputed": Schema({}, families={"x": FINITE.or_missing}),
    "imputation": Schema(
        {
            "factor": TEXT,
            "model": TEXT,
            "predictors": TEXT,
            "subjects": COUNT,
            "explained": FINITE,
            "iterations": COUNT,
            "decrement": NUMBER.or_missing,
        }
    ),
    "auxiliaries": Schema({}, families={"x": FINITE.or_missing}),
    "calibrated_weights": Schema(
        {"id": TEXT, "design_weight": WEIGHT, "weight": WEIGHT}, rules=[_EACH_PERSON_ONCE]
    ),
    "spread": Schema(
        {
            "quantity": TEXT,
            "lowest": WEIGHT,
            "p05": WEIGHT,
            "median": WEIGHT,
            "p95": WEIGHT,
            "highest": WEIGHT,
            "extreme": FLAG,
        },
        rules=[in_order("lowest", "p05", "median", "p95", "highest")],
    ),
}

_OF_THE_FIT = {
    "coefficients": Schema(
        {
            "term": TEXT,
            "label": TEXT,
            "estimate": FINITE.or_missing,
            "problem": TEXT,
            "sd": NOT_NEGATIVE.or_missing,
            "caution": TEXT,
        }
    ),
    "baseline_hazard": Schema(
        {
            "stratum": TEXT,
            "time": FINITE,
            "events": COUNT,
            "hazard": NOT_NEGATIVE.or_missing,  # at covariates 0, where it can overflow
            "cumulative_hazard": NOT_NEGATIVE.or_missing,
        },
        rules=[in_order("hazard", "cumulative_hazard")],
    ),
    "influences": Schema(
        {"id": TEXT}, rules=[_EACH_PERSON_ONCE], families={"a": FINITE, "b": FINITE, "c": FINITE}
    ),
    "estimates": Schema(
        {
            "analysis": TEXT,
            "group": TEXT,
            "quantity": TEXT,
            "term": TEXT,
            "start": NUMBER.or_missing,
            "end": NUMBER.or_missing,
            **_WALD,
            "p_value": _P_VALUE,
            **_with_components("variance"),
            "caution": TEXT,
        },
        rules=[
            _LIMITS_IN_ORDER,
            _INTERVAL_IN_ORDER,
            TableRule(
                "each quantity is declared, and a risk is in [0, 1]", _risks_are_probabilities
            ),
        ],
    ),
    "covariance": Schema({"row": TEXT, "column": TEXT, **_with_components("covariance")}),
    "tests": Schema(
        {
            "analysis": TEXT,
            "group": TEXT,
            "test": TEXT,
            "term": TEXT,
            "statistic": NOT_NEGATIVE.or_missing,
            "df": COUNT,
            "p_value": _P_VALUE,
            "caution": TEXT,
        }
    ),
    "missing_information": Schema(
        {
            "quantity": TEXT,
            "term": TEXT,
            "start": NUMBER.or_missing,
            "end": NUMBER.or_missing,
            "df": NOT_NEGATIVE.or_missing,
            "fraction": NUMBER.or_missing,  # outside [0, 1] where a variance is negative
        },
        rules=[_INTERVAL_IN_ORDER],
    ),
}

_OF_CURVES = {
    "risk_curves": Schema(
        {
            "profile": TEXT,
            "start": NUMBER,
            "end": NUMBER,
            **_WALD_OF_RISK,
            "quantity": TEXT,
            "caution": TEXT,
        },
        rules=[_LIMITS_IN_ORDER, _INTERVAL_IN_ORDER],
    ),
    "ratio_curves": Schema(
        {
            "term": TEXT,
            "value": FINITE,
            "reference": FINITE,
            **_WALD,
            "share": PROBABILITY,
            "caution": TEXT,
        },
        rules=[_LIMITS_IN_ORDER],
    ),
    "incidence_curves": Schema(
        {
            "term": TEXT,
            "factor": TEXT,
            "level": TEXT,
            "start": NUMBER,
            "end": NUMBER,
            **_WALD_OF_RISK,
            "at_risk": WEIGHT,
            "caution": TEXT,
        },
        rules=[_LIMITS_IN_ORDER, _INTERVAL_IN_ORDER],
    ),
    "risk_tenths": Schema(
        {
            "start": NUMBER,
            "end": NUMBER,
            "tenth": TEXT,
            "people": WEIGHT,
            "predicted": PROBABILITY.or_missing,
            **_WALD_OF_RISK,
            "caution": TEXT,
        },
        rules=[_LIMITS_IN_ORDER, _INTERVAL_IN_ORDER],
    ),
}

_OF_DESCRIPTIONS = {
    "levels": Schema(
        {
            "factor": TEXT,
            "level": TEXT,
            "subjects": COUNT,
            "cases": COUNT,
            "person_time": WEIGHT.or_missing,
            "low": NUMBER.or_missing,
            "high": NUMBER.or_missing,
            "median": NUMBER.or_missing,
        },
        rules=[_CASES_IN_ORDER, in_order("low", "high")],
    ),
    "subgroup_counts": Schema(
        {"factor": TEXT, "level": TEXT, "subjects": COUNT, "cases": COUNT}, rules=[_CASES_IN_ORDER]
    ),
    "description": Schema(
        {
            "people": TEXT,
            "within": TEXT,
            "column": TEXT,
            "level": TEXT,
            "statistic": TEXT,
            "subjects": COUNT,
            "missing": COUNT,
            "value": NUMBER.or_missing,
            "sd": NOT_NEGATIVE.or_missing,
            "lower_quartile": NUMBER.or_missing,
            "upper_quartile": NUMBER.or_missing,
        },
        rules=[in_order("lower_quartile", "upper_quartile")],
    ),
    "covariates": Schema(
        {
            "covariate": TEXT,
            "level": TEXT,
            "cases_mean": NUMBER.or_missing,
            "cases_sd": NOT_NEGATIVE.or_missing,
            "weighted_mean": NUMBER.or_missing,
            "weighted_sd": NOT_NEGATIVE.or_missing,
        }
    ),
    "proportional_hazards": Schema({"term": TEXT, "z": NUMBER.or_missing, "p_value": _P_VALUE}),
    "residuals": Schema(
        {
            "term": TEXT,
            "time": FINITE,
            "events": COUNT,
            "coefficient": NUMBER,
            "std_error": NOT_NEGATIVE,
        }
    ),
    "solvers": Schema({"solver": TEXT, "iterations": COUNT, "decrement": NUMBER.or_missing}),
}

_OF_SCANS_AND_POOLS = {
    "markers": Schema({"value": NUMBER.or_missing}),
    "fits": Schema(
        {
            "exposure": TEXT,
            "term": TEXT,
            "family": TEXT,
            "reference": TEXT,
            "estimate": FINITE.or_missing,
            "variance": _VARIANCE,
            "variance_robust": _VARIANCE,
            "df": NOT_NEGATIVE.or_missing,
            "sd": NOT_NEGATIVE.or_missing,
            **_MARKER,
            "caution": TEXT,
        },
        rules=[_CASES_IN_ORDER],
    ),
    "scan": Schema(
        {
            "analysis": TEXT,
            "exposure": TEXT,
            "term": TEXT,
            **_WALD,
            "p_value": _P_VALUE,
            "q_value": _P_VALUE,
            "variance": _VARIANCE,
            "variance_robust": _VARIANCE,
            "sd": NOT_NEGATIVE.or_missing,
            **_MARKER,
            "group": TEXT,
            "family": TEXT,
            "caution": TEXT,
        },
        rules=[_LIMITS_IN_ORDER, _CASES_IN_ORDER, in_order("p_value", "q_value")],
    ),
    "pooled": Schema(
        {
            "analysis": TEXT,
            "term": TEXT,
            "method": TEXT,
            **_WALD,
            "p_value": _P_VALUE,
            "tau2": NOT_NEGATIVE.or_missing,
            "i2": PERCENT.or_missing,
            "q": NOT_NEGATIVE.or_missing,
            "q_p_value": _P_VALUE,
            "prediction_low": NUMBER.or_missing,
            "prediction_high": NUMBER.or_missing,
            "groups": COUNT,
            "left_out": TEXT,
            "quantity": TEXT,
            "q_value": _P_VALUE,
            "caution": TEXT,
        },
        rules=[
            _LIMITS_IN_ORDER,
            in_order("prediction_low", "prediction_high"),
            in_order("p_value", "q_value"),
        ],
    ),
    "pooled_curves": Schema(
        {
            "term": TEXT,
            "method": TEXT,
            "value": FINITE,
            "reference": FINITE,
            **_WALD,
            "groups": COUNT,
            "caution": TEXT,
        },
        rules=[_LIMITS_IN_ORDER],
    ),
}


def _with(schema: Schema, **columns: Values) -> Schema:
    """The same, with these columns added or in place of their namesakes."""
    return replace(schema, columns={**schema.columns, **columns})


_STRATA = _OF_THE_DESIGN["strata"]
SCHEMAS: dict[str, Schema] = {
    **_OF_THE_DESIGN,
    **_OF_CALIBRATION,
    **_OF_THE_FIT,
    **_OF_CURVES,
    **_OF_DESCRIPTIONS,
    **_OF_SCANS_AND_POOLS,
    "counts": replace(_STRATA, columns={"analysis": TEXT, **_STRATA.columns}),
}
"""By the table's name. A scan's `scan/fits-3` is under 'fits'."""

_MAY_STAY_AT_SITE = NOT_NEGATIVE.or_missing
_OF_SITES = SCHEMAS | {
    "scan": _with(
        SCHEMAS["scan"], subjects=_MAY_STAY_AT_SITE, cases=_MAY_STAY_AT_SITE, lost=_MAY_STAY_AT_SITE
    ),
    "ratio_curves": _with(SCHEMAS["ratio_curves"], share=PROBABILITY.or_missing),
    # Each count is blurred apart from the others, so they are in no order.
    "flow": Schema(dict.fromkeys(SCHEMAS["flow"].columns, _MAY_STAY_AT_SITE) | {"step": TEXT}),
}
# One person may be a control in several matched sets, and later a case.
_OF_MATCHED_SETS = SCHEMAS | {
    name: replace(schema, rules=[rule for rule in schema.rules if rule is not _EACH_PERSON_ONCE])
    for name, schema in SCHEMAS.items()
    if _EACH_PERSON_ONCE in schema.rules
}

_CHECKING = ContextVar("checking", default=True)


@contextmanager
def unchecked() -> Iterator[None]:
    """For a simulation's later replicates, whose first has been checked. Nothing else uses it."""
    token = _CHECKING.set(False)
    try:
        yield
    finally:
        _CHECKING.reset(token)


def conform(name: str, frame: pd.DataFrame, matched_sets: bool = False) -> None:
    """Raise unless the table is as its schema says. With `matched_sets`, an `id` may repeat.

    A failure is our fault, not the user's: their data was checked before it became a table.
    """
    schemas = _OF_MATCHED_SETS if matched_sets else SCHEMAS
    _raise_if_broken(name, schemas[re.sub(r".*/|-\d+$", "", name)], frame)


def conform_pooled(name: str, frame: pd.DataFrame) -> None:
    """The same for a table of `casecohort pool`, which has gaps for what stayed at the sites."""
    _raise_if_broken(name, _OF_SITES[name], frame)


def _raise_if_broken(name: str, schema: Schema, frame: pd.DataFrame) -> None:
    if _CHECKING.get() and (statement := schema.first_untrue(frame)):
        raise CaseCohortError(
            f"The table {name!r} breaks its schema: it must hold that {statement}. This is a fault "
            "in casecohort: please report it."
        )


def empty_frame(table: str) -> pd.DataFrame:
    """A table with no rows, and with the columns that it always has, in their order and types."""
    return SCHEMAS[table].empty.copy()
