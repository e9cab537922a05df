"""What can be settled about a sheet's cells only when it is known which of them are read."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from ksrules._errors import DataError, counted
from ksrules._read.context import KEYS, Context, rows_named
from ksrules._read.layout.grid import cell
from ksrules._read.layout.totals import declares_total
from ksrules._read.model import Origin
from ksrules._read.shapes.block import Block
from ksrules._read.sources.workbooks.book import RECALCULATE
from ksrules._read.sources.workbooks.marks import UNCALCULATED

_DAYS_FROM_1900_TO_1904 = 1462


def calculated(block: Block, context: Context) -> Block:
    """Refuses formulas that have no result, except in a total row, which is not needed."""
    read = [column for column in block.columns if column.field or column.name in (*KEYS, *context.groups)]
    rows = block.rows
    lacks = rows.select(pl.any_horizontal(False, *(pl.col(cell(c.position)).eq_missing(UNCALCULATED) for c in read)))
    if not (lacking := lacks.to_series()).any():
        return block
    labels = (declares_total(rows[cell(column.position)]) for column in block.columns if not column.is_number)
    is_total = lacking & pl.select(pl.any_horizontal(False, *labels)).to_series()
    if len(faulty := rows.filter(lacking & ~is_total).sort("_row")):
        row = faulty.row(0, named=True)
        column = next(column for column in read if row[cell(column.position)] == UNCALCULATED)
        origin = Origin("", block.label, (), {column.name: column.header or block.across[row["_under"]]})
        more = f", nor in {counted(len(faulty) - 1, 'more row')}" if len(faulty) > 1 else ""
        message = f"a formula was never calculated: the workbook holds no result here{more}"
        raise DataError(message, place=origin.place(row["_row"], column.name), hint=RECALCULATE)
    place = f"{block.label}, {rows_named(rows['_row'].filter(is_total).unique().sort())}"
    context.log.note("set aside as a total whose formulas were never calculated", place)
    return replace(block, rows=rows.filter(~is_total))


def from_1904(block: Block, context: Context) -> Block:
    """Dates in cells with no date format are counts of days, which older Macs start four years later."""
    rows = block.rows
    for column in block.columns:
        text = pl.col(cell(column.position))
        days = text.str.extract(r"^([1-7]\d{4})(?:\.\d+)?$").cast(pl.Int64) + _DAYS_FROM_1900_TO_1904
        if (column.is_date or column.name == "period") and rows.select(days.count()).item():
            context.log.note(f"the numbers in `{column.name}` count days from 1904, as this workbook does", block.label)
            rows = rows.with_columns(pl.coalesce(days.cast(pl.String), text))
    return replace(block, rows=rows)
