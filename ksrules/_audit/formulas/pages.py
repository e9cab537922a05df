"""The workbook before it is written: pages of columns, each with its formulas and the run's own values."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Literal, SupportsFloat

import polars as pl

from ksrules._errors import UsageError
from ksrules._render.excel.sheets import MOST_COLUMNS, MOST_ROWS

# Above the figures: a title, a note, and each column's role, label, name and rule.
TOP = 6
LONGEST_FORMULA = 8192
# Excel allows more, but would take minutes to open them, and this program gigabytes to write them.
MOST_CELLS = 5_000_000
_SMALLER = "narrow the run with --from and --to, fewer accounts or a coarser --by; or leave --formulas out"
Role = Literal["fixed", "input", "rule", "pasted", "check"]


def letters(at: int) -> str:
    return (letters(at // 26 - 1) if at >= 26 else "") + chr(ord("A") + at % 26)


def numbered(count: int) -> pl.Series:
    return pl.int_range(count, dtype=pl.UInt32, eager=True)


@dataclass(eq=False, repr=False)
class Column:
    """A cell has its formula; or else its value; or else is blank. A formula whose value is null is an error."""

    page: Page
    at: int
    name: str
    values: pl.Series
    formulas: pl.Series | None
    role: Role
    label: str
    rule: str
    is_ratio: bool
    # The rows that show nothing: their formula gives an empty text rather than an error, or they take no input.
    empty: pl.Series | None = None

    @property
    def is_key(self) -> bool:
        return self.role == "fixed" and self.values.dtype == pl.String

    def cells(self, rows: pl.Series) -> pl.Series:
        """The addresses of these rows, for a formula on another page."""
        return self.page.prefix + self.local(rows)

    def local(self, rows: pl.Series) -> pl.Series:
        return letters(self.at) + (rows.cast(pl.Int64) + self.page.top + 1).cast(pl.String)

    @property
    def here(self) -> pl.Series:
        """The address of each row, for a formula in the same row."""
        return self.local(numbered(len(self.page)))

    def ranges(self, first: pl.Series, last: pl.Series, seen_from: Page | None = None) -> pl.Series:
        ends = pl.select(pl.when(first == last).then(pl.lit("")).otherwise(":" + self.local(last))).to_series()
        return ("" if seen_from is self.page else self.page.prefix) + self.local(first) + ends

    @property
    def whole(self) -> str:
        page, letter = self.page, letters(self.at)
        return f"{page.prefix}${letter}${page.top + 1}:${letter}${page.top + len(page)}"


@dataclass(eq=False, repr=False)
class Page:
    """Pages stand in the workbook by `order`."""

    book: Book
    name: str
    title: str
    note: str
    rows: int
    order: float
    top: int = TOP
    labels: int = 0  # how many columns it began with
    columns: list[Column] = field(default_factory=list)
    _workings: dict[Hashable, Column] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.rows

    @property
    def prefix(self) -> str:
        return f"'{self.name}'!"

    def add(
        self,
        name: str,
        values: pl.Series,
        formulas: pl.Series | None = None,
        role: Role = "rule",
        label: str = "",
        rule: str = "",
        is_ratio: bool = True,
    ) -> Column:
        """A column without a name is a working, which is shared with any other that has the same formulas."""
        key = None if formulas is None else (formulas.fill_null("").str.join("\n").item(), role)
        if not name and key in self._workings:
            return self._workings[key]
        if formulas is not None and (formulas.str.len_chars() > LONGEST_FORMULA).any():
            message = f"a formula for `{name or rule[:60]}` is longer than the {LONGEST_FORMULA:,} that Excel allows"
            raise UsageError(message, hint="give parts of the rule names of their own, with `let`")
        if len(self.columns) == MOST_COLUMNS:
            message = f"the sheet `{self.name}` needs more than the {MOST_COLUMNS:,} columns that Excel allows"
            raise UsageError(message, hint="choose one report with --report, or leave --formulas out")
        self.book.take(self.rows)
        column = Column(self, len(self.columns), name, values, formulas, role, label, rule, is_ratio)
        self.columns.append(column)
        if key:
            self._workings.setdefault(key, column)
        return column

    def fixed(self, name: str, values: pl.Series, label: str = "", rule: str = "") -> Column:
        """What follows from labels and dates alone. A column that holds it already serves again."""
        same = (each for each in self.columns if each.role == "fixed" and each.name == name)
        found = next((each for each in same if each.values.equals(values)), None)
        return found or self.add(name, values, None, "fixed", label, rule, is_ratio=False)


@dataclass(frozen=True)
class Test:
    """`column` is 1 in each row where it fails, unless a formula counts the `failures`.

    `kind` is check, require or layout.
    """

    kind: str
    message: str
    place: str
    column: Column
    failures: str = ""


class Book:
    def __init__(self) -> None:
        self.pages: list[Page] = []
        self.tests: dict[Hashable, Test] = {}
        # Why each pasted column is no formula.
        self.pasted: dict[Column, str] = {}
        self._inputs: dict[Hashable, Column] = {}
        self._names, self._cells = {"history", "guide", "rules and record"}, 0

    def page(self, name: str, title: str, note: str, labels: Mapping[str, pl.Series], rows: int, order: float) -> Page:
        name, number, tail = re.sub(r"[\[\]:*?/\\']", "_", name), 1, ""
        while (chosen := name[: 31 - len(tail)].rstrip() + tail).casefold() in self._names:
            number += 1
            tail = f" {number}"
        self._names.add(chosen.casefold())
        self.require_room(chosen, rows)
        page = Page(self, chosen, title, note, rows, order)
        self.pages.append(page)
        for key, values in labels.items():
            page.fixed(key, values)
        page.labels = len(page.columns)
        return page

    def require_room(self, sheet: str, rows: SupportsFloat) -> None:
        if float(rows) + 2 * TOP > MOST_ROWS:
            message = (
                f"the sheet `{sheet}` needs {float(rows):,.0f} rows and their headings, and Excel allows {MOST_ROWS:,}"
            )
            raise UsageError(message, hint=_SMALLER)

    def take(self, cells: int) -> None:
        self._cells += cells
        if self._cells > MOST_CELLS:
            message = f"with formulas this workbook needs over {MOST_CELLS:,} cells, too many to work with in Excel"
            raise UsageError(message, hint=_SMALLER)

    def input(
        self,
        page: Page,
        key: Hashable,
        name: str,
        values: pl.Series,
        first: pl.Series | None = None,
        label: str = "",
        rule: str = "",
        is_ratio: bool = True,
    ) -> Column:
        """Each figure is typed once. A row that is not its own `first` repeats that one, as does a later page."""
        earlier = self._inputs.get(key)
        if earlier and earlier.values.equals(values):
            return self.repeated(page, earlier, numbered(len(page)))
        column = self._inputs[key] = page.add(name, values, None, "input", label, rule, is_ratio)
        if first is not None and (again := first != numbered(len(page))).any():
            column.formulas = pl.select(pl.when(again).then(_or_empty(column.local(first)))).to_series()
        return column

    def repeated(self, page: Page, original: Column, rows: pl.Series) -> Column:
        values, formulas = original.values.gather(rows), _or_empty(original.cells(rows))
        return page.add(original.name, values, formulas, "input", original.label, original.rule, original.is_ratio)

    def paste(
        self, page: Page, name: str, values: pl.Series, why: str, label: str = "", rule: str = "", is_ratio: bool = True
    ) -> Column:
        errors = pl.select(pl.when(values.is_null()).then(pl.lit("NA()"))).to_series()
        column = page.add(name or "pasted", values, errors, "pasted", label, rule, is_ratio)
        self.pasted[column] = why
        return column

    def guard(self, page: Page, holds: pl.Series, message: str) -> None:
        """That the rows of the workbook are still those which a run would have. Null where nothing is asked."""
        if holds.null_count() < len(holds):
            zeros = pl.select(pl.when(holds.is_not_null()).then(0.0)).to_series()
            formulas = "IF(IFERROR(" + holds + ",FALSE),0,1)"
            column = page.add("", zeros, formulas, "check", "1 if it fails", message, is_ratio=False)
            self.tests[column] = Test("layout", message, "", column)


def _or_empty(cells: pl.Series) -> pl.Series:
    """A plain reference would turn a blank into 0."""
    return "IF(ISNUMBER(" + cells + ")," + cells + ',"")'
