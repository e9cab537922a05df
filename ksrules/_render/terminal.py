"""Reports as plain text in fixed-width columns."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ksrules._errors import counted, printable
from ksrules._link.outcome import Outcome, Report
from ksrules._render import captions
from ksrules._render.layout import Grid, GridColumn, arrange, heading_spans

_GAP = "  "
_LABEL_WIDTH = 10
_PROSE_WIDTH = 100


def terminal_text(outcome: Outcome, width: int | None = None, styled: bool = False, encoding: str = "utf-8") -> str:
    """Everything added here is ASCII. Users' characters that `encoding` lacks are spelled out as escapes."""
    screen = _Screen(width, styled, encoding)
    parts = ["\n".join(_report_lines(outcome, report, screen)) for report in outcome.reports]
    if outcome.skipped:
        lines = [screen.bold(f"Skipped {counted(len(outcome.skipped), 'account')}:")]
        for account in captions.skipped_accounts(outcome):
            lines += screen.prose(account, lead="  ")
        parts.append("\n".join(lines))
    return "\n\n\n".join(parts) + "\n"


def text_width(text: str) -> int:
    """In character cells: Chinese and Japanese signs take two, accents none."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.category(c) in ("Mn", "Me", "Cf") else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
    )


@dataclass(frozen=True)
class _Screen:
    width: int | None
    styled: bool
    encoding: str

    def safe(self, text: str) -> str:
        if text.isascii() and text.isprintable():
            return text
        return printable(text).encode(self.encoding, "backslashreplace").decode(self.encoding)

    def bold(self, text: str) -> str:
        return f"\x1b[1m{text}\x1b[0m" if self.styled else text

    def prose(self, text: str, lead: str = "") -> list[str]:
        room = min(self.width or _PROSE_WIDTH, _PROSE_WIDTH) - len(lead)
        lines = wrap(self.safe(text.replace("\n", " ")), room)
        return [(" " * len(lead) if number else lead) + line for number, line in enumerate(lines)]


def _report_lines(outcome: Outcome, report: Report, screen: _Screen) -> Iterator[str]:
    yield from map(screen.bold, screen.prose(report.title))
    facts = captions.facts(outcome, report)
    lead = max(len(name) for name, _ in facts) + 2
    for name, text in facts:
        yield from screen.prose(text, f"{name}:".ljust(lead))
    grid = arrange(report)
    panels = _panels(grid, screen)
    headlines = captions.headlines(report)
    for block in grid.blocks:
        headline = headlines.get(block.key)
        if block.key or headline:
            yield ""
        if block.key:
            span = headline.span if headline and headline.span != block.key[-1] else ""
            yield screen.bold(screen.safe(f"{block.name}: {span}" if span else block.name))
        if headline:
            figures = [f"{name} {headline.style.text(value)}" for name, value in headline.figures]
            line = "   ".join(figures)
            yield from figures if screen.width and len(line) > screen.width else [line]
        for panel in panels:
            yield ""
            yield from panel.header
            for row in block.rows:
                level = grid.levels[row]
                if level == 0 and len(block.rows) > 1:
                    yield panel.header[-1]
                yield screen.bold(panel.rows[row]) if level < grid.depth else panel.rows[row]
    if not grid.levels:
        yield "(no rows)"
    if sentences := captions.reconciliation(outcome, report):
        yield ""
        for sentence in sentences:
            yield from screen.prose(sentence)


@dataclass(frozen=True)
class _Panel:
    """The columns that fit side by side, with the names of the rows repeated at the left."""

    header: list[str]
    rows: list[str]


def _panels(grid: Grid, screen: _Screen) -> list[_Panel]:
    stub_label, *stubs = _stub(grid, screen)
    cells = [column.style.cells(column.values.to_list()) for column in grid.columns]
    natural = []
    for column, texts in zip(grid.columns, cells, strict=True):
        figures = max(map(len, texts), default=0)
        label = wrap(screen.safe(column.label), max(figures, _LABEL_WIDTH))
        natural.append(max(figures, *map(text_width, label)))

    def widths_of(chosen: range) -> list[int]:
        return _widen(grid.columns[chosen.start : chosen.stop], natural[chosen.start : chosen.stop], screen)

    def fits(chosen: range) -> bool:
        needed = text_width(stub_label) + sum(widths_of(chosen)) + len(_GAP) * len(chosen)
        return screen.width is None or needed <= screen.width

    panels, start = [], 0
    for stop in _panel_ends(grid.columns, fits):
        widths = widths_of(range(start, stop))
        padded = [[text.rjust(size) for text in texts] for texts, size in zip(cells[start:stop], widths, strict=True)]
        rows = [_GAP.join(row).rstrip() for row in zip(stubs, *padded, strict=True)]
        panels.append(_Panel(_header(stub_label, grid.columns[start:stop], widths, screen), rows))
        start = stop
    return panels


def _panel_ends(columns: Sequence[GridColumn], fits: Callable[[range], bool]) -> Iterator[int]:
    """A heading's columns stay together, if they fit in a panel at all."""
    groups: list[range] = []
    spans = heading_spans(columns, 0) if columns and columns[0].headings else [("", 0, len(columns))]
    for heading, first, count in spans:
        whole = range(first, first + count)
        groups += [whole] if heading and fits(whole) else [range(index, index + 1) for index in whole]
    start = 0
    for group in groups:
        if group.start > start and not fits(range(start, group.stop)):
            start = group.start
            yield start
    yield len(columns)


def _stub(grid: Grid, screen: _Screen) -> list[str]:
    """The names of the rows under their heading, all of one width."""
    columns = []
    for label, names in zip(grid.stub_labels, grid.stubs, strict=True):
        texts = [screen.safe(label), *("  " * grid.indent(row) + screen.safe(name) for row, name in enumerate(names))]
        size = max(map(text_width, texts))
        columns.append([text + " " * (size - text_width(text)) for text in texts])
    return [_GAP.join(row) for row in zip(*columns, strict=True)]


def _widen(columns: Sequence[GridColumn], natural: Sequence[int], screen: _Screen) -> list[int]:
    """Make room for headings that are wider than the columns under them."""
    widths = list(natural)
    for tier in reversed(range(len(columns[0].headings) if columns else 0)):
        for heading, first, count in heading_spans(columns, tier):
            widths[first] += max(0, text_width(screen.safe(heading)) - _spanned(widths[first : first + count]))
    return widths


def _spanned(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _header(stub_label: str, columns: Sequence[GridColumn], widths: Sequence[int], screen: _Screen) -> list[str]:
    margin = " " * text_width(stub_label)
    lines = []
    for tier in range(len(columns[0].headings) if columns else 0):
        titles, rules = [margin], [margin]
        for heading, first, count in heading_spans(columns, tier):
            size, text = _spanned(widths[first : first + count]), screen.safe(heading)
            spare = size - text_width(text)
            titles.append(" " * (spare // 2) + text + " " * (spare - spare // 2))
            rules.append(("-" if heading else " ") * size)
        if any(title.strip() for title in titles):
            lines += [_GAP.join(titles), _GAP.join(rules)]
    labels = [wrap(screen.safe(column.label), size) for column, size in zip(columns, widths, strict=True)]
    for left in range(max(map(len, labels), default=1), 0, -1):
        texts = [label[-left] if left <= len(label) else "" for label in labels]
        aligned = (" " * (size - text_width(text)) + text for text, size in zip(texts, widths, strict=True))
        lines.append(_GAP.join([stub_label if left == 1 else margin, *aligned]))
    return [*(line.rstrip() for line in lines), "-" * _spanned([len(margin), *widths])]


def wrap(text: str, width: int) -> list[str]:
    """At spaces only, so that no figure or name is ever cut."""
    first, *words = text.split(" ")
    lines = [first]
    for word in words:
        if text_width(lines[-1]) + 1 + text_width(word) <= width:
            lines[-1] += " " + word
        else:
            lines.append(word)
    return lines
