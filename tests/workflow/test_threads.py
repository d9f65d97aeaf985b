"""Jobs are threads, so what a stage sets up on first use must bear several first uses at once."""

import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from casecohort_lib.study.tables import Record, Table


def test_a_record_first_used_by_several_threads_keeps_its_values() -> None:
    together, interval = Barrier(3), sys.getswitchinterval()

    def stored(kind: type[Record]) -> int:
        together.wait()
        return Table({}, Table.of({}, kind(size=1)).meta).about(kind).size

    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(3) as pool:
            for _ in range(300):

                class Sized(Record):
                    size: int = 0

                assert list(pool.map(stored, [Sized] * 3)) == [1, 1, 1]
    finally:
        sys.setswitchinterval(interval)
