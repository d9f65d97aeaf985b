"""The gate for splines, whose outer knots are often one person's lowest and highest values."""

from dataclasses import replace
from math import inf
from typing import Any

from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.study.flow import FlowAbout

_BOUNDS = ("lower_bound", "upper_bound")


def without_outer_knots(about: FlowAbout) -> FlowAbout:
    """The same, with infinite outer knots. Those that the config states are still in the terms."""
    model = None if about.model is None else _model(about.model)
    causes = {name: _model(own) for name, own in about.causes.items()}
    return about.model_copy(update={"model": model, "causes": causes})


def _model(model: Model) -> Model:
    return replace(model, factors={name: _factor(each) for name, each in model.factors.items()})


def _factor(factor: Factor) -> Factor:
    return replace(factor, states={call: _state(own) for call, own in factor.states.items()})


def _state(learned: dict[str, Any]) -> dict[str, Any]:
    shown = {name: value for name, value in learned.items() if name not in _BOUNDS}
    if knots := list(shown.get("knots", ())):
        outer = {min(knots): -inf, max(knots): inf}
        shown["knots"] = [outer.get(knot, knot) for knot in knots]
    return shown
