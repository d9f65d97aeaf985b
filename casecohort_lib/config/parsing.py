"""Checks one analysis's keys against their shapes, and words each fault for the user."""

from collections.abc import Callable, Mapping
from typing import Any

from pydantic import ValidationError

from casecohort_lib.config.keys import EVERY_COLUMN, Analysis
from casecohort_lib.config.sections import Fault, UnknownKeys
from casecohort_lib.errors import InputError


def parse_analysis(keys: Mapping[str, Any], where: Callable[[str], str]) -> Analysis:
    """Check one analysis's keys, or raise InputError with a line for each fault.

    `where` gives the start of a message about a top-level key, such as "config.yaml: ".
    """
    lines = []
    if keys.get("time") is None and keys.get("estimator") != "conditional":
        hint = " For matched sets, set 'estimator: conditional'." if keys.get("sets") else ""
        lines.append(where("time") + _explain("time", {"type": "missing"}) + hint)
    try:
        analysis = Analysis.model_validate(dict(keys))
    except ValidationError as error:
        for detail in error.errors(include_url=False)[:20]:
            path = [str(part) for part in detail["loc"] if part not in ("kind", "", EVERY_COLUMN)]
            lines.append(where(path[0] if path else "") + _explain(".".join(path), detail))
    if lines:
        raise InputError("\n".join(dict.fromkeys(lines)))
    return analysis


def _explain(key: str, detail: Mapping[str, Any]) -> str:
    """One of pydantic's errors as a sentence about the config's `key`."""
    if detail["type"] == "missing":
        return f"the key '{key}' is missing. Add it."
    message = str(detail["msg"]).removeprefix("Value error, ")
    raised = detail.get("ctx", {}).get("error")
    if isinstance(raised, Fault):
        return message
    if isinstance(raised, UnknownKeys):
        return f"under '{key}', {message}" if key else message
    if detail["type"] in ("model_type", "dict_type"):
        message = "must hold keys and values"
    message = message.replace("Input should", "must").replace("String should", "must")
    found = repr(detail["input"])
    if len(found) > 60:
        found = f"{found[:60]}..."
    return f"'{key}' {message[0].lower()}{message[1:]}, not {found}."
