"""A file's bytes, decompressed within limits, and its text encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

from casecohort_lib import limits
from casecohort_lib.data.readers.base import check_expansion, check_size, file_name
from casecohort_lib.data.source import Source
from casecohort_lib.errors import InputError, Notice, quoted

ZIP = b"PK\x03\x04"
_WORKBOOK_PART = re.compile(r"xl[/\\]|(content\.xml|\[Content_Types\]\.xml|mimetype)$")
# Folders, what macOS adds to an archive, and the papers that come with data.
_NO_TABLE = re.compile(
    r"/$|(^|/)(\.[^./]|__MACOSX/|(readme|licen[cs]e)(\.txt)?$)|\.(pdf|docx?|md|html?)$",
    re.IGNORECASE,
)
_CHUNK = 1 << 20
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_MARKS = {  # UTF-32 first: its mark begins like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
WESTERN = "cp1252"
# Whole words of accented letters, UTF-8 among the rest, bytes that Windows-1252 lacks, or its
# punctuation inside a word (which is where DOS and Mac code pages keep their accented letters).
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff]{4}|\xc3[\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\x82-\x89\x9f][a-z]"
)


def is_packed(source: Source) -> bool:
    """Whether the table is compressed, or in a zip archive."""
    with Path(source.path).open("rb") as stream:
        return _decompressor(stream) is not None or _archived(source) is not None


def open_bytes(source: Source) -> BinaryIO:
    """The table's own bytes. A file in a zip archive may be compressed too, as R's are."""
    if (member := _archived(source)) is None:
        with Path(source.path).open("rb") as stream:
            decompress = _decompressor(stream)
        return cast(BinaryIO, (decompress or open)(source.path, "rb"))
    with zipfile.ZipFile(source.path) as archive:
        inner = archive.open(member)  # which keeps the archive's file open
    decompress = _decompressor(inner)
    inner.seek(0)
    return cast(BinaryIO, decompress(inner, "rb") if decompress else inner)


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether the zip archive is itself a spreadsheet."""
    return any(map(_WORKBOOK_PART.match, archive.namelist()))


def _decompressor(stream: IO[bytes]) -> Callable[..., Any] | None:
    start = stream.read(10)
    for mark, decompress in _COMPRESSIONS.items():
        if start.startswith(mark):
            return decompress
    return None


def _archived(source: Source) -> zipfile.ZipInfo | None:
    """The one table in a zip archive, or None if the file is no such archive."""
    with Path(source.path).open("rb") as stream:
        if stream.read(len(ZIP)) != ZIP:
            return None
    with zipfile.ZipFile(source.path) as archive:
        if is_workbook(archive):
            return None
        tables = [m for m in archive.infolist() if not _NO_TABLE.search(m.filename)]
    if len(tables) != 1:
        held = f" ({quoted(member.filename for member in tables)})" if tables else ""
        raise InputError(
            f"{file_name(source)} is a zip archive with {len(tables):,} files that may be "
            f"tables{held}. Unpack it, and name the one to read."
        )
    if tables[0].flag_bits & 1:
        raise InputError(f"{file_name(source)} is a zip archive with a password. Unpack it first.")
    return tables[0]


def chunks(source: Source, most: int) -> Iterator[bytes]:
    """The table's bytes, piece by piece. A compressed file may expand to `most` bytes."""
    compressed = is_packed(source)
    total = 0
    with open_bytes(source) as stream:
        while chunk := stream.read(_CHUNK):
            total += len(chunk)
            if compressed:
                check_expansion(source, total, most)
            yield chunk


def stated_encoding(source: Source) -> str | None:
    """Python's name for the encoding that the config states, if it states one."""
    if source.encoding is None:
        return None
    try:
        "a".encode(source.encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"{source.setting('encoding')} is {source.encoding!r}, which is no text encoding. "
            "Common ones are utf-8, cp1252, cp1250, cp1251 and shift_jis."
        ) from None
    name = codecs.lookup(source.encoding).name
    return "utf-8" if name == "utf-8-sig" else name


def known_encoding(source: Source, start: bytes) -> str | None:
    """The encoding that the file marks or the config states, if either does."""
    stated = stated_encoding(source)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if stated in (None, "utf-16"):
        even = start[0:400:2].count(0)
        odd = start[1:400:2].count(0)
        if max(even, odd) > len(start[:400]) / 4 and min(even, odd) < max(even, odd) / 4:
            return "utf-16-le" if odd > even else "utf-16-be"
    return stated


def legacy_encoding(source: Source, sample: bytes) -> str:
    """Windows-1252, if these bytes that are not UTF-8 make sense in it. Else InputError."""
    if not _NOT_WESTERN.search(sample):
        return WESTERN
    from charset_normalizer import from_bytes

    lines = [line for line in sample.splitlines() if not line.isascii()]
    best = from_bytes(b"\n".join(lines[:200])).best()
    hint = f" (perhaps {best.encoding})" if best and best.encoding != "utf_8" else ""
    raise encoding_needed(
        f"{file_name(source)} is not in UTF-8 throughout, and does not say what its encoding is. "
        f"Set {source.setting('encoding')}{hint}, or save the file as UTF-8."
    )


def encoding_needed(message: str) -> InputError:
    """The error for a file that might be read if the config stated its encoding."""
    return InputError(Notice.of(message, kind="needs_encoding"))


def unstated_encoding(source: Source) -> InputError:
    """The error for a statistical package's file whose text cannot be decoded."""
    return encoding_needed(
        f"{file_name(source)} holds text in an encoding that it does not state. "
        f"Set {source.setting('encoding')}, for instance to cp1252."
    )


@dataclass(frozen=True)
class Survey:
    """What one pass over a text file shows."""

    encoding: str
    assumed: bool  # nothing said which encoding it is, and it is not UTF-8
    lines: int
    last_line: str


def survey(source: Source, known: str | None) -> Survey:
    """Pass over a text file once, so that limits and encoding are settled before parsing."""
    try:
        return _survey(source, known or "utf-8", assumed=False)
    except _UndecodableError as error:
        if known:
            key = source.setting("encoding")
            raise encoding_needed(
                f"{file_name(source)} is not valid {known} near row {error.line}. It is cut "
                f"short, or in another encoding: set {key}, or save it as UTF-8."
            ) from None
    for chunk in chunks(source, limits.DECOMPRESSED_BYTES):
        if not chunk.isascii():
            legacy_encoding(source, chunk)
    return _survey(source, WESTERN, assumed=True)


class _UndecodableError(Exception):
    def __init__(self, line: int) -> None:
        self.line = line


def _survey(source: Source, encoding: str, assumed: bool) -> Survey:
    file = file_name(source)
    decoder = codecs.getincrementaldecoder(encoding)()
    lines = 0
    unended = 0
    tail = ""
    try:
        for chunk in chunks(source, limits.DECOMPRESSED_BYTES):
            text = decoder.decode(chunk)
            if "\0" in text:
                raise InputError(f"{file} holds zero bytes: it is damaged, or is not a table.")
            lines += text.count("\n")
            if tail.endswith("\r") and text.startswith("\n"):
                lines -= 1  # one line end, split between two chunks
            if "\r" in text:
                lines += text.count("\r") - text.count("\r\n")
            end = max(text.rfind("\n"), text.rfind("\r"))
            unended = unended + len(text) if end < 0 else len(text) - end - 1
            if unended > limits.LINE_BYTES:
                raise too_long(file)
            check_size(file, lines, 1)
            tail = text or tail
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
        raise _UndecodableError(lines + before.count(b"\n") + 1) from None
    tail = tail.rstrip("\r\n")
    last_line = tail[max(tail.rfind("\n"), tail.rfind("\r")) + 1 :]
    if unended:
        lines += 1
    return Survey(encoding, assumed, lines, last_line)


def too_long(file: str) -> InputError:
    """The error for a file with a line beyond the limit."""
    return InputError(f"{file} has a line of more than {limits.LINE_BYTES:,} bytes, the limit.")


def loaded(source: Source) -> bytes:
    """The whole file, decompressed. It is measured first, so that a refusal takes no memory."""
    most = limits.DECOMPRESSED_BYTES_IN_MEMORY
    if is_packed(source):
        for _ in chunks(source, most):
            pass
    with open_bytes(source) as stream:
        return stream.read()


def seekable(source: Source) -> BinaryIO:
    """The table's bytes as a stream in which a reader can jump about."""
    return io.BytesIO(loaded(source)) if is_packed(source) else open_bytes(source)
