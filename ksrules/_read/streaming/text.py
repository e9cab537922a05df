"""A big text file, parsed once, a block at a time.

Rows of the usual width that have a figure, and no cell in doubt, are data. All others, and both ends of the file,
make up an excerpt that is judged as a small file is: titles, footnotes and slid cells have no rules of their own here.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl

from ksrules._errors import DataError, KsrulesError, Log
from ksrules._read.cells.careful import clean_rows
from ksrules._read.layout.grid import Grid, cell, trimmed
from ksrules._read.layout.headers import Matcher
from ksrules._read.layout.locate import find_header, locate
from ksrules._read.model import Origin
from ksrules._read.shapes.dating import date_column
from ksrules._read.shapes.sections import sections
from ksrules._read.shapes.wide import unpivot_grid
from ksrules._read.sources.delimited import split_at, split_text
from ksrules._read.sources.finding import TextFile
from ksrules._read.sources.frames import Typed
from ksrules._read.streaming import survey
from ksrules._read.streaming.blocks import Decoder, Store, blocks, is_regular
from ksrules._read.streaming.figures import styles_of

_MOST_EXCERPT_ROWS = 1_000_000
_LAST_ROW = "end"


class _Unsure(Exception):
    """Only the whole file, read cell by cell, can say what this means."""


def open_text(source: TextFile, matcher: Matcher) -> Typed | None:
    """None for a file that has to be read whole."""
    try:
        reader = _Reader(source, matcher)
    except (_Unsure, KsrulesError, OSError):
        return None
    return reader.finished()


class _Reader:
    def __init__(self, source: TextFile, matcher: Matcher) -> None:
        self._source, self._matcher = source, matcher
        self._decoder = Decoder(source.label, matcher.context.log, matcher.context.options.encoding)
        self._store = Store()
        self._excerpt: list[pl.DataFrame] = []
        for block, is_last in self._blocks(source.path):
            cells = None if is_last else self._regular(block)
            self._add(self._irregular(block, is_last) if cells is None else cells, is_last)
        self._grid = self._joined()

    def finished(self) -> Typed | None:
        context, label = self._matcher.context, self._source.label
        columns, rows = locate(self._grid, self._matcher, label)
        figures, _, is_doubtful = self._figures(rows)
        if columns != self._columns:
            return None
        origin = Origin(self._matcher.spec.name, label, (self._source.path,), {c.name: c.header for c in columns})
        source = pl.lit(context.add_origin(origin), pl.Int32)
        if is_doubtful.any():
            if self._store.size > survey.HELD_IN_DOUBT_ROWS:
                self._refuse_text(rows.with_columns(_source=source))
            return None
        is_first = pl.col("_row") <= len(self._excerpt[0])
        kept = rows.with_columns(figures).select(self._kept)
        scan = pl.concat([kept.filter(is_first).lazy(), *self._store.scans(), kept.filter(~is_first).lazy()])
        return Typed(label, columns, scan.with_columns(_source=source), self._store.size + len(kept), is_text=True)

    def _refuse_text(self, rows: pl.DataFrame) -> None:
        """A cell that is no number in any style is refused without the whole file being held, unless in a total."""
        quiet = survey.traceless(self._matcher.context)
        try:
            clean_rows(rows, self._columns, quiet, self._separator, is_keyed=False)
        except DataError as error:
            about_totals = (entry for entry in quiet.log.entries if "total" in entry.message)
            if all(problem._kind in ("text", "no value") for problem in error.problems) and not any(about_totals):
                raise

    def _blocks(self, path: Path) -> Iterator[tuple[bytes, bool]]:
        """Those after the first, which shows how to read them."""
        for at, (block, is_last) in enumerate(blocks(path)):
            if at:
                yield self._decoder.as_utf8(block), is_last
            elif is_last or b"\x00" in block[:400]:  # Lines that end in a bare CR, or UTF-16.
                raise _Unsure
            else:
                self._start(self._decoder.as_utf8(block).decode("utf-8-sig"))

    def _start(self, text: str) -> None:
        # What the first rows have to say is said once the excerpt is whole.
        quiet, label = Matcher(self._matcher.spec, replace(self._matcher.context, log=Log())), self._source.label
        grid = split_text(text + _LAST_ROW, label, lambda rows: find_header(rows, quiet).score)
        head = _without_last_row(grid)
        if unpivot_grid(replace(grid, cells=head), quiet, label):
            raise _Unsure
        self._columns, rows = locate(replace(grid, cells=head), quiet, label)
        if date_column(quiet.spec, in_pieces=False) not in (None, *(column.name for column in self._columns)):
            raise _Unsure  # A title may give the date.
        numbers = [column for column in self._columns if column.is_number]
        self._positions = sorted({column.position for column in self._columns})
        self._width = int(rows.select(pl.col("_width").median()).item() or 0)
        has_two_uses = {c.position for c in numbers} & {c.position for c in self._columns if not c.is_number}
        if not numbers or has_two_uses or self._width <= max(1, self._positions[-1]):
            raise _Unsure
        self._separator = grid.separator or ","
        styles = styles_of(rows, numbers, quiet.context.options, self._separator)
        self._styles = {cell(style.column.position): style for style in styles}
        if len({(style.column.position, style.shift) for style in styles}) > len(self._styles):
            raise _Unsure
        self._kept = [*map(cell, self._positions), "_row"]
        self._spare = [cell(position) for position in range(self._positions[-1] + 1, self._width)]
        self._parses_directly = [name for name, style in self._styles.items() if style.is_plain]
        self._excerpt.append(head)
        self._next_row = len(head) + 1

    def _regular(self, block: bytes) -> pl.DataFrame | None:
        """The cells of a block whose lines are all alike, with plain numbers parsed if every row has one."""
        if not is_regular(block, self._separator, self._width):
            return None
        if self._parses_directly:
            cells = self._parsed(block, self._parses_directly)
            if cells is not None and self._are_all_data(cells):
                return cells.fill_nan(None)
            self._parses_directly = []  # What one block has, such as `n/a`, the next is likely to have too.
        return self._parsed(block, [])

    def _parsed(self, block: bytes, numbers: list[str]) -> pl.DataFrame | None:
        schema = {name: pl.Float64 if name in numbers else pl.String for name in map(cell, range(self._width))}
        try:
            cells = pl.read_csv(block, has_header=False, separator=self._separator, schema=schema)
        except (pl.exceptions.PolarsError, OSError):
            return None
        rows = pl.int_range(self._next_row, self._next_row + pl.len(), dtype=pl.Int64)
        return cells.with_columns(_row=rows, _width=pl.lit(self._width, pl.UInt32))

    def _are_all_data(self, cells: pl.DataFrame) -> bool:
        figures = pl.col(self._parses_directly)
        is_sound = pl.any_horizontal(figures.is_finite()) & ~pl.any_horizontal(figures.is_infinite().fill_null(False))
        return bool(cells.select((is_sound & ~self._has_spare_cell()).all(ignore_nulls=False)).item())

    def _has_spare_cell(self) -> pl.Expr:
        return pl.any_horizontal(False, *(pl.col(name).is_not_null() for name in self._spare))

    def _irregular(self, block: bytes, is_last: bool) -> pl.DataFrame:
        text = block.decode() + _LAST_ROW * (not is_last)
        grid = split_at(self._separator, text, self._source.label, self._next_row)
        absent = (pl.lit(None, pl.String).alias(cell(position)) for position in range(grid.width, self._width))
        return (grid.cells if is_last else _without_last_row(grid)).with_columns(absent)

    def _add(self, cells: pl.DataFrame, is_last: bool) -> None:
        self._next_row += len(cells)
        if is_last:
            self._excerpt.append(cells)
            return
        figures, has_figure, is_doubtful = self._figures(cells)
        is_data = cells.select(~self._has_spare_cell() & (pl.col("_width") == self._width) & has_figure).to_series()
        is_data &= ~is_doubtful
        self._store.add(cells.with_columns(figures).select(self._kept).filter(is_data))
        if not is_data.all():
            self._excerpt.append(cells.filter(~is_data).with_columns(trimmed(pl.col(pl.String)).name.keep()))
            if sum(map(len, self._excerpt)) > _MOST_EXCERPT_ROWS:
                raise _Unsure

    def _figures(self, cells: pl.DataFrame) -> tuple[list[pl.Series], pl.Series, pl.Series]:
        """The number columns; which rows have a figure; and which have a cell in doubt."""
        figures = []
        has_figure = is_doubtful = pl.repeat(False, len(cells), eager=True)
        for name, style in self._styles.items():
            values = cells[name]
            if values.dtype == pl.String:
                values, doubts = style.read(values)
                values, is_doubtful = values.fill_nan(None), is_doubtful | doubts
            has_figure = has_figure | values.is_not_null()
            figures.append(values.alias(name))
        return figures, has_figure, is_doubtful

    def _joined(self) -> Grid:
        cells = pl.concat(self._excerpt, how="diagonal_relaxed")
        # A row is too wide or too short by the standard of most rows, which in the excerpt must be the file's own.
        if cells.filter(pl.col("_width") > 1)["_width"].median() != self._width:
            raise _Unsure
        grid = Grid(cells, cells.width - 2, self._separator)
        if len(sections(grid, self._matcher)) > 1:
            raise _Unsure
        return grid


def _without_last_row(grid: Grid) -> pl.DataFrame:
    """A line was added, to show that the block does not end inside quotation marks."""
    if grid.cells[cell(0)][-1] != _LAST_ROW:
        raise _Unsure
    return grid.cells.head(-1)
