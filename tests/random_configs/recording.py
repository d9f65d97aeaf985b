"""Store what each seed's first run gave, and hold a later version of the code to it exactly.

The store is a zip file with a JSON text for each seed. Last digits differ between processors, so
save and compare on one machine.
"""

import itertools
import json
from zipfile import ZipFile

import pandas as pd

from tests.random_configs.running import Run

Record = dict[str, list[str]]
"""The lines of each table, and of the warnings, the printed text and any refusal."""


def _lines(table: pd.DataFrame) -> list[str]:
    """The columns' types, then the table with every digit."""
    types = ", ".join(str(each) for each in table.dtypes)
    return [types, *table.to_csv().splitlines()]


def record_of(run: Run) -> Record:
    return {
        "refusal": run.refusal.splitlines(),
        "warnings": run.warnings,
        "printed text": run.printed.splitlines(),
        **{f"table {name}": _lines(table) for name, table in run.tables.items()},
    }


def save(store: ZipFile, seed: int, record: Record) -> None:
    store.writestr(f"{seed}.json", json.dumps(record))


def changes(store: ZipFile, seed: int, record: Record) -> list[str]:
    """The first line that differs from the stored one, in each part of the record."""
    try:
        stored = json.loads(store.read(f"{seed}.json"))
    except KeyError:
        return ["This seed was not saved. Use the same --first and --count."]
    found = []
    for part in stored | record:
        pairs = itertools.zip_longest(stored.get(part, []), record.get(part, []))
        for number, (before, now) in enumerate(pairs, start=1):
            if before != now:
                found.append(f"{part}, line {number}: was {before!r}, is {now!r}")
                break
    return found
