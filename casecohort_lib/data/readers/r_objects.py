"""The objects in an R file, from either of two parsers.

rdata reads nearly every file, but builds Python objects for each string, which takes most of a
minute for a cohort's text. rds2py is compiled, but knows fewer of R's forms. So a large file goes
to rds2py first.
"""

import re
import struct
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from casecohort_lib import limits
from casecohort_lib.data.readers import streams
from casecohort_lib.data.readers.base import check_size, file_name
from casecohort_lib.data.readers.rds2py_parser import compiled_parser
from casecohort_lib.data.source import Source
from casecohort_lib.data.storage import cell_text
from casecohort_lib.errors import CaseCohortError, InputError

LARGE_BYTES = 200_000
_LATIN1 = 1 << 2
_UTF8 = 1 << 3  # how R marks a string's encoding
_KINDS = {"LGL": "boolean", "INT": "integer", "REAL": "double", "STR": "string", "VEC": "vector"}
_INTEGER_NA = np.iinfo(np.int32).min
# R stores 1:n as three doubles, of which the first is n.
_SEQUENCE = re.compile(rb"\0\0\0\x0e\0\0\0\x03(.{8}).{8}[\x3f\xbf]\xf0\0{6}", re.DOTALL)
_SEVENTEEN_DIGITS = re.compile(r"-?[0-9]+\.[0-9]{8,}(e.*)?")


class RObject(Protocol):
    """An object in an R file, whichever parser read it."""

    kind: str  # boolean, integer, double, string, vector (a list), or anything else

    def attributes(self) -> dict[str, "RObject"]: ...
    def item(self, position: int) -> "RObject": ...
    def numbers(self) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The values, and which are NA. A double's NA is among the values, as a NaN."""
        ...

    def texts(self) -> list[str | None]: ...


def parse(source: Source) -> dict[str, RObject]:
    """Each object by its name, which for the one in an rds file is ''."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    file = file_name(source)
    data = streams.loaded(source)
    workspace = data.startswith(b"RD")
    constructors = dict(DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        constructors[name] = _bounded(file, constructors[name])
    constructors[b"deferred_string"] = _unspelled
    try:
        with warnings.catch_warnings(action="ignore"):  # of parts of functions that it passes over
            parsed = parse_data(
                data,
                extension=".rda" if workspace else ".rds",
                altrep_constructor_dict=constructors,
            )
    except (CaseCohortError, MemoryError):
        raise
    except Exception as error:
        # Compression has a checksum, which the file has passed.
        damage = "" if streams.is_packed(source) else " The file may also be cut short."
        raise InputError(
            f"{file} holds an object that only R can read, such as a fitted model. In R, save "
            f'the data frame alone: saveRDS(cohort, "cohort.rds").{damage}'
        ) from error
    encoding = streams.stated_encoding(source) or parsed.extra.encoding or "utf-8"
    objects = dict(_pairs(parsed.object)) if workspace else {"": parsed.object}
    return {name: _Parsed(held, source, encoding) for name, held in objects.items()}


def parse_large(source: Source) -> dict[str, RObject] | None:
    """Like `parse`, with the quick parser. None if the file is small, or does not suit it.

    It may raise anything at R's rarer forms, and so may the objects that it returns.
    """
    if streams.stated_encoding(source) not in (None, "utf-8"):
        return None
    with _as_gzip_or_plain(source) as plain:
        size = 0
        start = b""
        tail = b""
        for chunk in streams.chunks(plain, limits.DECOMPRESSED_BYTES_IN_MEMORY):
            lengths = (struct.unpack(">d", n)[0] for n in _SEQUENCE.findall(tail + chunk))
            if any(length > limits.FILE_ROWS for length in lengths):
                return None  # rds2py would spell it out, whatever memory that takes
            size = size + len(chunk)
            start = start or chunk[:2]
            tail = chunk[-32:]
        if size < LARGE_BYTES:
            return None
        parser = compiled_parser()
        parsed = parser.RdaObject(plain.path) if start == b"RD" else parser.RdsObject(plain.path)
    if start != b"RD":
        return {"": _Compiled(parsed.get_robject(), parsed)}
    return {
        name: _Compiled(parsed.get_object_by_name(name), parsed)
        for name in parsed.get_object_names()
    }


@contextmanager
def _as_gzip_or_plain(source: Source) -> Iterator[Source]:
    """rds2py takes a path, and knows no other compression. A copy gets no name on the disk."""
    with Path(source.path).open("rb") as stream:
        gzipped = stream.read(2) == b"\x1f\x8b"
    if gzipped or not streams.is_packed(source):
        yield source
        return
    with tempfile.TemporaryFile() as copy:
        copy.writelines(streams.chunks(source, limits.DECOMPRESSED_BYTES_IN_MEMORY))
        copy.seek(0)
        yield Source(f"/dev/fd/{copy.fileno()}")


class _Compiled:
    """An object as rds2py reads it."""

    def __init__(self, node: Any, owner: object) -> None:
        self._node = node
        self._owner = owner  # the nodes point into their parser's memory
        self.kind: str = node.get_rtype()

    def attributes(self) -> dict[str, RObject]:
        if self.kind not in _KINDS.values():
            return {}
        return {
            name: _Compiled(self._node.load_attribute_by_name(name), self._owner)
            for name in self._node.get_attribute_names()
        }

    def item(self, position: int) -> RObject:
        if position >= self._node.get_rsize():
            raise IndexError(position)
        return _Compiled(self._node.load_vec_element(position), self._owner)

    def numbers(self) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        values = np.array(self._node.get_numeric_data())
        missing = np.zeros(len(values), bool) if self.kind == "double" else values == _INTEGER_NA
        if self.kind == "boolean":
            values = values != 0
        return values, missing

    def texts(self) -> list[str | None]:
        if self.kind != "string":
            return _spelled(*self.numbers())
        words: list[str | None] = self._node.get_string_arr()
        if any(word and _SEVENTEEN_DIGITS.fullmatch(word) for word in set(words)):
            raise ValueError("rds2py spells as.character(0.1) with more digits than R does")
        return words


class _Parsed:
    """An object as rdata reads it."""

    def __init__(self, node: Any, source: Source, encoding: str) -> None:
        self._node = node
        self._source = source
        self._encoding = encoding
        self.kind = _KINDS.get(node.info.type.name, "other")

    def attributes(self) -> dict[str, RObject]:
        pairs = _pairs(self._node.attributes)
        return {name: _Parsed(held, self._source, self._encoding) for name, held in pairs}

    def item(self, position: int) -> RObject:
        return _Parsed(self._node.value[position], self._source, self._encoding)

    def numbers(self) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        return np.ma.getdata(self._node.value), np.ma.getmaskarray(self._node.value)

    def texts(self) -> list[str | None]:
        if isinstance(self._node.value, np.ndarray):
            return _spelled(*self.numbers())
        try:
            return [self._text(word) for word in self._node.value]
        except (UnicodeError, LookupError):
            raise streams.unstated_encoding(self._source) from None

    def _text(self, word: Any) -> str | None:
        if word.value is None:
            return None
        marks = word.info.gp
        if marks & _UTF8:
            return str(word.value, "utf-8")
        return str(word.value, "latin-1" if marks & _LATIN1 else self._encoding)


def _spelled(values: NDArray[Any], missing: NDArray[np.bool_]) -> list[str | None]:
    return [cell_text(value) for value in np.ma.array(values, mask=missing).tolist()]


def _bounded(file: str, constructor: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The constructor of a sequence, with its length checked: R stores any 1:n in a few bytes."""

    def construct(state: Any) -> Any:
        check_size(file, int(state.value[0]), 1)
        return constructor(state)

    return construct


def _unspelled(state: Any) -> tuple[Any, Any]:
    """Keep as numbers what R stores as a pending as.character(numbers).

    rdata would spell them, but would write an NA among them as a number.
    """
    from rdata.parser import RObjectType

    numbers = state.value[0]
    return replace(numbers.info, type=RObjectType.STR), numbers.value


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The named items of a pairlist."""
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]
