"""Takes empty periods, or accounts at fault, out of every table."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import Problem, counted
from ksrules._read.context import Context, listed
from ksrules._read.joining.stack import Part, parts_of, stacked
from ksrules._read.table import Table

# The kind of the warning, by which a report finds it.
LEFT_OUT = "left out"


def leave_out(
    tables: Mapping[str, Table], periods: pl.DataFrame, kept: pl.DataFrame, reason: str, place: str, context: Context
) -> dict[str, Table]:
    """A table that accounts share loses only the periods that none of them has `kept`."""
    earlier = [] if context.left_out is None else [context.left_out]
    context.left_out = pl.concat([*earlier, periods], how="diagonal")
    ordered = periods.sort(periods.columns)
    for own in ordered.partition_by("account") if "account" in periods.columns else [ordered]:
        account = own["account"][0] if "account" in own.columns else None
        labels = [context.period_labels.get(period, str(period)) for period in own["period"]]
        whose = f" of account {account}" if account else ""
        message = f"{counted(len(own), 'period')}{whose} left out, as {reason}: {listed(labels)}"
        context.log.add(Problem(message, place, account=account, severity="warning", _kind=LEFT_OUT))

    def gone(columns: Collection[str]) -> pl.DataFrame:
        on = [name for name in periods.columns if name in columns]
        return periods.select(on).unique().join(kept, on=on, how="anti") if "period" in on else pl.DataFrame()

    def cut(part: Part) -> Part:
        if part.takers is not None and len(lost := gone(part.takers.columns)):
            return replace(part, takers=part.takers.join(lost, on=lost.columns, how="anti"))
        if not len(lost := gone(part.table.columns)):
            return part
        own = part.base.settled(lost.columns)
        return replace(part, base=own.remade(own.lazy.join(own.lift(lost), on=lost.columns, how="anti")))

    # A class holds from its date on, whether or not that period is left out.
    return {name: each if name == "classes" else stacked([*map(cut, parts_of(each))]) for name, each in tables.items()}


def leave_out_accounts(table: Table, accounts: Collection[str]) -> Table:
    def cut(part: Part) -> Part:
        if part.takers is not None:
            return replace(part, takers=part.takers.filter(~pl.col("account").is_in(list(accounts))))
        account = nw.col("account")
        return replace(part, base=part.base.filtered("account", account.is_null() | ~account.is_in(list(accounts))))

    return stacked([*map(cut, parts_of(table))]) if "account" in table.columns else table
