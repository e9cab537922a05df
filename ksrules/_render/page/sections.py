"""One report, ready for the templates: its tables cut to the page's width, its rows folded, and its charts."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ksrules._link.outcome import Outcome, Report
from ksrules._render import captions, series
from ksrules._render.layout import Block, GridColumn, arrange, heading_spans, key_label, panels
from ksrules._render.terminal import text_width

if TYPE_CHECKING:
    from ksrules._render.page.pictures import Picture

# Widths are in ems, of a wide font. In a window of 1,200 pixels the first fits with the usual padding, and the second
# with text that has shrunk as far as it may.
_ROOMY, _DENSE = 68, 110
_CHARACTER, _PADDING = 0.68, 0.9
_LONGEST_UNBROKEN_NAME = 24
# A table opens at the deepest level that keeps it to about a screen. A much longer one follows its charts.
_OPEN_ROWS, _ROWS_BEFORE_CHARTS = 40, 80


@dataclass(frozen=True)
class Panel:
    """The columns of one table."""

    columns: list[GridColumn]
    cells: list[tuple[str, ...]]

    @property
    def tiers(self) -> list[list[tuple[str, int, int]]]:
        count = len(self.columns[0].headings) if self.columns else 0
        tiers = [list(heading_spans(self.columns, tier)) for tier in range(count)]
        return [tier for tier in tiers if any(heading for heading, _, _ in tier)]

    @property
    def dividers(self) -> list[int]:
        """The columns that start a top heading, where those have others under them or many columns."""
        return [first for _, first, _ in self.tiers[0]] if self.tiers and len(self.columns) > 6 else []


class Section:
    def __init__(self, outcome: Outcome, report: Report, most_rows: int | None = None) -> None:
        self.report, self.grid = report, arrange(report)
        self.facts = captions.facts(outcome, report, with_span=most_rows is not None)
        self.headlines = captions.headlines(report)
        self.reconciliation = captions.reconciliation(outcome, report)
        self.row_count = len(self.grid.levels[:most_rows])
        self.level_names = [key_label(key) for key in report.by if not report.across or key != report.across.key]
        self.pictures: dict[Block | None, list[Picture]] = {}
        self.chart_note = ""
        cells = {column: column.cells(most_rows) for column in self.grid.columns}
        self._widths = {
            column: _PADDING + _CHARACTER * max([*map(text_width, column.label.split(" ")), *map(len, texts)])
            for column, texts in cells.items()
        }
        names = (min(max(map(text_width, names), default=0), _LONGEST_UNBROKEN_NAME) for names in self.grid.stubs)
        self._stub_width = sum(_CHARACTER * size + _PADDING for size in names) + 1.2 * self.grid.depth
        self.panels = [
            Panel(columns, list(zip(*(cells[column] for column in columns), strict=True)) or [()] * self.row_count)
            for columns in panels(self.grid, lambda columns: self._width_of(columns) <= _DENSE)
        ]
        self.width = max(self._width_of(panel.columns) for panel in self.panels)
        self.is_dense = self.width > _ROOMY
        self.open_depth, self.is_long = self._opening()

    def folds(self, row: int) -> bool:
        levels = self.grid.levels
        return self.grid.nested and levels[row] > 0 and row + 1 < len(levels) and levels[row + 1] > levels[row]

    def add_charts(self, colours: series.Colours, salt: str) -> None:
        report, blocks = self.report, len(self.grid.blocks)
        if not self.grid.levels or not (series.parts(report) or any(c.kind == "contribution" for c in report.columns)):
            return
        from ksrules._render.page.pictures import MOST_CHARTED_BLOCKS, report_pictures

        self.pictures = report_pictures(report, self.grid, colours, salt)
        if blocks > MOST_CHARTED_BLOCKS:
            self.chart_note = (
                f"This report has {blocks:,} tables. Each gets charts of its own only when there are "
                f"{MOST_CHARTED_BLOCKS} or fewer; every figure is in the tables."
            )

    def _width_of(self, columns: list[GridColumn]) -> float:
        return self._stub_width + sum(self._widths[column] for column in columns)

    def _opening(self) -> tuple[int, bool]:
        """Holdings always start folded."""
        grid, counts = self.grid, Counter(self.grid.levels)
        depth = grid.depth

        def rows() -> float:
            return sum(count for level, count in counts.items() if level <= depth) / len(grid.blocks)

        while grid.nested and depth > 1 and (rows() > _OPEN_ROWS or self.level_names[depth - 1] == key_label("id")):
            depth -= 1
        return depth, rows() > _ROWS_BEFORE_CHARTS
