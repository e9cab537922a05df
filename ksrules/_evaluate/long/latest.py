"""The latest row for every key on every day, worked out once for all who ask."""

from __future__ import annotations

from functools import cached_property

import polars as pl

from ksrules._evaluate.long import CELLS_FOR_A_ROW
from ksrules._evaluate.long.numbering import Numbering


class Latest:
    """Of rows that are in the order of their `days`. Those that are not `wanted` are passed over."""

    def __init__(self, days: pl.Series, keys: Numbering, wanted: pl.Series | None) -> None:
        self._keys, self._wanted, self._days = keys, wanted, days.to_physical().set_sorted()
        self._lines = (self._days if wanted is None else self._days.filter(wanted)).unique(maintain_order=True)
        # The first line is for earlier days and the last column for other keys, so that every asker has a cell.
        self._width = len(keys) + 1
        self._size = (len(self._lines) + 1) * self._width

    def suits(self, askers: int) -> bool:
        most = min(CELLS_FOR_A_ROW * max(askers, len(self._days)), 2**31)
        return "_grid" in vars(self) or (len(self._lines) > 0 and self._size <= most)

    def on(self, days: pl.Series, keys: Numbering) -> pl.Series:
        """The number of each asker's row. Null where it has none by then."""
        return self._grid.gather(self._cells(days, keys.as_in(self._keys)))

    def _cells(self, days: pl.Series, keys: Numbering) -> pl.Series:
        first, last = self._lines[0] - 1, self._lines[-1]
        columns = keys.among.fill_null(len(self._keys)).gather(keys.rows)
        return self._starts.gather(days.to_physical().clip(first, last) - first) + columns

    @cached_property
    def _starts(self) -> pl.Series:
        """Where each day's line starts in the grid, from the day before the first on."""
        days = pl.int_range(self._lines[0] - 1, self._lines[-1] + 1, dtype=pl.Int32, eager=True)
        return self._lines.search_sorted(days, side="right") * self._width

    @cached_property
    def _grid(self) -> pl.Series:
        """Rows count from 1 at first, so that 0 is none and the greater number is the later row."""
        cells = self._cells(self._days, self._keys)
        rows = pl.int_range(1, len(cells) + 1, dtype=pl.UInt32, eager=True)
        if self._wanted is not None:
            cells, rows = cells.filter(self._wanted), rows.filter(self._wanted)
        grid = pl.repeat(0, self._size, dtype=pl.UInt32, eager=True).scatter(cells, rows)
        cell, step = pl.first(), self._width
        while step < self._size:  # each turn carries the rows twice as far down
            carried = grid.to_frame().select(pl.max_horizontal(cell, cell.shift(step, fill_value=0))).to_series()
            if carried.equals(grid):
                break
            grid, step = carried, step * 2
        return grid.to_frame().select(pl.when(cell > 0).then(cell - 1)).to_series().rechunk()
