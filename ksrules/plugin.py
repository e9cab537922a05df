"""Everything a plugin needs.

A plugin is a module named in the entry-point group `ksrules`. It implements
`ksrules_api_version` and any of the other hooks below, each marked with `@hookimpl`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

import pluggy

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw
    import polars as pl
    from narwhals import Expr, LazyFrame  # the bases of the stable classes: a plugin may give either

__all__ = ["API_VERSION", "Function", "Linker", "Methodology", "Preparer", "Tables", "TermLinker", "hookimpl"]

API_VERSION = 1
hookimpl = pluggy.HookimplMarker("ksrules")
_hookspec = pluggy.HookspecMarker("ksrules")


@dataclass(frozen=True)
class Methodology:
    """A rule file that users can run or `use` by name.

    `demo` is a file or folder of data for it. `ksrules demo` with no name runs those that are `featured`.
    """

    name: str
    path: Path
    _: KW_ONLY
    demo: Path | None = None
    featured: bool = False


@dataclass(frozen=True)
class Function:
    """A function for formulas: numbers in, a number out, row by row, as Narwhals expressions.

    With `unit="ratio"` the arguments and the result have no unit; with `"same"` they share one.
    A missing argument, or a result that is not finite, makes the result missing.
    `excel` is its formula for --formulas, such as `"POWER({0},{1})"`; without one, its values are pasted.
    """

    name: str
    apply: Callable[..., Expr]
    _: KW_ONLY
    arguments: int = 1
    unit: Literal["ratio", "same"] = "ratio"
    description: str = ""
    excel: str = ""


@dataclass(frozen=True)
class Linker:
    """Joins periods by scaling every effect of a period by one factor.

    `factor(portfolio, benchmark)` gets the returns of one span of periods, in order, and gives each
    period's factor. An `exact` linker leaves no residual, and every run checks that.

    With `running`, --cumulative takes time in step with the periods. It gives pairs of values for each period, such
    that period t's factor in the span that ends at period n is the sum over the pairs of first[t] * second[n].

    `excel` has the steps to the factor for --formulas, each a name and a formula; without them, factors are pasted.
    """

    name: str
    factor: Callable[[pl.Expr, pl.Expr], pl.Expr]
    _: KW_ONLY
    exact: bool = True
    description: str = ""
    label: str = ""  # its name in pages for clients
    running: Callable[[pl.Expr, pl.Expr], Iterable[tuple[pl.Expr, pl.Expr]]] | None = None
    excel: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class TermLinker:
    """Joins periods by compounding each of an effect's declared `terms`.

    `compound(term)` gets one term's values in period order and gives one number. With `pooled`,
    terms are first summed over all segments, so there are totals only. `running(term)` gives what `compound` would
    for the span to each period, and makes --cumulative take time in step with the periods. `excel` is `compound`
    as an array formula on the range `{term}`, for --formulas.
    """

    name: str
    compound: Callable[[pl.Expr], pl.Expr]
    _: KW_ONLY
    pooled: bool = False
    description: str = ""
    label: str = ""  # its name in pages for clients
    running: Callable[[pl.Expr], pl.Expr] | None = None
    excel: str = ""


class Tables(Protocol):
    """The user's tables, as a preparer sees them.

    Columns have their declared names and types. Each frame also has `_source` and `_row`, which
    say where a row came from: carry them into the result, so that errors and traces can point there.
    """

    def frame(self, table: str) -> nw.LazyFrame[Any]:
        """The rows of a declared table. It is an error if the user gave none."""

    def groups(self, table: str) -> list[str]:
        """The table's text columns that this run reads, other than `account` and `period`."""

    def periods(self, table: str) -> nw.LazyFrame[Any]:
        """The table's distinct `account` and `period` values, of those columns that it has."""

    def refuse(self, rows: LazyFrame[Any], message: str, hint: str = "") -> None:
        """Stop with an error for these rows, if there are any. `{column}` in the message shows a value."""

    def warn(self, rows: LazyFrame[Any], message: str, hint: str = "") -> None:
        """The same, as a warning."""


@dataclass(frozen=True)
class Preparer:
    """Makes the table `makes` when the user gives the tables `reads` in its place.

    It applies to rules that declare all of those tables. `needs` names other tables that it looks at.
    """

    name: str
    prepare: Callable[[Tables], LazyFrame[Any]]
    _: KW_ONLY
    makes: str
    reads: tuple[str, ...]
    needs: tuple[str, ...] = ()
    description: str = ""


class _Hooks(Protocol):
    @_hookspec
    def ksrules_api_version(self) -> int:
        """The version of this interface that the plugin was written for, as a literal number."""

    @_hookspec
    def ksrules_methodologies(self) -> Iterable[Methodology]:
        """Rule files: methodologies, presentations and the files they share."""

    @_hookspec
    def ksrules_functions(self) -> Iterable[Function]:
        """Functions for formulas."""

    @_hookspec
    def ksrules_linkers(self) -> Iterable[Linker | TermLinker]:
        """Ways to join periods, for `--link`."""

    @_hookspec
    def ksrules_preparers(self) -> Iterable[Preparer]:
        """Ways to make one table from others."""
