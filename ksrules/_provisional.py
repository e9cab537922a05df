"""What the shipped preparers use beyond `ksrules.plugin`. It is not promised, and may change in any release."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from ksrules._errors import Problem
from ksrules._read.model import UNCLASSIFIED, FieldSpec, TableSpec, Wide
from ksrules.plugin import Preparer, Tables

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw
    import polars as pl

__all__ = [
    "OWNER",
    "PART",
    "UNCLASSIFIED",
    "Assembler",
    "FieldSpec",
    "Piece",
    "Records",
    "Reshaper",
    "TableSpec",
    "Wide",
    "Workbench",
]

# In shared rows and their takers: the name of the benchmark.
OWNER = "_owner"
# In a table that is looked through: how much of the row counts in its groups.
PART = "_part"


@dataclass(frozen=True)
class Piece:
    """About `size` rows of a table. They stand for their join with `takers`, which is put off until they are added up.

    `takers` has `account`, and `period` or OWNER to join on. `fixed` are figures that are the same in every row.
    The last column of `divisors` is above 0, and divides the column of that name in the rows that have its keys.
    """

    rows: nw.LazyFrame[Any]
    size: int
    takers: pl.DataFrame | None = None
    fixed: Mapping[str, float | None] = field(default_factory=dict)
    divisors: pl.DataFrame | None = None


class Workbench(Tables, Protocol):
    """With --keep-going, `refuse` returns if the rows name their accounts, and those are dropped afterwards."""

    def given(self, table: str) -> bool: ...

    def labels(self, table: str) -> list[str]:
        """Its columns that hold no declared figure, read by this run or not, other than `account` and `period`."""

    def pieces(self, table: str, labels: Collection[str] = ()) -> list[Piece]:
        """The rows of `frame` and these labels, with shared rows not yet copied for each account."""

    def divided(self, rows: nw.LazyFrame[Any]) -> nw.LazyFrame[Any]:
        """With a row for each group that `classes` shares an id over. Carry PART into the result."""

    def subperiods(self, table: str, of: str) -> pl.DataFrame | None:
        """None unless `table` has finer periods than `of`. Then, for each `account` and `period` of `of`, a row for
        each `subperiod` of `table` that falls in it, with its `place` there from 1. They cover it, or it is an error.
        """

    def collect(self, rows: nw.LazyFrame[Any]) -> pl.DataFrame: ...

    def lift(self, frame: pl.DataFrame) -> nw.LazyFrame[Any]: ...

    def leave_out(self, periods: pl.DataFrame, kept: pl.DataFrame, reason: str) -> None:
        """Take these accounts' periods out of every table, with a warning that the report repeats."""


@dataclass(frozen=True, kw_only=True)
class Assembler(Preparer):
    """A preparer that gets a Workbench and gives pieces.

    With `when`, a parameter and its value, the pieces are added to the table `makes`, however that came.
    `looks_up` are optional tables of its own. `adapt` alters how a table in `reads` is read, knowing which are given.
    `fits` narrows the rules that it applies to, by the tables that they declare.
    """

    prepare: Callable[[Workbench], Sequence[Piece]]  # type: ignore[assignment]
    when: tuple[str, str] | None = None
    looks_up: tuple[TableSpec, ...] = ()
    fits: Callable[[Mapping[str, TableSpec]], bool] = lambda tables: True
    adapt: Callable[[TableSpec, Collection[str]], TableSpec] | None = None


class Records(Protocol):
    """The user's tables in memory. A refusal does not stop the plugin, so that all faults are found in one go."""

    parameters: Mapping[str, Any]
    window: tuple[date | None, date | None]  # --from and --to
    groups: list[str]  # the columns that the run groups by
    figures: list[str]  # those that the method reads of each holding, and that no formula makes
    faults: list[Problem]

    def given(self, table: str) -> bool: ...

    def is_read(self, table: str, *columns: str) -> bool:
        """Whether the run's rules declare it, with these columns."""

    def kind(self, table: str, column: str) -> str | None:
        """What the run's rules declare it as."""

    def rows(self, table: str, ids: pl.Series | None = None) -> pl.DataFrame | None:
        """With `ids`, the rows of others are left where they are, unless their `id` or `date` is empty.

        Its `id` is then an Enum of those.
        """

    def days(self, table: str) -> pl.DataFrame:
        """Its distinct `date` values, with `account` if it has one."""

    def labels(self, table: str) -> list[str]:
        """Those of `groups` that it has."""

    def periods(self, table: str) -> pl.DataFrame | None:
        """Its accounts, if it has any, and its periods with their `period_start`."""

    def keep(self, table: str) -> None:
        """Leaves a table that it reads for the method too."""

    def leave_out(self, periods: pl.DataFrame, kept: pl.DataFrame, reason: str) -> None: ...

    def share_of(self, periods: pl.DataFrame) -> pl.DataFrame:
        """The rows of the accounts that are to be worked out in this process. On a cluster, there may be none."""

    def refuse(self, rows: pl.DataFrame, message: str, hint: str = "") -> None:
        """An `account` that is an empty text stands for none."""

    def warn(self, rows: pl.DataFrame, message: str, hint: str = "") -> None: ...

    def note(self, rows: pl.DataFrame, message: str) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Reshaper(Preparer):
    """Sorts the tables `reads` into the tables `gives`, from which the `make` blocks of `rules` work out others.

    A run whose rules read any of `serves` takes that file by itself when it is given any of `called_by`.
    """

    prepare: Callable[[Records], Mapping[str, pl.DataFrame]]  # type: ignore[assignment]
    rules: Path
    called_by: tuple[str, ...]
    gives: tuple[str, ...]
    serves: tuple[str, ...]
    describes: tuple[str, ...] = ()  # the tables that may bring `Records.figures`
    # Alters how a table in `reads` is read, knowing all that the run declares.
    adapt: Callable[[TableSpec, Sequence[TableSpec]], TableSpec] = lambda spec, specs: spec
    picks: tuple[str, ...] = ()  # those of which it reads only the days, and the rows of ids in `called_by`
    takes_a_share: bool = False  # its tables that have periods cover only `Records.share_of` the accounts
