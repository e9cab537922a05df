"""Draws each kind of chart."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

from ksrules._errors import printable
from ksrules._render.captions import MONTHS
from ksrules._render.figures import Style
from ksrules._render.page.canvas import Canvas, settings
from ksrules._render.series import GREY, INK, Chart
from ksrules._render.terminal import text_width

# isort: split
# The canvas has imported matplotlib with care by now.
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import Formatter, MaxNLocator

# In inches. The page shows a chart at about this size, so that its text matches the page's.
FULL_WIDTH, HALF_WIDTH = 10.0, 5.0
_BARS_IN_A_PANEL = 30
_PANELS_ACROSS = 4
_LONGEST_NAME = 40
_DASHES = ("-", (0, (5, 1.5)), (0, (1.2, 1.2)), (0, (5, 1.5, 1.2, 1.5)))
_TOTAL_MARK: dict[str, Any] = {"marker": "D", "markersize": 5, "color": INK, "mec": "white", "mew": 0.7, "ls": ""}
_RIGHT: dict[str, Any] = {"ha": "right", "va": "center"}


def waterfall(chart: Chart, width: float, height: float = 0) -> Figure:
    """Bars lie on their side, so that many long names stay readable. Each starts at zero unless they add up."""
    values = [value or 0.0 for value in chart.series[0].values]
    starts = [sum(values[:index]) if chart.stacked else 0.0 for index in range(len(values))]
    names, colours = list(chart.names), list(chart.colours)
    size = 8 if len(names) > 15 else 9
    if chart.whole:
        values, starts = [*values, sum(values)], [*starts, 0.0]
        names, colours = [*names, chart.whole.label], [*colours, INK]
    with settings():
        figure = new_figure(width, height or waterfall_height(chart))
        axes = figure.add_subplot()
        axes.barh(range(len(values)), values, left=starts, color=colours, height=0.6)
        for row, (start, value) in enumerate(zip(starts, values, strict=True)):
            weight = "bold" if colours[row] == INK else "normal"
            place = (max(start, start + value), row)
            text = chart.style.text(value)
            axes.annotate(text, place, (4, 0), textcoords="offset points", va="center", fontweight=weight, size=size)
            if chart.stacked and row + 1 < len(values):
                axes.plot([start + value] * 2, [row - 0.3, row + 1.3], color=GREY, linewidth=0.7, zorder=0.9)
        _sideways(axes, names, chart.style, 4 if width < FULL_WIDTH else 8)
        ends = [0.0, *starts, *(start + value for start, value in zip(starts, values, strict=True))]
        reach = max(ends) - min(ends) or 1 / chart.style.scale
        axes.set_xlim(min(ends) - 0.04 * reach, max(ends) + (0.18 if width == FULL_WIDTH else 0.28) * reach)
        if chart.whole:
            axes.get_yticklabels()[-1].set_fontweight("bold")
    return figure


def waterfall_height(chart: Chart) -> float:
    return max(1.9, 0.8 + 0.25 * len(chart.names) if len(chart.names) < 12 else 0.4 + 0.165 * len(chart.names))


def bars(chart: Chart, width: float, height: float = 0) -> Figure:
    with settings():
        return _stacked_bars(chart, width, height) if chart.stacked else _separate_bars(chart, width)


def bars_height(rows: int) -> float:
    return 0.9 + rows * _row_height(rows)


def _stacked_bars(chart: Chart, width: float, height: float) -> Figure:
    panels = math.ceil(len(chart.names) / _BARS_IN_A_PANEL)
    rows = math.ceil(len(chart.names) / panels)
    figure = new_figure(width, height or bars_height(rows))
    side_by_side = figure.subplots(1, panels, sharex=True, squeeze=False, gridspec_kw={"wspace": 0.08})[0]
    for panel, axes in enumerate(side_by_side):
        chosen = slice(panel * rows, (panel + 1) * rows)
        names = chart.names[chosen]
        # Gains pile up to the right of zero, and losses to the left.
        piles = {True: [0.0] * len(names), False: [0.0] * len(names)}
        for part in chart.series:
            values = [value or 0.0 for value in part.values[chosen]]
            starts = [piles[value >= 0][row] for row, value in enumerate(values)]
            for row, value in enumerate(values):
                piles[value >= 0][row] += value
            axes.barh(range(len(names)), values, 0.68, starts, color=part.colour, edgecolor="white", linewidth=0.4)
        _sideways(axes, names, chart.style, 8 if width / panels == FULL_WIDTH else 4, rows)
        if chart.whole:
            axes.plot(_gapped(chart.whole.values[chosen]), range(len(names)), **_TOTAL_MARK)
        if chart.whole or len(chart.series) == 1:
            totals = (chart.whole or chart.series[0]).values[chosen]
            for row, total in enumerate(totals):
                text = "" if total is None else chart.style.text(total)
                offset = (8 + 5.2 * max(len(chart.style.text(t or 0)) for t in totals), 0)
                axes.annotate(text, (1, row), offset, ("axes fraction", "data"), "offset points", **_RIGHT)
    handles: list[Artist] = [Patch(color=part.colour) for part in chart.series]
    _legend(figure, chart, [*handles, *([Line2D([], [], **_TOTAL_MARK)] if chart.whole else [])])
    return figure


def _separate_bars(chart: Chart, width: float) -> Figure:
    """A panel for each column, on one scale, since columns that may overlap must not be piled up."""
    down = math.ceil(len(chart.series) / _PANELS_ACROSS)
    across = math.ceil(len(chart.series) / down)
    figure = new_figure(width, down * (0.7 + len(chart.names) * _row_height(len(chart.names))))
    panels = list(figure.subplots(down, across, sharex=True, squeeze=False).flat)
    for index, (axes, part) in enumerate(zip(panels, chart.series, strict=False)):
        axes.barh(range(len(chart.names)), [value or 0.0 for value in part.values], 0.68, color=part.colour)
        axes.set_title(short_name(part.label), fontsize=9, fontweight="bold")
        _sideways(axes, chart.names, chart.style, 3)
        axes.tick_params(labelleft=index % across == 0, labelbottom=True)
    for unused in panels[len(chart.series) :]:
        unused.remove()
    return figure


def lines(chart: Chart, width: float, height: float = 0) -> Figure:
    names = ["Start", *_as_months(chart.names)]
    with settings():
        figure = new_figure(width, height or 3.4)
        axes = figure.add_subplot()
        handles: list[Artist] = []
        for index, part in enumerate(chart.series):
            dashes = _DASHES[index % len(_DASHES)] if len(chart.series) > 3 else "-"
            handles += axes.plot(_gapped([0.0, *part.values]), color=part.colour, linewidth=1.6, linestyle=dashes)
        if chart.whole:
            handles += axes.plot(_gapped([0.0, *chart.whole.values]), color=INK, linewidth=2.2, zorder=1.9)
        room = max(2, int((width - 1) / (0.25 + 0.08 * max(map(len, names)))))
        # Counted from the end, so that the last period is always named.
        ticks = range(len(names) - 1, -1, -math.ceil(len(names) / room))[::-1]
        axes.set_xticks(ticks, [short_name(names[tick]) for tick in ticks], parse_math=False)
        axes.tick_params(axis="x", length=3, color=GREY)
        axes.margins(x=0.01)
        axes.axhline(0, color=GREY, linewidth=0.8, zorder=1)
        value_axis(axes.yaxis, chart.style, 6)
        _legend(figure, chart, handles)
    return figure


def _as_months(periods: list[str]) -> list[str]:
    """Where each date is in a month of its own."""
    months = [found.groups() for period in periods if (found := re.fullmatch(r"(\d{4})-(\d\d)-\d\d", period))]
    if len(set(months)) < len(periods):
        return periods
    return [f"{MONTHS[int(month) - 1][:3]} {year}" for year, month in months]


def new_figure(width: float, height: float) -> Figure:
    return Canvas((width, height), layout="constrained")


def _row_height(rows: int) -> float:
    return 0.36 if rows <= 5 else 0.25 if rows <= 15 else 0.17


def _gapped(values: Sequence[float | None]) -> list[float]:
    return [math.nan if value is None else value for value in values]


def _sideways(axes: Axes, names: Sequence[str], style: Style, ticks: int, rows: int = 0) -> None:
    size = 8 if len(names) > 15 else 9
    axes.set_yticks(range(len(names)), [short_name(name) for name in names], parse_math=False, fontsize=size)
    axes.set_ylim((rows or len(names)) - 0.4, -0.6)
    axes.use_sticky_edges = False
    axes.axvline(0, color=GREY, linewidth=0.8, zorder=0.9)
    value_axis(axes.xaxis, style, ticks)


def value_axis(axis: Axis, style: Style, ticks: int) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(_Ticks(style))
    axis.grid(True, color="#E6E9ED", linewidth=0.7)


class _Ticks(Formatter):
    """With just the decimals that the step between ticks needs, so that no label is rounded."""

    def __init__(self, style: Style) -> None:
        self.style = style

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.style.text(x)

    def format_ticks(self, values: list[float]) -> list[str]:
        step = abs(values[1] - values[0]) * self.style.scale if len(values) > 1 else 1
        decimals = min(max(0, -math.floor(math.log10(step) + 1e-6)), 8)
        if self.style.format == "money" and step >= 100_000:
            millions = Style("number", 1 if step < 999_999 else 0)
            return [millions.text(value / 1e6) + "m" for value in values]
        return [Style(self.style.format, decimals).text(value) for value in values]


def _legend(figure: Figure, chart: Chart, handles: list[Artist]) -> None:
    labels = [short_name(part.label) for part in [*chart.series, *([chart.whole] if chart.whole else [])]]
    entry = 0.55 + 0.07 * max(map(text_width, labels))
    down = math.ceil(len(labels) / max(1, int(figure.get_figwidth() / entry)))
    figure.legend(handles, labels, loc="outside lower center", ncols=math.ceil(len(labels) / down), columnspacing=1.4)


def short_name(text: str) -> str:
    """A very long name loses its middle; the table has it in full."""
    text = printable(text)
    half = _LONGEST_NAME // 2 if text.isascii() else _LONGEST_NAME * len(text) // (2 * max(1, text_width(text)))
    return text if len(text) <= 2 * half + 1 else f"{text[:half]}…{text[-half:]}"
