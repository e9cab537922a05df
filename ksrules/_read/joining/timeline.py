"""The periods that the data has, and the cut that --from and --to make in it before anything is judged."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import DataError, Log, Problem, UsageError
from ksrules._read.cells.periods import order_of, read_dated
from ksrules._read.context import KEYS, LINEAGE, Context
from ksrules._read.joining.align import units_of
from ksrules._read.joining.starts import (
    FIRM,
    GUESSED,
    INNER,
    SLACK,
    START,
    WHOLE,
    days_between,
    each_account,
    falling,
    inferred,
    joined,
    restated,
    scope_of,
)
from ksrules._read.model import UNCLASSIFIED, Input
from ksrules._read.table import Table

STARTS = "period_start"
_NO_CALENDAR = ("classes", "accounts", "returns")


def narrowed(
    tables: Mapping[str, Table], context: Context, period: Callable[[str, str, bool], Any]
) -> dict[str, Table]:
    """The tables within --from and --to. `period` reads those options."""
    timeline = context.timeline = Timeline(tables, context)
    options = context.options
    first = None if options.from_ is None else period(options.from_, "--from", False)
    last = None if options.to is None else period(options.to, "--to", True)
    kept = dict(tables) if first is None and last is None else timeline.cut(tables, first, last)
    timeline.compare_lengths(kept)
    judged = (judge(_cut_off(tables.get(name), kept.get(name))) for name, judge in context.unjudged.items())
    if problems := [problem for found in judged for problem in found]:
        raise DataError(*problems)
    return kept


def _cut_off(whole: Table | None, kept: Table | None) -> pl.DataFrame:
    """The places of the rows that were cut."""
    if whole is None or kept is None or whole.held is None or kept.held is None:
        return pl.DataFrame(schema={"_source": pl.Int32, "_row": pl.Int64})
    return whole.held.select(LINEAGE).join(kept.held, on=LINEAGE, how="anti")


class Timeline:
    """Of the tables as they were given. The first that has periods owns them: its accounts' periods are the run's."""

    def __init__(self, tables: Mapping[str, Table], context: Context) -> None:
        given = [tables[spec.name] for spec in context.specs if spec.name in tables]
        self._timed = [table for table in given if "period" in table.columns and table.name != "classes"]
        self.owner = next((table for table in self._timed if table.name not in _NO_CALENDAR), None)
        self.context = context
        self._unused: pl.DataFrame | None = None
        self._statements: dict[tuple[str, str], pl.DataFrame] = {}
        self._range: tuple[Any, Any] = (None, None)
        self.is_cut = False
        # For each table, the places where its periods are longer than an account's.
        self.coarser: dict[str, list[Problem]] = {}

    @property
    def place(self) -> str:
        return self.owner.label if self.owner else ""

    def bounds(self, periods: pl.DataFrame, stated_by: Iterable[Input] = (), *, alone: bool = False) -> pl.DataFrame:
        """The accounts' periods with their starts, as `starts.inferred` gives them.

        `stated_by` are more tables that may state starts, the accounts' own first. With `alone`, the periods are not
        the run's but just those tables'.
        """
        is_dated = periods.schema["period"] == pl.Date
        timed = [table for table in stated_by if "period" in table.columns and table.name not in _NO_CALENDAR]
        if alone:
            bounds, tables = inferred(periods), timed
        else:
            bounds = inferred(periods, self._unused_or_empty(periods), self._units if is_dated and self.owner else ())
            given = {table.name: table for table in self._timed}
            tables = [*(given.get(table.name, table) for table in timed), *given.values()]
        own = [table.name for table in (*timed[:1], self.owner) if table]
        stating = {table.name: table for table in tables if is_dated and STARTS in table.columns}
        for table in sorted(stating.values(), key=lambda table: table.name not in own):
            if len(stated := self._stated(table)):
                bounds = restated(bounds, stated, table.name in own)
        return bounds

    def unconfirmed(self, rows: pl.DataFrame, name: str) -> pl.DataFrame:
        """Without the periods that this table itself states to have their START."""
        for table in (each for each in self._timed if each.name == name and STARTS in each.columns and len(rows)):
            stated = self._stated(table)
            on = [column for column in stated.columns if column in rows.columns]
            rows = rows.join(stated, on=on, how="anti", maintain_order="left") if len(stated) else rows
        return rows

    def _unused_or_empty(self, periods: pl.DataFrame) -> pl.DataFrame | None:
        """The periods outside --from and --to, and those left out as empty."""
        scope = scope_of(periods)
        found = [
            each for each in (self._unused, self.context.left_out) if each is not None and "period" in each.columns
        ]
        found = [joined(periods.select("account").unique(), each) if "account" in scope else each for each in found]
        return pl.concat([each.select(scope) for each in found]) if found else None

    def spans_any(self, days: pl.Series) -> bool:
        """Whether the data has several dated periods, before any cut, and one of these days is among them."""
        periods = periods_of(self.owner) if self.owner else pl.DataFrame()
        if periods.schema.get("period") != pl.Date or periods["period"].n_unique() < 2:
            return False
        bounds = inferred(periods, units=self._units).select(pl.coalesce(START, "period").min(), _last=pl.max("period"))
        start, end = bounds.row(0)
        return bool(days.is_between(start, end, closed="right").any())

    def is_cut_off(self, days: pl.Series) -> pl.Series:
        """Whether each is beyond --from or --to."""
        is_within: pl.Series = days.is_not_null() if self._range == (None, None) else within(days, *self._range)
        return ~is_within

    def label(self, period: Any) -> str:
        return str(self.context.period_labels.get(period, period))

    def cut(self, tables: Mapping[str, Table], first: Any, last: Any) -> dict[str, Table]:
        """With the rows of the periods from `first` to `last`, either of which may be None."""
        if self.owner is None:
            return dict(tables)
        periods, self._range = periods_of(self.owner), (first, last)
        wanted = within(pl.col("period"), first, last)
        used, self._unused = periods.filter(wanted), periods.filter(~wanted)
        if used.is_empty() and len(periods):
            ends = map(self.label, periods["period"].sort().gather([0, -1]))
            raise UsageError("no period is within --from and --to", hint="the data runs from {} to {}".format(*ends))
        self.is_cut = first is not None and not periods.filter(pl.col("period") < first).is_empty()
        return {**tables, **{table.name: self._cut(table, used, first, last) for table in self._timed}}

    def compare_lengths(self, kept: Mapping[str, Table]) -> None:
        """An account with several periods finds rows missing in a coarser table. One with a single period would not."""
        if self.owner is None or len(self._timed) < 2 or (self.owner.held is None and self._unused is None):
            return
        used = periods_of(kept[self.owner.name])
        single = used.filter(each_account(used, pl.len()) == 1)
        if single.is_empty() or single.schema["period"] != pl.Date:
            return
        bounds = self.bounds(single).filter(FIRM)
        for table in (table for table in self._timed if table is not self.owner and len(bounds)):
            offered = periods_of(table)
            theirs = inferred(offered, units=table.period_units).filter(WHOLE, ~pl.col(GUESSED))
            both = joined(bounds, theirs.select(*scope_of(theirs), _theirs=START))
            self.coarser[table.name] = self.context.problems(
                both.filter(days_between("_theirs", START) > SLACK),
                partial(_other_start, table.name, self.owner.name),
                f"give `{table.name}` one set of rows for each period of `{self.owner.name}`",
                kind=f"coarser {table.name}",
                place=table.label,
            )
            # A table with one period has no step that shows it to be finer. A quarter may be named by its last month.
            is_alone = offered["period"].n_unique() == 1
            shorter = self.context.problems(
                both.filter(days_between(START, "_theirs") > SLACK, is_alone),
                partial(_other_start, table.name, self.owner.name),
                "unless its rows are for all of that period, the figures are wrong",
                kind=f"shorter {table.name}",
                place=table.label,
            )
            for problem in [*self.coarser[table.name], *shorter][:1]:
                self.context.log.add(replace(problem, severity="warning"))

    def _cut(self, table: Table, used: pl.DataFrame, first: Any, last: Any) -> Table:
        table = table.settled(["period"])
        wanted = within(nw.col("period"), first, last)
        if first is not None and table.name != getattr(self.owner, "name", ""):
            # Rows of a finer table belong to the period that they fall in, though they are dated before --from.
            early = falling(self.bounds(used), periods_of(table)).filter(INNER, pl.col("period") < first)
            if "account" in table.columns and "account" in early.columns:
                table = table.settled(["account"])
                for (period,), rows in early.group_by("period"):
                    account = nw.col("account")
                    wanted |= (nw.col("period") == period) & (account.is_null() | account.is_in(list(rows["account"])))
            elif len(early):
                wanted |= nw.col("period").is_in(list(early["period"].unique()))
        if table.held is None:
            return replace(table, rows=table.lazy.filter(wanted))
        rows = nw.from_native(table.held).filter(wanted).to_native()
        return replace(table, rows=rows, size=len(rows))

    @cached_property
    def _units(self) -> frozenset[str]:
        assert self.owner
        if self.owner.held is not None:
            return self.owner.period_units
        return units_of(self.owner.collect(self.owner.lazy.select("period").head(1))["period"], self.context)

    def _stated(self, table: Input) -> pl.DataFrame:
        """The column needs no declaration, so it may still be text."""
        if (which := (table.name, table.label)) not in self._statements:
            frame = table.distinct([*(name for name in KEYS if name in table.columns), STARTS])
            starts = frame[STARTS]
            if starts.dtype != pl.Date:
                starts = starts.cast(pl.String).replace(UNCLASSIFIED, None)
                order, quiet = self.context.options.dates or order_of(starts), replace(self.context, log=Log())
                read = read_dated(starts, order, table.label, quiet, periods=False)
                if read.faults.count():
                    message = f"the column `{STARTS}` is not used, as not all of it can be read as dates"
                    self.context.log.warn(message, table.label, "write them as 2024-01-31, or pass --dates")
                starts = read.values.clear(len(starts)) if read.faults.count() else read.values
            self._statements[which] = frame.select(*scope_of(frame), starts.alias(START)).drop_nulls()
        return self._statements[which]


def _other_start(table: str, owner: str, row: Mapping[str, Any]) -> str:
    return f"period {row['period']} runs from {row[START]} in `{owner}`, but from {row['_theirs']} in `{table}`"


def within(period: Any, first: Any, last: Any) -> Any:
    return period >= first if last is None else period <= last if first is None else period.is_between(first, last)


def periods_of(table: Table) -> pl.DataFrame:
    """Its distinct accounts and periods. Rows that are shared have no account, and count as every account's."""
    frame = table.distinct([name for name in KEYS if name in table.columns])
    if "account" not in frame.columns or not frame["account"].null_count():
        return frame
    return frame.drop_nulls("account") if frame["account"].count() else frame.drop("account")
