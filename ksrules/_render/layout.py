"""A report arranged for people, as the terminal, the page and the workbook all show it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import polars as pl

from ksrules._link.outcome import Across, Column, Report
from ksrules._render.figures import Style, column_styles

TOTAL = "Total"


@dataclass(frozen=True)
class GridColumn:
    column: Column
    style: Style
    # From the top down; every column of a grid has the same number, with "" where it has none.
    headings: tuple[str, ...]
    values: pl.Series

    @property
    def label(self) -> str:
        return self.column.label + (" (bp)" if self.style.format == "bp" else "")


@dataclass(frozen=True)
class Block:
    """The rows of one account and period."""

    key: tuple[Any, ...]
    rows: range

    @property
    def name(self) -> str:
        return ", ".join(map(str, self.key))


@dataclass(frozen=True)
class Grid:
    """Rows come block by block, each subtotal above its parts and the total last."""

    block_keys: tuple[str, ...]
    blocks: tuple[Block, ...]
    levels: list[int]
    # The deepest level. Rows between it and 0 are subtotals.
    depth: int
    # One column of names, to be indented by level; a listing has no subtotals, so it has a column for each key.
    stub_labels: tuple[str, ...]
    stubs: tuple[list[str], ...]
    nested: bool
    columns: tuple[GridColumn, ...]

    def indent(self, row: int) -> int:
        return max(self.levels[row] - 1, 0) if self.nested else 0


def key_label(name: str) -> str:
    spaced = name.replace("_", " ")
    return spaced[:1].upper() + spaced[1:]


def block_keys(report: Report, table: pl.DataFrame) -> tuple[str, ...]:
    taken = {*report.by, *(column.name for column in report.columns)}
    return tuple(key for key in ("account", "period") if key in table.columns and key not in taken)


def heading_spans(columns: Sequence[GridColumn], tier: int) -> Iterator[tuple[str, int, int]]:
    """Each heading of one tier, with its first column and its number of columns."""
    start = 0
    for headings, members in groupby(column.headings[: tier + 1] for column in columns):
        count = len(list(members))
        yield headings[tier], start, count
        start += count


def arrange(report: Report, nest: bool = True) -> Grid:
    across = report.across
    table = across.table if across else report.table
    outer = block_keys(report, table)
    side = tuple(key for key in report.by if not across or key != across.key)
    keys = ["level", *outer, *side]
    styles = column_styles(report.columns, report.table)
    if across:
        rows = _total_last(table.select(keys).unique(maintain_order=True), outer)
        shown = list(_pivoted(report, across, rows))
    else:
        rows = _total_last(table, outer)
        shown = [((column.heading,), column, rows[column.name]) for column in report.columns]
    shown = [(headings, column, values) for headings, column, values in shown if not column.hidden]
    tiers = [tier for tier in range(2 if across else 1) if any(headings[tier] for headings, _, _ in shown)]
    levels = rows["level"].to_list()
    nested = (nest and 0 in levels) or not side
    names = [rows[key].cast(pl.String).fill_null("").to_list() for key in side]
    if nested:
        names = [[names[level - 1][row] if level else TOTAL for row, level in enumerate(levels)]]
    else:
        names[0] = [name if level else TOTAL for name, level in zip(names[0], levels, strict=True)]
    return Grid(
        block_keys=outer,
        blocks=_blocks(rows, outer),
        levels=levels,
        depth=max(levels, default=0),
        stub_labels=(" / ".join(map(key_label, side)),) if nested else tuple(map(key_label, side)),
        stubs=tuple(names),
        nested=nested,
        columns=tuple(
            GridColumn(column, styles[column.name], tuple(headings[tier] for tier in tiers), values)
            for headings, column, values in shown
        ),
    )


def _total_last(rows: pl.DataFrame, outer: tuple[str, ...]) -> pl.DataFrame:
    position = pl.col("#position")
    order = [position.min().over(outer)] if outer else []
    return rows.with_row_index("#position").sort(*order, pl.col("level") == 0, position).drop("#position")


def _pivoted(report: Report, across: Across, rows: pl.DataFrame) -> Iterator[tuple[tuple[str, ...], Column, pl.Series]]:
    key = pl.col(across.key).cast(pl.String)
    groups = [(key == value, label) for value, label in across.labels.items()]
    for chosen, label in [*groups, (key.is_null(), TOTAL)]:
        part = rows.join(across.table.filter(chosen), rows.columns, "left", nulls_equal=True, maintain_order="left")
        for column in report.columns:
            if part[column.name].is_not_null().any():
                yield (label, column.heading), column, part[column.name]


def _blocks(rows: pl.DataFrame, outer: tuple[str, ...]) -> tuple[Block, ...]:
    if not outer or rows.is_empty():
        return (Block((), range(rows.height)),)
    blocks, start = [], 0
    for *key, count in rows.group_by(outer, maintain_order=True).len("#rows").iter_rows():
        blocks.append(Block(tuple(key), range(start, start + count)))
        start += count
    return tuple(blocks)
