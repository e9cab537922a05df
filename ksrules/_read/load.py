"""One source, to one table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ksrules._read.cells.careful import Cleaned, clean_rows
from ksrules._read.context import LINEAGE, Context, rows_named
from ksrules._read.engine import POLARS, Engine
from ksrules._read.layout.blanks import without_blank
from ksrules._read.layout.headers import Matcher
from ksrules._read.layout.total_rows import withdraw_offer
from ksrules._read.model import TableSpec
from ksrules._read.shapes.block import Block
from ksrules._read.shapes.dating import dated
from ksrules._read.shapes.opening import blocks_of, in_pieces, opened, takes_date_from_name, wide_frame
from ksrules._read.shapes.pieces import join
from ksrules._read.sources import scans
from ksrules._read.sources.finding import Frame, ParquetFiles, Pieces, Source, TextFile
from ksrules._read.sources.frames import Typed, is_spark, open_frame, open_parquet
from ksrules._read.sources.parts import current_parts
from ksrules._read.table import Table


def load(spec: TableSpec, source: Source, context: Context, engine: Engine, careful: bool) -> Table | None:
    """None if the source has a header and no rows."""
    if spec.name == "returns":
        withdraw_offer(context.log)
    matcher = Matcher(spec, context)
    is_lookup = spec.key is not None or spec.name == "classes"
    engine = POLARS if is_lookup else engine
    if isinstance(source, ParquetFiles):
        source = replace(source, paths=tuple(current_parts(source, context.log)))
    source = in_pieces(opened(source, matcher), matcher)
    may_scan = not careful and not is_lookup and not takes_date_from_name(source, spec)
    if isinstance(source, TextFile) and may_scan and engine.is_local and (table := scans.scan_text(source, matcher)):
        return table
    if not isinstance(source, Frame | ParquetFiles):
        return _from_blocks(blocks_of(source, spec, context), source, matcher, engine)
    if block := wide_frame(source, matcher):
        return _from_blocks([block], source, matcher, engine)
    is_remote = isinstance(source, Frame) and is_spark(source.frame)
    if not engine.is_local and may_scan and (is_remote or isinstance(source, ParquetFiles)):
        from ksrules._read.streaming.on_spark import scan_on_spark

        if table := scan_on_spark(source, matcher, engine):
            return table
    typed = open_parquet(source, matcher) if isinstance(source, ParquetFiles) else open_frame(source, matcher)
    if may_scan and engine.is_local and (table := scans.scan_typed(typed, matcher)):
        return table
    return _from_typed(typed, matcher, engine)


def _from_blocks(blocks: Sequence[Block], source: Source, matcher: Matcher, engine: Engine) -> Table | None:
    spec, context = matcher.spec, matcher.context
    if not (blocks := [block for block in blocks if len(block.rows)]):
        return None
    blocks = dated(blocks, spec, context, in_pieces=isinstance(source, Pieces) or len(blocks) > 1)
    cleaned = join(blocks, spec, source.label, context, is_guess=isinstance(source, Pieces) and source.is_guess)
    return _held(cleaned, source.label, spec, engine)


def _from_typed(typed: Typed, matcher: Matcher, engine: Engine) -> Table | None:
    rows = typed.collect()
    # A frame that was read from a sheet has the sheet's blank rows and columns.
    cells = rows.drop(LINEAGE).fill_nan(None)
    if cells.width and all(cells.null_count().row(0)):
        blank = cells.select(pl.all_horizontal(pl.all().is_null())).to_series()
        if blank.any():
            matcher.context.log.note("set aside as blank", f"{typed.label}, {rows_named(rows['_row'].filter(blank))}")
            rows = rows.filter(~blank)
    if rows.is_empty():
        return None
    columns = without_blank(typed.columns, rows, typed.label, matcher.context)
    cleaned = clean_rows(rows, columns, matcher.context, None, is_keyed=matcher.spec.key is not None)
    return _held(cleaned, typed.label, matcher.spec, engine)


def _held(cleaned: Cleaned, label: str, spec: TableSpec, engine: Engine) -> Table:
    frame = cleaned.frame.rechunk()
    names = tuple(name for name in frame.columns if name not in LINEAGE)
    return Table(spec, label, names, frame, len(frame), engine, period_units=cleaned.period_units)
