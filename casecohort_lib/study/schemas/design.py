"""The schemas of the cohort, its weights and their calibration."""

import pandas as pd

from casecohort_lib.study.schemas.rules import (
    CATEGORY,
    COUNT,
    EACH_PERSON_ONCE,
    FINITE,
    FLAG,
    INTEGER,
    NUMBER,
    TEXT,
    VARIABLE,
    WEIGHT,
    Schema,
    TableRule,
    in_order,
)


def _lost_weigh_nothing(frame: pd.DataFrame) -> bool:
    return not frame["weight"].to_numpy()[~frame["complete"].to_numpy()].any()


OF_THE_DESIGN = {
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
        rules=[EACH_PERSON_ONCE, in_order("entry", "exit")],
        families={
            "event": FLAG,
            "x": VARIABLE.or_missing,
            "described": VARIABLE.or_missing,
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
            EACH_PERSON_ONCE,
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

OF_CALIBRATION = {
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
        {"id": TEXT, "design_weight": WEIGHT, "weight": WEIGHT}, rules=[EACH_PERSON_ONCE]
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
