"""The records behind a table's text and warnings, as JSON values and back."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cache
from typing import Annotated, TypeAlias, TypedDict, cast

from pydantic import Field, JsonValue, TypeAdapter

from casecohort_lib.errors import Name, Notice, NoticeKind
from casecohort_lib.study.cautions import Caution, LeftOut, PoolCaution
from casecohort_lib.study.flow import Step
from casecohort_lib.study.terms import Predictors, Term

Stored: TypeAlias = Annotated[
    Term | Predictors | Caution | LeftOut | PoolCaution | Step, Field(discriminator="kind")
]


class StoredColumn(TypedDict):
    """The records of one column."""

    distinct: list[JsonValue]
    rows: list[int]  # each row's place among them


class StoredNotice(TypedDict):
    """A warning as it left the gate, so its words are final."""

    kind: NoticeKind
    group: str | None
    body: str


@cache
def _adapter() -> TypeAdapter[list[Stored]]:
    return TypeAdapter(list[Stored])


def dump_records(records: Mapping[str, Sequence[Hashable]]) -> dict[str, StoredColumn]:
    """By column. A record that many rows share is written once."""
    stored = {}
    for column, each in records.items():
        places: dict[Hashable, int] = {}
        rows = [places.setdefault(record, len(places)) for record in each]
        distinct = _adapter().dump_python(cast(list[Stored], list(places)), mode="json")
        stored[column] = StoredColumn(distinct=distinct, rows=rows)
    return stored


class LoadedRecords(Mapping[str, Sequence[Hashable]]):
    """What `dump_records` wrote. A column is built when it is first asked for."""

    def __init__(self, stored: Mapping[str, StoredColumn]) -> None:
        self._stored = stored
        self._built: dict[str, list[Hashable]] = {}

    def __getitem__(self, column: str) -> Sequence[Hashable]:
        if column not in self._built:
            distinct = _adapter().validate_python(self._stored[column]["distinct"])
            self._built[column] = [distinct[at] for at in self._stored[column]["rows"]]
        return self._built[column]

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored)

    def __len__(self) -> int:
        return len(self._stored)


def dump_notice(notice: Notice) -> StoredNotice:
    """For a notice that has passed the gate."""
    group = None if notice.group is None else notice.group.text
    return StoredNotice(kind=notice.kind, group=group, body=notice.body)


def load_notice(stored: StoredNotice) -> Notice:
    """The notice that `dump_notice` wrote."""
    group = None if stored["group"] is None else Name(stored["group"])
    return Notice((stored["body"],), stored["kind"], group)
