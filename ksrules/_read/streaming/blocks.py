"""A big text file as blocks of whole lines, and where their rows are kept once they are parsed."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import polars as pl

from ksrules._errors import Log
from ksrules._text import decode

END_BYTES = 64_000
BLOCK_BYTES = 4_000_000
HELD_BYTES = 300_000_000
_LONGEST_CELL = 131_072
_HIGH_WORD = r"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*"


def blocks(path: Path) -> Iterator[tuple[bytes, bool]]:
    """Each block, and whether it is the last. The first and the last are short."""
    size = path.stat().st_size
    with path.open("rb") as file:
        length, is_last = END_BYTES, False
        while not is_last:
            block = _whole_lines(file, length)
            if b'"' in block and block.count(b'"') % 2:
                block += _rest_of_cell(file)
            left = size - file.tell()
            is_last = left <= 0 or not block.endswith(b"\n")
            yield block, is_last
            length = min(BLOCK_BYTES, left - END_BYTES) if left > 2 * END_BYTES else left


def _whole_lines(file: BinaryIO, length: int) -> bytes:
    """In one read, since joining two would copy the block."""
    start = file.tell()
    file.seek(start + length)
    length += len(file.readline())
    file.seek(start)
    return file.read(length)


def _rest_of_cell(file: BinaryIO) -> bytes:
    """The lines up to a closing quotation mark, if one comes soon."""
    lines: list[bytes] = []
    start = file.tell()
    while file.tell() - start < _LONGEST_CELL and (line := file.readline()):
        lines.append(line)
        if line.count(b'"') % 2:
            break
    return b"".join(lines)


def is_bare(block: bytes) -> bool:
    """Whether separators and line feeds are all that any parser splits it by."""
    return not any(mark in block for mark in (b'"', b"\r", b"\x1b"))


def is_regular(block: bytes, separator: str, width: int) -> bool:
    """Whether each line has `width` cells, written in a way that all parsers read alike."""
    mark = separator.encode()
    skeleton = block.translate(None, bytes(byte for byte in range(256) if byte not in mark + b'"\r\n\x1b'))
    if b'"' not in skeleton:
        line = mark * (width - 1) + (b"\r\n" if block.endswith(b"\r\n") else b"\n")
        lines = len(skeleton) // len(line)
        return len(mark) == 1 and skeleton == line * lines and (b"\r" not in line or block.count(b"\r\n") == lines)
    joint = f"\\x{{{ord(separator):x}}}"
    cell = rf'(?:[^"\r\n\x1b{joint}]*|"(?:[^"\r\n\x1b]|"")*")'
    text = pl.Series([block]).cast(pl.String)
    return width < 500 and text.str.contains(rf"\A(?:{cell}(?:{joint}{cell}){{{width - 1}}}\r?\n)*\z").item()


class Decoder:
    """Decodes blocks as the whole file would be, with one note."""

    def __init__(self, label: str, log: Log, encoding: str | None) -> None:
        self._label, self._log, self._encoding = label, log, encoding

    def as_utf8(self, block: bytes) -> bytes:
        if block.isascii() or _is_utf8(block):
            return block
        log, self._log = self._log, Log()
        if not self._encoding:
            # Telling the code page is slow, and only the words outside ASCII bear on it.
            found = pl.Series([block.decode("latin-1")]).str.extract_all(_HIGH_WORD)[0]
            words = " ".join(found.unique(maintain_order=True)).encode("latin-1")
            if decode(words, self._label, log) == words.decode("cp1252", "replace"):
                return block.decode("cp1252", "replace").encode()
        return decode(block, self._label, log, self._encoding).encode()


def _is_utf8(block: bytes) -> bool:
    try:
        block.decode()
    except UnicodeDecodeError:
        return False
    return True


class Store:
    """Rows in the order given: the latest in memory, and the rest in files that have no name and end with the run."""

    def __init__(self) -> None:
        self.size, self._bytes = 0, 0.0
        self._written: list[pl.LazyFrame] = []
        self._held: list[pl.DataFrame] = []

    def add(self, rows: pl.DataFrame) -> None:
        if self._bytes > HELD_BYTES:
            self._written.append(_written(pl.concat(self._held)))
            self._held, self._bytes = [], 0
        self.size += len(rows)
        self._bytes += _bytes_in(rows)
        self._held.append(rows)

    def scans(self) -> list[pl.LazyFrame]:
        return [*self._written, *([pl.concat(self._held).lazy()] if self._held else [])]


def _bytes_in(rows: pl.DataFrame) -> float:
    """Polars leaves out the 16 bytes that point to each text."""
    return rows.estimated_size() + 16 * len(rows) * rows.dtypes.count(pl.String())


def _written(rows: pl.DataFrame) -> pl.LazyFrame:
    try:
        with tempfile.TemporaryFile() as file:
            rows.write_ipc(file)
            file.seek(0)
            return pl.scan_ipc(file)
    except (OSError, pl.exceptions.PolarsError):  # With no room on disk, memory has to do.
        return rows.lazy()
