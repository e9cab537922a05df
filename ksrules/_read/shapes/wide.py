"""A table with dates along one edge and keys along the other, to a row for each cell."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ksrules._errors import DataError, counted
from ksrules._read.cells.labels import as_text
from ksrules._read.context import KEYS, Context, listed, quoted, rows_named
from ksrules._read.layout.grid import HEAD_ROWS, Grid, cell, shown_as_percent, stored_number
from ksrules._read.layout.headers import Column, Matcher, header_shift
from ksrules._read.layout.locate import Header, Row, check_widths, data_rows, warn_of_scale_in_title
from ksrules._read.layout.totals import declares_total
from ksrules._read.model import FieldSpec, Wide, column_name
from ksrules._read.shapes.block import Block
from ksrules._read.shapes.edges import NO_ROW, Edges, find_edges

_WORDS_FOR_CELLS = ("cells", "cell", "value", "values", "")


def unpivot_grid(grid: Grid, matcher: Matcher, label: str) -> Block | None:
    """None unless the table may come wide, and does."""
    wide, context = matcher.spec.wide, matcher.context
    if not wide or not (head := grid.head()) or not (edges := find_edges(head, wide, matcher)):
        return None
    top, rows = head[edges.header], grid.cells[edges.first :]
    # Blank rows and footnotes are told by the side, and by whether there is anything beside it.
    outline = rows.select("_row", c0=cell(edges.side), c1=pl.coalesce(map(cell, edges.cells)))
    figure = FieldSpec("", "number") if wide.figure else None
    pair = [Column("", 0, ""), Column("", 1, "", field=figure)]
    kept = data_rows(outline, 2, [top[edges.side], top[edges.cells[0]]], pair, label, context)
    rows = rows.filter(pl.col("_row").is_in(kept["_row"].implode()))
    if "_width" in rows.columns:
        check_widths(rows, grid, Header(edges.header, top, 0), label, context)
    block = _unpivot(top, rows, edges, wide, matcher, label)
    warn_of_scale_in_title(head[: edges.header], block.columns, label, context)
    return replace(block, separator=grid.separator or "")


def unpivot_frame(frame: pl.LazyFrame, matcher: Matcher, label: str) -> Block | None:
    wide, schema = matcher.spec.wide, frame.collect_schema()
    if (
        not wide
        or not schema
        or any(t.is_nested() or t in (pl.Object, pl.Binary, pl.Duration) for t in schema.values())
    ):
        return None
    sample = frame.head(HEAD_ROWS).collect().fill_nan(None).cast(pl.String)
    head: list[Row] = [[name.strip() or None for name in sample.columns], *sample.rows()]
    if not (edges := find_edges(head, wide, matcher)) or edges.header:
        return None
    rows = frame.rename({name: cell(at) for at, name in enumerate(schema)}).collect()
    return _unpivot(head[0], rows.with_columns(_row=pl.int_range(1, pl.len() + 1)), edges, wide, matcher, label)


def _unpivot(top: Row, rows: pl.DataFrame, edges: Edges, wide: Wide, matcher: Matcher, label: str) -> Block:
    cells = _headed(top, rows, edges.cells, label)
    along = [top[at] or "" for at in cells]
    corner = top[edges.side]
    figure = _figure(wide, corner, top, matcher, label)
    # The columns beside the cells stay. The headers over the cells, and the cells, become two more.
    taken = {*edges.cells, edges.side}
    headers = [None if at in taken else text for at, text in enumerate(top)]
    side, other = (wide.date, wide.key) if edges.dates_down else (wide.key, wide.date)
    is_named = matcher.input_of(corner) == side or (not edges.dates_down and _is_group(corner, matcher.context))
    headers[edges.side] = corner if is_named else side
    columns = []
    for column in matcher.columns([*headers, other, figure], label):
        if column.position > len(top):
            # An empty cell is no row, so an error value must not pass as one.
            field = column.field and replace(column.field, empty_has_meaning=True)
            column = replace(column, field=field, shift=header_shift(corner or ""))
        columns.append(replace(column, header="") if column.position >= len(top) else column)

    values = [rows[cell(at)] for at in cells]
    is_numeric = all(column.dtype.is_numeric() or not column.count() for column in values)
    stacked = {cell(len(top) + 1): _stacked(values, pl.Float64() if is_numeric else pl.String())}
    for mark in (stored_number, shown_as_percent):
        if mark(cell(edges.side)) in rows.columns:
            stacked[mark(cell(len(top) + 1))] = pl.concat([rows[mark(cell(at))] for at in cells])
    index, value = pl.int_range(pl.len(), dtype=pl.UInt32), pl.col(cell(len(top) + 1))
    # As a label, NA is a name.
    no_row = NO_ROW if wide.figure else r"(?i)^(?:#?n/a|-+)$"
    long = pl.DataFrame(stacked).with_columns(_at=index % max(len(rows), 1), _under=index // max(len(rows), 1))
    long = long.filter(value.is_not_nan() if is_numeric else ~value.str.contains(no_row))
    beside = rows.select("_row", *{cell(column.position) for column in columns if column.position < len(top)})
    long = long.drop("_at").hstack(beside[long["_at"]])
    long = long.with_columns(pl.Series(cell(len(top)), along, pl.String).gather(long["_under"]))
    if len(bare := long.filter(pl.col(cell(edges.side)).is_null())["_row"].unique().sort()):
        raise DataError(
            f"the {side} is empty", place=f"{label}, {rows_named(bare)}", hint="fill it in, or delete the row"
        )

    sides = as_text(rows[cell(edges.side)].head(1)).to_list() or [""]
    matcher.context.log.note(
        f"read as a wide table: `{side}` down the side ({counted(len(rows), 'row')}, from {quoted(sides[0])}), "
        f"`{other}` across the top ({counted(len(along), 'column')}, from {quoted(along[0] if along else '')}), "
        f"`{figure}` in the cells",
        label,
        _other_figures(wide, figure, matcher),
    )
    return Block(label, (), columns, long, None, across=along)


def _stacked(columns: Sequence[pl.Series], dtype: pl.DataType) -> pl.Series:
    return pl.concat([pl.Series(dtype=dtype), *(column.cast(dtype) for column in columns)], rechunk=True)


def _headed(top: Row, rows: pl.DataFrame, cells: Sequence[int], label: str) -> list[int]:
    if bare := next((at for at in cells if not top[at] and rows[cell(at)].count()), None):
        raise DataError(f"column {bare + 1} has figures and no header", place=label, hint="name it, or delete it")
    headed = [at for at in cells if top[at]]
    if doubled := [quoted(text) for text, count in Counter(top[at] for at in headed).items() if count > 1]:
        raise DataError(f"{listed(doubled)} is there more than once", place=label, hint="keep one column for each")
    return headed


def _is_group(header: str | None, context: Context) -> bool:
    return header is not None and column_name(header) in context.groups


def _figure(wide: Wide, corner: str | None, top: Row, matcher: Matcher, label: str) -> str:
    """What the cells hold: what --map says, else the corner, else the table's usual figure."""
    spec, context = matcher.spec, matcher.context
    if wide.figure:
        choices = [field.name for field in spec.fields if field.kind in ("ratio", "number")]
    else:
        declared = {field.name for each in context.specs for field in each.fields}
        asked = [column_name(name) for name in (*context.options.by, *context.options.segment)]
        choices = [name for name in dict.fromkeys([*asked, *context.groups]) if name not in (wide.key, *KEYS)]
    for name, (key, header) in matcher.maps.items():
        # Without the table's name, the option may be meant for a column of another table.
        is_ours = "." in key or header == corner or column_name(header) in (*_WORDS_FOR_CELLS, wide.figure)
        if name in choices and is_ours and (header == corner or header not in top):
            context.maps_used.add(key)
            return column_name(header) if name == wide.figure and column_name(header) in choices else name
    if (named := matcher.input_of(corner)) in choices:
        return str(named)
    if wide.figure:
        return wide.figure
    likely = [name for name in choices if name in asked and name not in declared] or choices
    if len(likely) != 1:
        hint = f"name it in the corner cell, or pass --map {spec.name}.{likely[-1] if likely else 'COLUMN'}=cells"
        raise DataError("cannot tell which column the cells of this wide table are", place=label, hint=hint)
    return likely[0]


def _other_figures(wide: Wide, figure: str, matcher: Matcher) -> str:
    usual = matcher.fields.get(figure)
    if figure != wide.figure or usual is None or usual.required or figure in matcher.maps:
        return ""
    other = next((field.name for field in matcher.spec.fields if field.kind == "number"), None)
    return f"if they hold another column, say which, as in --map {matcher.spec.name}.{other}=cells" if other else ""


def without_totals(frame: pl.DataFrame, wide: Wide, label: str, context: Context) -> pl.DataFrame:
    """Cleaned rows, less those of a key that is called a total and is the sum of the others on every date."""
    figures = [name for name, dtype in frame.schema.items() if dtype == pl.Float64]
    if wide.key not in frame.columns or not figures or not (suspect := declares_total(frame[wide.key])).any():
        return frame
    value, scope = pl.col(figures[-1]), [name for name in ("account", wide.date) if name in frame.columns]
    others = value * ~pl.col("_suspect")
    fits = (value - others.sum().over(scope)).abs() <= 0.005 * others.abs().sum().over(scope)
    judged = frame.with_columns(_suspect=suspect).with_columns(_fits=fits).filter("_suspect")
    totals = judged.filter(pl.col("_fits").all().over(wide.key))[wide.key].unique().sort()
    if len(totals):
        context.log.note(f"set aside as a total of the others: {listed([*map(quoted, totals)])}", label)
    return frame.filter(~pl.col(wide.key).is_in(totals.implode()))
