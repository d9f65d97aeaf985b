"""Imputed copies that differ in their levels, tenths or cautions, in any order."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.stages.further import cohort, fit, refusal, values

RISK = {"intervals": [[0, 8]]}


def stacked(*copies):
    return pd.concat([each.assign(imp=at) for at, each in enumerate(copies, 1)], ignore_index=True)


def noisy(seed):
    frame, random = cohort(), np.random.default_rng(seed)
    gap = np.arange(len(frame)) % 3 == 0
    return frame.assign(X1=frame["X1"].mask(gap, random.normal(size=len(frame))))


def test_the_gravest_caution_stands_whichever_copy_has_it():
    frame = cohort()
    who = frame.query("centre == 'west' and status == 0 and subcohort == 1")["time"].idxmax()
    copies = [frame.assign(X1=frame["X1"].mask(frame.index == who, x)) for x in (5, 10, 14)]
    one, other = (fit(stacked(*c), imputations="imp", by="centre") for c in (copies, copies[::-1]))
    assert list(one.pooled["groups"]) == list(other.pooled["groups"]) == [2, 2]
    assert list(one.estimates["caution"]) == list(other.estimates["caution"])


def test_what_a_reader_sees_does_not_depend_on_the_order_of_copies():
    copies = [noisy(seed) for seed in range(3)]
    keys = {"imputations": "imp", "labels": {"X1": {"per": "sd"}}}
    one, other = (fit(stacked(*each), **keys) for each in (copies, copies[::-1]))
    assert str(one) == str(other)
    shown = [each._content().tables["proportional_hazards"] for each in (one, other)]
    z = one.table("proportional_hazards")["z"]
    for each in shown:
        assert_allclose(each["z"], z.mean() / np.sqrt(1 + 4 / 3 * z.var()))


def test_a_level_that_one_copy_lacks_is_described_and_else_left_out():
    frame = cohort().assign(habit="never")
    frame.loc[frame.index % 2 == 0, "habit"] = "former"
    case = frame.query("status == 1 and sex == 'm'").index[0]
    frame.loc[frame.query("sex == 'f'").index[:200], "habit"] = "current"
    first = frame.assign(habit=frame["habit"].mask(frame.index == case, "current"))
    keys = {"describe": {"columns": "bmi", "by": "habit"}, "incidence": "habit", "risk": RISK}
    result = fit(stacked(first, frame), imputations="imp", by="sex", **keys)
    table = result.table("description").set_index(["group", "people", "within", "statistic"])
    assert table["value"]["m", "cases", "current", "total"] == 0.5
    terms = result.estimates.query("group == 'm' and quantity == 'observed_risk'")["term"]
    assert list(terms) == ["habit[former]", "habit[never]"]
    assert any("Some copies" in each and "habit[current]" in each for each in result.warnings)
    assert set(result.table("incidence_curves").query("group == 'm'")["level"]) == {
        "former",
        "never",
    }


def test_tenths_that_one_copy_merges_are_merged_in_all():
    frame = cohort()
    rank = frame["bmi"].rank(pct=True)
    copies = [
        frame.assign(group=np.searchsorted(cuts, rank)) for cuts in ([0.3, 0.65], [0.32, 0.36])
    ]
    keys = {"subcohort": None, "strata": None, "risk": RISK, "performance": {}}
    alone = [len(fit(each, formula="group", **keys).table("risk_tenths")) for each in copies]
    tenths = fit(stacked(*copies), imputations="imp", formula="group", **keys).table("risk_tenths")
    assert alone[0] != alone[1] and len(tenths) <= min(alone)
    assert_allclose(tenths["people"].sum(), len(frame))


@pytest.mark.parametrize("term", ["quantiles({}, 3) + bmi", "ns({}, df=2) + rcs(bmi, 3)"])
def test_a_scan_learns_cuts_and_knots_from_all_copies(term):
    frame = stacked(*map(noisy, range(3)))
    single = fit(frame, imputations="imp", formula=term.format("X1"))
    scan = fit(frame, imputations="imp", formula=term.format("exposure"), scan="X1").scan
    assert_allclose(scan["estimate"], values(single)[:2], rtol=1e-7)
    assert_allclose(scan["std_error"], values(single, column="std_error")[:2], rtol=1e-7)


def test_a_scan_learns_its_adjusters_knots_from_all_groups():
    adjusters = " + ns(bmi, df=2) + quantiles(crp, 2)"
    single = fit(by="centre", formula="X1_lost" + adjusters).estimates
    scan = fit(by="centre", formula="exposure" + adjusters, scan="X1_lost").scan
    right = single.query("quantity == 'log_hr' and term == 'X1_lost'")
    assert_allclose(scan["estimate"], right["estimate"], rtol=1e-7)


def test_stacked_copies_are_noticed_whatever_their_column_is_called():
    frame = stacked(*map(noisy, range(3)))
    assert "as if every person were there 3 times" in refusal(frame.drop(columns="id"), id=None)
    assert "under 'imputations'" in refusal(frame)
    renumbered = fit(frame.assign(id=np.arange(len(frame))))
    assert "as if every person were there 3 times" in "".join(renumbered.warnings)


def test_a_tenth_that_is_followed_over_part_of_the_interval_gets_a_caution():
    keys = {"subcohort": None, "strata": None, "performance": {}}
    frame = cohort().eval("score = age_in + bmi / 100")
    ages = fit(
        frame, **keys, formula="score", entry="age_in", time="age_out", risk={"intervals": [45, 75]}
    )
    assert (ages.table("risk_tenths")["caution"] != "").all()
    assert "even if the model is right" in "".join(ages.warnings)
    assert not fit(frame, **keys, formula="score", risk=RISK).table("risk_tenths")["caution"].any()


def test_a_group_whose_adjuster_is_separated_keeps_its_marker():
    frame = cohort().eval("rare = bmi > 30")
    frame.loc[frame.eval("centre == 'west' and status == 1"), "rare"] = False
    single = fit(frame, by="centre", formula="X1 + rare").pooled.query("term == 'X1'")
    scan = fit(frame, by="centre", formula="exposure + rare", scan="X1").pooled
    assert list(scan["groups"]) == [3, 3]
    assert_allclose(scan["estimate"], single["estimate"], rtol=1e-6)
