"""Gives each account the rows of the shared benchmark that the `accounts` table names for it."""

from __future__ import annotations

from collections.abc import Mapping

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import DataError, suggest
from ksrules._provisional import OWNER
from ksrules._read.context import KEYS, Context, listed, quoted
from ksrules._read.joining.finer import with_finer
from ksrules._read.joining.stack import Part, stacked, with_rows
from ksrules._read.table import Table


def share_benchmarks(tables: Mapping[str, Table], context: Context) -> dict[str, Table]:
    result = dict(tables)
    if "accounts" not in tables:
        return result
    accounts = tables["accounts"]
    others = [table for table in tables.values() if table.name not in ("accounts", "classes")]
    owner = next((table for table in others if "account" in table.columns), None)
    if accounts.held is None or "account" not in accounts.columns or owner is None:
        lacking = accounts if owner else others[0]
        message = f"with an `accounts` table, `{lacking.name}` needs a column `account`"
        raise DataError(message, place=lacking.label, hint="add it, or name its column with --map account=COLUMN")
    spans = owner.distinct([name for name in KEYS if name in owner.columns]).drop_nulls("account")
    choices = _choices(accounts.held, spans, accounts.label, context)
    offered = {table.name: _offered(table) for table in others if names_benchmarks(table)}
    names = {name for found in offered.values() for name in found if name is not None}
    if len(lost := choices.filter(~pl.col("benchmark").is_in(list(names)))):
        hint = suggest(lost["benchmark"][0], sorted(names)) or "give its rows that name in a column `benchmark`"
        raise DataError(
            *context.problems(
                lost,
                lambda row: f"no table has shared rows for the benchmark {quoted(row['benchmark'])}",
                hint,
                kind="unknown benchmark",
                column="benchmark",
            )
        )
    takers = spans.join(choices.select("account", "benchmark"), on="account")
    for name, found in offered.items():
        if found:
            result[name] = _shared_out(tables[name], found, takers, context)
    return result


def names_benchmarks(table: Table) -> bool:
    is_figure = any(field.name == "benchmark" and field.kind not in ("text", "code") for field in table.spec.fields)
    return "benchmark" in table.columns and not is_figure


def _offered(table: Table) -> list[str | None]:
    """The benchmarks named by rows that have no account."""
    if "account" not in table.columns:
        return table.distinct(["benchmark"])["benchmark"].to_list()
    return table.distinct(["account", "benchmark"]).filter(pl.col("account").is_null())["benchmark"].to_list()


def _choices(accounts: pl.DataFrame, spans: pl.DataFrame, label: str, context: Context) -> pl.DataFrame:
    """The row of each account that has data."""
    present = spans.select("account").unique()
    choices = accounts.join(present, on="account", how="semi").unique(["account", "benchmark"], keep="first")
    twice = context.problems(
        choices.filter(pl.col("account").is_duplicated()),
        lambda row: f"the account {quoted(row['account'])} is given more than one benchmark",
        "keep one row for each account",
        kind="account twice",
    )
    none = context.problems(
        present.join(choices.drop_nulls("benchmark"), on="account", how="anti"),
        lambda row: f"the account {quoted(row['account'])} has no benchmark",
        "give it a row with its benchmark in the table `accounts`",
        kind="no benchmark",
        place=label,
    )
    if twice or none:
        raise DataError(*twice, *none)
    return choices


def _shared_out(table: Table, offered: list[str | None], takers: pl.DataFrame, context: Context) -> Table:
    keys = ["benchmark", *(["period"] if "period" in table.columns and "period" in takers.columns else [])]
    table = table.settled([*keys, "account"])
    has_own = "account" in table.columns
    shared = table.lazy.filter(nw.col("account").is_null()).drop("account") if has_own else table.lazy
    if None in offered:
        orphans = table.first_rows(shared.filter(nw.col("benchmark").is_null()), every_account=False)
        message, hint = "the row has neither an account nor a benchmark", "give it one of them"
        raise DataError(*context.problems(orphans, lambda _: message, hint, kind="no account"))
    taken = set(takers["benchmark"].unique())
    if unused := sorted(quoted(name) for name in offered if name not in taken):
        context.log.note(f"set aside, as no account takes them: the rows of {listed(unused)}", table.label)
    takers = with_finer(takers.select("account", *keys).unique(), table, context).rename({"benchmark": OWNER})
    parts = [Part(with_rows(table, shared.with_columns(nw.col("benchmark").alias(OWNER))), takers)]
    if has_own:
        parts.insert(0, Part(with_rows(table, table.lazy.filter(~nw.col("account").is_null()))))
    return stacked(parts)
