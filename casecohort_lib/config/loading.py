"""Loads a config as plain data: no tag runs code, and no label is read as something else."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import yaml

from casecohort_lib import limits
from casecohort_lib.config.sections import as_text
from casecohort_lib.errors import Findings, InputError

FILL_IN = "FILL IN"
"""What `casecohort init` writes where it has no guess."""

_TAG = "tag:yaml.org,2002:"
_SCALARS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


class _Loader(yaml.SafeLoader):
    """Reads only null, true, false and plain whole numbers as anything but text.

    So `no`, `01` and `1.10` stay as typed, and a key that needs a number converts its own value.
    """

    yaml_implicit_resolvers = {}
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > limits.CONFIG_DEPTH:
            raise InputError(f"it is nested deeper than {limits.CONFIG_DEPTH} levels.")
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


def load_config(path: Path) -> dict[str, Any]:
    """The keys and values of a YAML file. Raises InputError if it cannot be read as a config."""
    try:
        with path.open("rb") as file:
            content = file.read(limits.CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read this config ({error.strerror}). "
            "Check the path, or write one with 'casecohort init'."
        ) from None
    try:
        if len(content) > limits.CONFIG_BYTES:
            raise InputError(f"it is larger than {limits.CONFIG_BYTES:,} bytes. Is it a config?")
        root = yaml.compose(content, _Loader)
        config = None if root is None else _build(root, _Budget(limits.CONFIG_VALUES), depth=0)
        if not isinstance(config, dict):
            raise InputError("it must hold keys and values, such as 'data: cohort.csv'.")
    except InputError as error:
        raise InputError(error.notice.after(f"{path}: ")) from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{path}{line}: this is not valid YAML ({error.problem}). Indent with spaces, and put "
            "quotes around a value that holds ': ' or '#', or starts with a symbol."
        ) from None
    except yaml.YAMLError:
        raise InputError(f"{path}: this is not UTF-8 text. Save it as UTF-8.") from None
    return config


def check_filled_in(config: Mapping[str, Any], file: str) -> None:
    """Raise InputError for each key that still holds the FILL IN which `init` wrote.

    A top-level key that every analysis replaces is never read, so it may stay as it is.
    """
    named = config.get("analyses")
    analyses = list(named.values()) if isinstance(named, dict) and named else [{}]
    read = {
        key: value
        for key, value in config.items()
        if not all(isinstance(own, dict) and key in own for own in analyses)
    }
    findings = Findings()
    for key in dict.fromkeys(_unfilled(read, ())):
        findings.problem(
            f"{file}: {key!r} is still to be filled in. Replace {FILL_IN!r}, as the comment "
            "above it says."
        )
    findings.raise_problems()


def _unfilled(value: object, path: tuple[str, ...]) -> Iterator[str]:
    """The dotted name of each key under `path` that is still to be filled in."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _unfilled(item, (*path, key))
    elif isinstance(value, list):
        for item in value:
            yield from _unfilled(item, path)
    elif value in (FILL_IN, f"`{FILL_IN}`"):
        yield ".".join(path)


@dataclass
class _Budget:
    """How many more values may be built. Aliases let a short file expand without end."""

    left: int


def _build(node: yaml.Node, budget: _Budget, depth: int) -> Any:
    """The plain value of a YAML node, with aliases and '<<' expanded."""
    line = f"line {node.start_mark.line + 1}"
    budget.left -= 1
    if isinstance(node, yaml.ScalarNode):
        budget.left -= len(node.value) // 100
    if budget.left < 0 or depth > limits.CONFIG_DEPTH:
        raise InputError(
            f"its aliases expand to more than {limits.CONFIG_VALUES:,} values, "
            f"or {limits.CONFIG_DEPTH} levels."
        )
    if node.tag not in (f"{_TAG}str", f"{_TAG}seq", f"{_TAG}map"):
        raise InputError(
            f"{line} has the YAML tag {node.tag!r}. A config is plain data: remove it."
        )
    if isinstance(node, yaml.ScalarNode):
        if node.style is None and node.value.lower() in _SCALARS:
            return _SCALARS[node.value.lower()]
        return int(node.value) if not node.style and _INTEGER.fullmatch(node.value) else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_build(item, budget, depth + 1) for item in node.value]
    own: dict[str, Any] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode) or key.tag != f"{_TAG}str":
            raise InputError(f"{line} has a key that is not plain text.")
        if key.value in own:
            raise InputError(
                f"line {key.start_mark.line + 1} gives the key {key.value!r} a second time. "
                "Keep one of the two."
            )
        own[key.value] = _build(value, budget, depth + 1)
    merged = own.pop("<<", [])
    for base in merged if isinstance(merged, list) else [merged]:
        if not isinstance(base, dict):
            raise InputError(f"{line}: '<<' must refer to keys and values.")
        own = {**base, **own}
    return own


def plain(value: Any, depth: int = 0) -> Any:
    """A config given from Python, with its values as a YAML file would give them.

    Tuples and arrays become lists, paths and dates become text, and so does every key.
    """
    if depth > limits.CONFIG_DEPTH:
        raise InputError(f"The config is nested deeper than {limits.CONFIG_DEPTH} levels.")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {_key(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    return str(value) if isinstance(value, PurePath) or hasattr(value, "isoformat") else value


def _key(key: Any) -> str:
    parts = key if isinstance(key, tuple) else (key,)
    return "/".join(str(as_text(plain(part))) for part in parts)
