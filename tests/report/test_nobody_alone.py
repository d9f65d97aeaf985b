"""A person with odd values is planted, and every output is searched and differenced for them."""

import io
import itertools
import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

from casecohort_lib import analyze
from casecohort_lib.consortium.bundle_file import bundle_bytes
from casecohort_lib.consortium.export import share
from casecohort_lib.report.content import AnalysisContent, StudyContent
from casecohort_lib.report.excel import workbook
from casecohort_lib.report.gate import Ledger
from casecohort_lib.report.outline import outline
from casecohort_lib.report.parts import pictures_in
from casecohort_lib.stats.subtraction import safe_sums
from casecohort_lib.study.graph import AGGREGATES
from tests.consortium.sites import bundle
from tests.report.outputs import excel_values, texts
from tests.report.studies import Page

ODD = {"income": 987654.0, "age": 117.31, "crp": 777.77, "time": 0.8765432}
KEYS = {"id": "id", "time": "time", "status": "status", "subcohort": "sub"}
DESCRIBE = {"columns": ["income", "age", "hiv", "grade"], "by": "sex"}


@cache
def people():
    """The first is a case in the subcohort, alone in their sex and their centre."""
    random, size = np.random.default_rng(26), 500
    event, closing = random.exponential(25, size), random.uniform(4, 9, size)
    frame = pd.DataFrame(
        {
            "id": np.arange(size),
            "time": np.minimum(event, closing) + 0.1,
            "status": 1 * (event < closing),
            "sub": 1 * (random.random(size) < 0.18),
            "sex": random.choice(["f", "m"], size),
            "centre": random.choice(["east", "north", "west"], size),
            "grade": random.choice(["high", "low", "mid"], size),
            "income": random.normal(30000, 4000, size).round(),
            "age": random.uniform(40, 70, size),
            "crp": random.lognormal(size=size),
            "hiv": 1 * (random.random(size) < 0.3),
            "marker": random.normal(size=size),
        }
    )
    planted = ODD | {"status": 1, "sub": 1, "sex": "x", "centre": "solo", "marker": np.nan}
    frame.loc[0, list(planted)] = list(planted.values())
    return frame


def contents(*analyses, frame=None):
    """The analyses of one report."""
    ledger, found = Ledger(), []
    for keys in analyses:
        result = analyze(people() if frame is None else frame, **(KEYS | keys))
        result._compute(*AGGREGATES)
        found.append(AnalysisContent.of(result._settings, result._tables, ledger))
    return found


def can_single_out(sets):
    """Whether sums over these sets of people, given as marks, combine to the planted person's."""
    matrix = np.array(sets, dtype=float).T
    alone = np.eye(len(matrix))[0]
    return np.allclose(matrix @ np.linalg.lstsq(matrix, alone)[0], alone)


def summed(analyses, column, fitted=True):
    """The sets of people over whom the report shows a mean or the shares of the column."""
    frame, sets = people(), []
    case = frame["status"] == 1
    for analysis in analyses:
        for row in analysis.rows("description", column=[column], withheld=[False]):
            marks = case if row["people"] == "cases" else frame["id"] >= 0
            if row["within"]:
                marks = marks & (frame["sex"] == row["within"])
            if row["group"]:
                marks = marks & (frame["centre"] == row["group"].lower())
            sets.append(marks)
        for row in analysis.rows("covariates", covariate=[column], group=[""]):
            sets += [] if np.isnan(row["cases_mean"]) else [case & fitted]
        for row in analysis.rows("levels", factor=[column], group=[""]):
            sets += [] if np.isnan(row["cases"]) else [case & fitted]
    return sets


@pytest.mark.parametrize(
    "formula", ["ns(crp, df=2) + sex", "rcs(age, 4) + quantiles(crp, 3)", "bs(log(crp), df=3)"]
)
def test_no_output_holds_the_persons_values(formula):
    keys = {"formula": formula, "incidence": ["sex", "grade"], "risk": {"intervals": [[0, 5]]}}
    describe = DESCRIBE | {"medians": "crp"}
    content = StudyContent(contents(keys | {"describe": describe}))
    sections = outline(content)
    outputs = texts(content)
    outputs["figures"] = repr([each.drawing for each in pictures_in(sections)])
    outputs["bundle"] = bundle_bytes(bundle("east", people(), **KEYS, formula=formula)).decode()
    wanted = np.array([*ODD.values(), np.log(ODD["crp"]), 1000 / ODD["time"], 1 / ODD["time"]])
    exact = [each for each in excel_values(io.BytesIO(workbook(sections))) if type(each) is float]
    assert not np.isclose(np.array(exact)[:, None], wanted, rtol=1e-5, atol=0).any()
    for name, text in outputs.items():
        numbers = re.findall(r"\d+\.?\d*(?:e[-+]?\d+)?", text.replace(",", ""))
        numbers = np.array(numbers, dtype=float)[:, None]
        assert not np.isclose(numbers, wanted, rtol=1e-5, atol=0).any(), name
        assert not re.search(r"(?<![\d.,])(778|988,000|117\.3|1,141)(?![\d,])", text), name
    assert "withheld" in outputs["console"]
    assert "Withheld: the number is of fewer than 5 people" in outputs["word"]


def test_a_printed_result_withholds_the_persons_ratio_rate_and_risk():
    keys = {"formula": "sex", "incidence": "sex", "risk": {"intervals": [[0, 5]]}}
    lines = repr(analyze(people(), **KEYS, **keys)).splitlines()
    theirs = [line for line in lines if re.match(r"sex: \(small group", line)]
    assert len(theirs) == 3
    assert all(line.endswith("withheld") for line in theirs)


def test_a_curve_ends_among_other_people():
    (analysis,) = contents({"formula": "ns(crp, df=2)"})
    values = [row["value"] for row in analysis.rows("ratio_curves")]
    crp = people().query("sub == 1 or status == 1")["crp"]
    assert (crp >= max(values)).sum() >= 5
    assert (crp <= min(values)).sum() >= 5
    assert not crp.isin([min(values), max(values)]).any()
    assert str(ODD["crp"]) not in repr(analysis.about)


@pytest.mark.parametrize("column", ["income", "age", "hiv"])
def test_table_ones_columns_do_not_subtract_to_the_person(column):
    sets = summed(contents({"formula": "crp", "describe": DESCRIBE}), column)
    assert len(sets) >= 4
    assert not can_single_out(sets)
    assert can_single_out([*sets, people()["sex"] == "f", people()["sex"] == "m"])


@pytest.mark.parametrize("column", ["age", "grade"])
def test_table_one_less_the_tables_of_those_analysed_does_not_give_a_lost_person(column):
    analyses = contents({"formula": "marker + age + grade", "describe": ["age", "grade"]})
    assert not can_single_out(summed(analyses, column, people()["marker"].notna()))
    assert not any(row["withheld"] for row in analyses[0].rows("description"))
    ratios = Page(StudyContent(analyses), drawn=False).rows("Hazard ratios")
    assert sum("withheld" in row for row in ratios) == 3


@pytest.mark.parametrize("order", [1, -1])
def test_groups_of_by_do_not_subtract_from_everyone(order):
    keys = {"formula": "crp", "describe": ["income"]}
    sets = summed(contents(*[keys, keys | {"by": "centre"}][::order]), "income")
    assert len(sets) >= 6
    assert not can_single_out(sets)


def test_person_time_and_rates_do_not_subtract_to_the_person():
    keys = {"formula": "sex + grade", "incidence": ["sex", "grade"]}
    (analysis,) = contents(keys | {"risk": {"intervals": [[0, 10]]}})
    rates = analysis.rows("estimates", quantity=["incidence_rate"], withheld=[False])
    shown = {(row["term"].factor, row["term"].level) for row in rates}
    levels = [row for row in analysis.rows("levels") if not np.isnan(row["person_time"])]
    shown |= {(row["factor"], row["level"]) for row in levels}
    shown |= {(row["factor"], row["level"]) for row in analysis.rows("incidence_curves")}
    assert sorted(factor for factor, _ in shown) == ["grade", "grade", "grade", "sex"]
    assert not can_single_out([people()[factor] == level for factor, level in shown])


def test_a_study_without_small_groups_loses_nothing():
    keys = {"formula": "sex + grade + age", "incidence": "sex", "risk": {"intervals": [[0, 5]]}}
    keys["describe"] = DESCRIBE
    analyses = contents(keys, keys | {"by": "centre", "describe": ["age"]}, frame=people()[1:])
    assert not any("withheld" in table for each in analyses for table in each.tables.values())


def test_no_combination_of_safe_sums_is_over_a_small_set():
    random = np.random.default_rng(3)
    for _ in range(100):
        sums, sizes = random.random((6, 6)) < 0.5, random.choice([1, 2, 3, 4, 9, 20], 6)
        shown = sums[safe_sums(sums, sizes, 5)].astype(float)
        for marks in map(np.array, itertools.product([False, True], repeat=6)):
            if len(shown) and 0 < sizes[marks].sum() < 5:
                assert np.linalg.matrix_rank(shown[:, ~marks]) == np.linalg.matrix_rank(shown)


def test_an_interval_is_withheld_if_an_earlier_analysis_sent_its_near_twin():
    result = analyze(people(), **KEYS, formula="age", risk={"intervals": [[0, 3.01], [0, 6]]})
    shared = share(result._tables, result._settings, "0" * 64, warnings=0, sent=[(0, 3)])
    assert [row.end for row in shared.units[0].rows("cumulative_hazard")] == [6]


@pytest.mark.parametrize("quantity", ["cumulative_hazard", "pure_risk", "absolute_risk"])
def test_a_bundles_intervals_differ_by_five_events_of_each_cause(quantity):
    frame = people().assign(died=lambda own: 1 * ((own["status"] == 0) & (own["hiv"] == 1)))
    risk = {"intervals": [[0, end / 10] for end in range(5, 90)], "profiles": {"p": {"age": 50}}}
    keys = {"formula": "age", "risk": risk, "competing": {"death": {"status": "died", "event": 1}}}
    made = json.loads(bundle_bytes(bundle("east", frame, **KEYS, **keys, categorical={})))
    (unit,) = next(iter(made["analyses"].values()))["units"]
    ends = sorted(row["end"] for row in unit["estimates"] if row["quantity"] == quantity)
    assert len(ends) > 2
    for event in ("status", "died") if quantity == "absolute_risk" else ("status",):
        times = np.sort(frame["time"][frame[event] == 1])
        assert np.diff(np.searchsorted(times, [0, *ends], "right")).min() >= 5


@pytest.mark.parametrize("order", [("sex", "merged"), ("merged", "sex")])
def test_a_small_level_is_not_the_difference_of_its_merged_and_unmerged_tables(order):
    frame = people().assign(merged=people()["sex"].replace("x", "m"))
    keys = {"formula": "age", "risk": {"intervals": [[0, 5]]}}
    each = [keys | {"incidence": by, "describe": {"columns": "income", "by": by}} for by in order]
    first, second = contents(*each, frame=frame)

    def numbers(analysis):
        means = analysis.rows("description", column=["income"], within=["m"])
        rates = analysis.rows("estimates", quantity=["incidence_rate"])
        return [*(row["value"] for row in means), *(row["estimate"] for row in rates)]

    assert len(numbers(second)) >= 4 and np.isnan(numbers(second)).all()
    if order[0] == "merged":
        assert np.isfinite(numbers(first)).all()


def test_an_observed_curve_ends_before_the_last_person_at_risk_has_the_event():
    frame = people().assign(sex=people()["sex"].replace("x", "m"))
    frame.loc[0, "time"] = 14.9
    keys = {"formula": "age", "incidence": "sex", "risk": {"intervals": [[0, 15]]}}
    (analysis,) = contents(keys, frame=frame)
    points = analysis.rows("incidence_curves", level=["m"])
    assert 8.5 < max(row["end"] for row in points) < 9.5


def test_a_small_level_is_not_the_difference_of_two_ways_of_merging_it():
    sex = people()["sex"]
    frame = people().assign(to_m=sex.replace("x", "m"), to_f=sex.replace("x", "f"))
    keys = {"formula": "age", "risk": {"intervals": [[0, 5]]}}
    each = [keys | {"incidence": by} for by in (["sex", "to_m"], "to_f", "to_m")]
    shown = [
        {
            row["term"].factor
            for row in own.rows("estimates", quantity=["incidence_rate"], withheld=[False])
        }
        for own in contents(*each, frame=frame)
    ]
    assert shown == [{"to_m"}, set(), {"to_m"}]
