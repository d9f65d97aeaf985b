"""The bundle as a file."""

import json
import math
from collections.abc import Callable
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel

from casecohort_lib import analyze, limits
from casecohort_lib.audit.files import fingerprint, json_bytes
from casecohort_lib.audit.software import FORMAT_VERSION
from casecohort_lib.config.keys import Analysis
from casecohort_lib.consortium import bundle as format_
from casecohort_lib.consortium import shared_model
from casecohort_lib.consortium.bundle import Unit, real
from casecohort_lib.consortium.bundle_file import bundle_bytes, read_bundle
from casecohort_lib.consortium.combine import combine
from casecohort_lib.errors import Findings, InputError
from casecohort_lib.formula.terms import parse_formula
from casecohort_lib.study.cautions import Caution
from casecohort_lib.study.markers import marker_term
from tests.consortium.sites import KEYS, bundle, people, pooled

STORED = Path(__file__).with_name("format-1.json")
"""As the first release wrote it, from synthetic data. It must never be written again, and nor must
those of the later formats, once they are released."""


def test_a_bundle_of_the_first_release_opens_and_pools() -> None:
    rows = pooled(read_bundle(STORED)).tables["pooled"]
    assert list(rows["term"].unique()) == ["x", "grade[T.mid]", "grade[T.high]"]
    assert rows["estimate"].iloc[0] == pytest.approx(0.4213785912920859, rel=1e-14)


def test_old_and_new_bundles_pool_and_the_unchecked_are_named() -> None:
    old, new = read_bundle(STORED), read_bundle(STORED.with_name("format-2.json"))
    found = pooled(old, new)
    rows = [each.analyses["main"].units[0].estimates[0] for each in (old, new)]
    mean = sum(r.estimate / r.variance for r in rows) / sum(1 / r.variance for r in rows)
    assert found.tables["pooled"]["estimate"].iloc[0] == pytest.approx(mean, rel=1e-12)
    assert "subgroup_log_hr" in set(found.tables["pooled"]["quantity"])
    (warning,) = (each for each in found.warnings if "checked for fragility" in each)
    assert repr(old.site) in warning and repr(new.site) not in warning
    assert len(new.analyses["markers"].units[0].markers) == 2


@pytest.mark.parametrize("version", [1, 2])
def test_a_bundle_of_an_earlier_release_loses_nothing(version: int) -> None:
    def within(old: Any, new: Any) -> bool:
        if isinstance(new, Unit):
            formula = parse_formula("exposure", "formula")
            fields = dict(new)
            fields["left_out"] = {str(each.term): each.why for each in new.left_out}
            fields["fragile_points"] = {str(each.curve): each for each in new.fragile_points}
            fields["markers"] = [
                [row.exposure, marker_term(formula, row.exposure, family), family, *row[2:-1], why]
                for row in new.markers
                for family, why in [(new.families[row.family], Caution(row.reasons))]
            ]
            return within(old, fields)
        if isinstance(old, dict):
            return all(within(old[key], dict(new)[key]) for key in old.keys() - {"checksum"})
        if isinstance(old, list):
            return all(within(*pair) for pair in zip(old, new, strict=True))
        return bool(old == (str(new) if is_dataclass(new) else new))

    path = STORED.with_name(f"format-{version}.json")
    assert within(json.loads(path.read_text()), read_bundle(path))


def test_bundles_of_every_format_pool_together() -> None:
    versions = range(1, FORMAT_VERSION + 1)
    bundles = [read_bundle(STORED.with_name(f"format-{version}.json")) for version in versions]
    assert [each.format_version for each in bundles] == list(versions)
    found = {
        each.settings.name: each.tables["pooled"].frame.query("method == 'fixed'").set_index("term")
        for each in combine({each.site: each for each in bundles}, Findings())
    }
    rows = [each.analyses["main"].units[0].estimates[0] for each in bundles]
    mean = sum(r.estimate / r.variance for r in rows) / sum(1 / r.variance for r in rows)
    assert found["main"].loc["x", "estimate"] == pytest.approx(mean, rel=1e-12)
    # The bundle of format 1 has the formula's own terms alone.
    later = len(bundles) - 1
    assert list(found["main"].loc[["up", "x | sex=f"], "groups"]) == [later, later]
    assert found["curve"].loc["death/sex[T.m]", "groups"] == later
    assert list(found["markers"]["groups"]) == [later, later]


def test_every_key_travels_or_is_known_to_stay() -> None:
    assert sorted([*shared_model.SHARED_KEYS, *shared_model.LOCAL_KEYS]) == sorted(
        Analysis.model_fields
    )


def test_every_digit_comes_back(tmp_path: Path) -> None:
    (path := tmp_path / "east.json").write_bytes(bundle_bytes(bundle("east")))
    result, unit = analyze(people("east"), **KEYS), read_bundle(path).analyses["main"].units[0]
    assert [row.estimate for row in unit.estimates] == list(result.estimates["estimate"])
    assert unit.covariance == result.covariance_matrix().to_numpy().tolist()
    assert unit.covariance_robust == result.covariance_matrix(robust=True).to_numpy().tolist()


@given(st.floats())
def test_any_float_survives_json(value: float) -> None:
    back = json.loads(json_bytes(real(value)))
    assert back is None if math.isnan(value) else float(back) == value


def test_the_docs_list_every_field() -> None:
    page = (Path(__file__).parents[2] / "docs" / "consortia.md").read_text()
    defined = [*vars(format_).values(), *vars(shared_model).values()]
    records = [v for v in defined if isinstance(v, type) and issubclass(v, BaseModel)]
    fields = {name for record in records if record is not BaseModel for name in record.model_fields}
    assert not [name for name in (*fields, *shared_model.SHARED_KEYS) if f"`{name}`" not in page]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:500], "is not a bundle, or was cut short"),
        (lambda text: "[" * 100_000, "is not a bundle"),
        (lambda text: text.replace('"estimate": 0.', '"estimate": 1.'), "checksum is wrong"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "Upgrade"),
    ],
)
def test_a_damaged_file_is_refused(
    tmp_path: Path, change: Callable[[str], str], message: str
) -> None:
    (path := tmp_path / "b.json").write_text(change(STORED.read_text()))
    with pytest.raises(InputError, match=rf"b\.json .*{message}"):
        read_bundle(path)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("units.0.counts.cases", 3, "cases"),
        ("units.0.estimates.0.estimate", None, "not a number"),
        ("units.0.estimates.0.variance", "0.1", "variance"),
        ("units.0.covariance", [[1.0]], "covariance does not fit"),
        ("units.0.people", [], "Extra inputs"),
        ("units.0.left_out", {"x": "why"}, "not those of the formula's terms"),
        ("settings.formula", "x", "not those of the formula"),
        ("settings.formula", "open(x)", "not an allowed function"),
        ("settings.data", "cohort.csv", "does not travel"),
    ],
)
def test_a_right_checksum_does_not_vouch_for_the_content(
    tmp_path: Path, place: str, value: Any, message: str
) -> None:
    with pytest.raises(InputError, match=f"not a valid bundle.*{message}"):
        read_bundle(changed(STORED.read_bytes(), f"main.{place}", value, tmp_path))


def changed(written: bytes, place: str, value: Any, folder: Path) -> Path:
    """A bundle's file with another value at one place in its analyses, and the right checksum."""
    content = json.loads(written)
    del content["checksum"]
    *steps, last = (int(step) if step.isdigit() else step for step in place.split("."))
    inside = content["analyses"]
    for step in steps:
        inside = inside[step]
    inside[last] = value
    (file := folder / "b.json").write_text(
        json.dumps({**content, "checksum": fingerprint(content)})
    )
    return file


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("main.units.0.estimates.0.term", "y", "'y' is not a term of the analysis"),
        ("main.units.0.estimates.0.caution", "trust it", "'trust it' is not a known caution"),
        ("main.units.0.estimates.0.caution", 7, "of format 2"),
        ("markers.units.0.markers.0.2", "age[", "is not a term of the analysis"),
    ],
)
def test_text_that_no_earlier_release_wrote_is_refused(
    tmp_path: Path, place: str, value: Any, message: str
) -> None:
    written = STORED.with_name("format-2.json").read_bytes()
    with pytest.raises(InputError, match=f"not a valid bundle.*{message}"):
        read_bundle(changed(written, place, value, tmp_path))


@pytest.fixture(scope="module")
def present() -> bytes:
    """A bundle of the present format. Its estimates 6 and 7 are those in the subgroups."""
    main = bundle("east", subgroups={"term": "x", "by": "sex"})
    scan = bundle("east", formula="exposure + grade", scan=["x", "age"]).analyses["main"]
    return bundle_bytes(main.model_copy(update={"analyses": {**main.analyses, "markers": scan}}))


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("main.units.0.estimates.0.term", "x", "term"),
        ("main.units.0.estimates.0.term.kind", "other", "does not match any of the expected"),
        ("main.units.0.estimates.0.term.note", "x", "Unexpected keyword"),
        ("main.units.0.estimates.0.caution.reasons", [{"doubt": "none"}], "doubt"),
        ("main.units.0.estimates.0.p_value", 7, "p_value"),
        ("main.units.0.estimates.0.std_error", -1, "std_error"),
        ("main.units.0.estimates.0.conf_low", 99, "conf_low"),
        ("main.units.0.estimates.0.variance", math.nan, "variance"),
        ("main.units.0.estimates.6.quantity", "incidence_rate", "does not travel"),
        ("main.units.0.estimates.6.quantity", "competing_log_hr", "cannot be a term of"),
        ("main.units.0.estimates.6.term.modifier", "ward", "not a term of the analysis"),
        ("main.units.0.estimates.6.term.effect.period", 3, "not a term of the analysis"),
        ("main.units.0.estimates.6.term.effect.parts", [], "not a term of the analysis"),
        ("main.units.0.tests.0.term.factors", ["ward"], "not a term of the analysis"),
        ("main.units.0.tests.0.test", "other", "no such test"),
        ("main.units.0.estimates.0.estimate", 1e308, "too extreme"),
        ("markers.units.0.markers.0.4", 1e308, "too extreme"),
        ("markers.units.0.markers.0.1", 1, "not among the 'families'"),
        ("markers.units.0.markers.0.1", None, "not among the 'families'"),
        ("markers.units.0.markers.0.0", "age", "there twice"),
        ("markers.units.0.families.0.parts.0.factor", "ward", "not a term of the analysis"),
    ],
)
def test_records_and_numbers_that_cannot_be_are_refused(
    present: bytes, tmp_path: Path, place: str, value: Any, message: str
) -> None:
    with pytest.raises(InputError, match=f"not a valid bundle.*{message}"):
        read_bundle(changed(present, place, value, tmp_path))


def test_the_size_is_limited_both_ways(monkeypatch: pytest.MonkeyPatch) -> None:
    stored = read_bundle(STORED)
    monkeypatch.setattr(limits, "BUNDLE_BYTES", 1000)
    with pytest.raises(InputError, match="larger than a bundle's 1,000 bytes"):
        read_bundle(STORED)
    with pytest.raises(InputError, match="would be larger than 1,000 bytes"):
        bundle_bytes(stored)
