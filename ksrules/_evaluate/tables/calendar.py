"""The accounts and periods of a run, and whether every table covers them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from ksrules._errors import SHOWN_OF_A_KIND, DataError, Log, Problem, UsageError, counted
from ksrules._evaluate import long
from ksrules._evaluate.host import WHEN, Host
from ksrules._operations.shapes import SCOPE
from ksrules._options import Options
from ksrules._read.cells.labels import in_order
from ksrules._read.coded import coded_like, distinct
from ksrules._read.joining.finer import refusals, warn_of_doubts
from ksrules._read.joining.starts import (
    END,
    GAP,
    GUESSED,
    INNER,
    OPENS,
    PREVIOUS,
    START,
    STATED,
    days_between,
    each_account,
    falling,
    joined,
    scope_of,
)
from ksrules._read.joining.timeline import STARTS
from ksrules._read.model import Inputs
from ksrules._resolve.model import Table

__all__ = ["Calendar", "joined", "scope_of"]
_period = pl.col("period")


class Calendar:
    """`frame` has a row for each account and period, in order. They are those of the first table that has any.

    Beside it, `starts` is the close that each period runs from, `ends` its last day, and `days` its length. They are
    null where periods are not dates, or nothing shows a length. `guessed` marks the starts that are only likely.
    """

    def __init__(self, tables: Mapping[Table, pl.DataFrame], inputs: Inputs, options: Options, log: Log) -> None:
        self._inputs, self._options, self._log, self._timeline = inputs, options, log, inputs.timeline
        scopes = {table: distinct(frame.select(scope_of(frame))) for table, frame in tables.items() if scope_of(frame)}
        frame, self._main, owners = pl.DataFrame({WHEN: [0]}), "", []
        for table, scope in scopes.items():
            if set(scope.columns) - set(frame.columns) and table.name != "returns":
                # A table that brings only the accounts must not cut short the periods that they all have.
                scope = scope.select("account").unique() if "period" in frame.columns else scope
                frame, self._main = joined(frame, scope), self._main or inputs.tables[table.name].label
                owners.append(table)
        self.scope = scope_of(frame)
        self._wanted = self._range(frame)
        self.is_cut = self._timeline.is_cut or (
            options.from_ is not None and not frame.select(self._wanted.all()).item()
        )
        if "period" in self.scope:
            frame = self._timeline.bounds(frame, [inputs.tables[table.name] for table in scopes])
        self._bounds = in_order(frame, *self.scope).filter(self._wanted)
        numbered = self._bounds.with_columns(pl.int_range(pl.len(), dtype=pl.UInt32).alias(WHEN))
        self.frame = numbered.select(WHEN, *self.scope)
        self.host = Host(self.frame.select(WHEN), (), ())
        self.starts, self.ends, self.days, self.guessed, self._opens = self._spans()
        others = {table: scope for table, scope in scopes.items() if owners != [table]}
        if problems := [problem for table, scope in others.items() for problem in self._mismatches(table, scope)]:
            raise DataError(*problems)
        self._warn_of_gaps()

    def warn_of_guesses(self, reader: str, whens: pl.Series | None = None, *, to_the_day: bool = False) -> None:
        """For what rests on the starts of these periods, or of all."""
        guessed = (self.guessed | (self._opens & to_the_day)) & self.starts.is_not_null()
        rows = self.frame.with_columns(_start=self.starts, _days=self.days).filter(guessed)
        rows = rows if whens is None else rows.filter(pl.col(WHEN).is_in(whens.implode()))
        for row in rows.head(1).iter_rows(named=True):
            length = f"{counted(int(row['_days']), 'day')}, from the close of {row['_start']}"
            more = f"; and so for {counted(len(rows) - 1, 'more period')}" if len(rows) > 1 else ""
            message = f"{reader} rests on a guess: {', '.join(self.describe(row))} is taken to be {length}{more}"
            self._log.warn(message, self._main, f"give the true start in a column `{STARTS}`")

    def place(self, frame: pl.DataFrame) -> pl.DataFrame:
        """With account and period swapped for the calendar's row number. Other periods are left out."""
        if self.scope and scope_of(frame) == self.scope:
            lookup = coded_like(self.frame, frame).lazy()
            found = frame.lazy().select(self.scope).join(lookup, on=self.scope, how="left", maintain_order="left")
            when = found.select(WHEN).collect(engine="streaming" if len(frame) >= long.LONG else "in-memory")
            return frame.drop(self.scope).hstack(when.rechunk()).drop_nulls(WHEN)  # with no copy, if all rows stay
        return joined(frame, coded_like(self.frame, frame)).drop(self.scope)

    def account(self, when: int) -> str | None:
        return str(self.frame["account"][when]) if "account" in self.scope else None

    def labels(self, row: Mapping[str, Any]) -> dict[str, str]:
        """A row's account and period, as the user knows them."""
        row = self.frame.row(row[WHEN], named=True) if WHEN in row else row
        label = self._inputs.period_label
        return {name: label(row[name]) if name == "period" else str(row[name]) for name in SCOPE if name in row}

    def describe(self, row: Mapping[str, Any]) -> list[str]:
        return [f"{name} {label}" for name, label in self.labels(row).items()]

    def first_few(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Enough rows to report: with --keep-going, also one of each account."""
        keep = pl.int_range(pl.len()) <= SHOWN_OF_A_KIND
        if self._options.keep_going and "account" in self.scope and (WHEN in rows.columns or "account" in rows.columns):
            accounts = rows["account"] if "account" in rows.columns else self.frame["account"].gather(rows[WHEN])
            keep |= pl.lit(accounts.is_first_distinct())
        return rows.filter(keep)

    def shifted(self, when: pl.Series, periods: int) -> pl.Series:
        """The same account's row so many periods later; null where it has none."""
        return self.frame.select(self.each_account(pl.col(WHEN).shift(-periods))).to_series().gather(when)

    def each_account(self, expression: pl.Expr) -> pl.Expr:
        return each_account(self.frame, expression)

    def _range(self, frame: pl.DataFrame) -> pl.Expr:
        """Tables that were read are cut already. Those that rules made are not."""
        wanted = pl.lit(True)
        if self._options.from_ is not None:
            wanted &= _period >= self._inputs.period(self._options.from_, "--from", last=False)
        if self._options.to is not None:
            wanted &= _period <= self._inputs.period(self._options.to, "--to", last=True)
        if frame.is_empty():
            is_spent = self._options.keep_going and "account" in self.scope
            message = "no account is left to run" if is_spent else "the tables have no account or period in common"
            raise DataError(message, place=self._main)
        if frame.filter(wanted).is_empty():
            first, last = map(self._inputs.period_label, (frame["period"].min(), frame["period"].max()))
            raise UsageError("no period is within --from and --to", hint=f"the data runs from {first} to {last}")
        return wanted

    def _spans(self) -> list[pl.Series]:
        start, end = pl.lit(None, pl.Date), pl.lit(None, pl.Date)
        guessed = opens = pl.lit(False)
        if self._bounds.schema.get("period") == pl.Date:
            opens = pl.col(OPENS) & ~pl.col(STATED)
            start = pl.when(opens).then(_period.dt.offset_by("-1d")).otherwise(START)
            end = pl.when(opens).then(_period.dt.month_end()).otherwise(_period)
            guessed = pl.col(GUESSED) & ~opens
        spans = {"starts": start, "ends": end, "days": days_between(start, end).cast(pl.Float64)}
        spans |= {"guessed": guessed, "opens": opens}
        return self._bounds.with_columns(**spans).select(*spans).get_columns()

    def _warn_of_gaps(self) -> None:
        gaps = self._bounds.filter(GAP) if "period" in self.scope else self._bounds.clear()
        for row in gaps.head(1).iter_rows(named=True):
            before = ", ".join(self.describe({**row, "period": row[PREVIOUS]}))
            start = f", which starts from {row[START]}" if row[STATED] else ""
            more = f", and {counted(len(gaps) - 1, 'more gap')}" if len(gaps) > 1 else ""
            message = f"there is a gap between {before} and {self.describe(row)[-1]}{start}{more}"
            self._log.warn(message, hint="linking joins only the periods that are there; add any that are missing")

    def _mismatches(self, table: Table, scope: pl.DataFrame) -> Iterator[Problem]:
        label, on = self._inputs.tables[table.name].label, scope.columns
        if extra_columns := [name for name in on if name not in self.scope]:
            if len(scope.select(extra_columns).unique()) > 1:
                message = (
                    f"`{table.name}` has several values of `{extra_columns[0]}`, but no other table has that column"
                )
                yield Problem(message, label, "add the column to the other tables")
                return
            if not (on := [name for name in on if name in self.scope]):
                return
            scope = scope.select(on)
        ours = self.frame.select(on).unique(maintain_order=True)
        theirs = scope.filter(self._wanted) if "period" in on else scope
        lacking = ours.join(theirs, on=on, how="anti", maintain_order="left")
        if table.optional and table.name != "returns" and "account" in on:  # an account may have no use for it
            lacking = lacking.filter(pl.col("account").is_in(scope["account"].implode()))
        if not table.optional or table.name == "returns":
            yield from self._problems(lacking, f"`{table.name}` has no rows for {{}}", label, "add them")
        elif table.key is None and len(lacking) and not self._inputs.tables[table.name].is_prepared:
            more = f" and {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
            first = ", ".join(self.describe(lacking.row(0, named=True)))
            self._log.warn(f"`{table.name}` has no rows for {first}{more}, so there it counts as empty", label)
        extra = theirs.join(ours, on=on, how="anti").sort(on)
        accounts = self.frame["account"].n_unique() if on != self.scope and "account" in self.scope else 1
        if "period" in on and (len(scope) > len(theirs) or len(extra) or len(ours) * accounts > len(self.frame)):
            rows = falling(self._bounds, scope)
            # Only a table that accounts share may have rows in one account's gap.
            in_gap = (_period > pl.col(PREVIOUS)) & (_period < pl.col(END)) & ~pl.col(STATED) & (on == self.scope)
            if problems := refusals(rows.filter(pl.col(INNER) | in_gap), table.name, label, self._timeline):
                yield from problems
                return
            warn_of_doubts(rows, table.name, label, self._timeline)
            extra = extra.join(rows.filter(_period > pl.col(PREVIOUS)), on=on, how="anti", maintain_order="left")
        # Rates, and whatever else accounts share, may run longer than the positions.
        if table.key is None and (on == self.scope or "period" not in on):
            yield from self._problems(extra, f"there are no rows for {{}}, which {label} has", self._main, "add them")
        elif len(extra):
            first = ", ".join(self.describe(extra.row(0, named=True)))
            message = f"`{table.name}` has rows that are not used, as {self._main} has none for {first}"
            self._log.warn(message + " and others" * (len(extra) > 1), label)

    def _problems(self, rows: pl.DataFrame, message: str, place: str, remedy: str) -> Iterator[Problem]:
        hint = remedy + (", or narrow the run with --from and --to" if "period" in rows.columns else "")
        for row in self.first_few(rows).iter_rows(named=True):
            text = message.replace("{}", ", ".join(self.describe(row)), 1)
            yield Problem(text, place, hint, row.get("account"), _kind=message)
