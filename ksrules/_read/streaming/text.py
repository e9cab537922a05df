"""A big text file, parsed once, a block at a time.

Rows of the usual width that have a figure, and no cell in doubt, are data. All others, and both ends of the file,
make up an excerpt that is judged as a small file is: titles, footnotes and slid cells have no rules of their own here.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import polars as pl

from ksrules._errors import DataError, KsrulesError, Log
from ksrules._read.cells.careful import clean_rows
from ksrules._read.context import KEYS
from ksrules._read.layout.grid import Grid, cell
from ksrules._read.layout.headers import Matcher
from ksrules._read.layout.locate import find_header, locate
from ksrules._read.model import Origin
from ksrules._read.shapes.dating import date_column
from ksrules._read.shapes.sections import sections
from ksrules._read.shapes.wide import unpivot_grid
from ksrules._read.sources.delimited import split_text
from ksrules._read.sources.finding import TextFile
from ksrules._read.sources.frames import Typed
from ksrules._read.streaming import survey
from ksrules._read.streaming.blocks import Decoder, Store, blocks
from ksrules._read.streaming.figures import styles_of
from ksrules._read.streaming.sifting import LAST_ROW, Sieve, Sifted, Unsure, without_last_row

_MOST_EXCERPT_ROWS = 1_000_000
_AT_ONCE = 2
_SHORTEST_RUN = 20


def open_text(source: TextFile, matcher: Matcher) -> Typed | None:
    """None for a file that has to be read whole."""
    try:
        reader = _Reader(source, matcher)
    except (Unsure, KsrulesError, OSError):
        return None
    return reader.finished()


class _Reader:
    def __init__(self, source: TextFile, matcher: Matcher) -> None:
        self._source, self._matcher = source, matcher
        self._decoder = Decoder(source.label, matcher.context.log, matcher.context.options.encoding)
        self._store = Store()
        self._excerpt: list[pl.DataFrame] = []
        self._is_hopeful = True
        # Part of the work on a block takes one core, so a few are in hand at once.
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            waiting: deque[Future[Sifted]] = deque()
            for block, is_last in self._blocks(source.path):
                if not is_last:
                    waiting.append(pool.submit(self._sieve.sifted, block, self._is_hopeful))
                while len(waiting) > (0 if is_last else _AT_ONCE):
                    self._add(waiting.popleft().result())
                if is_last:
                    self._excerpt.append(self._sieve.split(block.decode(), self._next_row).cells)
        self._grid = self._joined()

    def finished(self) -> Typed | None:
        context, label = self._matcher.context, self._source.label
        columns, rows = locate(self._grid, self._matcher, label)
        figures, _, is_doubtful = self._sieve.figures(rows)
        if columns != self._columns:
            return None
        origin = Origin(self._matcher.spec.name, label, (self._source.path,), {c.name: c.header for c in columns})
        source = pl.lit(context.add_origin(origin), pl.Int32)
        if is_doubtful.any():
            if self._store.size > survey.HELD_IN_DOUBT_ROWS:
                self._refuse_text(rows.with_columns(_source=source))
            return None
        is_first = pl.col("_row") <= len(self._excerpt[0])
        kept = self._sieve.kept(rows.with_columns(figures))
        scan = pl.concat([kept.filter(is_first).lazy(), *self._store.scans(), kept.filter(~is_first).lazy()])
        return Typed(label, columns, scan.with_columns(_source=source), self._store.size + len(kept), is_text=True)

    def _refuse_text(self, rows: pl.DataFrame) -> None:
        """A cell that is no number in any style is refused without the whole file being held, unless in a total."""
        quiet = survey.traceless(self._matcher.context)
        try:
            clean_rows(rows, self._columns, quiet, self._sieve.separator, is_keyed=False)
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
                raise Unsure
            else:
                self._start(self._decoder.as_utf8(block).decode("utf-8-sig"))

    def _start(self, text: str) -> None:
        # What the first rows have to say is said once the excerpt is whole.
        quiet, label = Matcher(self._matcher.spec, replace(self._matcher.context, log=Log())), self._source.label
        grid = split_text(text + LAST_ROW, label, lambda rows: find_header(rows, quiet).score)
        head = without_last_row(grid)
        if unpivot_grid(replace(grid, cells=head), quiet, label):
            raise Unsure
        self._columns, rows = locate(replace(grid, cells=head), quiet, label)
        if date_column(quiet.spec, in_pieces=False) not in (None, *(column.name for column in self._columns)):
            raise Unsure  # A title may give the date.
        numbers = [column for column in self._columns if column.is_number]
        positions = sorted({column.position for column in self._columns})
        width, separator = int(rows.select(pl.col("_width").median()).item() or 0), grid.separator or ","
        labels = {c.position for c in self._columns if not c.is_number}
        if not numbers or labels & {c.position for c in numbers} or width <= max(1, positions[-1]):
            raise Unsure
        styles = styles_of(rows, numbers, quiet.context.options, separator)
        by_cell = {cell(style.column.position): style for style in styles}
        if len({(style.column.position, style.shift) for style in styles}) > len(by_cell):
            raise Unsure
        keys = {cell(c.position) for c in self._columns if c.name in KEYS}
        coded = [name for name in keys if len(rows[name].rle()) * _SHORTEST_RUN <= len(rows)]
        self._sieve = Sieve(label, separator, width, positions, by_cell, coded)
        self._excerpt.append(head)
        self._next_row = len(head) + 1

    def _add(self, block: Sifted) -> None:
        row = pl.col("_row") + self._next_row
        self._next_row += len(block)
        self._is_hopeful &= not block.needed_care  # What one block has, such as `n/a`, the next is likely to have too.
        self._store.add(block.data.with_columns(row))
        if block.others is not None:
            self._excerpt.append(block.others.with_columns(row))
            if sum(map(len, self._excerpt)) > _MOST_EXCERPT_ROWS:
                raise Unsure

    def _joined(self) -> Grid:
        cells = pl.concat(self._excerpt, how="diagonal_relaxed")
        # A row is too wide or too short by the standard of most rows, which in the excerpt must be the file's own.
        if cells.filter(pl.col("_width") > 1)["_width"].median() != self._sieve.width:
            raise Unsure
        grid = Grid(cells, cells.width - 2, self._sieve.separator)
        if len(sections(grid, self._matcher)) > 1:
            raise Unsure
        return grid
