"""Tables whose periods are finer than an account's. Their rows are gathered or refused, never sampled."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import polars as pl

from ksrules._errors import DataError, Problem
from ksrules._read.context import KEYS, Context
from ksrules._read.joining.starts import (
    END,
    FIRM,
    GAP,
    INNER,
    PREVIOUS,
    SLACK,
    START,
    STATED,
    WHOLE,
    days_between,
    each_account,
    falling,
    scope_of,
)
from ksrules._read.joining.timeline import STARTS, Timeline, periods_of
from ksrules._read.table import Table

_period = pl.col("period")


def _of(row: Mapping[str, Any]) -> str:
    return f" of account {row['account']}" if "account" in row else ""


def refusals(inner: pl.DataFrame, table: str, place: str, timeline: Timeline) -> list[Problem]:
    """For rows of `falling` that lie inside a period. Either the table is finer, or the account lacks a period."""
    context, label, owner = timeline.context, timeline.label, timeline.owner.name if timeline.owner else "the run"

    def finer(row: Mapping[str, Any]) -> str:
        inside = f"{label(row['period'])}, inside period {label(row[END])}{_of(row)}"
        return f"`{table}` has a period {inside}, so its figures are for only a part of that"

    def lacking(row: Mapping[str, Any]) -> str:
        account = f"account {row['account']}, " if "account" in row else ""
        return f"`{owner}` has no rows for {account}period {label(row['period'])}, which {place} has"

    first = inner.unique([*scope_of(inner)[:-1], END], keep="first", maintain_order=True)
    remedy = f"give `{table}` one set of rows for each period of `{owner}`"
    remedy += ", with a column `account` if the accounts' periods differ" * ("account" in inner.columns)
    hint = "add them, or narrow the run with --from and --to"
    if inner.schema["period"] == pl.Date:
        hint += f"; if the next period covers that one, say so in a column `{STARTS}`"
    return [
        *context.problems(first.filter(WHOLE), finer, remedy, kind=f"finer {table}", place=place),
        *context.problems(inner.filter(~pl.col(WHOLE)), lacking, hint, kind=f"lacks {table}", place=timeline.place),
    ]


def warn_of_doubts(rows: pl.DataFrame, table: str, place: str, timeline: Timeline) -> None:
    """For rows of `falling` that are not used, though they may belong to a period."""
    label, log, accounts = timeline.label, timeline.context.log, scope_of(rows)[:-1]
    before = rows.filter(_period < pl.col(END), ~pl.col(INNER))
    for row in before.filter(_period > pl.col(PREVIOUS)).head(1).iter_rows(named=True):
        message = (
            f"`{table}` has rows for {label(row['period'])}, which is in no period{_of(row)}, so they are not used"
        )
        hint = f"if period {label(row[END])} covers that one too, the figures are wrong"
        hint += f"; give its start in a column `{STARTS}`" * (rows.schema["period"] == pl.Date)
        log.warn(message, place, f"the next period is stated to start from {row[START]}" if row[STATED] else hint)
    if rows.schema["period"] != pl.Date:
        return
    # With one period, nothing shows whether a quarter's or month's last day labels all of it.
    end = pl.col(END)
    same_month, same_quarter = (_period.dt.truncate(every) == end.dt.truncate(every) for every in ("1mo", "1q"))
    may_hold = (days_between(end, end.dt.month_end()) <= SLACK) & (
        same_month | same_quarter & (end.dt.month() % 3 == 0)
    )
    is_unsure = pl.col(START).is_null() & may_hold | (_period > pl.col(START)) & pl.col(WHOLE)
    doubtful = before.filter(pl.col(PREVIOUS).is_null(), ~pl.col(FIRM), is_unsure)
    for row in doubtful.unique([*accounts, END], keep="last", maintain_order=True).head(1).iter_rows(named=True):
        message = f"period {row[END]}{_of(row)} is taken to start from {row['period']}, as it does in `{table}`"
        log.warn(message, place, f"if it is longer, the figures are wrong; give its start in a column `{STARTS}`")
    # A table that opens on a period's last day has no row inside it. Only its next step shows it to be finer.
    is_shorter = 2 * days_between(_period, each_account(rows, _period.shift(-1))) < days_between(START, END)
    opens_late = each_account(rows, (_period == _period.min()) & ~pl.col(INNER).any()) & (_period == end)
    for row in timeline.unconfirmed(rows.filter(opens_late, is_shorter, WHOLE), table).head(1).iter_rows(named=True):
        message = f"`{table}` has shorter periods than {row[END]}{_of(row)}, and only one is taken for all of it"
        log.warn(message, place, f"that period runs from {row[START]}; unless the rows do too, the figures are wrong")


def subperiods(table: Table, owner: Table, context: Context) -> pl.DataFrame | None:
    """See `plugin.Tables.subperiods`."""
    timeline = context.timeline
    if timeline is None or "period" not in table.columns or "period" not in owner.columns:
        return None
    if problems := timeline.coarser.get(table.name):
        raise DataError(*problems)
    bounds, offered = timeline.bounds(periods_of(owner), stated_by=[owner]), periods_of(table)
    if bounds.is_empty() or offered.is_empty():
        return None
    own = timeline.bounds(offered, stated_by=[table], alone=True).select(*scope_of(offered), _from=START, _after=GAP)
    rows = falling(bounds, own.with_columns(_next=each_account(own, _period.shift(-1))))
    warn_of_doubts(rows, table.name, table.label, timeline)
    if not rows[INNER].any():
        return None
    if problems := refusals(rows.filter(INNER, ~pl.col(WHOLE)), table.name, table.label, timeline):
        raise DataError(*problems)
    on = [*scope_of(bounds)[:-1], END]
    parts = rows.filter(pl.col(INNER) | (_period == pl.col(END)))
    _refuse_uncovered(parts, bounds, table, timeline)
    inferred_starts = parts.filter(INNER, ~pl.col(FIRM)).join(rows.filter(_period <= pl.col(START)), on=on, how="semi")
    for row in inferred_starts.head(1).iter_rows(named=True):
        message = f"the first period{_of(row)}, {row[END]}, is taken to start from {row[START]}"
        context.log.warn(message, owner.label, f"if it is shorter, give its start in a column `{STARTS}`")
    return parts.select(*on[:-1], period=END, subperiod=_period, place=pl.int_range(1, pl.len() + 1).over(on))


def _refuse_uncovered(parts: pl.DataFrame, bounds: pl.DataFrame, table: Table, timeline: Timeline) -> None:
    on = [*scope_of(bounds)[:-1], END]
    # A period may start after a holiday, and end on one or on a weekend.
    is_off = (days_between(START, "_from").abs() > SLACK) | (_weekdays(pl.col(START), pl.col("_from")) > 1)
    reaches_end = (_weekdays(_period, pl.col(END)) == 0) | (days_between(_period, "_next") <= SLACK + 1)
    # Where the table is finer in other periods, a single late row is not the whole period's either.
    is_late = each_account(parts, pl.col(INNER).any()) & pl.col(WHOLE) & is_off & (pl.col("_from") > pl.col(START))
    parts = parts.with_columns(_off=is_off, _reaches=reaches_end, _parted=pl.col(INNER) | is_late.fill_null(False))
    is_whole = ~(pl.col("_parted").any() & (pl.col("_off").first() | pl.col("_after").any())).fill_null(True)
    covered = parts.group_by(on).agg(_covered=is_whole & pl.last("_reaches"))
    short = bounds.rename({"period": END}).join(covered.filter("_covered"), on=on, how="anti", maintain_order="left")

    def say(row: Mapping[str, Any]) -> str:
        since = f", which runs from {row[START]}" if row[START] else ""
        return f"the periods of `{table.name}` do not cover period {row[END]}{_of(row)}{since}"

    hint = "add those that are missing, or narrow the run with --from and --to"
    if problems := timeline.context.problems(short, say, hint, kind="not covered", place=table.label):
        raise DataError(*problems)


def _weekdays(start: pl.Expr, end: pl.Expr) -> pl.Expr:
    return pl.business_day_count(start.dt.offset_by("1d"), end.dt.offset_by("1d"))


def with_finer(takers: pl.DataFrame, table: Table, context: Context) -> pl.DataFrame:
    """`takers` has each account's periods and benchmark. Adds the shared periods that fall inside them."""
    timeline = context.timeline
    if timeline is None or "period" not in takers.columns or "period" not in table.columns:
        return takers
    offered = table.distinct([name for name in ("account", "benchmark", "period") if name in table.columns])
    offered = offered.filter(pl.col("account").is_null()).drop("account") if "account" in offered.columns else offered
    shared = takers.select("account", "benchmark").unique().join(offered, on="benchmark")
    rows = falling(timeline.bounds(takers.select(KEYS).unique()), shared)
    warn_of_doubts(rows, table.name, table.label, timeline)
    inner = rows.filter(INNER)
    if len(inner) and timeline.owner and timeline.owner.name == table.name:
        raise DataError(*refusals(inner, "benchmark", table.label, timeline))
    return pl.concat([takers, inner.select(takers.columns)])
