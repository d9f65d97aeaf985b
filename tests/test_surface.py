"""What a release made public stays: commands, flags, keys, columns and Python names."""

import inspect
import json
from importlib import import_module
from pathlib import Path
from typing import get_type_hints

import pytest
from pydantic import TypeAdapter

from casecohort_lib import analyze
from casecohort_lib.config.combinations import as_markdown
from casecohort_lib.config.keys import Analysis
from casecohort_lib.config.resolving import resolve
from casecohort_lib.shipped import ROOT
from casecohort_lib.study.graph import stages_of
from tests import surface


@pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("released-*.json")), ids=lambda p: p.stem
)
@pytest.mark.parametrize("part", ["commands", "keys", "columns", "python"])
def test_what_was_released_is_still_there(release, part):
    now = getattr(surface, part)()
    for name, items in json.loads(release.read_text())[part].items():
        assert set(items) <= set(now[name]), name
        if part == "columns" or name in now.get("Result", ()):  # these are read by position too
            assert now[name][: len(items)] == items, name


def test_analyze_takes_and_explains_every_key():
    keys = set(Analysis.model_fields) - {"data", "figures"}
    assert set(inspect.signature(analyze).parameters) == keys | {"frame", "index", "unknown"}
    assert [key for key in keys if key not in analyze.__doc__] == []


def test_the_manual_lists_the_refusals_that_are_made():
    assert as_markdown() in (ROOT / "docs/designs.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("keys", surface.ANALYSES)
def test_a_stage_is_handed_the_settings_that_its_signature_names(keys):
    settings = resolve("main", {**surface.KEYS, **keys}, set(), None)
    for stage in stages_of(settings):
        function = getattr(import_module(f"casecohort_lib.stages.{stage.name}"), stage.name)
        handed, hints = settings.pick(stage.keys), get_type_hints(function)
        assert set(list(inspect.signature(function).parameters)[2:]) == set(handed)
        for name, value in handed.items():
            TypeAdapter(hints[name]).validate_python(value, strict=True)
