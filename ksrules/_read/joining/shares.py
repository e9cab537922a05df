"""Look-through: `classes` with a column `share` divides one id over several groups.

Such an id first gets a placeholder for a class, which passes through preparers like any label. Last of all its row is
copied for each group, with a PART. Sums are weighted by that, so nobody need say which columns can be divided.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import DataError
from ksrules._provisional import PART
from ksrules._read.cells.numbers import FAULTS, read_numbers
from ksrules._read.context import LINEAGE, Context, listed, quoted
from ksrules._read.engine import Engine
from ksrules._read.joining.stack import in_each_part
from ksrules._read.layout.grid import cell
from ksrules._read.layout.headers import Column, header_shift
from ksrules._read.model import UNCLASSIFIED, FieldSpec
from ksrules._read.table import Table

_PLACEHOLDER = "(look-through "
_ROUNDING = 0.005000000001


def with_placeholders(
    classes: pl.DataFrame, keys: Sequence[str], groups: Sequence[str], context: Context
) -> pl.DataFrame:
    """One row for each value of `keys`. What the placeholders stand for is kept in `context.splits`."""
    if (
        "share" not in classes.columns
        or "share" in context.groups
        or (rows := _shares(classes, keys, groups, context)) is None
    ):
        return classes
    rows = _adding_to_one(rows, keys, context).filter(pl.col(PART) != 0)
    rows = rows.group_by(*keys, *groups, maintain_order=True).agg(pl.col(LINEAGE).first(), pl.col(PART).sum())
    number = pl.struct(keys).rank("dense")
    rows = rows.with_columns(_split=pl.format(_PLACEHOLDER + "{} of {})", number, "id"))
    differs = {name: pl.col(name).n_unique().over(keys) > 1 for name in groups}
    if len(splits := rows.filter(pl.len().over(keys) > 1)):
        varying = [name for name in groups if splits.select(differs[name].any()).item()]
        context.splits = splits.select("_split", PART, *varying)
    rows = rows.with_columns(pl.when(differs[name]).then("_split").otherwise(name).alias(name) for name in groups)
    return rows.unique(keys, keep="first", maintain_order=True).drop("_split", PART)


def _shares(classes: pl.DataFrame, keys: Sequence[str], groups: Sequence[str], context: Context) -> pl.DataFrame | None:
    """None where no id has two classes: the column holds something else, such as a number of shares."""
    header = context.origins[classes["_source"][0]].headers.get("share", "share")
    column = Column("share", 0, header, header_shift(header), FieldSpec("share", "ratio", empty_has_meaning=True))
    texts = classes.select(pl.col("share").replace(UNCLASSIFIED, None).alias(cell(0)))
    read = read_numbers(texts, [column], context.options, None)["share"]
    rows = classes.with_columns(read.values.alias(PART), _fault=read.faults)
    if rows.n_unique([*keys, *groups]) == rows.n_unique(keys):
        _warn_of_lone_fractions(rows, keys, context)
        return None
    is_alone = pl.len().over(keys) == 1
    rows = rows.with_columns(pl.col(PART).fill_null(pl.when(is_alone & pl.col("_fault").is_null()).then(1.0)))
    for (fault,), faulty in rows.filter(pl.col(PART).is_null()).group_by("_fault", maintain_order=True):
        message, hint = FAULTS.get(fault, ("the share is empty, and the id has several rows", "fill it in"))

        def say(row: Mapping[str, Any], message: str = message) -> str:
            return message.format(value=quoted(row["share"]))

        raise DataError(*context.problems(faulty, say, hint, kind="share", column="share"))
    return rows


def _warn_of_lone_fractions(rows: pl.DataFrame, keys: Sequence[str], context: Context) -> None:
    """The rows for the rest may have been forgotten."""
    part = pl.col(PART)
    short = rows.filter(part.is_between(0, 1, closed="none"), (part.sum().over(keys) - 1).abs() > _ROUNDING)
    for row in short.head(1).iter_rows(named=True):
        context.log.warn(
            f"the column `share` is not used, as no id has two classes; all of {quoted(row['id'])} counts in its one",
            context.origins[row["_source"]].place(row["_row"], "share"),
            "to divide an id, add a row for the rest; if the column means something else, rename it",
        )


def _adding_to_one(rows: pl.DataFrame, keys: Sequence[str], context: Context) -> pl.DataFrame:
    total = pl.col(PART).sum().over(keys)
    # A list that was cut from holdings repeats itself.
    is_new = pl.struct(pl.exclude(*LINEAGE, "_fault")).is_first_distinct()
    rows = rows.filter(is_new | ((total - 1).abs() <= _ROUNDING)).with_columns(_total=total)
    totals, gap = rows.unique(keys, keep="first", maintain_order=True), (pl.col("_total") - 1).abs()
    if len(wrong := totals.filter(gap > _ROUNDING)):
        hint = "add a row for the rest, or correct them; write a share as 0.6 or 60%"
        raise DataError(
            *context.problems(
                wrong,
                lambda row: f"the shares of {quoted(row['id'])} add up to {row['_total']:.10g}, not 1",
                hint,
                kind="shares",
                column="share",
            )
        )
    if len(rounded := totals.filter(gap > 1e-6)):
        names = listed([quoted(name) for name in rounded["id"].unique(maintain_order=True)])
        place = context.origins[rounded["_source"][0]].label
        context.log.warn(f"the shares of {names} miss 1 by rounding, and were rescaled", place)
    return rows.with_columns(pl.col(PART) / pl.col("_total"))


def divided(rows: nw.LazyFrame[Any], engine: Engine, context: Context) -> nw.LazyFrame[Any]:
    schema = rows.collect_schema()
    if context.splits is None or PART in schema:
        return rows
    names = [name for name in context.splits.columns[2:] if schema.get(name) == nw.String]
    if not names:
        return rows
    splits = context.splits.select("_split", PART, *(pl.col(name).alias(f"_{name}_") for name in names))
    is_held = {name: nw.col(name).str.starts_with(_PLACEHOLDER) for name in names}
    rows = rows.with_columns(_split=nw.coalesce([nw.when(is_held[name]).then(nw.col(name)) for name in names]))
    rows = rows.join(engine.lift(splits), on="_split", how="left")
    labels = {name: nw.when(is_held[name]).then(nw.col(f"_{name}_")).otherwise(nw.col(name)) for name in names}
    return rows.with_columns(nw.col(PART).fill_null(1.0), **labels).select(*schema, PART)


def divide(tables: Mapping[str, Table], context: Context) -> dict[str, Table]:
    """With no placeholder left. A table with a key cannot take more rows, so it goes without those groups."""

    def in_rows(table: Table) -> Table:
        if table.spec.key is None:
            rows = divided(table.lazy, table.engine, context)
            return table if rows is table.lazy else table.remade(rows)
        assert table.held is not None and context.splits is not None
        texts = table.held.select(
            pl.selectors.string() & pl.selectors.by_name(context.splits.columns, require_all=False)
        )
        names = [column.name for column in texts if column.str.starts_with(_PLACEHOLDER).any()]
        if names:
            message = (
                f"`{table.name}` has one row for each key, so it is not divided by {listed(list(map(quoted, names)))}"
            )
            context.log.note(message, table.label)
        return table.remade(table.lazy.drop(names)) if names else table

    if context.splits is None:
        return dict(tables)
    return {name: table if name == "classes" else in_each_part(table, in_rows) for name, table in tables.items()}
