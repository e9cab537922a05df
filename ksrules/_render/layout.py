"""A report arranged for people, as the terminal, the page and the workbook all show it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product
from typing import Any

import polars as pl

from ksrules._frozen import frozen
from ksrules._link.outcome import OTHERS, Column, Report
from ksrules._render.figures import Style, column_styles

TOTAL = "Total"
PER_YEAR = "p.a."


@dataclass(frozen=True, eq=False)
class GridColumn:
    column: Column
    style: Style
    # From the top down; every column of a grid has the same number, with "" where it has none.
    headings: tuple[str, ...]
    values: pl.Series
    # In a turned grid, each row holds another kind of figure.
    row_styles: tuple[Style, ...] = ()

    @property
    def label(self) -> str:
        return self.column.label + (" (bp)" if self.style.format == "bp" else "")

    def style_of(self, row: int) -> Style:
        return self.row_styles[row] if self.row_styles else self.style

    def cells(self, most: int | None = None) -> list[str]:
        values = self.values[:most].to_list()
        if not self.row_styles:
            return self.style.cells(values)
        return ["" if value is None else self.row_styles[row].text(value) for row, value in enumerate(values)]


@frozen
class Block:
    """The rows of one account and period."""

    key: tuple[Any, ...]
    rows: range

    @property
    def name(self) -> str:
        return ", ".join(map(str, self.key))


@frozen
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
    # Whether the top tier of headings holds windows.
    windowed: bool = False

    def indent(self, row: int) -> int:
        return max(self.levels[row] - 1, 0) if self.nested else 0


def key_label(name: str) -> str:
    noun = key_noun(name)
    return noun[:1].upper() + noun[1:]


def key_noun(name: str) -> str:
    return "holding" if name == "id" else name.replace("_", " ")


def full_label(column: Column) -> str:
    return f"{column.heading}: {column.label}" if column.heading else column.label


def short_label(report: Report, column: Column) -> str:
    """A heading that all the effects share does not tell one from another."""
    effects = [each for each in report.columns if each.kind in ("column", "subtotal")]
    return column.label if column in effects and len({each.heading for each in effects}) == 1 else full_label(column)


def block_keys(report: Report, table: pl.DataFrame) -> tuple[str, ...]:
    taken = {*report.by, *(column.name for column in report.columns)}
    return tuple(key for key in ("account", "period") if key in table.columns and key not in taken)


def window_headings(report: Report) -> dict[str, str]:
    """One account's window may be long enough to annualise while another's is not."""
    headings = dict(report.windows)
    if headings and report.headline is not None and "annualised" in report.headline.columns:
        for name in headings:
            if (marks := report.headline.filter(window=name)["annualised"]).any():
                headings[name] += f" ({PER_YEAR})" if marks.all() else f" ({PER_YEAR} if over a year)"
    return headings


def heading_spans(columns: Sequence[GridColumn], tier: int) -> Iterator[tuple[str, int, int]]:
    """Each heading of one tier, with its first column and its number of columns."""
    start = 0
    for headings, members in groupby(column.headings[: tier + 1] for column in columns):
        count = len(list(members))
        yield headings[tier], start, count
        start += count


def arrange(report: Report, nest: bool = True) -> Grid:
    across = report.across
    table = across.table if across else report.table if report.aligned_table is None else report.aligned_table
    outer = block_keys(report, table)
    side = tuple(key for key in report.by if not across or key != across.key)
    styles = column_styles(report.columns, report.table)
    pivots = _pivots(report)
    rows = _total_last(_each_row_once(report, table, outer, side) if pivots else table, outer)
    shown = [
        ((*headings, column.heading), column, part[column.name])
        for headings, part in _parts(rows, table, pivots)
        for column in report.columns
        if not column.hidden and (not across or part[column.name].null_count() < len(part))
    ]
    tiers = [tier for tier in range(len(pivots) + 1) if any(headings[tier] for headings, _, _ in shown)]
    levels = rows["level"].to_list()
    nested = (nest and 0 in levels) or not side
    names = [rows[key].cast(pl.String).fill_null("").to_list() for key in side]
    if nested:
        names = [[names[level - 1][row] if level else TOTAL for row, level in enumerate(levels)]]
    else:
        names[0] = [name if level else TOTAL for name, level in zip(names[0], levels, strict=True)]
    grid = Grid(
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
        windowed=bool(report.windows),
    )
    return _turned(grid) if shown and report.windows and not side and not across else grid


def panels(grid: Grid, fits: Callable[[list[GridColumn]], bool]) -> list[list[GridColumn]]:
    """The columns, cut into tables that each fit. A figure's windows stay together, and so do a heading's figures."""
    figures: dict[tuple[tuple[str, ...], str], list[int]] = {}
    for at, each in enumerate(grid.columns):
        figures.setdefault((each.headings[grid.windowed :], each.column.name), []).append(at)

    def chosen(places: list[int]) -> list[GridColumn]:
        return [grid.columns[at] for at in sorted(places)]

    pieces: list[list[int]] = []
    for heading, members in groupby(figures.items(), lambda item: "".join(item[0][0][:1])):
        each_figure = [places for _, places in members]
        whole = [at for places in each_figure for at in places]
        for piece in [whole] if heading and fits(chosen(whole)) else each_figure:
            pieces += [piece] if fits(chosen(piece)) else [[at] for at in piece]
    packed: list[list[int]] = [[]]
    for piece in pieces:
        if packed[-1] and not fits(chosen(packed[-1] + piece)):
            packed.append([])
        packed[-1] += piece
    return list(map(chosen, packed))


def _pivots(report: Report) -> list[list[tuple[str, pl.Expr]]]:
    """For each key that stands across the top, its headings with the rows under them."""
    pivots = []
    if report.windows:
        pivots.append([(heading, pl.col("window") == name) for name, heading in window_headings(report).items()])
    if across := report.across:
        key = pl.col(across.key).cast(pl.String)
        pivots.append([*((label, key == value) for value, label in across.labels.items()), (TOTAL, key.is_null())])
    return pivots


def _parts(
    rows: pl.DataFrame, table: pl.DataFrame, pivots: list[list[tuple[str, pl.Expr]]]
) -> Iterator[tuple[tuple[str, ...], pl.DataFrame]]:
    if not pivots:
        yield (), rows
        return
    for choice in product(*pivots):
        part = table.filter(*(chosen for _, chosen in choice))
        headings = tuple(heading for heading, _ in choice)
        yield headings, rows.join(part, rows.columns, "left", nulls_equal=True, maintain_order="left")


def _each_row_once(report: Report, table: pl.DataFrame, outer: tuple[str, ...], side: tuple[str, ...]) -> pl.DataFrame:
    keys = ["level", *outer, *side]
    if not report.windows or not side:
        return table.select(keys).unique(maintain_order=True)
    # The order is the first window's where a figure decides it, and else that of the window with the most rows.
    lead = [] if report.sort else [-pl.len().over(*outer, "window").cast(pl.Int64)]
    position = pl.col("#position")
    accounts = [position.min().over(outer)] if outer else []
    ranked = table.with_row_index("#position").sort(*accounts, *lead, position).select(keys)
    rows = ranked.unique(maintain_order=True).with_row_index("#position")
    # A row that only a later window has goes to the end of its own group.
    order = list(accounts)
    for depth, key in enumerate(side, 1):
        is_deep, is_rest = pl.col("level") >= depth, pl.col(key).cast(pl.String) == OTHERS
        order += [is_rest, pl.when(is_deep).then(position.min().over(*outer, *side[:depth]))]
    return rows.sort(order, nulls_last=False).drop("#position")


def _total_last(rows: pl.DataFrame, outer: tuple[str, ...]) -> pl.DataFrame:
    position = pl.col("#position")
    order = [position.min().over(outer)] if outer else []
    return rows.with_row_index("#position").sort(*order, pl.col("level") == 0, position).drop("#position")


def _turned(grid: Grid) -> Grid:
    """Figures for the whole portfolio alone read best down the side, with a column for each window."""
    windows = [(heading, list(members)) for heading, members in groupby(grid.columns, lambda each: each.headings[0])]
    figures, count = windows[0][1], len(grid.blocks)
    columns = []
    for heading, members in windows:
        values = pl.concat([each.values for each in members])
        by_block = [figure * count + block for block in range(count) for figure in range(len(members))]
        styles = tuple(each.style for each in members) * count
        column = Column(heading, heading, "window", "number")
        columns.append(GridColumn(column, Style("number", 2), (), values.gather(by_block), styles))
    size = len(figures)
    return replace(
        grid,
        blocks=tuple(Block(block.key, range(at * size, (at + 1) * size)) for at, block in enumerate(grid.blocks)),
        levels=[1] * size * count,
        depth=1,
        stubs=([full_label(each.column) for each in figures] * count,),
        columns=tuple(columns),
        windowed=False,
    )


def _blocks(rows: pl.DataFrame, outer: tuple[str, ...]) -> tuple[Block, ...]:
    if not outer or rows.is_empty():
        return (Block((), range(rows.height)),)
    blocks, start = [], 0
    for *key, count in rows.group_by(outer, maintain_order=True).len("#rows").iter_rows():
        blocks.append(Block(tuple(key), range(start, start + count)))
        start += count
    return tuple(blocks)
