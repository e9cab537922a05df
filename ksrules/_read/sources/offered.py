"""The names of the tables that a run's arguments may hold, found without reading any of them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import field

from ksrules._errors import KsrulesError
from ksrules._frozen import frozen
from ksrules._read.layout.headers import Matcher
from ksrules._read.layout.locate import find_header
from ksrules._read.model import column_name
from ksrules._read.shapes.titles import without_date
from ksrules._read.sources.finding import Sheet, as_path, open_workbook


@frozen
class Offered:
    """`named` as in TABLE=FILE; the files of folders; and the `likely` names of other files and their sheets."""

    named: set[str] = field(default_factory=set)
    in_folders: set[str] = field(default_factory=set)
    likely: set[str] = field(default_factory=set)
    sheets: list[Sheet] = field(default_factory=list)

    def has_sheet_for(self, matcher: Matcher, but: Collection[str]) -> bool:
        """Whether one has that table's columns, and is not named after one of these tables."""
        with suppress(KsrulesError):  # reported when it is read
            heads = (sheet.book.grid(sheet.name).head() for sheet in self.sheets if _table(sheet.name) not in but)
            headers = (find_header(head, matcher) for head in heads if any(map(any, head)))
            return any(header.score and matcher.is_satisfied(header.cells) for header in headers)
        return False


def offered_tables(data: Sequence[tuple[str | None, object]]) -> Offered:
    offered = Offered({column_name(name) for name, _ in data if name})
    for path in filter(None, (as_path(item) for name, item in data if name is None)):
        with suppress(OSError, KsrulesError):  # reported when it is read
            if path.is_dir():
                offered.in_folders.update(_table(entry.stem) for entry in path.iterdir())
            else:
                book = open_workbook(path)
                offered.likely.update(map(_table, [path.stem, *(book.sheets if book else ())]))
                offered.sheets.extend([Sheet(name, book, name) for name in book.sheets] if book else [])
    return offered


def _table(name: str) -> str:
    return column_name(without_date(name) or name)
