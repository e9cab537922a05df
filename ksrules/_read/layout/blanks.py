"""Columns with nothing in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ksrules._read.context import KEYS, Context
from ksrules._read.layout.grid import cell
from ksrules._read.layout.headers import Column


def without_blank(columns: Sequence[Column], rows: pl.DataFrame, label: str, context: Context) -> list[Column]:
    """An optional column with nothing in it is not there, as in a template that was filled in only in part."""
    filled = {column.name: column for column in columns if not _is_blank(rows[cell(column.position)])}
    kept, blank = [], []
    for column in columns:
        field = column.field
        stand_in = next((filled[name] for name in field.stand_ins if name in filled), None) if field else None
        is_optional = (not field.required or stand_in is not None) if field else column.name in KEYS
        if column.name in filled or column.name in context.groups or not is_optional:
            kept.append(column)
            continue
        blank.append(f"`{column.header}`")
        if field and stand_in and not field.derived:
            kept.append(replace(stand_in, name=column.name, field=field))
    if blank:
        context.log.note(f"set aside as blank: {', '.join(blank)}", label)
    return kept


def _is_blank(cells: pl.Series) -> bool:
    return not (cells.fill_nan(None) if cells.dtype.is_float() else cells).count()
