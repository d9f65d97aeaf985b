"""One seed: its study, the first run, and every twin."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from tests.random_configs import configs
from tests.random_configs.cohorts import LEVELS
from tests.random_configs.comparing import Row, differences, rows_of
from tests.random_configs.relations import RELATIONS
from tests.random_configs.running import Run, run
from tests.random_configs.study import Dice, Keys, Study, words
from tests.random_configs.twin import Twin

REPORT_EVERY = 40


@dataclass(frozen=True)
class Failure:
    seed: int
    relation: str
    keys: Keys
    lines: list[str]

    def __str__(self) -> str:
        shown = self.lines[:4]
        if len(self.lines) > len(shown):
            shown.append(f"and {len(self.lines) - len(shown)} more")
        return "\n    ".join([f"seed {self.seed}, {self.relation}", str(self.keys), *shown])


@dataclass
class Case:
    seed: int
    first: Run
    checked: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


def check(seed: int, twins: Literal["some", "all", "none"] = "some") -> Case:
    """Run a seed's study, and the twins that the seed picks or else all that apply."""
    study = configs.draw(seed)
    first = run(study, in_full=True, report=seed % REPORT_EVERY == 0)
    case = Case(seed, first)
    if first.faults:
        case.failures.append(Failure(seed, "the first run", study.keys, first.faults))
    if not first.has_results or twins == "none":
        return case
    rows = rows_of(first)
    for name, twin in twins_of(study, seed, every=twins == "all"):
        case.checked.append(name)
        if lines := _disagreements(first, rows, twin):
            case.failures.append(Failure(seed, name, study.keys, lines))
    return case


def twins_of(study: Study, seed: int, every: bool = False) -> Iterator[tuple[str, Twin]]:
    """Each relation has dice of its own, so that a new one changes no other's twin."""
    for relation, share in RELATIONS.items():
        dice = Dice(f"{relation.__name__} {seed}")
        if (dice.chance(share) or every) and (twin := relation(study, dice)):
            yield relation.__name__, twin


def _says_it_has_no_estimate(first: Run, part: str) -> bool:
    """Whether the first run told of a group or a marker that it could not estimate in full."""
    told = list(first.warnings)
    if "scan" in first.tables:
        rows = first.tables["scan"][["group", "exposure", "failure", "warnings"]]
        told += [" ".join(row) for row in rows.itertuples(index=False)]
    return any(part in words(message) and "no estimate" in message for message in told)


def _disagreements(first: Run, rows: list[Row], twin: Twin) -> list[str]:
    second = run(twin.study)
    if second.faults:
        return second.faults
    if second.admits_no_estimate and _says_it_has_no_estimate(first, twin.part):
        return []
    if second.refusal:
        return [f"The twin is refused: {second.refusal}"]
    groups = LEVELS["centre"] if twin.recodes and twin.study.has("by") else []
    incomplete = [group for group in groups if _says_it_has_no_estimate(first, group)]

    def is_compared(row: Row) -> bool:
        if incomplete and (row.group in incomplete or row.table.startswith("pooled")):
            return False
        return not twin.exempt(row)

    expected = [row for row in map(twin.expected, rows) if row and is_compared(row)]
    found = [row for row in rows_of(second) if is_compared(row)]
    return differences(expected, found)
