"""The name of a very small group may be a person's, so no warning holds it."""

import pytest

from tests.stages.further import cohort, fit
from tests.stages.studies import warned

NAME = "zoe smith"


def with_group(cases, others):
    frame = cohort()
    rows = [
        *frame.query("status == 1").index[:cases],
        *frame.query("status == 0 and assayed and X1_lost == X1_lost").index[:others],
    ]
    frame["place"] = frame["centre"].mask(frame.index.isin(rows), NAME)
    return frame


@pytest.mark.parametrize(
    ("cases", "keys"),
    [
        (0, {"by": "place", "strata": None}),
        (0, {"subgroups": {"term": "X1", "by": "place"}}),
        (0, {"formula": "X1_lost", "missing": {"strata": "place"}}),
        (0, {"baseline_strata": "place", "risk": {"intervals": [0, 5], "standardize": {"a": {}}}}),
        (1, {"formula": "X1 + place"}),
        (1, {"formula": "X1 + C(place)"}),
        (1, {"formula": "X1 + place", "by": "sex"}),
    ],
)
def test_warnings_hide_a_tiny_group(cases, keys):
    result = fit(with_group(cases, 2), **keys)
    assert warned(result, "(small group 1)")
    assert not warned(result, NAME)


def test_the_report_hides_a_markers_tiny_level():
    page = fit(with_group(1, 2), formula="exposure", scan=["place", "X1"])._repr_html_()
    assert "(small group 1)" in page and NAME not in page


def test_a_group_of_five_is_named():
    assert warned(fit(with_group(0, 5), subgroups={"term": "X1", "by": "place"}), NAME)


def test_people_are_counted_and_not_their_rows():
    keys = {"formula": "X1 + place", "periods": {"cuts": [1, 2, 3], "terms": "X1"}}
    result = fit(with_group(1, 2), **keys)
    assert warned(result, "(small group 1)")
    assert not warned(result, NAME)


def test_the_users_own_tables_keep_the_name():
    result = fit(with_group(1, 2), formula="X1 + place")
    assert f"place[T.{NAME}]" in set(result.estimates["term"])


def test_a_tiny_group_has_no_mean_or_person_time():
    result = fit(with_group(1, 2), formula="place", describe={"columns": "bmi", "by": "place"})
    means = result.table("description").query("statistic == 'mean'")
    assert list(means["value"].isna()) == list(means["within"] == NAME)
    assert list(result.table("levels")["person_time"].isna()) == [False, False, False, True]
