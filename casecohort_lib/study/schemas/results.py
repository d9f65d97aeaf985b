"""The schemas of the fit and all that follows from it."""

import numpy as np
import pandas as pd

from casecohort_lib.stats.estimands import COMPONENTS
from casecohort_lib.study.quantity_table import quantity_of
from casecohort_lib.study.schemas.rules import (
    COUNT,
    EACH_PERSON_ONCE,
    FINITE,
    FLAG,
    NOT_NEGATIVE,
    NUMBER,
    PERCENT,
    PROBABILITY,
    ROUNDING,
    TEXT,
    WEIGHT,
    Schema,
    TableRule,
    Values,
    in_order,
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
_CASES_IN_ORDER = in_order("cases", "subjects")


def _with_components(name: str) -> dict[str, Values]:
    parts = (f"{name}_{part}" for part in COMPONENTS)
    return dict.fromkeys([name, *parts], _VARIANCE)


def _risks_are_probabilities(frame: pd.DataFrame) -> bool:
    quantities = frame["quantity"].tolist()
    is_risk = {name: quantity_of(name).scale.cap == 1 for name in set(quantities)}
    risks = frame["estimate"].to_numpy()[np.array([is_risk[each] for each in quantities], bool)]
    return not ((risks < 0) | (risks > 1 + ROUNDING)).any()


OF_THE_FIT = {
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
        {"id": TEXT}, rules=[EACH_PERSON_ONCE], families={"a": FINITE, "b": FINITE, "c": FINITE}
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
    "group_sizes": Schema(
        {
            "of": TEXT,
            "factor": TEXT,
            "level": TEXT,
            "start": NUMBER,
            "end": NUMBER,
            "subjects": COUNT,
            "cases": COUNT,
            "events": COUNT,
        },
        rules=[_CASES_IN_ORDER, _INTERVAL_IN_ORDER],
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

OF_CURVES = {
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
            "subjects": WEIGHT,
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
            "subjects": WEIGHT,  # a mean over any imputed copies
        },
        rules=[_LIMITS_IN_ORDER, _INTERVAL_IN_ORDER],
    ),
}

OF_DESCRIPTIONS = {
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
            "whole_cohort": FLAG,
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

OF_SCANS_AND_POOLS = {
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
