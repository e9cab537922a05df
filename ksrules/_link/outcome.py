"""What a run has worked out: all that the rendering stage gets."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import field
from typing import TYPE_CHECKING, Any, Literal

from ksrules._errors import Problem
from ksrules._frozen import frozen
from ksrules._parse.source import Source
from ksrules._read.model import Origin

if TYPE_CHECKING:
    import polars as pl

Format = Literal["percent", "bp", "money", "number"]
# The last key of the row that holds what --top leaves out.
OTHERS = "(others)"


@frozen
class Column:
    """A column of figures. All are decimals (or money) in the frames; `format` says how to show them.

    `kind` is as declared: `column` (a part; the parts add up to the whole), `subtotal`, `contribution`, `ratio`,
    `weight`, `return`, `value`, `opening`, `closing`, `amount` (a plain sum), `average` or `after` (a formula on linked
    figures). The engine's own last column has the kind `residual`.
    """

    name: str
    label: str
    kind: str
    format: Format
    heading: str = ""
    formula: str = ""
    # The rules that the formula names, each as "name = formula", and the doc comments of column and rules.
    workings: tuple[str, ...] = ()
    doc: str = ""
    place: str = ""
    # Pages for people (terminal, HTML, workbook) leave it out; files for programs keep it.
    hidden: bool = False


@frozen
class Across:
    """A key shown across the top, for people. Files for programs are never pivoted.

    `table` is laid out like the report's, but `level` counts only the other `by` columns, and each row comes once
    for every value of `key` that it has, and once with a null `key` for the total over them.
    """

    key: str
    labels: Mapping[str, str]  # value to heading, in order
    table: pl.DataFrame


@frozen
class Report:
    """One report.

    `table` has `level`, `account` (if the data has it), `period` (a text, with --every or --cumulative, and in a
    listing of dated data), `window` (with --windows), the `by` columns, then `columns`. Rows come depth first, in the
    order to show them; a row whose last key is OTHERS ends its group. A listing (columns of the kind `value`) has only
    its deepest level, and no headline.

    `headline` has a row for each total row of `table`: `account`, `period` and `window` as there, `first` and `last`
    (period labels, null without periods), `periods`, and the returns `portfolio`, `benchmark` (null if the method has
    none) and `excess`. With `money` these are amounts. With --annualise it also has `annualised`: whether this span
    was long enough, so that its returns and effects are per year.
    """

    name: str
    title: str
    doc: str
    by: tuple[str, ...]
    segment: tuple[str, ...]
    columns: tuple[Column, ...]
    table: pl.DataFrame
    headline: pl.DataFrame | None
    across: Across | None
    money: bool
    # How periods were joined, in words ("linked with carino"); empty for a single period.
    linking: str
    # What the columns were checked to add up to, and the report's row filter, as written; or empty.
    explains: str
    where: str
    # Whether the columns of the kind `column`, with `residual`, add up to the headline's excess.
    adds_up: bool
    # Like `table`, for each period on its own. Worked out when asked for.
    by_period: Callable[[], pl.DataFrame]
    # Total rows only, from the start to each of at most 120 periods: `account`?, `period`, then `columns`.
    cumulative: Callable[[], pl.DataFrame]
    # Whether the effects compound, so that the headline's excess is the geometric one.
    compounds: bool = False
    # Each window that some account covers, in order, with its heading ("ytd": "Year to date"). An account's windows
    # may each have other rows. `by_period` covers the whole run, and `cumulative` an account's longest window.
    windows: Mapping[str, str] = field(default_factory=dict)
    # The column that orders the rows, if any; and how many of the highest and of the lowest were kept, or 0 for all.
    sort: str = ""
    top: int = 0
    # With --top: `table` with every row; and with windows too, with the same rows kept in each of an account's.
    whole_table: pl.DataFrame | None = None
    aligned_table: pl.DataFrame | None = None
    # For each total row: its `account`, `period` and `window`; the `first_day` and `last_day` that it covers, null
    # where unknown; and whether it is `annualised`.
    extent: pl.DataFrame | None = None
    # `explains`, `where` and `linker`, in the words of their labels.
    spoken: Mapping[str, str] = field(default_factory=dict)


@frozen
class PassedCheck:
    """`kind` is `check` (figures reconcile) or `require` (inputs are fit)."""

    kind: str
    message: str
    place: str
    largest_gap: float | None = None


@frozen
class Outcome:
    rules: str
    method: str
    reports: tuple[Report, ...]
    checks: tuple[PassedCheck, ...]
    warnings: tuple[Problem, ...]  # of severity "warning" or "note"
    skipped: Mapping[str, tuple[Problem, ...]]  # accounts left out by --keep-going, with their reasons
    sources: tuple[Source, ...]  # the rule files, the one that was run first
    origins: tuple[Origin, ...]
    options: Mapping[str, Any]  # Options.given()
    parameters: Mapping[str, Any]  # every parameter's value
    versions: Mapping[str, str]  # package to version
    # Of each origin's contents, in order. Reads the files again, so it is worked out when asked for.
    input_hashes: Callable[[], list[str]]
