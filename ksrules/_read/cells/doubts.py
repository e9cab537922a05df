"""Warnings about columns that are read as they stand, and were probably meant otherwise."""

from __future__ import annotations

import re
from collections.abc import Sequence

import polars as pl

from ksrules._read.context import Context, rows_named
from ksrules._read.layout.grid import cell, shown_as_percent, stored_number
from ksrules._read.layout.headers import Column
from ksrules._read.model import UNCLASSIFIED, Origin

_ONE_CURRENCY = re.compile(r"[(\[]\s*(?:in )?([A-Z]{3}|[$€£¥])\s*[)\]]")


def warn_of_doubts(rows: pl.DataFrame, columns: Sequence[Column], origin: Origin, context: Context) -> None:
    codes = [rows[cell(c.position)] for c in columns if c.field and c.field.kind == "code"]
    for column in columns:
        place = origin.place(None, column.name)
        # A deposit has no `id`, and most trades no currency of their own.
        may_be_empty = column.field and not column.field.required and column.name in ("id", "currency")
        if column.name in context.groups and not may_be_empty and _is_outline(rows[cell(column.position)]):
            message = f"each label seems to stand for the empty cells under it, but they are read as {UNCLASSIFIED}"
            context.log.warn(message, place, "if so, repeat the label in every row")
        if column.is_number and len(bare := _unformatted(rows, column)):
            message = "a number with no percent format is scaled by the header, and those with one are not"
            context.log.warn(message, f"{place}, {rows_named(bare)}", "give all the column's cells one format")
        is_local = column.field is not None and column.field.unit == "local"
        named = _ONE_CURRENCY.search(column.header)
        if is_local and named and named[1] not in ("LCY", "LOC") and any(c.drop_nulls().n_unique() > 1 for c in codes):
            message = f"the header says {named[1]}, but each amount is read as being in its row's own currency"
            context.log.warn(message, place, "give the local amounts; if these are local, rename the column")


def _is_outline(labels: pl.Series) -> bool:
    """As in a pivot table, which shows a label only where it changes."""
    if 3 * labels.null_count() < len(labels) or labels.count() < 2 or labels[0] is None:
        return False
    heads = labels.is_not_null() & labels.shift(-1).is_null()
    return 2 * heads.sum() > labels.count() and not (labels == labels.shift()).any()


def _unformatted(rows: pl.DataFrame, column: Column) -> pl.Series:
    """The rows of a sheet's numbers that have lost the percent format which the rest of a `(%)` column has."""
    name = cell(column.position)
    if not column.shift or stored_number(name) not in rows.columns:
        return rows["_row"].clear()
    figures = rows.filter(pl.col(stored_number(name)).fill_nan(0) != 0)
    return figures.filter(~pl.col(shown_as_percent(name)) & pl.col(shown_as_percent(name)).any())["_row"]
