"""What every section of a config is made of."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from casecohort_lib.errors import listed, suggestion


def as_text(value: Any) -> Any:
    """A number or truth value as text, since a name or a level may look like one."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool | int | float) else value


def as_list(value: Any) -> Any:
    """Let a single value stand for a list of one."""
    return value if isinstance(value, list) else [value]


def not_a_flag(value: Any) -> Any:
    """Refuse true and false, which pydantic would take for the numbers 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _distinct(values: list[str]) -> list[str]:
    if len(set(values)) < len(values):
        raise ValueError("lists a value twice")
    return values


class Fault(ValueError):
    """A validator's complaint that is a whole sentence, and is shown as it stands."""


class UnknownKeys(ValueError):
    """A section holds keys that it does not have. The message is shown after the section's name."""


def short_for(key: str, convert: Callable[[Any], Any] = lambda value: value) -> BeforeValidator:
    """Let a bare value stand for {key: value}."""
    return BeforeValidator(lambda v: v if isinstance(v, dict) else {key: convert(v)})


Text = Annotated[str, BeforeValidator(as_text), Field(min_length=1)]
Texts = Annotated[list[Text], BeforeValidator(as_list), AfterValidator(_distinct)]
Number = Annotated[float, BeforeValidator(not_a_flag), Field(allow_inf_nan=False)]


class Section(BaseModel):
    """A part of the config that holds keys. It refuses those that it does not know."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        """An unknown key is refused with the nearest known one; null removes a key."""
        if not isinstance(values, dict):
            return values
        known = list(cls.model_fields)
        unknown = [
            f"unknown key {key!r}." + (suggestion(key, known) or f" Known: {listed(known, 30)}.")
            for key in values
            if key not in known
        ]
        if unknown:
            raise UnknownKeys(" ".join(unknown[:5]))
        return {key: value for key, value in values.items() if value is not None}
