"""A file or sheet with several headers, each over its own rows, as fund providers list equities and then bonds."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from ksrules._read.layout.grid import Grid, cell
from ksrules._read.layout.headers import Matcher
from ksrules._read.layout.locate import Row, find_header, is_figure
from ksrules._read.shapes.titles import dates_in_titles

_MOST_TITLE_ROWS = 12


def sections(grid: Grid, matcher: Matcher) -> list[Grid]:
    """One grid, unless a later header has other columns or a date above it. A mere repeat is no new section."""
    header = find_header(grid.head(), matcher)
    own = [text for text in header.cells if text and matcher.expects(text)]
    if header.score < 2:
        return [grid]
    cells = grid.cells.select(map(cell, range(grid.width)))
    found = cells.select(pl.sum_horizontal(pl.all().is_in(own)) >= 2).to_series().arg_true()
    later = [at for at in found.filter(found > header.row) if not any(map(is_figure, cells.row(at)))]
    starts, previous, is_new = [0], header.row, False
    for at in later:
        start = at
        while start > max(previous + 1, at - _MOST_TITLE_ROWS) and _is_title(cells.row(start - 1), cells.row(previous)):
            start -= 1
        is_new |= cells.row(at) != cells.row(header.row) or bool(dates_in_titles(cells[start:at].rows()))
        starts.append(start)
        previous = at
    if not is_new:
        return [grid]
    ends = [*starts[1:], len(cells)]
    return [replace(grid, cells=grid.cells[start:end]) for start, end in zip(starts, ends, strict=True)]


def _is_title(row: Row, header: Row) -> bool:
    filled = list(filter(None, row))
    is_short = len(filled) <= 2 and len(filled) < sum(map(bool, header))
    return len(filled) <= 2 and (not any(map(is_figure, filled)) or (is_short and bool(dates_in_titles([row]))))
