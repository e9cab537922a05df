"""How far each column moves between two runs on the same data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

from ksrules._audit.compare.figures import Figures, Key, is_same, row_name, tolerance_scale
from ksrules._errors import printable
from ksrules._link.outcome import Column, Outcome, Report

_Move: TypeAlias = tuple[Key, float | None, float | None]


@dataclass(frozen=True)
class Impact:
    text: str
    moved: bool
    figures: list[dict[str, object]]


def impact(old: Outcome, new: Outcome) -> Impact:
    earlier = {report.name: report for report in old.reports}
    pairs = [(earlier[report.name], report) for report in new.reports if report.name in earlier]
    tables = [_table(*pair) for pair in pairs or [(old.reports[0], new.reports[0])]]
    figures = [each for table in tables for each in table.figures]
    return Impact("\n\n".join(table.text for table in tables), any(table.moved for table in tables), figures)


def _table(old: Report, new: Report) -> Impact:
    before, after = Figures.of(old), Figures.of(new)
    columns = {column.name: column for column in (*new.columns, *old.columns)}
    lines = [["column", "old", "new", "change", "largest change", "in the row"]]
    moved = False
    figures: list[dict[str, object]] = []
    for name, column in columns.items():
        moves = list(_moves(before, after, name))
        scale = tolerance_scale(before, after) if column.format == "money" else 1.0
        changed = [move for move in moves if not is_same(move[1] or 0.0, move[2] or 0.0, scale)]
        moved = moved or bool(changed)
        totals = [move for move in moves if dict(move[0])["level"] == 0]
        _, was, now = max(totals, key=_size, default=((), None, None))
        line = [name, _shown(was, column), _shown(now, column), _shown(_gap(was, now), column, "+") if totals else ""]
        figures.append({"report": new.name, "column": name, "old": was, "new": now, "largest_change": 0.0, "row": None})
        if changed:
            key, was, now = max(changed, key=lambda move: (dict(move[0])["level"] != 0, _size(move)))
            line += [_shown(_gap(was, now), column, "+"), row_name(key)]
            figures[-1] |= {"largest_change": _gap(was, now), "row": dict(key)}
        lines.append([*line, "", ""][:6])
    widths = [max(len(line[at]) for line in lines) for at in range(6)]
    aligned = ["  ".join(f"{cell:{'<>>>><'[at]}{widths[at]}}" for at, cell in enumerate(line)) for line in lines]
    title = f"Report {new.name} on this data: the total row, in {'money' if new.money else 'basis points'}"
    notes = []
    if sum(dict(key)["level"] == 0 for key in after.rows) > 1:
        notes.append("There are several total rows; each line shows the one that changes most.")
    if before.keys != after.keys:
        notes.append("The two are grouped differently, so only rows that both have are compared.")
    text = "\n".join(map(printable, [title, *(f"  {line}".rstrip() for line in [*aligned, *notes])]))
    return Impact(text, moved, figures)


def _moves(before: Figures, after: Figures, name: str) -> Iterator[_Move]:
    """A row or a column that one side lacks is empty there."""
    for key in before.rows | after.rows:
        if before.keys == after.keys or (key in before.rows and key in after.rows):
            yield key, before.rows.get(key, {}).get(name), after.rows.get(key, {}).get(name)


def _gap(was: float | None, now: float | None) -> float:
    return (now or 0.0) - (was or 0.0)


def _size(move: _Move) -> float:
    return abs(_gap(move[1], move[2]))


def _shown(value: float | None, column: Column, sign: str = "") -> str:
    if value is None:
        return "-"
    scaled = value * 10_000 if column.format in ("percent", "bp") else value
    # A change too small for two decimals must not look like none.
    return f"{scaled:{sign}.1e}" if sign and 1e-7 < abs(scaled) < 0.005 else f"{round(scaled, 2) + 0.0:{sign},.2f}"
