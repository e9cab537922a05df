"""Rows that were found in one file, sheet or section, before their cells are judged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from ksrules._frozen import frozen
from ksrules._read.layout.grid import cell
from ksrules._read.layout.headers import Column


@frozen
class Block:
    """`rows` has `_row` and a column `cell(i)` for each position."""

    label: str
    paths: tuple[Path, ...]
    columns: Sequence[Column]
    rows: pl.DataFrame
    separator: str | None
    # The dates that its titles and its name give, as they are written.
    titled: Sequence[str] = ()
    named: Sequence[str] = ()
    # Such as `Jan` or `Q1`, which lack a year.
    is_named_as_a_period: bool = False
    # Of a wide table: the headers over its cells, which the column `_under` indexes.
    across: Sequence[str] = ()

    def has(self, name: str | None) -> bool:
        return any(column.name == name for column in self.columns)

    def with_constant(self, column: Column, text: str) -> Block:
        position = 1 + max(int(name[1:]) for name in self.rows.columns if name[1:].isdigit())
        rows = self.rows.with_columns(pl.lit(text).alias(cell(position)))
        return replace(self, columns=[*self.columns, replace(column, position=position)], rows=rows)
