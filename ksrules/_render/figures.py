"""How figures are written for people."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import polars as pl

from ksrules._frozen import frozen
from ksrules._link.outcome import Column, Format

_SCALES = {"percent": 100, "bp": 10_000}
# Kinds that are read against each other, and so share their number of decimals.
_ADDITIVE = ("column", "subtotal", "residual")


@frozen
class Style:
    format: Format
    decimals: int

    @property
    def scale(self) -> int:
        return _SCALES.get(self.format, 1)

    def cells(self, values: Iterable[float | None]) -> list[str]:
        """For a table, whose heading names basis points. The `z` keeps a tiny loss from showing as -0.00."""
        spec, scale, sign = f"z,.{self.decimals}f", self.scale, "%" if self.format == "percent" else ""
        return ["" if value is None else f"{value * scale:{spec}}{sign}" for value in values]

    def text(self, value: float) -> str:
        """For a figure that stands alone."""
        return self.cells([value])[0] + (" bp" if self.format == "bp" else "")


def style_for(format: Format, largest: float) -> Style:
    """Small figures, such as one day's, get more decimals so that they do not all show as zero."""
    if format == "percent":
        return Style(format, 2 + (0 < largest < 0.005) + (0 < largest < 0.0005))
    if format == "bp":
        return Style(format, 1 + (0 < largest < 0.0005))
    if format == "money":
        return Style(format, 0 if largest >= 10_000 else 2)
    return Style(format, 2 if largest >= 100 else 4)


def largest_of(values: Iterable[pl.Series]) -> float:
    numbers = (series.cast(pl.Float64) for series in values)
    ends = (end for each in numbers for end in (each.min(), each.max()))
    return max((abs(end) for end in ends if isinstance(end, float)), default=0.0)


def column_styles(columns: Sequence[Column], table: pl.DataFrame) -> dict[str, Style]:
    styles = {}
    for column in columns:
        peers = [column]
        if column.format == "money":
            peers = [other for other in columns if other.format == "money"]
        elif column.kind in _ADDITIVE:
            peers = [other for other in columns if other.kind in _ADDITIVE and other.format == column.format]
        if column.format == "number" and column.kind == "after" and not _all_whole(table[column.name]):
            styles[column.name] = Style("number", 2 + 2 * (largest_of([table[column.name]]) < 0.1))
        elif column.format == "number" and _all_whole(table[column.name]):
            styles[column.name] = Style("number", 0)
        else:
            styles[column.name] = style_for(column.format, largest_of(table[peer.name] for peer in peers))
    return styles


def _all_whole(values: pl.Series) -> bool:
    numbers = values.cast(pl.Float64)
    return bool((numbers == numbers.round()).all())
