"""Text with separators, to a grid."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import polars as pl

from ksrules import _limits
from ksrules._errors import DataError
from ksrules._read.layout.grid import HEAD_ROWS, Grid, cell, trimmed

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'\A"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_COLOUR = re.compile("\x1b\\[[0-9;]*m")
_MOST_COLUMNS = 16_384
_JOINT = "\x1f\uffff"
_QUOTE_HINT = 'close the quotation mark; one inside a quoted cell is written twice ("")'

# How many of the expected columns the best header among these rows has.
Judge = Callable[[Sequence[Sequence[str | None]]], int]


def split_text(text: str, label: str, judge: Judge, first_line: int = 1) -> Grid:
    text = _plain(text)
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _fit(text[:200_000], candidate, judge))
    return split_at(separator, text, label, first_line)


def _plain(text: str) -> str:
    return _COLOUR.sub("", text) if "\x1b" in text else text


def split_at(separator: str, text: str, label: str, first_line: int) -> Grid:
    rows = _tokenize(_plain(text), separator, label, first_line)
    widths = rows.list.len()
    width = int(widths.to_frame().max().item() or 1)
    if width > _MOST_COLUMNS or width * len(rows) > max(20 * len(text), _limits.WORKBOOK_CELLS):
        place = f"{label}, row {(widths.arg_max() or 0) + first_line}"
        raise DataError(f"a row has {width:,} cells", place=place, hint="give a table with a line for each row")
    cells = rows.to_frame("cells").select(
        *(trimmed(pl.col("cells").list.get(i, null_on_oob=True)).alias(cell(i)) for i in range(width)),
        _row=pl.int_range(first_line, first_line + pl.len(), dtype=pl.Int64),
        _width=widths,
    )
    return Grid(cells, width, separator)


def _reader(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)


def _fit(head: str, separator: str, judge: Judge) -> tuple[int, int]:
    try:
        rows = list(islice(_reader(head, separator), HEAD_ROWS))
    except csv.Error:
        rows = [line.split(separator) for line in head.splitlines()[:HEAD_ROWS]]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return (judge(rows) if widths else 0), max(widths.values(), default=0)


def _tokenize(text: str, separator: str, label: str, first_line: int) -> pl.Series:
    """The list of cells of each row."""
    if '"' not in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
        return pl.Series(text.split("\n"), dtype=pl.String).str.split(separator)
    joined: list[str] = []
    try:
        joined.extend(map(_JOINT.join, _reader(text, separator)))
    except csv.Error as error:
        place = f"{label}, row {len(joined) + first_line}"
        raise DataError("a quotation mark opens a cell that never ends", place=place, hint=_QUOTE_HINT) from error
    lines = pl.Series(joined, dtype=pl.String)
    # A stray quotation mark takes the rows after it into one cell, where they would be lost.
    usual = max(1, int(lines.str.count_matches(_JOINT, literal=True).to_frame().median().item()))
    mark = f"\\x{ord(separator):02x}"
    whole_row = f"(?:[^\x1f\n{mark}]*{mark}){{{min(usual, 200)}}}"
    # In a paragraph, such as a legal notice, a space follows each comma, where between the file's cells none does.
    is_told_apart = text.count('"') % 2 == 0 and not _is_spaced(text, separator)
    unspaced = lines.str.replace_all(f"{separator} ", " ", literal=True) if is_told_apart else lines
    swallowed = unspaced.str.contains(f"\n{whole_row}|{whole_row}[^\x1f]*\n")
    if swallowed.any():
        place = f"{label}, row {swallowed.arg_true()[0] + first_line}"
        raise DataError("a quotation mark opens a cell that runs over other rows", place=place, hint=_QUOTE_HINT)
    return lines.str.split(_JOINT)


def _is_spaced(text: str, separator: str) -> bool:
    unquoted = "".join(text[:200_000].split('"')[::2])
    return 4 * unquoted.count(f"{separator} ") >= unquoted.count(separator)
