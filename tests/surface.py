"""The public surface as data. `python -m tests.surface` prints it, to be kept at a release."""

import inspect
import json
import warnings

import pandas as pd
import typer

import casecohort_lib
from casecohort_lib.cli import app
from casecohort_lib.config.keys import Analysis
from casecohort_lib.shipped import ROOT

KEYS = {"time": "time", "status": "status", "subcohort": "subcohort", "formula": "X1 + X2"}
ANALYSES = [
    {"calibration": {"impute": {"X1": "X1_proxy"}}, "by": "centre"},
    {"risk": {"intervals": [0, 8], "profiles": {"a": {"X1": 0, "X2": 0}}}},
    {"formula": "exposure + X2", "scan": ["X1"]},
]
TABLES = """cohort flow design_weights strata missing_strata imputed imputation auxiliaries
calibrated_weights spread coefficients baseline_hazard influences estimates covariance risk_curves
covariates proportional_hazards residuals solvers pooled scan tests levels description ratio_curves
incidence_curves risk_tenths pooled_curves""".split()  # noqa: SIM905


def commands():
    group = typer.main.get_command(app)
    return {
        name: [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        for name, command in group.commands.items()
    }


def keys():
    """Each section's keys, with their choices as 'key=choice'."""
    schema = Analysis.model_json_schema()
    return {
        name: [
            f"{key}={choice}" if choice else key
            for key, about in section.get("properties", {}).items()
            for choice in [
                "",
                *(c for part in [about, *about.get("anyOf", [])] for c in part.get("enum", [])),
            ]
        ]
        for name, section in {"Analysis": schema, **schema["$defs"]}.items()
    }


def columns():
    frame, found = pd.read_csv(ROOT / "tests/reference/data/synthetic.csv"), {}
    for at, own in enumerate(ANALYSES):
        result = casecohort_lib.analyze(frame, **{**KEYS, **own})
        for name in TABLES:
            try:
                found[f"{at} {name}"] = list(result.table(name).columns)
            except casecohort_lib.InputError:
                continue
        if "risk" in own:
            found["weights"] = list(result.weights.columns)
            found["predict"] = list(result.predict_risk(frame.dropna().head(1)).columns)
    return found


def python():
    members = {n: m for n, m in vars(casecohort_lib.Result).items() if not n.startswith("_")}
    return {
        "casecohort_lib": list(casecohort_lib.__all__),
        "Result": list(members),
        **{n: list(inspect.signature(m).parameters) for n, m in members.items() if callable(m)},
    }


def surface():
    return {each.__name__: each() for each in (commands, keys, columns, python)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(surface(), indent=1))
