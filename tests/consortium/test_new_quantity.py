"""A quantity reaches bundles and pools by its entry in `QUANTITIES` alone."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from casecohort_lib import analyze
from casecohort_lib.errors import Findings
from casecohort_lib.stages import variance
from casecohort_lib.study.estimates import Rows
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.quantity_table import QUANTITIES, Quantity
from casecohort_lib.study.terms import Given
from tests.consortium.sites import KEYS, SITES, as_read, bundle, joined, people, pooled

Declare = Callable[..., None]
PLAIN = {"formula": "x", "categorical": {}}


@pytest.fixture
def declare(monkeypatch: pytest.MonkeyPatch) -> Declare:
    """Adds the quantity 'doubled', twice the first coefficient, over the given intervals."""

    def add(*intervals: tuple[float, float], **entry: object) -> None:
        def doubled(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows]:
            found = fitted.coefficients.combined(2 * np.eye(1, len(fitted.beta)))
            rows = Rows.of("doubled", [Given("twice")], found)
            yield from [rows.over(np.array(each)) for each in intervals] or [rows]

        monkeypatch.setitem(QUANTITIES, "doubled", Quantity("doubled", "doubled effect", **entry))
        monkeypatch.setattr(variance, "FAMILIES", [*variance.FAMILIES, doubled])

    return add


@pytest.mark.parametrize("intervals", [[], [(0, 5)]])
@pytest.mark.parametrize("rule", ["few_people", "few_events", "few_events_of_any_cause"])
def test_it_travels_and_is_pooled_as_under_by(
    declare: Declare, tmp_path: Path, rule: str, intervals: list[tuple[float, float]]
) -> None:
    declare(*intervals, pooled=True, withheld=rule)
    found = pooled(*(as_read(bundle(site, **PLAIN), tmp_path) for site in SITES)).tables["pooled"]
    expected = analyze(joined(), **{**KEYS, **PLAIN}, by="centre").pooled
    pd.testing.assert_frame_equal(found, expected, rtol=1e-7, atol=1e-10)
    fixed = found.query("method == 'fixed'").set_index("quantity")["estimate"]
    assert fixed["doubled"] == pytest.approx(2 * fixed["log_hr"])


def test_one_that_is_not_pooled_is_shown_for_each_site(declare: Declare) -> None:
    declare()
    found = pooled(*(bundle(site, **PLAIN) for site in SITES)).tables
    assert tuple(found["estimates"].query("quantity == 'doubled'")["group"]) == SITES
    assert set(found["pooled"]["quantity"]) == {"log_hr"}


def test_one_that_always_stays_is_in_no_bundle(declare: Declare) -> None:
    declare(withheld="always")
    (unit,) = bundle("east", **PLAIN).analyses["main"].units
    assert not unit.rows("doubled") and not unit.risks_withheld


def test_it_is_withheld_for_an_interval_with_few_events(declare: Declare) -> None:
    events = np.sort(people("east").query("status == 1")["time"])
    declare((0, events[3]), (0, events[4]))
    (unit,) = bundle("east", **PLAIN).analyses["main"].units
    assert [row.end for row in unit.rows("doubled")] == [events[4]] and unit.risks_withheld


def test_estimates_for_different_intervals_are_not_pooled_together(declare: Declare) -> None:
    declare((0, 3), (0, 5), pooled=True)
    found = pooled(*(bundle(site, **PLAIN) for site in SITES))
    assert set(found.tables["pooled"]["quantity"]) == {"log_hr"}
    assert any("'twice' is given for several intervals" in each for each in found.warnings)
