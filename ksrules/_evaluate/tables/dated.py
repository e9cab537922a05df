"""Tables of events: all their rows in the order of their dates, and those that fall in each period."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import polars as pl

from ksrules._errors import DataError, Log, Problem, UsageError, counted
from ksrules._evaluate.host import WHEN, Host, stored
from ksrules._evaluate.tables.calendar import Calendar
from ksrules._evaluate.tables.passes.rows import key_columns, text_default
from ksrules._operations.shapes import ENTRY
from ksrules._read.context import LINEAGE
from ksrules._read.model import Inputs
from ksrules._resolve.model import Table


class Dated:
    def __init__(
        self, inputs: Inputs, calendar: Calendar, keys: Sequence[str], spelling: Callable[[str, str], str]
    ) -> None:
        self._inputs, self._calendar, self._keys, self._spelling = inputs, calendar, keys, spelling
        self._timelines: dict[Table, Host] = {}
        self._placed: dict[Table, Host] = {}
        frame = calendar.frame
        self._first = frame.select(calendar.each_account(pl.col(WHEN).min()) + 0 * pl.col(WHEN)).to_series()

    def timeline(self, table: Table) -> Host:
        """Every row, in a period or not. Each stands in its account's first period, which here means the account."""
        if table not in self._timelines:
            self._timelines[table] = self._read(table)
        return self._timelines[table]

    def placed(self, table: Table) -> Host:
        """Each row in the period that contains its date. A shared row is there for every account."""
        if table not in self._placed:
            rows = self.timeline(table)
            self._placed[table] = Host(self._in_periods(table, rows.coded), rows.keys, rows.identity, table)
        return self._placed[table]

    def warn_of_outsiders(self, table: Table, log: Log) -> None:
        """For a table that is added up by period."""
        given = self._inputs.tables.get(table.name)
        if given is None or given.is_prepared or self._inputs.timeline.context.options.from_:
            return
        rows = self.timeline(table).coded
        if self._inputs.timeline.context.options.to:
            rows = rows.filter(pl.col(stored(str(table.dated))) <= self._calendar.ends.max())
        left = rows.filter(~pl.col(ENTRY).is_in(self.placed(table).coded[ENTRY].implode()))
        if len(left):
            first = left.row(0, named=True)
            message = f"no period has {first[stored(str(table.dated))]}, so this row of `{table.name}` is left out"
            more = f"; and so are {counted(len(left) - 1, 'other row')}" if len(left) > 1 else ""
            place = self._inputs.origins[first["_source"]].place(first["_row"])
            log.warn(message + more, place, "a period runs from the day after its start to its end")

    def labels(self, table: Table, row: Mapping[str, Any]) -> dict[str, str]:
        """What tells a user which row is meant."""
        account = {"account": str(self._calendar.account(row[WHEN]))} if self._has_accounts(table) else {}
        named = {name: row[name] for name in table.distinct or ("id",) if name in row}
        return account | {str(table.dated): str(row[stored(str(table.dated))])} | named

    def accounts(self, host: Host) -> pl.Series:
        """A number for each row's account."""
        return self._first.gather(host.when)

    def scope(self, searched: Host, asking: Host) -> tuple[dict[str, pl.Series], dict[str, pl.Series]]:
        """What a row searched must have in common with the row that asks, besides their keys."""
        assert searched.table
        if not searched.table.dated:
            return {WHEN: searched.when}, {WHEN: asking.when}
        if not self._has_accounts(searched.table):
            return {}, {}
        table = asking.whole.table
        if table and asking.whole is self._timelines.get(table) and not self._has_accounts(table):
            message = f"`{table.name}` serves all accounts, and reads `{searched.table.name}`, which does not"
            raise UsageError(message, place=self._label(table), hint="give both a column `account`")
        return {WHEN: searched.when}, {WHEN: self.accounts(asking)}

    def onwards(self, host: Host, whole: bool) -> Host:
        """Each key in every period of its account, or only from the first in which it is there."""
        keys = host.identity
        firsts = host.frame.select(WHEN, *keys, _account=self.accounts(host)).group_by("_account", *keys).min()
        periods = pl.DataFrame({"_account": self._first, WHEN: self._calendar.frame[WHEN]})
        rows = periods.join(firsts.rename({WHEN: "_first"}), on="_account").sort(WHEN, *keys)
        return Host((rows if whole else rows.filter(pl.col(WHEN) >= pl.col("_first"))).select(WHEN, *keys), keys, keys)

    def _label(self, table: Table) -> str:
        return self._inputs.tables[table.name].label

    def _has_accounts(self, table: Table) -> bool:
        given = self._inputs.tables.get(table.name)
        return given is not None and "account" in given.columns and "account" in self._calendar.scope

    def _read(self, table: Table) -> Host:
        given, day = self._inputs.tables.get(table.name), stored(str(table.dated))
        if given is None:
            keys = tuple(dict.fromkeys([*(name for name, f in table.fields.items() if not f.rule), *self._keys]))
            schema = {WHEN: pl.UInt32, ENTRY: pl.UInt32, day: pl.Date} | dict.fromkeys(keys, pl.String)
            return Host(pl.DataFrame(schema=schema), keys, (ENTRY,), table)
        keys = tuple(name for name in key_columns(table, given) if name in (*table.fields, *self._keys))
        figures = [name for name, field in table.fields.items() if field.rule and name in given.columns]
        wanted = [name for name in ("account", *keys, *figures) if name in given.columns]
        rows = given.collect(given.cleaned(wanted)) if given.small is None else given.small.select(*wanted, *LINEAGE)
        for name in keys:
            if (default := text_default(table, given, name)) is not None:
                text = pl.lit(self._spelling(name, default))
                text = pl.col(name).cast(pl.String).fill_null(text) if name in wanted else text
                rows = rows.with_columns(text.alias(name))
        self._refuse_gaps(rows, [str(table.dated), *keys])
        if not given.is_prepared:  # rows that were prepared are in the order that they are meant in
            rows = rows.sort(LINEAGE)
        rows = self._by_account(table, rows.rename({name: stored(name) for name in figures}))
        rows = rows if rows[day].is_sorted() else rows.sort(day, maintain_order=True)
        return Host(rows.with_row_index(ENTRY), keys, (ENTRY,), table)

    def _refuse_gaps(self, rows: pl.DataFrame, names: Sequence[str]) -> None:
        problems = []
        for name in (name for name in names if rows[name].null_count()):
            for row in self._calendar.first_few(rows.filter(pl.col(name).is_null())).iter_rows(named=True):
                place = self._inputs.origins[row["_source"]].place(row["_row"], name)
                problems.append(Problem(f"`{name}` is empty", place, "fill it in", row.get("account"), _kind=name))
        if problems:
            raise DataError(*problems)

    def _by_account(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        if not self._has_accounts(table):
            if "account" in rows.columns and rows["account"].n_unique() > 1:
                message = f"`{table.name}` has several values of `account`, but no other table has that column"
                raise DataError(message, place=self._label(table), hint="add the column to the other tables")
            return rows.drop("account", strict=False).with_columns(pl.lit(0, pl.UInt32).alias(WHEN))
        firsts = self._calendar.frame.group_by("account").agg(pl.col(WHEN).min())
        rows = rows.join(firsts, on="account", how="left", maintain_order="left")
        strays = rows.filter(pl.col(WHEN).is_null())
        if len(strays) and not (self._calendar.is_cut or self._inputs.tables[table.name].is_prepared):
            row = strays.row(0, named=True)
            place = self._inputs.origins[row["_source"]].place(row["_row"], "account")
            message = f"no other table has the account `{row['account']}`"
            raise DataError(Problem(message, place, "spell it as they do, or add its rows there", row["account"]))
        return rows.drop_nulls(WHEN).drop("account")

    def _in_periods(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        calendar, day = self._calendar, stored(str(table.dated))
        if rows.is_empty():
            return rows
        periods = pl.DataFrame({"_account": self._first, "_period": calendar.frame[WHEN]})
        rows = rows.rename({WHEN: "_account"})
        if not self._has_accounts(table):
            rows = rows.drop("_account").join(periods.select("_account").unique(), how="cross", maintain_order="left")
        if "period" not in calendar.scope:
            return rows.rename({"_account": WHEN})
        if calendar.frame["period"].dtype != pl.Date:
            message = f"`{table.name}` has dates, and the periods are numbers"
            raise DataError(message, place=self._label(table), hint="label each period with its last day")
        periods = periods.with_columns(_end=calendar.ends, _start=calendar.starts).sort("_end")
        found = rows.join_asof(
            periods, left_on=day, right_on="_end", by="_account", strategy="forward", check_sortedness=False
        )
        calendar.warn_of_guesses(f"which rows of `{table.name}` fall in a period", found["_period"].drop_nulls())
        inside = found.filter(pl.col("_end").is_not_null() & (pl.col(day) > pl.col("_start")).fill_null(True))
        inside = inside.drop("_account", "_end", "_start").rename({"_period": WHEN})
        return inside if inside[WHEN].is_sorted() else inside.sort(WHEN, maintain_order=True)
