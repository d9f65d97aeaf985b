"""What the Methods are made of."""

from dataclasses import dataclass
from typing import TypeAlias

MOST_NAMED = 6
"""More profiles, contrasts, markers or the like are counted. The tables have them all."""


@dataclass(frozen=True)
class General:
    """A sentence that holds wherever its subject occurs, such as a column's unit.

    It need not name its analyses, unless they say different things of the subject. An analysis in
    which the subject occurs, and that has nothing to say of it, gives an empty text.
    """

    subject: str
    text: str

    def __str__(self) -> str:
        return self.text


Sentence: TypeAlias = str | General
