"""The quick run of the random configs, and tests that it can fail."""

from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

import pytest
from pydantic import BaseModel

from casecohort_lib import InputError
from casecohort_lib.config.keys import Analysis
from casecohort_lib.config.labels import Labels
from casecohort_lib.config.sections import Section
from tests.random_configs import __main__ as command
from tests.random_configs import cases, cohorts, configs, running
from tests.random_configs.comparing import differences, rows_of
from tests.random_configs.relations import RELATIONS
from tests.random_configs.study import Dice, Study

QUICK_SEEDS = range(30)

SEPARATED_SEEDS = [1414, 1452, 1709]
"""Rare ones, in which only a refit, a scan's adjuster or a competing cause lacks an estimate."""

SPLIT_SEEDS = [2125]
"""Counted by split rows, a described column's commonest value would look like a filler."""

NEVER_DRAWN = {"data", "figures"}
"""`analyze` takes a frame, and writes no figures."""


@pytest.mark.parametrize("seed", [*QUICK_SEEDS, *SEPARATED_SEEDS, *SPLIT_SEEDS])
def test_a_config_runs_or_is_refused_by_name_and_agrees_with_its_twins(seed):
    failures = cases.check(seed).failures
    assert not failures, "\n".join(map(str, failures))


def test_the_quick_seeds_use_every_relation():
    used = {name for seed in QUICK_SEEDS for name, _ in cases.twins_of(configs.draw(seed), seed)}
    assert used == {relation.__name__ for relation in RELATIONS}


def _sections_in(annotation: object) -> Iterator[type[Section]]:
    if annotation is Labels:
        yield from _sections_in(annotation.model_fields["root"].annotation)
    elif annotation in Section.__subclasses__():
        yield annotation
    for inner in get_args(annotation):
        yield from _sections_in(inner)


def _keys_of(section: type[Section]) -> Iterator[str]:
    for name, field in section.model_fields.items():
        if section is Analysis and name in NEVER_DRAWN:
            continue
        yield f"{section.__name__}.{name}"
        for inner in _sections_in(field.annotation):
            yield from _keys_of(inner)


def _keys_set_in(value: object) -> Iterator[str]:
    if isinstance(value, BaseModel):
        for name in value.model_fields_set:
            yield f"{type(value).__name__}.{name}"
            yield from _keys_set_in(getattr(value, name))
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _keys_set_in(each)


def test_every_key_is_drawn():
    """A new key must be drawn in configs.py, and each relation must know what it does to it."""
    undrawn = set(_keys_of(Analysis))
    assert {"Nested.within", "Cause.fit", "Label.per"} <= undrawn
    for seed in range(400):
        undrawn -= set(_keys_set_in(Analysis.model_validate(configs.draw(seed).keys)))
        if not undrawn:
            break
    assert not undrawn


@pytest.fixture(scope="module")
def plain() -> Study:
    frame = cohorts.people(Dice("plain"))
    return Study(frame, {"time": "years", "status": "ill", "formula": "marker + smoking"})


def test_a_small_change_and_a_lacking_row_are_differences(plain):
    rows = rows_of(running.run(plain))
    moved = [rows[0].changed(["std_error"], times=1 + 1e-5), *rows[1:]]
    assert differences(rows, rows) == []
    assert len(differences(rows, moved)) == 1
    assert len(differences(rows, rows[1:])) == 1
    assert len(differences(rows, [replace(rows[0], name="other"), *rows[1:]])) == 2


@pytest.mark.parametrize(
    "error", [KeyError("'marker'"), RuntimeWarning("overflow"), InputError("It failed.")]
)
def test_a_crash_or_a_refusal_that_names_nothing_is_a_fault(plain, monkeypatch, error):
    def fail(frame, **keys):
        raise error

    monkeypatch.setattr(running, "analyze", fail)
    assert running.run(plain).faults


def test_a_saved_run_notices_other_printed_text(tmp_path, monkeypatch, capsys):
    options = ["--first", "6", "--count", "1", "--twins", "none"]
    store = str(tmp_path / "saved.zip")
    assert command.main([*options, "--save", store]) == 0
    assert command.main([*options, "--against", store]) == 0
    monkeypatch.setattr("casecohort_lib.result.view.Result.__repr__", lambda self: "other")
    assert command.main([*options, "--against", store]) == 1
    assert "printed text, line 1" in capsys.readouterr().out
