"""The cells of a sheet or text file, before anything is known of their meaning."""

from __future__ import annotations

import polars as pl

from ksrules._frozen import frozen

# What exports leave around a value: spaces of all widths, NULs, marks of direction and of byte order.
PADDING = " \t\r\n\x00\x0b\x0c\x1a\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"
HEAD_ROWS = 100


def cell(position: int) -> str:
    return f"c{position}"


def stored_number(name: str) -> str:
    return f"{name}:number"


def shown_as_percent(name: str) -> str:
    return f"{name}:percent"


def trimmed(text: pl.Expr) -> pl.Expr:
    bare = text.str.strip_chars(PADDING)
    return pl.when(bare != "").then(bare)


@frozen
class Grid:
    """`cells` has `_row` and a column `cell(i)` of trimmed text for each position, null where empty.

    A text file adds `_width`, the number of cells in each line. A sheet adds `stored_number` and
    `shown_as_percent` columns, which say what the text of a cell cannot.
    """

    cells: pl.DataFrame
    width: int
    separator: str | None = None

    def head(self) -> list[tuple[str | None, ...]]:
        return self.cells.head(HEAD_ROWS).select(map(cell, range(self.width))).rows()
