"""What a bundle must not give away."""

import itertools
import json
import re
from typing import Any

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from casecohort_lib import analyze
from casecohort_lib.consortium.bundle_file import bundle_bytes
from casecohort_lib.consortium.disclosure import blurred, shared_counts
from casecohort_lib.errors import InputError
from tests.consortium.sites import KEYS, bundle, people, pooled

SMALL, ANY = st.integers(0, 4), st.integers(0, 300)
KINDS = np.array([[0, 0, 0], [0, 1, 1], [0, 1, 0], [1, 0, 1], [1, 0, 0], [1, 1, 1], [1, 1, 0]]) > 0
"""Every kind of person: whether a case, in the subcohort, and with every covariate."""


def alike(count: int) -> list[int]:
    """Every count that an onlooker cannot tell from this one."""
    return [n for n in range(max(0, count - 20), count + 20) if blurred(n) == blurred(count)]


def shown(numbers: list[int] | np.ndarray, whole_cohort: bool = True) -> dict[str, int | None]:
    return shared_counts(*np.repeat(KINDS, numbers, axis=0).T, whole_cohort)


@given(ANY, SMALL)
def test_a_small_exclusion_could_as_well_be_any_from_1_to_9(kept: int, dropped: int) -> None:
    possible = {before - after for before in alike(kept + dropped) for after in alike(kept)}
    assert possible >= set(range(1, 10))


@given(st.lists(ANY, min_size=1, max_size=12), SMALL)
def test_a_small_part_of_a_total_could_as_well_be_larger(others: list[int], part: int) -> None:
    sums = {0}
    for other in others:
        sums = {total + n for total in sums for n in alike(other)}
    totals = set(alike(sum(others) + part))
    possible = {n for n in alike(part) if any(rest + n in totals for rest in sums)}
    assert possible >= set(range(part, 10))


@given(st.lists(st.integers(10, 99), min_size=3, max_size=3), SMALL, st.booleans())
def test_a_small_overlap_could_as_well_be_larger(rest: list[int], both: int, whole: bool) -> None:
    neither, members, cases = rest

    def with_overlap(overlap: int) -> dict[str, int | None]:
        moved = overlap - both
        return shown(
            [(neither + moved) * whole, members - moved, 0, cases - moved, 0, overlap, 0], whole
        )

    assert all(with_overlap(overlap) == with_overlap(both) for overlap in range(both, 10))


@given(st.lists(st.integers(0, 40), min_size=7, max_size=7))
def test_each_count_is_its_ten_or_withheld(numbers: list[int]) -> None:
    case, member, complete = KINDS.T
    kinds = [case | True, member, case, member & complete, case & complete]
    for count, marks in zip(shown(numbers).values(), kinds, strict=True):
        true = int(np.sum(numbers, where=marks))
        assert count == (None if true < 10 else true - true % 10)


def test_a_bundle_holds_no_persons_value_and_no_exact_count() -> None:
    sample = people("east").query("status == 1 or subcohort == 1")
    keys = {"formula": "x + bs(age, df=4)", "cohort_size": 613}
    text = bundle_bytes(bundle("east", sample, **keys)).decode()
    warnings = analyze(sample, **{**KEYS, **keys}).warnings
    assert warnings and not any(warning[:30] in text for warning in warnings)
    assert "person-" not in text
    numbers = {float(n) for n in re.findall(r"(?<=\s)-?\d[\d.e+-]*", text)}
    ages = sample.dropna()["age"]
    secrets = {613, len(sample), ages.median(), *itertools.chain(sample["age"], sample["time"])}
    assert len(numbers) > 50 and not numbers & secrets
    assert json.loads(text)["analyses"]["main"]["units"][0]["counts"]["subjects"] is None


def test_risks_that_rest_on_few_events_are_withheld() -> None:
    frame = people("east")
    events = np.sort(frame.query("status == 1 and sex == 'f'")["time"])
    profiles = {sex: {"x": 0, "grade": "low", "sex": sex} for sex in "fm"}
    risk = {"intervals": [[0, events[3]], [0, events[4]]], "profiles": profiles}
    found = pooled(bundle("east", baseline_strata="sex", risk=risk))
    rows = found.tables["estimates"].query("term == 'f'")
    assert list(rows["quantity"]) == ["cumulative_hazard", "pure_risk"]
    assert set(rows["end"]) == {events[4]}
    assert any("Withheld at 'east'" in warning for warning in found.warnings)


@pytest.mark.parametrize("formula", [None, "age"])
@pytest.mark.parametrize(("deaths", "travels"), [(4, False), (5, True)])
def test_all_that_rests_on_a_cause_with_few_events_is_withheld(
    deaths: int, travels: bool, formula: str | None
) -> None:
    frame = people("east").dropna()
    dead = frame.query("died == 1 and subcohort == 1 and time < 5").index[:deaths]
    frame = frame.assign(died=frame.index.isin(dead).astype(int))
    risk = {
        "intervals": [0, 5],
        "profiles": {"low": {"x": 0, "age": 55}, "high": {"x": 1, "age": 55}},
    }
    keys = {
        "formula": "x + age",
        "categorical": {},
        "competing": {"death": {"status": "died", "formula": formula}},
        "risk": {**risk, "compare": ["high", "low"]},
    }
    on_cause = {"competing_log_hr", "competing_hazard_ratio", "absolute_risk"}
    on_cause |= {"risk_difference", "risk_ratio"}
    own = analyze(frame, **{**KEYS, **keys})
    made = set(own.estimates["quantity"])
    assert on_cause < made and ("outcomes" in set(own.table("tests")["test"])) == (formula is None)
    (unit,) = bundle("east", frame, **keys).analyses["main"].units
    assert {row.quantity for row in unit.estimates} == (made if travels else made - on_cause)
    assert bool(unit.tests) == (travels and formula is None)
    assert unit.ratios_withheld == unit.risks_withheld == (not travels)


@pytest.mark.parametrize("keys", [{"subcohort": None}, {"sampling": "bernoulli"}])
def test_variances_that_give_the_cohorts_size_are_withheld(keys: dict[str, Any]) -> None:
    own = analyze(people("east"), **{**KEYS, **keys}).estimates.iloc[0]
    assert own["variance_phase1"] / (own["variance"] - own["variance_robust"]) == pytest.approx(613)
    unit = bundle("east", **keys).analyses["main"].units[0]
    assert unit.estimates[0].variance == own["variance"]
    assert {(row.variance_phase1, row.variance_robust) for row in unit.estimates} == {(None, None)}
    assert set(itertools.chain(*unit.covariance_robust)) == {None}


@pytest.mark.parametrize(("lost", "withheld"), [(0, False), (1, True), (4, True), (5, False)])
def test_the_variance_from_a_few_lost_specimens_is_withheld(lost: int, withheld: bool) -> None:
    frame = people("east").fillna({"x": 0})
    frame.loc[frame.query("status == 1").index[:lost], "x"] = np.nan
    found = pooled(bundle("east", frame))
    assert found.tables["estimates"]["variance_phase3"].isna().all() == withheld
    assert any("the variance's phases" in warning for warning in found.warnings) == withheld


def test_a_subset_that_names_people_is_not_exported() -> None:
    with pytest.raises(InputError, match="uses the identifier 'id'"):
        bundle("east", people("east")[:400], subset="id not in ['person-east-7']")
