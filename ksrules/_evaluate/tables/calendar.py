"""The accounts and periods of a run, and whether every table covers them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from ksrules._errors import SHOWN_OF_A_KIND, DataError, Log, Problem, UsageError
from ksrules._evaluate.host import WHEN, Host
from ksrules._operations.shapes import SCOPE
from ksrules._options import Options
from ksrules._read.model import Inputs
from ksrules._resolve.model import Table


def scope_of(frame: pl.DataFrame) -> list[str]:
    return [name for name in SCOPE if name in frame.columns]


def joined(left: pl.DataFrame, right: pl.DataFrame) -> pl.DataFrame:
    """On the account and period that both have. A table without one applies to all."""
    if on := [name for name in scope_of(left) if name in right.columns]:
        return left.join(right, on=on, how="inner", maintain_order="left")
    return left.join(right, how="cross", maintain_order="left")


class Calendar:
    """`frame` has a row for each account and period, in order. They are those of the first table that has any."""

    def __init__(self, tables: Mapping[Table, pl.DataFrame], inputs: Inputs, options: Options, log: Log) -> None:
        self._inputs, self._options, self._log = inputs, options, log
        scopes = {table: frame.select(scope_of(frame)).unique() for table, frame in tables.items() if scope_of(frame)}
        frame, self._main = pl.DataFrame({WHEN: [0]}), ""
        for table, scope in scopes.items():
            if set(scope.columns) - set(frame.columns) and table.name != "returns":
                # A table that brings only the accounts must not cut short the periods that they all have.
                scope = scope.select("account").unique() if "period" in frame.columns else scope
                frame, self._main = joined(frame, scope), self._main or inputs.tables[table.name].label
        self.scope = scope_of(frame)
        self._wanted = self._range(frame)
        self.is_cut = options.from_ is not None and len(frame.filter(self._wanted)) < len(frame)
        days: pl.Expr = pl.lit(None)
        if frame.schema.get("period") == pl.Date:  # the first period is taken to be as long as the second
            days = self.each_account(pl.col("period").diff().backward_fill(1)).dt.total_days()
        frame = frame.sort(self.scope or WHEN).with_columns(_days=days.cast(pl.Float64)).filter(self._wanted)
        self.days = frame["_days"]
        self.frame = frame.with_columns(pl.int_range(pl.len(), dtype=pl.UInt32).alias(WHEN)).select(WHEN, *self.scope)
        self.host = Host(self.frame.select(WHEN), (), ())
        if problems := [problem for table, scope in scopes.items() for problem in self._mismatches(table, scope)]:
            raise DataError(*problems)

    def place(self, frame: pl.DataFrame) -> pl.DataFrame:
        """With account and period swapped for the calendar's row number. Other periods are left out."""
        return joined(frame, self.frame).drop(self.scope)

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
        return expression.over("account") if "account" in self.scope else expression

    def _range(self, frame: pl.DataFrame) -> pl.Expr:
        wanted = pl.lit(True)
        if self._options.from_ is not None:
            wanted &= pl.col("period") >= self._inputs.period(self._options.from_, "--from", last=False)
        if self._options.to is not None:
            wanted &= pl.col("period") <= self._inputs.period(self._options.to, "--to", last=True)
        if frame.is_empty():
            raise DataError("the tables have no account or period in common", place=self._main)
        if frame.filter(wanted).is_empty():
            first, last = map(self._inputs.period_label, (frame["period"].min(), frame["period"].max()))
            raise UsageError("no period is within --from and --to", hint=f"the data runs from {first} to {last}")
        return wanted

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
        if table.key is not None and len(extra):
            # Rates may run longer than the positions; a hole in the middle means that positions are missing.
            inside = self._inside(extra)
            if len(inside) < len(extra):
                first = ", ".join(self.describe(extra.join(inside, on=on, how="anti").sort(on).row(0, named=True)))
                message = f"`{table.name}` has rows that are not used, as {self._main} has none for {first}"
                self._log.warn(message + (" and others" if len(extra) - len(inside) > 1 else ""), label)
            extra = inside
        yield from self._problems(extra, f"there are no rows for {{}}, which {label} has", self._main, "add them")

    def _inside(self, extra: pl.DataFrame) -> pl.DataFrame:
        if "period" not in extra.columns:
            return extra.clear()
        period, accounts = pl.col("period"), [name for name in extra.columns if name == "account"]
        ends = [period.min().alias("_first"), period.max().alias("_last")]
        spans = self.frame.group_by(accounts).agg(ends) if accounts else self.frame.select(ends)
        inside = joined(extra, spans).filter(period.is_between("_first", "_last")).select(extra.columns)
        if "account" in self.scope and not accounts:  # a shared table may serve accounts that run at different times
            spans = self.frame.group_by("account").agg(ends).drop("account").unique()
            inside = (
                joined(inside, spans)
                .filter(period.is_between("_first", "_last"))
                .select("period")
                .unique()
                .sort("period")
            )
        return inside

    def _problems(self, rows: pl.DataFrame, message: str, place: str, remedy: str) -> Iterator[Problem]:
        hint = remedy + (", or narrow the run with --from and --to" if "period" in rows.columns else "")
        for row in self.first_few(rows).iter_rows(named=True):
            text = message.replace("{}", ", ".join(self.describe(row)), 1)
            yield Problem(text, place, hint, row.get("account"), _kind=message)
