"""Blocks of rows, to one cleaned table. Pieces of one layout are judged together, as one file would be."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ksrules._errors import DataError, counted
from ksrules._read.cells.careful import Cleaned, clean_rows
from ksrules._read.context import KEYS, LINEAGE, Context, listed, quoted
from ksrules._read.layout.blanks import without_blank
from ksrules._read.layout.grid import cell, shown_as_percent, stored_number
from ksrules._read.model import UNCLASSIFIED, Origin, TableSpec
from ksrules._read.shapes.block import Block
from ksrules._read.shapes.wide import without_totals


def join(blocks: Sequence[Block], spec: TableSpec, label: str, context: Context, *, is_guess: bool) -> Cleaned:
    """`is_guess` says that the user did not ask for these pieces, so that any doubt about them is an error."""
    layouts: dict[object, list[Block]] = {}
    for block in blocks:
        origin = Origin(spec.name, block.label, block.paths, {c.name: c.header for c in block.columns})
        index = len(context.origins) - 1 if context.origins[-1:] == [origin] else context.add_origin(origin)
        block = _in_order(replace(block, rows=block.rows.with_columns(_source=pl.lit(index, pl.Int32))))
        layout = (*((c.name, c.shift) for c in block.columns), *block.rows.schema.items(), block.separator)
        layouts.setdefault(layout, []).append(block)
    parts = [_cleaned(same, spec, label, context) for same in layouts.values()]
    if len(blocks) == 1:
        return parts[0]
    frame = _stacked([part.frame for part in parts], spec, label, context)
    frame = _without_overlap(frame, spec, context, is_guess)
    return Cleaned(frame, frozenset(unit for part in parts for unit in part.period_units))


def _in_order(block: Block) -> Block:
    """With only the columns that are read, in positions that are the same for all pieces that have them."""
    present = set(block.rows.columns)
    cells = [
        pl.col(mark(cell(column.position))).alias(mark(cell(at)))
        for at, column in enumerate(block.columns)
        for mark in (str, stored_number, shown_as_percent)
        if mark(cell(column.position)) in present
    ]
    rows = block.rows.select(*cells, *LINEAGE, *({"_under"} & present))
    return replace(block, rows=rows, columns=[replace(c, position=at) for at, c in enumerate(block.columns)])


def _cleaned(blocks: Sequence[Block], spec: TableSpec, label: str, context: Context) -> Cleaned:
    first, rows = blocks[0], pl.concat([block.rows for block in blocks], rechunk=True)
    label = first.label if len(blocks) == 1 else label
    columns = without_blank(first.columns, rows, label, context)
    is_keyed = spec.key is not None
    if not (first.across and spec.wide):
        return clean_rows(rows, columns, context, first.separator, is_keyed=is_keyed)
    try:
        cleaned = clean_rows(rows, columns, context, first.separator, is_keyed=is_keyed, find_totals=False)
    except DataError:
        # Once more, with an origin for each column, so that the error names the very cell.
        rows = pl.concat([_by_column(block, context) for block in blocks])
        clean_rows(rows, columns, context, first.separator, is_keyed=is_keyed, find_totals=False)
        raise
    return replace(cleaned, frame=without_totals(cleaned.frame, spec.wide, label, context))


def _by_column(block: Block, context: Context) -> pl.DataFrame:
    origin, start = context.origins[block.rows["_source"][0]], len(context.origins)
    for header in block.across:
        context.add_origin(replace(origin, headers={name: own or header for name, own in origin.headers.items()}))
    return block.rows.with_columns(_source=(pl.col("_under") + start).cast(pl.Int32))


def _stacked(frames: Sequence[pl.DataFrame], spec: TableSpec, label: str, context: Context) -> pl.DataFrame:
    declared = {field.name for field in spec.fields}
    names = dict.fromkeys(name for frame in frames for name in frame.columns)
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    for name in names:
        lacking = [context.origins[frame["_source"][0]].label for frame in frames if len(frame) and name not in frame]
        message = f"this piece has no column `{name}`, which others have"
        if lacking and name in KEYS:
            raise DataError(message, place=lacking[0], hint="give all the pieces that column, or none")
        if lacking and (name in declared or name in context.groups):
            context.log.warn(f"{message}, so it is empty in its rows", listed(lacking), "check the header")
    if len({frame.schema.get("period") for frame in frames}) > 1:
        raise DataError("some pieces have dates for periods, and others numbers", place=label, hint="label them alike")
    frame = pl.concat(frames, how="diagonal").sort("_source", maintain_order=True)
    others = [name for name in frame.columns if name not in (*declared, *KEYS, *LINEAGE, "benchmark")]
    return frame.with_columns(pl.col(others).fill_null(UNCLASSIFIED))


def _without_overlap(frame: pl.DataFrame, spec: TableSpec, context: Context, is_guess: bool) -> pl.DataFrame:
    """Pieces that list the same thing for the same date would count it twice."""
    if spec.name == "classes" or frame["_source"].n_unique() < 2:
        return frame
    declared = [field.name for field in spec.fields if field.name in frame.columns]
    dates = [name for name in frame.columns if name == "period" or frame.schema[name] == pl.Date]
    keys = [name for name in frame.columns if name in (*KEYS, *declared, *context.groups)]
    # A table of one figure for each date and key is only looked up, so a copy of a row says nothing new.
    if spec.key is not None or any(f.required and spec.wide and f.name == spec.wide.figure for f in spec.fields):
        copies = pl.col("_source") != pl.col("_source").first().over(keys)
        if len(again := frame.filter(copies)):
            place = context.origins[again["_source"][0]].place(again["_row"][0])
            context.log.note(f"set aside as a copy from an earlier piece: {counted(len(again), 'row')}", place)
        frame = frame.filter(~copies)
    # In a list of events, only the same figures make a copy.
    if spec.wide or not set(dates) - {"period"}:
        keys = [name for name in keys if frame.schema[name] != pl.Float64]
    keys = [name for name in frame.columns if name in (*KEYS, *spec.key)] if spec.key is not None else keys
    first = pl.col("_source").first().over(keys) if keys else pl.col("_source").first()
    again = frame.with_columns(_first=first).filter(pl.col("_source") != pl.col("_first"))
    if again.is_empty():
        return frame
    row = again.row(0, named=True)
    what = ", ".join(f"{name} {quoted(row[name])}" for name in keys[:4] if row[name] is not None) or "this"
    more = f", and so for {counted(len(again) - 1, 'more row')}" if len(again) > 1 else ""
    message = f"{what} is also in {context.origins[row['_first']].label}{more}"
    place = context.origins[row["_source"]].place(row["_row"])
    if is_guess:
        raise DataError(message, place=place, hint=f"if only one sheet is the table, name that sheet `{spec.name}`")
    if not dates:
        hint = (
            f"if the pieces are periods, put a date in each name, as in {spec.name}_2024-01, or add a column `period`"
        )
        raise DataError(f"the pieces have no dates, and {message}", place=place, hint=hint)
    context.log.warn(message, place, "remove one if it is a copy; for two accounts, add a column `account`")
    return frame
