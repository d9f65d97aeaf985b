"""Every key that changes a number changes the Methods."""

from dataclasses import replace
from functools import cache
from typing import get_args

import pytest

from casecohort_lib.config.keys import Analysis
from casecohort_lib.config.resolving import resolve
from casecohort_lib.config.sections import Section
from casecohort_lib.report.methods import sentences
from tests.report import studies

PROFILES = {name: {"X1": at, "X2": 1, "X3_lost": 0} for at, name in enumerate("ab")}
RISK = {"intervals": [[0, 8]], "profiles": PROFILES, "compare": [["a", "b"]]}
RICH = {
    **studies.BASE,
    "formula": "X2 + rcs(X1, 3) + X3_lost",
    "describe": ["X2"],
    "incidence": ["centre"],
    "performance": {},
    "risk": RISK,
}
NO_SUBCOHORT = {"subcohort": None, "strata": None}
NESTED = {**NO_SUBCOHORT, "sampled": "drawn"}
PLAIN = dict.fromkeys(["describe", "incidence", "performance", "risk"])
SETS = {**NO_SUBCOHORT, **PLAIN, "time": None, "estimator": "conditional"}
SCAN = {**PLAIN, "formula": "exposure + X2"}

# For each key: two of its values, and the other keys that it needs.
CHANGES = {
    "data.below_limit": ("half", "sqrt2"),
    "data.missing_values": ([9], [99]),
    "data.join.path": ("one.csv", "two.csv"),
    "data.join.below_limit": ("half", "limit"),
    "data.join.missing_values": ([9], [99]),
    "time": ("time", "age"),
    "entry": ("a", "b"),
    "origin": ("a", "b"),
    "status": ("a", "b"),
    "event": (1, 2),
    "subcohort": ("subcohort", None, {"strata": None}),
    "strata": ("a", "b"),
    "cohort_size": (5000, 6000, {"strata": None}),
    "sampling_fraction": ({"a": 0.1, "b": 0.2}, {"a": 0.2, "b": 0.1}),
    "sampling": ("without_replacement", "bernoulli"),
    "weights.kind": ("design", "poststratified"),
    "weights.column": ("a", "b"),
    "weights.probabilities": ("a", "b"),
    "formula": ("X2 + X1", "X2 + log(X1)"),
    "baseline_strata": ("a", "b"),
    "ties": ("breslow", "efron"),
    "estimator": ("borgan_i", "borgan_iii", PLAIN),
    "seed": (1, 2, {**PLAIN, "estimator": "borgan_iii"}),
    "missing.formula": ("a", "b"),
    "missing.strata": ("a", "b"),
    "missing.weights.column": ("a", "b"),
    "calibration.auxiliaries": (["a", "b"], ["a", "c"]),
    "calibration.impute.predictors": ("a", "log(a)"),
    "calibration.impute.column": ("a", "b"),
    "risk.intervals": ([0, 8], [0, 5]),
    "risk.profiles": (PROFILES, {**PROFILES, "b": {"X1": 2}}),
    "risk.standardize": ({"c": {"X1": 0}}, {"c": {"X1": 1}}),
    "risk.compare": (["a", "b"], ["b", "a"]),
    "risk.limits": ("log", "log_log"),
    "confidence": (0.9, 0.95),
    "subset": ("a > 1", "a >= 1"),
    "by": ("a", "b"),
    "pooling.hartung_knapp": (True, False, {"by": "centre"}),
    "scan.pattern": ("prot_*", "p*", SCAN),
    "scan.per_sd": (True, False, {**SCAN, "scan": {"pattern": "prot_*"}}),
    "follow_up": ([1, 8], [2, 8]),
    "episodes": (True, None, {"entry": "a"}),
    "periods.cuts": (2, 3, {"periods": {"terms": "X2"}}),
    "periods.terms": ("X2", "X3_lost", {"periods": {"cuts": 2}}),
    "also_sampled": ("a", "b"),
    "sampled": ("a", "b", NO_SUBCOHORT),
    "nested.controls": (1, 2, NESTED),
    "nested.match": ("a", "b", {**NESTED, "nested": {"controls": 1}}),
    "nested.within": ({"a": 1}, {"a": 2}, {**NESTED, "nested": {"controls": 1}}),
    "nested.cases": ("a", "b", {**NESTED, "nested": {"controls": 1}}),
    "sets": ("a", "b", SETS),
    "imputations": ("copy", None),
    "contrasts": ({"c": [{"X1": 1}, {"X1": 0}]}, {"c": [{"X1": 2}, {"X1": 0}]}),
    "subgroups.term": ("X2", "X3_lost", {"subgroups": {"by": "a"}}),
    "subgroups.by": ("cut(a, [1])", "cut(a, [2])", {"subgroups": {"term": "X2"}}),
    "reference": ({"X1": 0}, {"X1": 1}),
    "describe.by": ("a", "b", {"describe": {"columns": "X2"}}),
    "describe.medians": ("X2", [], {"describe": {"columns": "X2"}}),
    "competing.status": ("a", "b"),
    "competing.event": (2, 3),
    "competing.formula": ("cut(a, [1])", "cut(a, [2])", {"competing": {"X1": {"status": "a"}}}),
    "competing.fit": ("sample", "cohort", {"competing": {"X1": {"status": "a"}}}),
    "incidence": ("a", "b"),
    "performance.against.formula": ("a", "b"),
    "performance.against.column": ("a", "b"),
    "labels": ({"X2": {"per": 10}}, {"X2": {"per": 5}}),
}
# Methods has these from the fitted tables, so the study is run for each value.
REFITTED = {
    "categorical": (
        {"formula": "centre", "categorical": {"centre": ["east", "north", "south", "west"]}},
        {"formula": "centre", "categorical": {"centre": ["west", "north", "south", "east"]}},
    ),
    "scan.columns": (
        {"formula": "exposure", "scan": {"columns": ["X1"], "batches": 1}},
        {"formula": "exposure", "scan": {"columns": ["X2"], "batches": 1}},
    ),
}
_SPELLING = ("sheet", "catalog", "encoding", "separator", "decimal", "date_format")
UNSAID = {
    # Where the data is, and how a file spells it.
    *(f"{file}.{key}" for file in ("data", "data.join") for key in _SPELLING),
    "data.path",
    "data.join.id",
    "id",
    "describe.columns",  # they are Table 1's own rows
    "missing.weights.kind",  # its one value is the default
    "scan.batches",
    "figures",
}


def keys_of(section, prefix=""):
    """Every key, as a path. The names that a user gives, as to a cause, are left out of it."""

    def sections(annotation):
        if isinstance(annotation, type) and issubclass(annotation, Section):
            return [annotation]
        return [found for each in get_args(annotation) for found in sections(each)]

    for name, field in section.model_fields.items():
        if inner := sections(field.annotation):
            yield from keys_of(inner[0], f"{prefix}{name}.")
        else:
            yield prefix + name


def with_key(keys, path, value):
    first, *rest = path
    if not rest:
        return {**keys, first: value}
    return {**keys, first: with_key(keys.get(first) or {}, rest, value)}


@cache
def rich():
    return studies.variant(**RICH)


def methods_with(key, value, others):
    """The Methods of a study whose settings alone are changed."""
    keys = {**RICH, "data": {"path": "cohort.csv"}, **others}
    if key.startswith("data.join"):
        keys["data"]["join"] = {"path": "assay.csv"}
    path = key.replace("competing.", "competing.X1.").replace("impute.", "impute.X1.").split(".")
    keys = {name: each for name, each in with_key(keys, path, value).items() if each is not None}
    if "scan" in keys:
        fitted = studies.scanned()
    elif "by" in keys:
        fitted = studies.grouped()
    else:
        fitted = rich()
    return sentences(replace(fitted, settings=resolve("main", keys, set(), None)))


def test_every_key_is_tested_or_known_to_change_no_number():
    assert sorted(keys_of(Analysis)) == sorted([*CHANGES, *REFITTED, *UNSAID])


@pytest.mark.parametrize("key", CHANGES)
def test_a_key_changes_the_methods(key):
    first, second, *needed = CHANGES[key]
    others = needed[0] if needed else {}
    assert methods_with(key, first, others) != methods_with(key, second, others)


@pytest.mark.parametrize("key", REFITTED)
def test_a_key_changes_the_methods_through_the_fit(key):
    first, second = (sentences(studies.variant(**keys)) for keys in REFITTED[key])
    assert first != second
