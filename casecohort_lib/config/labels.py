"""The key `labels`: names for readers. No stage reads it, so changing one refits nothing."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, RootModel

from casecohort_lib.config.sections import Section, Text, short_for


def _increment(value: Any) -> Any:
    if isinstance(value, str) and value.strip().casefold() == "sd":
        return "sd"
    try:
        if not isinstance(value, bool) and 0 < float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError("must be a number above 0, or sd")


OneLine = Annotated[Text, AfterValidator(lambda text: " ".join(text.splitlines()))]


class Label(Section):
    """How the report names one thing, its levels and its unit, and `per` what its ratio is."""

    label: OneLine | None = None
    levels: dict[Text, OneLine] = {}
    unit: OneLine | None = None
    per: Annotated[float | Literal["sd"], BeforeValidator(_increment)] | None = None


class Labels(RootModel[dict[Text, Annotated[Label, short_for("label")]]]):
    """By the name of a column, term, analysis, profile, contrast or competing cause."""

    model_config = ConfigDict(defer_build=True)
    root: dict[Text, Annotated[Label, short_for("label")]] = {}
