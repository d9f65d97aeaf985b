"""A table with its config, and the edits that configs and their twins share."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from random import Random

import numpy as np
import pandas as pd

Keys = dict[str, object]


class Dice(Random):
    """The choices of one case. `numbers` draws whole columns."""

    def __init__(self, seed: str) -> None:
        super().__init__(seed)
        self.numbers = np.random.default_rng(self.getrandbits(64))

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def one(self, *options):
        return self.choice(options)

    def some(self, options: list[str], most: int) -> list[str]:
        """From one to `most` of the options."""
        return self.sample(options, self.randint(1, min(most, len(options))))


@dataclass(frozen=True)
class Study:
    """What `analyze` takes."""

    frame: pd.DataFrame
    keys: Keys

    def with_keys(self, **keys: object) -> "Study":
        """None removes a key."""
        merged = self.keys | keys
        return replace(self, keys={key: each for key, each in merged.items() if each is not None})

    def with_frame(self, frame: pd.DataFrame) -> "Study":
        return replace(self, frame=frame)

    def get(self, path: str, default=None):
        """The value at 'key' or 'key.inner'."""
        value = self.keys
        for name in path.split("."):
            if not isinstance(value, dict) or name not in value:
                return default
            value = value[name]
        return value

    def has(self, *paths: str) -> bool:
        """Whether any of these keys is set."""
        return any(self.get(path) is not None for path in paths)

    def formulas(self) -> list[str]:
        """The outcome's formula, and those of competing causes."""
        causes = self.get("competing", {}).values()
        return [self.keys["formula"], *(each["formula"] for each in causes if "formula" in each)]


def words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text))


def texts(value: object) -> Iterator[str]:
    """Every text in a config or a part of one, keys included."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from texts([*value, *value.values()])
    elif isinstance(value, list):
        for each in value:
            yield from texts(each)


def reworded(value, new: Mapping[str, str]):
    """A text, or a config, with whole words replaced."""
    if isinstance(value, str):
        return re.sub(r"\w+", lambda word: new.get(word[0], word[0]), value)
    if isinstance(value, dict):
        return {reworded(key, new): reworded(each, new) for key, each in value.items()}
    if isinstance(value, list):
        return [reworded(each, new) for each in value]
    return value
