"""Picks a file's reader."""

from casecohort_lib.data.readers.base import Reader
from casecohort_lib.data.readers.delimited import DelimitedReader
from casecohort_lib.data.source import Source


def open_reader(source: Source) -> Reader:
    return DelimitedReader(source)
