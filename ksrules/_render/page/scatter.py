"""Draws active weight against relative return."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ksrules._render.page.canvas import settings
from ksrules._render.page.charts import FULL_WIDTH, new_figure, short_name, value_axis
from ksrules._render.page.highlights import Scatter
from ksrules._render.series import GREY, SLATE
from ksrules._render.terminal import text_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 16
_SIZE = 8
# Where a name may stand, in points from its dot, best first.
_PLACES = ((5, 0), (-5, 0), (0, 9), (0, -9), (4, 8), (-4, 8), (4, -8), (-4, -8))
Box = tuple[float, float, float, float]


def scatter(chart: Scatter, width: float, height: float = 0) -> Figure:
    height = height or 4.0
    reach = [1.25 * max(map(abs, values)) or 0.01 for values in (chart.x, chart.y)]
    with settings():
        figure = new_figure(width, height)
        axes = figure.add_subplot(xlim=(-reach[0], reach[0]), ylim=(-reach[1], reach[1]))
        for side in (-1, 1):
            axes.fill_between([0, side * reach[0]], 0, side * reach[1], color="#F1F3F6", linewidth=0, zorder=0)
        axes.axhline(0, color=GREY, linewidth=0.8, zorder=1)
        axes.axvline(0, color=GREY, linewidth=0.8, zorder=1)
        axes.plot(chart.x, chart.y, "o", color=SLATE, markersize=6 if len(chart.x) < 60 else 3, mec="white", mew=0.4)
        axes.set_xlabel("Active weight (portfolio less benchmark, on average)")
        axes.set_ylabel("Relative return")
        value_axis(axes.xaxis, chart.style, 10 if width == FULL_WIDTH else 6)
        value_axis(axes.yaxis, chart.style, 6)
        half = (36 * (width - 0.8), 36 * (height - 0.6))
        dots = [(x / reach[0] * half[0], y / reach[1] * half[1]) for x, y in zip(chart.x, chart.y, strict=True)]
        _name_dots(axes, chart, dots, half[0])
    return figure


def _name_dots(axes: Axes, chart: Scatter, dots: list[tuple[float, float]], edge: float) -> None:
    """The outermost, each where it covers least. `dots` and `edge` are in points from the centre."""
    named = sorted(range(len(dots)), key=lambda at: -abs(complex(*dots[at])))[:_MOST_NAMED]
    taken: list[Box] = [(dots[at][0] - 3, dots[at][1] - 3, dots[at][0] + 3, dots[at][1] + 3) for at in named]
    for at in named:
        name, (x, y) = short_name(chart.names[at]), dots[at]
        length, choices = 0.56 * _SIZE * text_width(name), []
        for right, up in _PLACES:
            left = x + right - length * (0 if right > 0 else 1 if right else 0.5)
            box = (left, y + up - _SIZE / 2, left + length, y + up + _SIZE / 2)
            beyond = max(0, box[2] - edge, -edge - box[0]) * _SIZE
            choices.append((beyond + sum(_overlap(box, other) for other in taken), box, right, up))
        _, box, right, up = min(choices, key=lambda choice: choice[0])
        taken.append(box)
        side = "left" if right > 0 else "right" if right else "center"
        place = (chart.x[at], chart.y[at])
        text = axes.annotate(name, place, (right, up), textcoords="offset points", ha=side, va="center", size=_SIZE)
        text.set_in_layout(False)


def _overlap(one: Box, other: Box) -> float:
    across, down = (min(one[at + 2], other[at + 2]) - max(one[at], other[at]) for at in (0, 1))
    return max(across, 0) * max(down, 0)
