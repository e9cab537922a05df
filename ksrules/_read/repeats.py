"""Positions that are listed twice. They are looked for in the tables as given, before any row is copied."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from ksrules._errors import counted
from ksrules._read.context import KEYS, LINEAGE, Context
from ksrules._read.joining.prepare import preparers_for
from ksrules._read.model import TableSpec
from ksrules._read.table import Table


def distinct_of(spec: TableSpec, context: Context) -> tuple[str, ...]:
    """A table that another is made from lists the same positions, if it has the column that names them."""
    if spec.distinct or spec.key is not None:
        return spec.distinct
    made = {preparer.makes for preparer in preparers_for(context.specs) if spec.name in preparer.reads}
    own = {field.name for field in spec.fields}
    return next((s.distinct for s in context.specs if s.name in made and s.distinct and s.distinct[0] in own), ())


def warn_of_repeats(table: Table, context: Context) -> None:
    """For a table in memory. One that is streamed was searched in its survey."""
    if table.held is not None and (distinct := distinct_of(table.spec, context)):
        again = repeated_rows(table.held, distinct)
        if len(again):
            warn_of_repeated(again, len(again), distinct, context)


def repeated_rows(rows: pl.DataFrame, distinct: Sequence[str]) -> pl.DataFrame:
    """Rows with the `distinct` columns of an earlier one; without the first of those, the same throughout."""
    is_named = distinct[0] in rows.columns
    scope = [*KEYS, *(["benchmark"] if rows.schema.get("benchmark") == pl.String else [])]  # Shared ones may overlap.
    on = [name for name in rows.columns if name in (*scope, *distinct) or not (is_named or name in LINEAGE)]
    rows = rows.drop_nulls(distinct[0]) if is_named else rows
    if rows.select(on).hash_rows().n_unique() == len(rows):
        return rows.clear()
    firsts = {f"_first{name}": pl.col(name).first().over(on) for name in LINEAGE}
    return rows.sort(LINEAGE).with_columns(**firsts).filter(~pl.struct(on).is_first_distinct())


def warn_of_repeated(again: pl.DataFrame, count: int, distinct: Sequence[str], context: Context) -> None:
    row = again.sort(LINEAGE).row(0, named=True)
    what = f"{distinct[0]} {row[distinct[0]]}" if distinct[0] in row else "a row"
    origin, earlier = context.origins[row["_source"]], context.origins[row["_first_source"]]
    first = f"row {row['_first_row']}" if earlier is origin else earlier.place(row["_first_row"])
    more = f"; and so in {counted(count - 1, 'more place')}" if count > 1 else ""
    hint = "both count; remove one if it is a copy"
    context.log.warn(f"{what} is listed twice, first in {first}{more}", origin.place(row["_row"]), hint)
