"""Parses one block of a big text file, and parts the rows that are plainly data from all others."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache

import polars as pl

from ksrules._frozen import frozen
from ksrules._read.layout.grid import Grid, cell, trimmed
from ksrules._read.sources.delimited import split_at
from ksrules._read.streaming.blocks import is_bare, is_regular
from ksrules._read.streaming.figures import Style

LAST_ROW = "end"


class Unsure(Exception):
    """Only the whole file, read cell by cell, can say what this means."""


@frozen
class Sifted:
    """`_row` counts from 0 in the block."""

    data: pl.DataFrame
    others: pl.DataFrame | None
    # The parser could not read the plain numbers by itself.
    needed_care: bool = False

    def __len__(self) -> int:
        return len(self.data) + (0 if self.others is None else len(self.others))


@frozen
class Sieve:
    """What the first rows showed. It never changes, so several blocks can be sifted at once."""

    label: str
    separator: str
    width: int
    positions: Sequence[int]
    styles: Mapping[str, Style]
    # Labels that come in long runs. As codes they take less room, and are quicker to group by.
    coded: Sequence[str]

    def sifted(self, block: bytes, is_hopeful: bool) -> Sifted:
        """`is_hopeful` tries first whether the parser can read the plain numbers by itself."""
        is_alike = cache(lambda: is_regular(block, self.separator, self.width))

        def parsed(numbers: Sequence[str]) -> pl.DataFrame | None:
            # The parser refuses a line that is too long, and one that is too short has no last cell.
            cells = (
                self._parsed(block, numbers) if (self.separator.isascii() and is_bare(block)) or is_alike() else None
            )
            return None if cells is None or (cells[cell(self.width - 1)].has_nulls() and not is_alike()) else cells

        plain = [name for name, style in self.styles.items() if style.is_plain and is_hopeful]
        cells, needed_care = parsed(plain), False
        if plain and (cells is None or not self._are_all_data(cells, plain)):
            cells = parsed([]) if is_alike() else None
            plain, needed_care = [], cells is not None
        if cells is None:
            cells = without_last_row(self.split(block.decode() + LAST_ROW, 0))
        else:
            cells = cells.with_columns(cells[name].fill_nan(None) for name in plain if not _is_finite(cells[name]))
            if len(plain) == len(self.styles):
                return Sifted(self.kept(cells), None)
            cells = cells.with_columns(_width=pl.lit(self.width, pl.UInt32))
        figures, has_figure, is_doubtful = self.figures(cells)
        is_data = cells.select(~self._has_spare_cell() & (pl.col("_width") == self.width) & has_figure).to_series()
        is_data &= ~is_doubtful
        data = self.kept(cells.with_columns(figures).filter(is_data))
        others = None if is_data.all() else cells.filter(~is_data).with_columns(trimmed(pl.col(pl.String)).name.keep())
        return Sifted(data, others, needed_care)

    def split(self, text: str, first_row: int) -> Grid:
        grid = split_at(self.separator, text, self.label, first_row)
        absent = (pl.lit(None, pl.String).alias(cell(position)) for position in range(grid.width, self.width))
        return Grid(grid.cells.with_columns(absent), max(grid.width, self.width), self.separator)

    def figures(self, cells: pl.DataFrame) -> tuple[list[pl.Series], pl.Series, pl.Series]:
        """The number columns; which rows have a figure; and which have a cell in doubt."""
        figures = []
        has_figure = is_doubtful = pl.repeat(False, len(cells), eager=True)
        for name, style in self.styles.items():
            values = cells[name]
            if values.dtype == pl.String:
                values, doubts = style.read(values)
                values, is_doubtful = values.fill_nan(None), is_doubtful | doubts
            has_figure = has_figure | values.is_not_null()
            figures.append(values.alias(name))
        return figures, has_figure, is_doubtful

    def kept(self, cells: pl.DataFrame) -> pl.DataFrame:
        columns = (cells[name] for name in (*map(cell, self.positions), "_row"))
        return pl.DataFrame(
            [column.cast(pl.Categorical) if column.name in self.coded else column for column in columns]
        )

    @property
    def _spare(self) -> list[str]:
        return [cell(position) for position in range(self.positions[-1] + 1, self.width)]

    def _parsed(self, block: bytes, numbers: Sequence[str]) -> pl.DataFrame | None:
        schema = {name: pl.Float64 if name in numbers else pl.String for name in map(cell, range(self.width))}
        try:
            cells = pl.read_csv(block, has_header=False, separator=self.separator, schema=schema)
        except (pl.exceptions.PolarsError, OSError):
            return None
        return cells.with_columns(_row=pl.int_range(pl.len(), dtype=pl.Int64))

    def _are_all_data(self, cells: pl.DataFrame, numbers: Sequence[str]) -> bool:
        columns = [cells[name] for name in numbers]
        if not self._spare and all(map(_is_finite, columns)) and not all(column.has_nulls() for column in columns):
            return True
        figures = pl.col(numbers)
        is_sound = pl.any_horizontal(figures.is_finite()) & ~pl.any_horizontal(figures.is_infinite().fill_null(False))
        return bool(cells.select((is_sound & ~self._has_spare_cell()).all(ignore_nulls=False)).item())

    def _has_spare_cell(self) -> pl.Expr:
        return pl.any_horizontal(False, *(pl.col(name).is_not_null() for name in self._spare))


def _is_finite(numbers: pl.Series) -> bool:
    """One infinity or NaN spoils the sum."""
    return math.isfinite(numbers.sum())


def without_last_row(grid: Grid) -> pl.DataFrame:
    """A line was added, to show that the block does not end inside quotation marks."""
    if grid.cells[cell(0)][-1] != LAST_ROW:
        raise Unsure
    return grid.cells.head(-1)
