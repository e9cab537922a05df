"""Reports as one self-contained HTML page, and as a table for notebooks."""

from __future__ import annotations

import base64
import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

from ksrules._errors import counted, printable
from ksrules._link.outcome import Outcome, Report
from ksrules._render import captions, series
from ksrules._render.layout import Block, Grid, arrange, heading_spans
from ksrules._render.terminal import text_width

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Charts take a fraction of a second each, and nobody reads a thousand of them.
_MOST_CHARTED_BLOCKS = 6
_NOTEBOOK_ROWS = 300
# The printable width of A4 or Letter paper, in CSS pixels.
_PORTRAIT, _LANDSCAPE = 690, 950


@dataclass(frozen=True)
class _Picture:
    title: str
    note: str
    svg: Markup
    half: bool


@dataclass
class _Section:
    """One report, ready for the templates."""

    report: Report
    grid: Grid
    facts: list[tuple[str, str]]
    headlines: dict[tuple[Any, ...], captions.Headline]
    reconciliation: list[str]
    cells: list[tuple[str, ...]]
    overview: list[_Picture] = field(default_factory=list)
    pictures: dict[Block, list[_Picture]] = field(default_factory=dict)
    chart_note: str = ""

    @property
    def tiers(self) -> list[list[tuple[str, int, int]]]:
        columns = self.grid.columns
        return [list(heading_spans(columns, tier)) for tier in range(len(columns[0].headings) if columns else 0)]

    def folds(self, row: int) -> bool:
        levels = self.grid.levels
        return self.grid.nested and levels[row] > 0 and row + 1 < len(levels) and levels[row + 1] > levels[row]

    @property
    def print_width(self) -> float:
        """A generous estimate, from which a wide table is turned sideways and shrunk instead of being cut off."""
        stubs = sum(min(max(map(text_width, names), default=0), 24) + 2 for names in self.grid.stubs)
        figures = zip(self.grid.columns, zip(*self.cells, strict=True), strict=False)
        widths = [max(*map(text_width, column.label.split(" ")), *map(len, texts)) for column, texts in figures]
        return 7.2 * (stubs + sum(widths)) + 12 * (len(widths) + 1)


def page_html(outcome: Outcome) -> str:
    sections = [_section(outcome, report) for report in outcome.reports]
    for number, section in enumerate(sections):
        _add_charts(section, f"report-{number}")
    script = _asset("page.js")
    widths = [section.print_width for section in sections]
    paper = _LANDSCAPE if max(widths) > _PORTRAIT / 0.85 else _PORTRAIT
    return _template("page.html").render(
        outcome=outcome,
        sections=sections,
        styles=_asset("table.css") + _asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        landscape=paper == _LANDSCAPE,
        zooms=[round(min(1, paper / width), 2) for width in widths],
    )


def notebook_html(outcome: Outcome) -> str:
    sections = [_section(outcome, report, _NOTEBOOK_ROWS) for report in outcome.reports]
    return _template("notebook.html").render(outcome=outcome, sections=sections, styles=_asset("table.css"))


def _section(outcome: Outcome, report: Report, most_rows: int | None = None) -> _Section:
    grid = arrange(report)
    cells = [column.style.cells(column.values[:most_rows].to_list()) for column in grid.columns]
    return _Section(
        report,
        grid,
        captions.facts(outcome, report),
        captions.headlines(report),
        captions.reconciliation(outcome, report),
        list(zip(*cells, strict=True)) if cells else [()] * len(grid.levels[:most_rows]),
    )


def _add_charts(section: _Section, salt: str) -> None:
    report, grid = section.report, section.grid
    if not series.parts(report) or not grid.levels:
        return
    from ksrules._render.page import charts

    def picture(chart: series.Chart, figure: Figure, subject: str = "") -> _Picture:
        title = f"{chart.title}: {subject}" if subject else chart.title
        drawing = charts.svg(figure, f"{salt} {title!a} {len(section.pictures)}")
        return _Picture(title, chart.note, Markup(drawing), figure.get_figwidth() < charts.FULL_WIDTH)

    histories = dict(_histories(report, grid))
    if len(grid.blocks) > 1 and (overview := series.by_block(report)):
        section.overview.append(picture(overview, charts.bars(overview, charts.FULL_WIDTH)))
    if len(grid.blocks) > _MOST_CHARTED_BLOCKS:
        section.chart_note = (
            f"This report has {len(grid.blocks):,} tables. Each gets charts of its own only when there are "
            f"{_MOST_CHARTED_BLOCKS} or fewer; every figure is in the tables."
        )
    else:
        for block in grid.blocks:
            total = series.in_total(report, block.key)
            groups = filter(None, (series.by_across(report, block.key), series.by_group(report, block.key)))
            history = None if "period" in grid.block_keys else histories.pop(block.name, None)
            paired = total and history and max(map(text_width, total.names)) <= 26
            width = charts.HALF_WIDTH if paired else charts.FULL_WIDTH
            height = max(charts.waterfall_height(total) if total else 0, 3.2 if history else 0)
            drawn = [picture(total, charts.waterfall(total, width, height))] if total else []
            drawn += [picture(history, charts.lines(history, width, height))] if history else []
            drawn += [picture(chart, charts.bars(chart, charts.FULL_WIDTH)) for chart in groups]
            section.pictures[block] = drawn
    for account, history in histories.items():
        section.overview.append(picture(history, charts.lines(history, charts.FULL_WIDTH), account))


def _histories(report: Report, grid: Grid) -> Iterator[tuple[str, series.Chart]]:
    """The cumulative chart of each account; its name is empty where the data has none."""
    keys = grid.block_keys[:1] if "account" in grid.block_keys else ()
    accounts = dict.fromkeys(block.key[: len(keys)] for block in grid.blocks)
    if series.has_history(report) and len(accounts) <= _MOST_CHARTED_BLOCKS:
        cumulative = report.cumulative()
        for account in accounts:
            if chart := series.over_time(report, series.rows_of(cumulative, keys, account)):
                yield "".join(map(str, account)), chart


def _asset(name: str) -> Markup:
    return Markup(files("ksrules._render.page").joinpath("templates", name).read_text(encoding="utf-8"))


def _visible(value: Any) -> Any:
    """Control characters in users' text are spelled out, so that they cannot reorder the figures beside them."""
    if type(value) is str and not value.isprintable():
        return re.sub(r"[^\n\t]+", lambda found: printable(found.group()), value)
    return value


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda wanted: str(_asset(wanted))),
        autoescape=True,
        finalize=_visible,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(captions=captions, counted=counted)
    return environment.get_template(name)
