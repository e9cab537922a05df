"""What stands out in a report: its best and worst rows, and where it was overweight."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from ksrules._link.outcome import OTHERS, Column, Report
from ksrules._render.figures import Style, column_styles, style_for
from ksrules._render.layout import block_keys, key_noun, short_label
from ksrules._render.series import SLATE, Chart, Colours, Series, rows_of

_AT_EACH_END = 10
# Up to this many groups, the chart by group already shows which did best.
_FEW = 20
_POSITIONING = ("portfolio_weight", "benchmark_weight", "benchmark_return")


@dataclass(frozen=True)
class Scatter:
    title: str
    names: list[str]
    x: list[float]
    y: list[float]
    style: Style
    note: str


def contributors(report: Report, block: tuple[Any, ...], colours: Colours) -> Iterator[Chart]:
    """By the first contribution; and, among holdings or many groups, by the effect that sorts them or else the last."""
    rows = _block(report, block)
    if first := next((c for c in report.columns if c.kind == "contribution" and not c.hidden), None):
        yield from _ends(report, rows, first, "Best and worst contributors", SLATE)
    deepest = rows.filter(level=len(report.by))
    effects = [c for c in report.columns if c.kind in ("column", "subtotal") and not c.hidden]
    effects = [column for column in effects if deepest[column.name].is_not_null().any()]
    if effects and not report.across and (len(report.by) > 1 or deepest.height > _FEW):
        effect = next((column for column in effects if column.name == report.sort), effects[-1])
        noun = effect.label.lower() if effect.label.istitle() else effect.label
        yield from _ends(report, rows, effect, f"Best and worst by {noun}", colours.get(effect.name, SLATE))


def positioning(report: Report, block: tuple[Any, ...]) -> Scatter | None:
    """For a report with columns of these names, as `brinson_detail` has."""
    if not report.by or report.money or not set(_POSITIONING) <= {column.name for column in report.columns}:
        return None
    rows, key = _block(report, block), report.by[0]
    whole = rows.filter(level=0)["benchmark_return"]
    if whole.drop_nulls().is_empty():
        return None
    groups = rows.filter(pl.col("level") == 1, pl.col(key) != OTHERS)
    points = groups.select(
        name=key, x=pl.col("portfolio_weight") - pl.col("benchmark_weight"), y=pl.col("benchmark_return") - whole[0]
    )
    if (shown := points.drop_nulls()).height < 2:
        return None
    noun = key_noun(key)
    note = f"Relative return: the {noun}'s benchmark return less the whole benchmark's."
    note += " Shaded: overweight and ahead, or underweight and behind."
    if absent := points.filter(pl.col("y").is_null(), pl.col("x") != 0)["name"].to_list():
        note += f" Not in the benchmark, and not shown: {', '.join(absent) if len(absent) < 6 else f'{len(absent):,}'}."
    names, x, y = (column.to_list() for column in shown)
    return Scatter("Active weight against relative return", names, x, y, style_for("percent", 1), note)


def _block(report: Report, block: tuple[Any, ...]) -> pl.DataFrame:
    table = report.table if report.whole_table is None else report.whole_table
    return rows_of(table, block_keys(report, table), block)


def _ends(report: Report, rows: pl.DataFrame, column: Column, title: str, colour: str) -> Iterator[Chart]:
    """At the deepest level at which the column has values."""
    figure = pl.col(column.name)
    rows = rows.filter(figure.abs() > 1e-12, pl.col("level") > 0)
    rows = rows.filter(pl.col("level") == pl.col("level").max())
    if rows.height < 2:
        return
    keys = report.by[: rows["level"][0]]
    rows = rows.filter(pl.col(keys[-1]) != OTHERS).sort(figure, descending=True, maintain_order=True)
    note = f"{short_label(report, column)}, by {key_noun(keys[-1])}"
    if rows.height > 2 * _AT_EACH_END:
        note += f": the {_AT_EACH_END} highest and {_AT_EACH_END} lowest of {rows.height:,}"
        rows = pl.concat([rows.head(_AT_EACH_END), rows.tail(_AT_EACH_END)])
    names = [f"{key[-1]} ({key[-2]})" if key[1:] else str(key[0]) for key in rows.select(keys).iter_rows()]
    values = [Series(column.label, colour, rows[column.name].to_list())]
    style = column_styles(report.columns, report.table)[column.name]
    yield Chart(title, names, values, style, False, note=f"{note}.", colours=(colour,) * len(names))
