"""Which sheets hold a table, when none has its name."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ksrules._errors import DataError
from ksrules._read.context import listed, quoted
from ksrules._read.layout.headers import Matcher
from ksrules._read.layout.locate import find_header
from ksrules._read.shapes.edges import find_edges
from ksrules._read.shapes.titles import dates_in_name, dates_in_titles

if TYPE_CHECKING:
    from ksrules._read.sources.workbooks.book import Workbook


def choose_sheets(book: Workbook, names: Sequence[str], matcher: Matcher) -> Sequence[str]:
    """The only sheet that has the table's columns; or all that have them, if each has its dates."""
    if len(names) == 1:
        return names
    table = matcher.spec.name
    filled = [name for name in names if any(map(any, book.grid(name).head()))]
    fitting = {name: dated for name in filled if (dated := _dated_if_fitting(book, name, matcher)) is not None}
    choice = list(fitting) or filled
    if len(choice) != 1 and not (fitting and all(fitting.values())):
        raise DataError(
            f"cannot tell which sheet holds the table `{table}`: {listed([quoted(n) for n in choice or names])}",
            place=str(book.path),
            hint=f"name that sheet `{table}`; if they are its pieces, name each by its date, as in 2024-01-31",
        )
    if len(filled) > 1:
        sheets = f"sheet{'s' * (len(choice) > 1)} {listed([quoted(name) for name in choice])}"
        matcher.context.log.note(f"the table `{table}` is read from the {sheets}", str(book.path))
    for name in filled:
        if len(choice) > 1 and name not in choice and dates_in_name(name, years=False):
            choice.append(name)  # It is one of the series, so its faults must show.
    return choice


def has_columns(book: Workbook, name: str, matcher: Matcher) -> bool:
    return _dated_if_fitting(book, name, matcher) is not None


def _dated_if_fitting(book: Workbook, name: str, matcher: Matcher) -> bool | None:
    """None if the sheet does not have the table's columns; else whether anything gives its rows a date."""
    head, wide = book.grid(name).head(), matcher.spec.wide
    if wide and find_edges(head, wide, matcher):
        return True
    header = find_header(head, matcher)
    if not header.score or not matcher.is_satisfied(header.cells):
        return None
    has_column = not {"period", "date"}.isdisjoint(map(matcher.input_of, header.cells))
    return has_column or bool(dates_in_name(name, years=True) or dates_in_titles(head[: header.row]))
