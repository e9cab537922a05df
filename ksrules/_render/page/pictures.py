"""Which charts a report gets, on its page and from `Result.plot`."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from ksrules._errors import UsageError, printable, suggest
from ksrules._link.outcome import Outcome, Report
from ksrules._render import series
from ksrules._render.layout import Block, Grid, block_keys, window_headings
from ksrules._render.page import canvas, charts, highlights
from ksrules._render.page.charts import FULL_WIDTH, HALF_WIDTH
from ksrules._render.page.highlights import Scatter
from ksrules._render.page.scatter import scatter
from ksrules._render.series import Chart, Colours
from ksrules._render.slices import one_window
from ksrules._render.terminal import text_width

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Charts take a fraction of a second each, and nobody reads a thousand of them.
MOST_CHARTED_BLOCKS = 6
_NEEDS = {
    "waterfall": "a total row, and figures declared with `column`",
    "segments": "groups, and figures declared with `column`",
    "cumulative": "two periods or more, and figures declared with `column`",
    "contributors": "a `contribution`, or effects by holding",
    "positioning": "groups, and the columns portfolio_weight, benchmark_weight and benchmark_return",
}


@dataclass(frozen=True)
class Picture:
    title: str
    subject: str
    note: str
    svg: Markup
    half: bool


@dataclass(frozen=True)
class _Sketch:
    """A chart with the way to draw it. `height` is the least that it needs beside another, or 0 if too wide."""

    chart: Any
    draw: Callable[[Any, float, float], Figure]
    height: float
    subject: str = ""


def report_pictures(report: Report, grid: Grid, colours: Colours, salt: str) -> dict[Block | None, list[Picture]]:
    """Each block's charts; under None, those that open the report."""
    histories = dict(_histories(report, grid, colours))
    sketches: dict[Block | None, list[_Sketch]] = {None: []}
    overview = series.by_block(report, colours) if len(grid.blocks) > 1 or len(report.windows) > 2 else None
    for block in grid.blocks if len(grid.blocks) <= MOST_CHARTED_BLOCKS else ():
        history = None if "period" in grid.block_keys else histories.pop(block.name, None)
        sketches[block] = _block_sketches(report, block.key, colours, history)
    if overview:
        sketches[None if len(grid.blocks) > 1 else grid.blocks[0]].insert(0, replace(_bars(overview), height=0))
    sketches[None] += [replace(history, subject=account) for account, history in histories.items()]
    return {block: list(_drawn(some, f"{salt} {at}")) for at, (block, some) in enumerate(sketches.items())}


def plot(outcome: Outcome, report: Report, kind: str) -> Figure:
    if kind not in _NEEDS:
        raise UsageError(f"there is no chart `{kind}`", hint=suggest(str(kind), _NEEDS, "the charts are"))
    colours, subject = series.palette(outcome.reports)[report.name], ""
    if report.windows and kind != "cumulative":
        window, subject = next(iter(window_headings(report).items()))
        report = one_window(report, window)
    sketch = _sketch_for(report, kind, colours)
    if sketch is None:
        hint = f"this chart needs {_NEEDS[kind]}"
        raise UsageError(f"the report `{report.name}` has nothing to draw as `{kind}`", hint=hint)
    figure = sketch.draw(sketch.chart, FULL_WIDTH, 0)
    title = ": ".join(filter(None, [sketch.chart.title, subject]))
    with canvas.settings():
        figure.suptitle("\n".join([title, *textwrap.wrap(printable(sketch.chart.note), 120)]), fontsize=10)
        figure.set_figheight(figure.get_figheight() + 0.5)
    return figure


def _sketch_for(report: Report, kind: str, colours: Colours) -> _Sketch | None:
    keys = block_keys(report, report.table)
    blocks = report.table.select(keys).unique().rows() if keys else [()]
    if not blocks or (kind in ("waterfall", "segments", "cumulative") and not series.parts(report)):
        return None
    if kind == "segments":
        chart = series.by_group(report, blocks[0], colours) if len(blocks) == 1 else series.by_block(report, colours)
        return _bars(chart) if chart else None
    if kind == "cumulative" and ("account" not in keys or report.table["account"].n_unique() == 1):
        chart = series.over_time(report, report.cumulative(), colours) if series.has_history(report) else None
        return _lines(chart) if chart else None
    if len(blocks) > 1:
        raise UsageError(
            f"a {kind} chart shows one total, but this report has {len(blocks):,}, by {' and '.join(keys)}",
            hint="plot('segments') compares them; or run again on one account"
            + (", without `every`" if kind != "cumulative" else ""),
        )
    if kind == "positioning":
        points = highlights.positioning(report, blocks[0])
        return _scatter(points) if points else None
    ranked = highlights.contributors(report, blocks[0], colours)
    chart = series.in_total(report, blocks[0], colours) if kind == "waterfall" else next(ranked, None)
    return _waterfall(chart) if chart else None


def _block_sketches(report: Report, key: tuple[Any, ...], colours: Colours, history: _Sketch | None) -> list[_Sketch]:
    """With windows, the first and the last stand side by side."""
    if not report.windows:
        sketches = list(_span_sketches(report, key, colours))
        return [*sketches[:1], *filter(None, [history]), *sketches[1:]]
    covered = set(series.rows_of(report.table, block_keys(report, report.table), key)["window"].unique())
    windows = [item for item in window_headings(report).items() if item[0] in covered]
    each_window = [
        [replace(sketch, subject=heading) for sketch in _span_sketches(one_window(report, name), key, colours)]
        for name, heading in dict(windows[:1] + windows[-1:]).items()
    ]
    return [*(sketch for alike in zip_longest(*each_window) for sketch in alike if sketch), *filter(None, [history])]


def _span_sketches(report: Report, key: tuple[Any, ...], colours: Colours) -> Iterator[_Sketch]:
    # A single effect and its sum would be the same bar twice.
    if (total := series.in_total(report, key, colours)) and not (total.whole and len(total.names) == 1):
        yield _waterfall(total)
    for chart in (series.by_across(report, key, colours), series.by_group(report, key, colours)):
        if chart:
            yield _bars(chart)
    if points := highlights.positioning(report, key):
        yield _scatter(points)
    yield from map(_waterfall, highlights.contributors(report, key, colours))


def _histories(report: Report, grid: Grid, colours: Colours) -> Iterator[tuple[str, _Sketch]]:
    """The cumulative chart of each account; its name is empty where the data has none."""
    keys = grid.block_keys[:1] if "account" in grid.block_keys else ()
    accounts = dict.fromkeys(block.key[: len(keys)] for block in grid.blocks)
    if series.has_history(report) and len(accounts) <= MOST_CHARTED_BLOCKS:
        cumulative = report.cumulative()
        for account in accounts:
            if chart := series.over_time(report, series.rows_of(cumulative, keys, account), colours):
                yield "".join(map(str, account)), _lines(chart)


def _waterfall(chart: Chart) -> _Sketch:
    is_narrow = max(map(text_width, map(charts.short_name, chart.names))) <= 32
    return _Sketch(chart, charts.waterfall, charts.waterfall_height(chart) if is_narrow else 0)


def _bars(chart: Chart) -> _Sketch:
    is_narrow = chart.stacked and len(chart.names) <= 20 and max(map(text_width, chart.names), default=0) <= 24
    return _Sketch(chart, charts.bars, charts.bars_height(len(chart.names)) if is_narrow else 0)


def _lines(chart: Chart) -> _Sketch:
    return _Sketch(chart, charts.lines, 3.2)


def _scatter(chart: Scatter) -> _Sketch:
    return _Sketch(chart, scatter, 3.6)


def _drawn(sketches: Sequence[_Sketch], salt: str) -> Iterator[Picture]:
    """Two neighbours share a row where both can."""
    at = 0
    while at < len(sketches):
        pair = sketches[at : at + 2]
        half = len(pair) == 2 and all(each.height for each in pair)
        size = (HALF_WIDTH, max(each.height for each in pair)) if half else (FULL_WIDTH, 0)
        for each in pair if half else pair[:1]:
            drawing = canvas.svg(each.draw(each.chart, *size), f"{salt} {at}")
            yield Picture(each.chart.title, each.subject, each.chart.note, Markup(drawing), half)
            at += 1
