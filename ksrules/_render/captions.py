"""The words around a table: what was run, the headline, and what reconciled."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import date
from typing import Any

from ksrules._errors import counted
from ksrules._frozen import frozen
from ksrules._link.outcome import Column, Outcome, Report
from ksrules._options import flag
from ksrules._read.joining.left_out import LEFT_OUT
from ksrules._render.figures import Style, column_styles, largest_of, style_for
from ksrules._render.layout import PER_YEAR, block_keys, full_label, key_noun, short_label

# Below this share of the figures around it, a residual is floating-point noise.
_NOISE = 1e-9
GEOMETRIC = "Geometric excess"
# Not the calendar module's, which follow the user's locale while the rest of the page is English.
MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905


@frozen
class Headline:
    span: str
    figures: tuple[tuple[str, float], ...]
    style: Style
    # The window's heading, or empty.
    window: str = ""
    # The first and the last day covered, where periods are dates.
    days: tuple[date | None, date] | None = None

    @property
    def dates(self) -> str:
        """The span as a client would say it."""
        if self.days is None or self.days[0] is None:
            return self.span
        return " to ".join(dict.fromkeys([day_text(self.days[0]), day_text(self.days[1])]))


def day_text(day: date) -> str:
    return f"{day.day} {MONTHS[day.month - 1]} {day.year}"


def headlines(report: Report) -> dict[tuple[Any, ...], list[Headline]]:
    """By the key of the block that they belong to, which has one for each window."""
    if report.headline is None:
        return _spans_alone(report)
    largest = largest_of(report.headline[name] for name in ("portfolio", "benchmark", "excess"))
    style = style_for("money" if report.money else "percent", largest)
    # The excess is compared with the table's total, so the two are rounded alike.
    styles = column_styles(report.columns, report.table)
    style = next((styles[c.name] for c in report.columns if c.kind == "column" and c.format == style.format), style)
    keys = block_keys(report, report.table)
    alone = {"portfolio": "Gain" if report.money else "Return"}
    compared = {name: name.capitalize() + " gain" * report.money for name in ("portfolio", "benchmark", "excess")}
    if report.compounds:
        compared["excess"] = GEOMETRIC
    if any(column.formula == "method.portfolio" for column in report.columns):
        alone = compared = {}  # the table is its own headline
    found: dict[tuple[Any, ...], list[Headline]] = {}
    rows = report.headline
    if report.extent is not None:
        rows = rows.hstack(report.extent.select("first_day", "last_day"))
    for row in rows.iter_rows(named=True):
        labels = alone if row["benchmark"] is None else compared
        rate = f" {PER_YEAR}" if row.get("annualised") else ""
        figures = tuple((label + rate, row[name]) for name, label in labels.items() if row[name] is not None)
        window = report.windows[row["window"]] if report.windows else ""
        days = (row["first_day"], row["last_day"]) if row.get("last_day") else None
        found.setdefault(tuple(row[key] for key in keys), []).append(Headline(_span(row), figures, style, window, days))
    return found


def _spans_alone(report: Report) -> dict[tuple[Any, ...], list[Headline]]:
    """For a report of amounts, which has no returns to head it. A listing's tables are named after their periods."""
    found: dict[tuple[Any, ...], list[Headline]] = {}
    if report.extent is None or any(column.kind == "value" for column in report.columns):
        return found
    keys = block_keys(report, report.table)
    for row in report.extent.drop_nulls("last_day").iter_rows(named=True):
        first, last = days = row["first_day"], row["last_day"]
        window = report.windows[row["window"]] if report.windows else ""
        headline = Headline(f"{first or 'up'} to {last}", (), Style("number", 0), window, days)
        found.setdefault(tuple(row[key] for key in keys), []).append(headline)
    return found


def _span(row: Mapping[str, Any]) -> str:
    if row["first"] is None:
        return ""
    if row["first"] == row["last"]:
        return str(row["first"])
    return f"{row['first']} to {row['last']} ({counted(row['periods'], 'period')})"


def is_cumulative(report: Report) -> bool:
    """Whether an account's tables all start in the same period, and so overlap."""
    keys = block_keys(report, report.table)
    if report.headline is None or "period" not in keys or report.windows:
        return False
    return report.headline.select(*keys[:-1], "first").is_duplicated().any()


def facts(outcome: Outcome, report: Report, with_span: bool = True) -> list[tuple[str, str]]:
    """What a reader must know to take the figures rightly."""
    method = outcome.method or outcome.rules
    if outcome.rules != method:
        method += f" (rules: {outcome.rules})"
    is_single = with_span and not report.windows and not block_keys(report, report.table)
    span = next((each.span for each in headlines(report).get((), [])), "") if is_single else ""
    stated = [
        ("Method", method),
        ("Periods", ", ".join(filter(None, (span, report.linking)))),
        ("Left out", _left_out(outcome)),
        ("Cumulative", "each table runs from the start to its period" if is_cumulative(report) else ""),
        ("Segment level", ", ".join(report.segment)),
        ("Rows", "; ".join(filter(None, [report.where and f"only where {report.where}", _selection(report)]))),
        ("Annualised", f"spans of over a year, marked {PER_YEAR}" if is_annualised(report) else ""),
        ("Returns", "official, as given" if any(each.table == "returns" for each in outcome.origins) else ""),
        ("Figures", "amounts of money" if report.money else ""),
    ]
    return [(name, text) for name, text in stated if text]


def _left_out(outcome: Outcome) -> str:
    said = [problem.message for problem in outcome.warnings if problem._kind == LEFT_OUT]
    return "; ".join(said[:3]) + (f"; and so for {counted(len(said) - 3, 'more account')}" if said[3:] else "")


def is_annualised(report: Report) -> bool:
    headline = report.headline
    return headline is not None and "annualised" in headline.columns and bool(headline["annualised"].any())


def _selection(report: Report) -> str:
    """What --sort and --top did."""
    column = next((column for column in report.columns if column.name == report.sort), None)
    by = f" by {short_label(report, column)}" if column else ""
    if report.top:
        side = [key for key in report.by if not report.across or key != report.across.key]
        within = f" in each {key_noun(side[-2])}" if len(side) > 1 else ""
        return f"the {report.top} highest and {report.top} lowest{by}{within}" + ", in any window" * (
            len(report.windows) > 1
        )
    return f"sorted{by}" + (f" ({next(iter(report.windows.values()))})" if report.windows else "") if by else ""


def parts(report: Report) -> list[Column]:
    """The columns that make up the whole. A hidden one is dropped only if the others add up without it."""
    declared = [column for column in report.columns if column.kind == "column"]
    return [c for c in declared if not c.hidden or largest_of([report.table[c.name]]) > _NOISE]


def reconciliation(outcome: Outcome, report: Report) -> list[str]:
    """Sentences that claim no more than was checked."""
    claims = []
    if report.explains and not report.compounds:
        labels = [column.label for column in parts(report)]
        terms = " + ".join(labels if len(set(labels)) == len(labels) else map(full_label, parts(report))) or "0"
        has_gaps = any(report.table[column.name].null_count() for column in parts(report))
        rows = "in every period, and every row that has them all" if has_gaps else "in every row and period"
        claims.append(f"{terms} = {report.explains}, {rows}")
    # Each report's `explains` is among the checks too. This one's is spelled out above, and the others' do not apply.
    told = {f"the columns add up to {other.explains}" for other in outcome.reports}
    claims += dict.fromkeys(c.message for c in outcome.checks if c.kind == "check" and c.message not in told)
    sentences = [f"Reconciled: {'; '.join(claims)}."] if claims else []
    if report.compounds and len(parts(report)) > 1:
        sentences.append("Geometric effects compound, so their plain sum is not the total.")
    elif not report.explains and any(column.kind == "column" for column in report.columns):
        sentences.append("The rules do not say that these columns add up, so their plain sum was not checked.")
    return sentences + _residual_sentence(report)


def residuals(report: Report) -> list[float]:
    """Those that are more than noise."""
    floor = _NOISE * max(1.0, largest_of(report.table[c.name] for c in report.columns if c.kind == "column"))
    found = (report.table[column.name].drop_nulls() for column in report.columns if column.kind == "residual")
    return [value for values in found for value in values if abs(value) > floor]


def _residual_sentence(report: Report) -> list[str]:
    if not (left := residuals(report)):
        return []
    largest = max(left, key=abs)
    style = column_styles(report.columns, report.table)["residual"]
    if abs(largest) * style.scale < 10**-style.decimals:
        style = Style(style.format, 1 - math.floor(math.log10(abs(largest) * style.scale)))
    size = style.text(largest)
    amount = size if len(left) == 1 else f"as much as {size}, in {len(left):,} totals,"
    return [f"A residual of {amount} is left unexplained. It has its own column and is part of no other."]


def skipped_accounts(outcome: Outcome) -> list[str]:
    return [
        f"{account}: {problems[0].message}" + (f" (and {len(problems) - 1} more)" if problems[1:] else "")
        if problems
        else account
        for account, problems in outcome.skipped.items()
    ]


def passed_checks(outcome: Outcome) -> list[tuple[str, str]]:
    """What passed, and where it is written. A requirement's message tells of its failure, so those are only counted."""
    passed = [
        (check.message + ("" if check.largest_gap is None else f" (largest gap {check.largest_gap:.1e})"), check.place)
        for check in outcome.checks
        if check.kind == "check"
    ]
    if places := [check.place for check in outcome.checks if check.kind != "check"]:
        files = dict.fromkeys(place.rpartition(":")[0] or place for place in places)
        passed.append((f"the inputs meet {counted(len(places), 'requirement')}", ", ".join(files)))
    return passed


def setting_text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name}={setting_text(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(setting_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value) or '""'


def option_texts(outcome: Outcome) -> list[tuple[str, str]]:
    return [(flag(name), setting_text(value)) for name, value in outcome.options.items()]
