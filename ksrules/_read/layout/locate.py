"""Where in a grid the table is: its header, and the rows that hold data."""

from __future__ import annotations

import re
from collections.abc import Sequence

import polars as pl

from ksrules._errors import DataError
from ksrules._frozen import frozen
from ksrules._read.context import Context, quoted, rows_named
from ksrules._read.layout.grid import Grid, cell
from ksrules._read.layout.headers import Column, Matcher, header_shift

Row = Sequence[str | None]
_UNIT = re.compile(
    r"[(\[]?(?:in )?(?:%|pct|per ?cent|bps?|basis points|decimal|ratio|fraction|number|amount|units?|days|local|base"
    r"|[$€£¥]|(?!NAN|NIL|ERR|TB[ACD]|INF)(?-i:[A-Z]{3}))[)\]]?",
    re.IGNORECASE,
)
_SCALED_TITLE = re.compile(r"(?:\bin |\()(?:%|per ?cent|bps?\b|basis points)|^%$", re.IGNORECASE)
_REMARK = (
    r"(?i)^(?:[*†‡¹²³©#]|```|//|\(?\d\) |\[\d\]|(?:sources?|notes?|disclaimer|generated|printed|page|end of"
    r"|eof|trailer|(?:row|record) count|\d+ (?:rows|records))\b)"
)
_FIGURE = r"^[^\p{L}]*\d[^\p{L}]*(?:[eE][+-]?\d+)?$"
_FOOTNOTE_ROWS = 300
_MOST_JOINED = 300
_NO_LABEL = r"^[-–—]+$"


def is_figure(text: str | None) -> bool:
    """Whether a cell could be a number, in any of its forms."""
    return bool(text and re.fullmatch(r"(?:[A-Z]{3} ?)?[\W\d]*\d[\W\d]*(?:[eE][+-]?\d+| ?bps?| ?[A-Z]{3})?", text))


@frozen
class Header:
    """`row` is the index of the header's last row."""

    row: int
    cells: Row
    score: int


def find_header(rows: Sequence[Row], matcher: Matcher) -> Header:
    """The row, or pair of rows, that names most inputs; failing that, the first of the fullest."""
    best, fullest = Header(0, (), 0), (0, 0)
    for index, row in enumerate(rows):
        may_join = index and 0 < sum(map(bool, row)) <= _MOST_JOINED
        candidates = [row, _joined(rows[index - 1], row, matcher)] if may_join else [row]
        for cells in candidates:
            rank = (matcher.score(cells), sum(map(bool, row)))
            # Among rows that name as many inputs the first stands, unless it is a line like `Date:, 31 March`.
            if rank[0] > fullest[0] or (rank[0] == fullest[0] and rank[1] > fullest[1] and _gives_way(best, matcher)):
                best, fullest = Header(index, cells, rank[0]), rank
        if best.score > 1 and index > best.row + 1 and matcher.is_satisfied(best.cells):
            break
    return best


def _gives_way(header: Header, matcher: Matcher) -> bool:
    return header.score < 2 and not (header.score and matcher.is_satisfied(header.cells))


def _joined(upper: Row, lower: Row, matcher: Matcher) -> Row:
    """Two rows as one header. A heading in the upper one reaches over the empty cells to its right."""
    cells: list[str | None] = []
    heading = None
    for position, below in enumerate(lower):
        above = upper[position] if position < len(upper) else None
        above = None if above and above.endswith(":") else above  # `Account:` labels a value, not a column.
        heading = above or heading
        both = [f"{heading} {below}", f"{below} {heading}"] if heading and below else []
        cells.append(next(filter(matcher.expects, both), below or above))
    return cells


def locate(grid: Grid, matcher: Matcher, label: str) -> tuple[list[Column], pl.DataFrame]:
    """The columns, and the rows under the header that are data."""
    context, head = matcher.context, grid.head()
    header = find_header(head, matcher)
    if not any(header.cells):
        raise DataError("there is no table here", place=label, hint="give a header row, and rows of data under it")
    place = f"{label}, row {grid.cells['_row'][header.row]}"
    columns = matcher.columns(header.cells, place)
    start = header.row + 1
    if start < len(head) and _is_units(head[start], columns):
        units = [header_shift(f"({text})") if text else 0 for text in head[start]]
        columns = matcher.columns(header.cells, place, units)
        context.log.note("the row under the header is read as its units", f"{label}, row {grid.cells['_row'][start]}")
        start += 1
    warn_of_scale_in_title(head[: header.row], columns, label, context)
    rows = data_rows(grid.cells[start:], grid.width, head[header.row], columns, label, context)
    if "_width" in rows.columns:
        check_widths(rows, grid, header, label, context)
    return columns, _without_placeholders(rows, columns, label, context)


def _without_placeholders(rows: pl.DataFrame, columns: Sequence[Column], label: str, context: Context) -> pl.DataFrame:
    """Exports put a dash for an id or figure that a row lacks, and `<0.01%` for one that they do not state."""
    for column in columns:
        name = cell(column.position)
        if column.fallbacks:
            ids = [pl.col(cell(at)) for at in (column.position, *column.fallbacks)]
            value = pl.coalesce(*(pl.when(~text.str.contains(_NO_LABEL)).then(text) for text in ids), ids[0])
            what = f"where {quoted(column.header)} has no `{column.name}`, the next such column gives it"
        elif column.is_number and column.field and column.field.spellings and not column.field.required:
            value = pl.when(~pl.col(name).str.contains(rf"{_NO_LABEL}|^< ?0[.,]\d+ ?%?$")).then(name)
            what = f"a dash or a bound such as `<0.01%` under {quoted(column.header)} is read as empty"
        else:
            continue
        if len(changed := rows.filter(value.ne_missing(pl.col(name)))["_row"]):
            context.log.note(what, f"{label}, {rows_named(changed)}")
            rows = rows.with_columns(value.alias(name))
    return rows


def _is_units(row: Row, columns: Sequence[Column]) -> bool:
    units = [text for column in columns if column.is_number and (text := row[column.position]) and text != "-"]
    return bool(units) and all(map(_UNIT.fullmatch, units))


def warn_of_scale_in_title(titles: Sequence[Row], columns: Sequence[Column], label: str, context: Context) -> None:
    title = next((text for row in titles for text in row if text and _SCALED_TITLE.search(text)), None)
    if title and not context.options.percent and not any(column.shift for column in columns):
        hint = "if figures with no sign are percentages, pass --percent or add (%) to their headers"
        context.log.warn(f"the title {quoted(title)} does not scale the figures under it", label, hint)


def data_rows(
    rows: pl.DataFrame, width: int, header: Row, columns: Sequence[Column], label: str, context: Context
) -> pl.DataFrame:
    cells = [pl.col(cell(position)) for position in range(width)]
    numbers = [pl.col(cell(column.position)) for column in columns if column.is_number]
    first = pl.coalesce(cells)
    filled = pl.sum_horizontal(text.is_not_null() for text in cells)
    no_figures = ~pl.any_horizontal(False, *(text.str.contains(_FIGURE).fill_null(False) for text in numbers))
    blank = pl.all_horizontal(text.str.contains(r"^[-–—=_:+ ]+$").fill_null(True) for text in cells)
    repeated = pl.all_horizontal(
        pl.col(cell(column.position)).str.to_lowercase().eq_missing((header[column.position] or "").lower())
        for column in sorted(columns, key=lambda column: not column.is_number)[:2]
    )
    comment = first.str.contains(r"^(?:#(?: |$)|```)") & (no_figures if numbers else filled == 1)
    kinds = rows.select(
        "_row",
        blank=blank,
        repeated=repeated,
        comment=comment.fill_null(False),
    )
    rows = rows.filter(~(kinds["blank"] | kinds["repeated"] | kinds["comment"]))
    if not rows.is_empty():
        footnotes = _footnotes(rows, cells, filled, no_figures if numbers else filled == 1)
        if len(footnotes):
            text = rows.select(first)[-len(footnotes)].item()
            context.log.note(f"set aside as a footnote: {quoted(text)}", f"{label}, {rows_named(footnotes)}")
            rows = rows.head(-len(footnotes))
        kinds = kinds.with_columns(pl.col("blank") & pl.col("_row").is_between(rows["_row"][0], rows["_row"][-1]))
    for kind, what in (("blank", "blank"), ("repeated", "a repeat of the header"), ("comment", "a comment")):
        if kinds[kind].any() and not rows.is_empty():
            context.log.note(f"set aside as {what}", f"{label}, {rows_named(kinds.filter(kind)['_row'])}")
    return rows


def _footnotes(rows: pl.DataFrame, cells: Sequence[pl.Expr], filled: pl.Expr, no_figures: pl.Expr) -> pl.Series:
    """The last rows, from one that reads as a remark, where none has a figure. A data row cut short stays."""
    if not rows.tail(1).select(no_figures).item():
        return rows["_row"].clear()
    first = pl.coalesce(cells)
    tail = rows.tail(_FOOTNOTE_ROWS).select(
        "_row",
        text=first,
        bare=no_figures.cast(pl.UInt8).cum_min(reverse=True) == 1,
        remark=first.str.contains(_REMARK)
        | (first.str.contains(r"\p{L}") & (pl.col("_row").diff() > 1) & (filled <= 2))
        | ((filled == 1) & first.str.contains(r"\p{L}.*:|\p{L}\S*(?: \S+){3}")),
        later=pl.int_range(pl.len()) > 0,
    )
    opens = pl.col("bare") & pl.col("remark").fill_null(False) & pl.col("later")
    return tail.filter(opens.cum_sum() > 0)["_row"]


def check_widths(rows: pl.DataFrame, grid: Grid, header: Header, label: str, context: Context) -> None:
    """In a text file, a row of another width than the header's has its cells under the wrong names."""
    named = max(position for position, text in enumerate(header.cells) if text) + 1
    width = grid.cells["_width"][header.row]
    beyond = pl.any_horizontal(False, *(pl.col(cell(i)).is_not_null() for i in range(named, grid.width)))
    # An extra separator in a row whose last cell is empty shows only in its width.
    odd = beyond | (pl.col("_width") > pl.col("_width").median())
    if len(wide := rows.filter((pl.col("_width") > width) & odd)):
        raise DataError(
            f"a row has {wide['_width'][0]} cells, and the header {width}",
            place=f"{label}, {rows_named(wide['_row'])}",
            hint=f"put quotation marks around a value that holds `{grid.separator}`, or give every column a header",
        )
    if len(short := rows.filter(pl.col("_width") < named)):
        context.log.warn(
            f"a row has {short['_width'][0]} cells, and the header {named}: the last are taken as empty",
            f"{label}, {rows_named(short['_row'])}",
            "check that no cell was left out, and that the file is whole",
        )
