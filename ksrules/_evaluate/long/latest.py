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
        self._size = len(self._lines) * len(keys)

    def suits(self, askers: int) -> bool:
        return "_grid" in vars(self) or 0 < self._size <= min(CELLS_FOR_A_ROW * max(askers, len(self._days)), 2**31)

    def on(self, days: pl.Series, keys: Numbering) -> pl.Series:
        """The number of each asker's row. Null where it has none by then."""
        return self._grid.gather(self._cells(days, keys.as_in(self._keys)))

    def _cells(self, days: pl.Series, keys: Numbering) -> pl.Series:
        first, last = self._lines[0] - 1, self._lines[-1]
        return self._starts.gather(days.to_physical().clip(first, last) - first) + keys.numbers

    @cached_property
    def _starts(self) -> pl.Series:
        """Where each day's line starts in the grid, from the day before the first on."""
        days = pl.int_range(self._lines[0] - 1, self._lines[-1] + 1, dtype=pl.Int32, eager=True)
        reached = self._lines.search_sorted(days, side="right")
        return pl.select(pl.when(reached > 0).then((reached - 1) * len(self._keys))).to_series()

    @cached_property
    def _grid(self) -> pl.Series:
        """Rows count from 1 at first, so that 0 is none and the greater number is the later row."""
        cells = self._cells(self._days, self._keys)
        rows = pl.int_range(1, len(cells) + 1, dtype=pl.UInt32, eager=True)
        if self._wanted is not None:
            cells, rows = cells.filter(self._wanted), rows.filter(self._wanted)
        grid = pl.repeat(0, self._size, dtype=pl.UInt32, eager=True).scatter(cells, rows)
        cell, step = pl.first(), len(self._keys)
        while step < self._size and not grid.min():  # each turn carries the rows twice as far down
            carried = grid.to_frame().select(pl.max_horizontal(cell, cell.shift(step, fill_value=0))).to_series()
            if carried.equals(grid):
                break
            grid, step = carried, step * 2
        return grid.to_frame().select(pl.when(cell > 0).then(cell - 1)).to_series().rechunk()
