"""What the reading stage is asked for, and what it gives back."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol

from ksrules._frozen import frozen

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw
    import polars as pl

    from ksrules._read.joining.timeline import Timeline

Kind = Literal["ratio", "number", "text", "code", "date"]
UNCLASSIFIED = "(unclassified)"


def column_name(header: str) -> str:
    """The name by which rules and options know a column: `Asset Class` is `asset_class`."""
    spaced = re.sub(r"(?<=[a-z0-9])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", header))
    return re.sub(r"[\W_]+", "_", spaced.casefold()).strip("_")


@frozen
class FieldSpec:
    """A declared column. `ratio` is scaled by --percent; `code` is a text matched in upper case, as a currency is."""

    name: str
    kind: Kind
    label: str = ""
    unit: str = ""
    required: bool = True
    # An empty cell stands for a value, so an Excel error value there must not pass as empty.
    empty_has_meaning: bool = False
    # Columns that stand in when this one is absent: `return` for `portfolio_return`.
    stand_ins: tuple[str, ...] = ()
    # The rules work the column out from its stand-in, which therefore must not be read in its place.
    derived: bool = False
    # Other usual headers, the best first. One is read, with a note, where no column has the field's own name.
    spellings: tuple[str, ...] = ()
    # A date that a file or sheet without this column may give in its name, or in an "as of" line above its header.
    from_title: bool = False
    # Beside this column it is not needed, so figures that cannot be read are passed over with a warning.
    spare_beside: str = ""


@frozen
class Wide:
    """The columns that a table has when it comes with dates along one edge and keys along the other.

    `date` is a declared date or `period`. The cells are `figure` unless --map or the corner cell names another
    column; with no `figure` they are labels of the column that the run groups by.
    """

    date: str
    key: str
    figure: str | None = None


@frozen
class TableSpec:
    """A declared table. One with a `key` has a row per key, period and account, and is small."""

    name: str
    fields: tuple[FieldSpec, ...]
    label: str = ""
    optional: bool = False
    key: tuple[str, ...] | None = None
    wide: Wide | None = None
    # Rows that repeat these columns are warned of.
    distinct: tuple[str, ...] = ()


@frozen
class InlineText:
    """CSV text inside another file, whose first line is line `first_line` there."""

    label: str
    text: str
    first_line: int = 1


@dataclass(frozen=True)
class Origin:
    """The file, sheet or frame that rows came from. `headers` has each column's header as it was written.

    That is empty for a column which the file does not have as one, such as a date from its name.
    """

    table: str
    label: str
    paths: tuple[Path, ...]
    headers: Mapping[str, str]
    # The rows that were set aside as the total of a whole period.
    totals: list[int] = field(default_factory=list, compare=False)
    is_made: ClassVar[bool] = False  # by a `make` block

    def place(self, row: int | None = None, column: str | None = None) -> str:
        parts = [self.label]
        if row is not None:
            parts.append(f"row {row}")
        if column is not None and (header := self.headers.get(column, column)):
            parts.append(f"column `{header}`" + ("" if column_name(header) == column else f" ({column})"))
        return ", ".join(parts)


class NeedsCare(Exception):
    """A table that was scanned as clean is not. The run starts again with that table in `careful`."""

    def __init__(self, table: str) -> None:
        super().__init__(table)
        self.table = table


class Input(Protocol):
    """One table, ready to compute on.

    Frames have the columns asked for, under their `column_name`, and two more: `_source`, an Int32 index into
    `Inputs.origins`, and `_row`, an Int64 row number as the user sees it in a spreadsheet. Numbers are Float64,
    with null (never NaN) for empty. Cleaned, `period` is Date or Int64, declared dates are Date, and every other
    column is String. A cleaned `period` or `account` is never null. An empty cell of any other undeclared
    column is UNCLASSIFIED, and one of a declared text column is null.
    """

    @property
    def name(self) -> str: ...

    @property
    def label(self) -> str:
        """For messages about the whole table: the file, or the files it was prepared from."""

    @property
    def is_prepared(self) -> bool:
        """Whether a preparer made it from other tables."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The declared columns that are there, `period` and `account` if there, and all others."""

    @property
    def small(self) -> pl.DataFrame | None:
        """Every column, cleaned, when the table is held in memory. Keyed and small tables always are."""

    def count(self) -> int:
        """The number of rows; for a scanned CSV file an estimate."""

    def scan(self, columns: Collection[str]) -> nw.LazyFrame[Any]:
        """Numbers are ready. Other columns are as stored: group by them, then `clean` the few values left."""

    def clean(self, column: str, stored: pl.Series) -> pl.Series:
        """The cleaned value of each stored one, in the same order. May raise NeedsCare."""

    def cleaned(self, columns: Collection[str]) -> nw.LazyFrame[Any]:
        """With every column cleaned. On a scanned table this can cost a pass."""

    def distinct(self, columns: Collection[str]) -> pl.DataFrame:
        """The cleaned combinations of these columns."""

    def collect(self, frame: Any) -> pl.DataFrame:
        """Run a query on this table. Raises NeedsCare or DataError where a scan meets what it cannot read."""

    def lift(self, frame: pl.DataFrame) -> nw.LazyFrame[Any]:
        """A small frame on this table's engine, to join to its scan."""


class Inputs(Protocol):
    """The tables that were given or prepared. An optional table that was not is absent."""

    @property
    def tables(self) -> Mapping[str, Input]: ...

    @property
    def origins(self) -> list[Origin]: ...

    @property
    def timeline(self) -> Timeline: ...

    def period(self, text: str, option: str, last: bool) -> Any:
        """--from or --to as a period value: the first or `last` day of `2024-Q1`. Raises UsageError."""

    def period_label(self, value: Any) -> str:
        """ISO for a date; for a number, the label that the data gave it (`P10`)."""
