"""What an analysis reports: one module for each family of estimates and tests.

Each has a function that takes a fitted analysis and what was asked for, and yields `Rows` and
`Test`s. It names, chooses and warns; the arithmetic is in `stats.estimands`.
"""

from dataclasses import dataclass

from casecohort_lib.config.settings import Further, Risk


@dataclass(frozen=True)
class Asked:
    """The settings that say which estimates and tests are wanted."""

    risk: Risk
    further: Further
    contrasts: dict[str, list[dict[str, str]]]
