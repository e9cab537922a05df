"""Adds groups from the `classes` table to the tables that have an `id`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import DataError, counted
from ksrules._read.context import KEYS, Context, listed, quoted
from ksrules._read.joining.prepare import lookups
from ksrules._read.joining.shares import with_placeholders
from ksrules._read.joining.stack import in_each_part, parts_of, with_more_columns
from ksrules._read.model import UNCLASSIFIED
from ksrules._read.table import MOST_INLINE, Table, with_looked_up

_ALWAYS, _NEVER = date(1800, 1, 1), date(9000, 1, 1)


def add_classes(tables: Mapping[str, Table], context: Context) -> dict[str, Table]:
    result = dict(tables)
    classes = tables.get("classes")
    if classes is None or classes.held is None:
        return result
    offered = [name for name in classes.columns if name in context.groups and name not in ("id", "from", *KEYS)]
    if not offered:
        context.log.note("the table `classes` has none of the columns that this run groups by", classes.label)
        return result
    spans = _spans(classes.held, context)
    unclassed = [classes.spec, *lookups(context.specs)]
    takers = [table for table in tables.values() if table.spec not in unclassed and "id" in table.columns]
    matched = False
    for table in takers:
        if names := [name for name in offered if name not in table.columns]:
            result[table.name] = _classified(table, spans, names, classes.label, context)
            matched |= result[table.name] is not table
    if not matched and not all(any(name in t.columns for t in tables.values() if t is not classes) for name in offered):
        raise DataError(
            "no id in `classes` is found in another table"
            if takers
            else "no table has an `id` to look up in `classes`",
            place=classes.label,
            hint="spell the ids alike, leading zeros too, or name their column with --map id=COLUMN",
        )
    if not matched:
        context.log.note("the table `classes` is not used: the other tables have its columns", classes.label)
    return result


def _spans(classes: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Each row with the days it holds for: from `_from`, and before `_until`."""
    start = next((name for name in ("from", "period") if classes.schema.get(name) == pl.Date), None)
    spans = classes.with_columns(_from=pl.col(start).fill_null(_ALWAYS) if start else pl.lit(_ALWAYS))
    keys = [name for name in ("account", "id") if name in classes.columns]
    groups = [name for name in classes.columns if name in context.groups and name not in keys]
    spans = with_placeholders(spans, [*keys, "_from"], groups, context)
    # A list that was cut from holdings repeats itself, and only rows that disagree are a fault.
    spans = spans.unique([*keys, "_from", *groups], keep="first", maintain_order=True)
    problems = context.problems(
        spans.filter(pl.col("id").is_null()), lambda _: "the id is empty", "fill it in, or delete the row", kind="no id"
    )
    problems += context.problems(
        spans.drop_nulls("id").filter(pl.struct(*keys, "_from").is_duplicated()),
        lambda row: f"the id {quoted(row['id'])} is given more than once",
        "keep one row; for a change of class, give each row its date in a column `from` (or --map from=COLUMN); "
        "to divide it over groups, give each row its part in a column `share`",
        kind="id twice",
    )
    if problems:
        raise DataError(*problems)
    return spans.sort("_from").with_columns(_until=pl.col("_from").shift(-1).over(keys).fill_null(_NEVER))


def _classified(table: Table, spans: pl.DataFrame, names: Sequence[str], label: str, context: Context) -> Table:
    is_dated = bool((spans["_from"] != _ALWAYS).any())
    keys: list[str] = [name for name in ("account", "id") if name in spans.columns]
    if not set(keys) <= set(table.columns):
        message = f"`classes` has a column `account`, and `{table.name}` has none"
        raise DataError(message, place=label, hint="give both that column, or neither")
    settled = table.settled([*keys, "period"] if is_dated else keys)
    ids = settled.distinct(keys)
    unknown = ids.join(spans, on=keys, how="anti")
    if len(unknown) == len(ids):
        return table
    lookup = spans.select(*keys, *names, "_from", "_until")
    if is_dated:
        if settled.lazy.collect_schema().get("period") != nw.Date:
            message = f"`classes` has dates in `from`, and `{table.name}` has no dated periods to compare them with"
            raise DataError(message, place=label, hint="date the periods, or keep one row for each id and no `from`")
        # A span before each id's first one keeps every row matched exactly once.
        before = lookup.group_by(keys).agg(_until=pl.col("_from").min()).with_columns(_from=pl.lit(_ALWAYS))
        lookup = pl.concat([lookup, before], how="diagonal")
    else:
        lookup = lookup.drop("_from", "_until")

    def looked_up(part: Table) -> nw.LazyFrame[Any]:
        if not is_dated and keys == ["id"] and part.engine.is_local and len(lookup) <= MOST_INLINE:
            return with_looked_up(part.lazy, lookup["id"], [lookup[name] for name in names])
        rows = part.lazy.join(part.lift(lookup), on=keys, how="left")
        if not is_dated:
            return rows
        period = nw.col("period")
        is_in_force = nw.col("_from").is_null() | ((nw.col("_from") <= period) & (period < nw.col("_until")))
        return rows.filter(is_in_force).drop("_from", "_until")

    # Where each account has classes of its own, shared rows differ by account.
    whole = settled.remade(settled.lazy) if "account" in keys else settled
    if is_dated:
        lost = (looked_up(part.table).filter(nw.col(names[0]).is_null()) for part in parts_of(whole))
        unknown = pl.concat(whole.collect(rows.select(keys).unique()) for rows in lost)
    if len(unknown):
        shown = listed([quoted(name) for name in unknown["id"].fill_null("(empty)").unique().sort()])
        context.log.warn(
            f"{counted(unknown['id'].n_unique(), 'id')} of `{table.name}` will show as {UNCLASSIFIED}, "
            f"with no class{' at the time' if is_dated else ''}: {shown}",
            label,
            "add them to `classes`",
        )
    filled = nw.col(*names).fill_null(UNCLASSIFIED)
    return in_each_part(whole, lambda part: with_more_columns(part, looked_up(part).with_columns(filled)))
