"""Charts, drawn by matplotlib with no pyplot state."""

from __future__ import annotations

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import Formatter, MaxNLocator

from ksrules._errors import UsageError, printable, suggest
from ksrules._link.outcome import Report
from ksrules._render import series
from ksrules._render.figures import Style
from ksrules._render.layout import block_keys
from ksrules._render.series import GAIN, GREY, INK, LOSS, Chart
from ksrules._render.terminal import text_width

# In inches. The page shows a chart at about this size, so that its text matches the page's.
FULL_WIDTH, HALF_WIDTH = 10.0, 5.0
_KINDS = ("waterfall", "segments", "cumulative")
_BARS_IN_A_PANEL = 30
_PANELS_ACROSS = 4
_LONGEST_NAME = 40
_DASHES = ("-", (0, (5, 1.5)), (0, (1.2, 1.2)), (0, (5, 1.5, 1.2, 1.5)))
_TOTAL_MARK: dict[str, Any] = {"marker": "D", "markersize": 5, "color": INK, "mec": "white", "mew": 0.7, "ls": ""}
_RIGHT: dict[str, Any] = {"ha": "right", "va": "center"}
_CJK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Hiragino Sans", "Arial Unicode MS")


class NotebookFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been used."""

    def _repr_svg_(self) -> str:
        return svg(self, "ksrules")


def plot(report: Report, kind: str) -> Figure:
    if kind not in _KINDS:
        raise UsageError(f"there is no chart `{kind}`", hint=suggest(str(kind), _KINDS, "the charts are"))
    chart = _chart_for(report, kind)
    if chart is None:
        needs = {"waterfall": "a total row", "segments": "groups", "cumulative": "two periods or more"}[kind]
        raise UsageError(
            f"the report `{report.name}` has nothing to draw as `{kind}`",
            hint=f"this chart needs {needs}, and figures declared with `column`",
        )
    figure = {"waterfall": waterfall, "segments": bars, "cumulative": lines}[kind](chart, FULL_WIDTH)
    with _settings():
        figure.suptitle("\n".join([chart.title, *textwrap.wrap(printable(chart.note), 120)]), fontsize=10)
        figure.set_figheight(figure.get_figheight() + 0.5)
    return figure


def _chart_for(report: Report, kind: str) -> Chart | None:
    keys = block_keys(report, report.table)
    blocks = report.table.select(keys).unique().rows() if keys else [()]
    if not blocks or not series.parts(report):
        return None
    if kind == "segments":
        return series.by_group(report, blocks[0]) if len(blocks) == 1 else series.by_block(report)
    if kind == "waterfall" and len(blocks) == 1:
        return series.in_total(report, blocks[0])
    if kind == "cumulative" and ("account" not in keys or report.table["account"].n_unique() == 1):
        return series.over_time(report, report.cumulative()) if series.has_history(report) else None
    raise UsageError(
        f"a {kind} chart shows one total, but this report has {len(blocks):,}, by {' and '.join(keys)}",
        hint="plot('segments') compares them; or run again on one account"
        + (", without `every`" if kind == "waterfall" else ""),
    )


def svg(figure: Figure, salt: str) -> str:
    """With text kept as text, so that it can be searched and the reader's own fonts show any script."""
    buffer = io.StringIO()
    with _settings(), matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": salt}):
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    drawing = buffer.getvalue()
    # Groups are numbered alike in every chart, and a page may not have an id twice.
    return re.sub(r'<g id="[^"]*"', "<g", drawing[drawing.index("<svg") :])


def waterfall(chart: Chart, width: float, height: float = 0) -> Figure:
    """Bars lie on their side, so that many long names stay readable. Each starts at zero unless they add up."""
    values = [value or 0.0 for value in chart.series[0].values]
    starts = [sum(values[:index]) if chart.stacked else 0.0 for index in range(len(values))]
    names, colours = list(chart.names), [GAIN if value >= 0 else LOSS for value in values]
    if chart.whole:
        values, starts = [*values, sum(values)], [*starts, 0.0]
        names, colours = [*names, chart.whole.label], [*colours, INK]
    with _settings():
        figure = _figure(width, height or waterfall_height(chart))
        axes = figure.add_subplot()
        axes.barh(range(len(values)), values, left=starts, color=colours, height=0.6)
        for row, (start, value) in enumerate(zip(starts, values, strict=True)):
            weight = "bold" if colours[row] == INK else "normal"
            place = (max(start, start + value), row)
            text = chart.style.text(value)
            axes.annotate(text, place, (4, 0), textcoords="offset points", va="center", fontweight=weight)
            if chart.stacked and row + 1 < len(values):
                axes.plot([start + value] * 2, [row - 0.3, row + 1.3], color=GREY, linewidth=0.7, zorder=0.9)
        _sideways(axes, names, chart.style, 4 if width < FULL_WIDTH else 8)
        ends = [0.0, *starts, *(start + value for start, value in zip(starts, values, strict=True))]
        reach = max(ends) - min(ends) or 1 / chart.style.scale
        axes.set_xlim(min(ends) - 0.04 * reach, max(ends) + 0.18 * reach)
        if chart.whole:
            axes.get_yticklabels()[-1].set_fontweight("bold")
    return figure


def waterfall_height(chart: Chart) -> float:
    return max(2.7, 0.8 + 0.25 * len(chart.names))


def bars(chart: Chart, width: float) -> Figure:
    with _settings():
        return _stacked_bars(chart, width) if chart.stacked else _separate_bars(chart, width)


def _stacked_bars(chart: Chart, width: float) -> Figure:
    panels = math.ceil(len(chart.names) / _BARS_IN_A_PANEL)
    rows = math.ceil(len(chart.names) / panels)
    figure = _figure(width, 0.9 + rows * _row_height(rows))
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
        _sideways(axes, names, chart.style, 8 if panels == 1 else 4, rows)
        if chart.whole:
            totals = chart.whole.values[chosen]
            axes.plot(_gapped(totals), range(len(names)), **_TOTAL_MARK)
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
    figure = _figure(width, down * (0.7 + len(chart.names) * _row_height(len(chart.names))))
    panels = list(figure.subplots(down, across, sharex=True, squeeze=False).flat)
    for index, (axes, part) in enumerate(zip(panels, chart.series, strict=False)):
        axes.barh(range(len(chart.names)), [value or 0.0 for value in part.values], 0.68, color=part.colour)
        axes.set_title(_name(part.label), fontsize=9, fontweight="bold")
        _sideways(axes, chart.names, chart.style, 3)
        axes.tick_params(labelleft=index % across == 0, labelbottom=True)
    for unused in panels[len(chart.series) :]:
        unused.remove()
    return figure


def lines(chart: Chart, width: float, height: float = 3.4) -> Figure:
    names = ["Start", *chart.names]
    with _settings():
        figure = _figure(width, height)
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
        axes.set_xticks(ticks, [_name(names[tick]) for tick in ticks], parse_math=False)
        axes.tick_params(axis="x", length=3, color=GREY)
        axes.margins(x=0.01)
        axes.axhline(0, color=GREY, linewidth=0.8, zorder=1)
        _value_axis(axes.yaxis, chart.style, 6)
        _legend(figure, chart, handles)
    return figure


def _figure(width: float, height: float) -> Figure:
    return NotebookFigure((width, height), layout="constrained")


def _row_height(rows: int) -> float:
    return 0.36 if rows <= 5 else 0.25 if rows <= 15 else 0.17


def _gapped(values: Sequence[float | None]) -> list[float]:
    return [math.nan if value is None else value for value in values]


def _sideways(axes: Axes, names: Sequence[str], style: Style, ticks: int, rows: int = 0) -> None:
    size = 8 if len(names) > 15 else 9
    axes.set_yticks(range(len(names)), [_name(name) for name in names], parse_math=False, fontsize=size)
    axes.set_ylim((rows or len(names)) - 0.4, -0.6)
    axes.use_sticky_edges = False
    axes.axvline(0, color=GREY, linewidth=0.8, zorder=0.9)
    _value_axis(axes.xaxis, style, ticks)


def _value_axis(axis: Axis, style: Style, ticks: int) -> None:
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
    labels = [_name(part.label) for part in [*chart.series, *([chart.whole] if chart.whole else [])]]
    entry = 0.55 + 0.07 * max(map(text_width, labels))
    down = math.ceil(len(labels) / max(1, int(figure.get_figwidth() / entry)))
    figure.legend(handles, labels, loc="outside lower center", ncols=math.ceil(len(labels) / down), columnspacing=1.4)


def _name(text: str) -> str:
    """A very long name loses its middle; the table has it in full."""
    text = printable(text)
    half = _LONGEST_NAME // 2 if text.isascii() else _LONGEST_NAME * len(text) // (2 * max(1, text_width(text)))
    return text if len(text) <= 2 * half + 1 else f"{text[:half]}…{text[-half:]}"


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _CJK_FONTS if name in installed)]


@contextmanager
def _settings() -> Iterator[None]:
    settings: dict[Any, Any] = {
        "font.family": _fonts(),
        "font.size": 9,
        "text.color": INK,
        "text.parse_math": False,
        "text.usetex": False,
        "figure.facecolor": "white",
        "axes.facecolor": "white",
        "axes.axisbelow": True,
        "axes.grid": False,
        "legend.frameon": False,
        **{f"axes.spines.{side}": False for side in ("left", "right", "top", "bottom")},
        **{f"{axis}tick.major.size": 0 for axis in "xy"},
        **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # An SVG leaves drawing the letters to the browser, which has more fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield
