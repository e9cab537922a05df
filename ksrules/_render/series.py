"""What a chart may show, worked out once for the page's charts and the workbook's."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any

import polars as pl

from ksrules._link.outcome import OTHERS, Column, Report
from ksrules._render import captions
from ksrules._render.figures import Style, column_styles
from ksrules._render.layout import block_keys, key_noun, short_label, window_headings

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
# From Paul Tol's, for a page whose reports have more effects between them.
_SPARE_COLOURS = ("#332288", "#882255", "#999933", "#117733", "#AA4499", "#661100", "#44AA99")
# SLATE is for figures that are not effects.
INK, SLATE, GREY = "#1C2733", "#52657A", "#9AA3AD"
MOST_BARS = 60
Colours = Mapping[str, str]


@dataclass(frozen=True)
class Series:
    label: str
    colour: str
    values: list[float | None]


@dataclass(frozen=True)
class Chart:
    title: str
    names: list[str]
    series: list[Series]
    style: Style
    # Only columns that were checked to be parts of one whole may be stacked; others may overlap.
    stacked: bool
    # The sum of the series, where it means something.
    whole: Series | None = None
    note: str = ""
    # For a chart of one series, each bar's own.
    colours: tuple[str, ...] = ()


def parts(report: Report) -> list[Column]:
    """The columns to chart. A residual of nothing is left out."""
    chosen = captions.parts(report)
    if chosen and captions.residuals(report):
        chosen += [column for column in report.columns if column.kind == "residual"]
    return chosen


def rows_of(table: pl.DataFrame, keys: Sequence[str], values: Sequence[Any]) -> pl.DataFrame:
    return table.filter(pl.lit(True), *(pl.col(key) == value for key, value in zip(keys, values, strict=True)))


def in_total(report: Report, block: tuple[Any, ...], colours: Colours) -> Chart | None:
    """The total row of one block, a bar for each column."""
    total = rows_of(report.table, block_keys(report, report.table), block).filter(pl.col("level") == 0)
    shown = [column for column in parts(report) if total.height and total[column.name][0] is not None]
    if not shown:
        return None
    values = [total[column.name][0] for column in shown]
    names = [short_label(report, column) for column in shown]
    own = tuple(colours.get(column.name, GREY) for column in shown)
    chart = Chart("Each effect in total", names, [Series("Total", SLATE, values)], _style(report), False, colours=own)
    if report.compounds and report.headline is not None:
        excess = rows_of(report.headline, block_keys(report, report.table), block)["excess"][0]
        if math.isclose(math.prod(1 + value for value in values), 1 + excess):
            title, bars = "What compounds to the excess return", [Series("Total", SLATE, [*values, excess])]
            return replace(chart, title=title, names=[*names, captions.GEOMETRIC], series=bars, colours=(*own, INK))
    if not _additive(report):
        return replace(chart, note="These columns are not known to add up, so no sum is shown.")
    whole = Series(_whole_label(report), INK, [sum(values)])
    if not report.adds_up:
        note = "The sum of these columns is not the headline figure."
        return replace(chart, title="How the effects add up", stacked=True, whole=whole, note=note)
    return replace(chart, title=f"What makes up the {whole.label.lower()}", stacked=True, whole=whole)


def by_group(report: Report, block: tuple[Any, ...], colours: Colours) -> Chart | None:
    """The first level of one block, best first."""
    rows = rows_of(report.table, block_keys(report, report.table), block).filter(pl.col("level") == 1)
    columns = [column for column in parts(report) if column.kind == "column"]
    shown = [column for column in columns if rows[column.name].is_not_null().any()]
    if not shown:
        return None
    key, figures = report.by[0], [column.name for column in shown]
    order = pl.sum_horizontal(figures) if _additive(report) else pl.col(figures[0])
    rows = rows.select(pl.col(key).cast(pl.String).fill_null(""), *figures)
    notes, rest = [], rows.filter(pl.col(key) == OTHERS)
    rows = rows.filter(pl.col(key) != OTHERS)
    if rows.height > MOST_BARS:
        rows = _largest_first(rows, figures)
        small = rows[MOST_BARS - 1 :]
        name = OTHERS if rest.height else f"({small.height:,} others)"
        rest = pl.concat([small, rest]).select(pl.lit(name).alias(key), pl.col(figures).sum())
        rows = rows[: MOST_BARS - 1]
        notes.append(f"The {small.height:,} smallest groups are added together.")
    rows = pl.concat([rows.sort(order, descending=True, maintain_order=True, nulls_last=True), rest])
    if absent := [short_label(report, column) for column in columns if column not in shown]:
        notes.append(f"Not shown, having no value by {key_noun(key)}: {', '.join(absent)}.")
    whole = "Total" if _additive(report) and not absent else ""
    return _chart(report, colours, f"Effects by {key_noun(key)}", rows[key].to_list(), rows, shown, whole, notes)


def by_across(report: Report, block: tuple[Any, ...], colours: Colours) -> Chart | None:
    """The total under each heading of a pivot, in the order of the headings."""
    across = report.across
    if across is None or report.by[:1] == (across.key,):
        return None
    totals = rows_of(across.table, block_keys(report, across.table), block).filter(pl.col("level") == 0)
    order = pl.DataFrame({across.key: list(across.labels)}, {across.key: pl.String})
    rows = order.join(totals.cast({across.key: pl.String}), across.key, maintain_order="left")
    shown = [column for column in captions.parts(report) if rows[column.name].is_not_null().any()]
    if not shown or rows.height > MOST_BARS:
        return None
    whole = "Total" if _additive(report) and shown == captions.parts(report) else ""
    names = [across.labels[value] for value in rows[across.key]]
    return _chart(report, colours, f"Effects by {key_noun(across.key)}", names, rows, shown, whole, [])


def by_block(report: Report, colours: Colours) -> Chart | None:
    """The total of each account, period and window."""
    keys, shown = block_keys(report, report.table), parts(report)
    rows = report.table.filter(pl.col("level") == 0)
    if report.windows:
        keys = (*(key for key in keys if rows[key].n_unique() > 1), "window")
        rows = rows.with_columns(pl.col("window").replace(window_headings(report)))
    if not shown or not keys or rows.is_empty():
        return None
    notes = []
    if rows.height > MOST_BARS:
        notes.append(f"Only the {MOST_BARS} with the largest effects are charted, of {rows.height:,}.")
        numbered = rows.with_row_index("#position")
        rows = _largest_first(numbered, [column.name for column in shown])[:MOST_BARS].sort("#position")
    names = [", ".join(map(str, key)) for key in rows.select(keys).iter_rows()]
    whole = _whole_label(report) if _additive(report) else ""
    title = f"{'Cumulative effects' if captions.is_cumulative(report) else 'Effects'} by {' and '.join(keys)}"
    return _chart(report, colours, title, names, rows, shown, whole, notes)


def has_history(report: Report) -> bool:
    headline = report.headline
    if headline is None or not parts(report):
        return False
    return "period" in headline.columns or bool((headline["periods"] > 1).any())


def over_time(report: Report, cumulative: pl.DataFrame, colours: Colours) -> Chart | None:
    """`cumulative` holds one account's rows."""
    shown = [column for column in parts(report) if cumulative[column.name].is_not_null().any()]
    if cumulative.height < 2 or not shown:
        return None
    whole = _whole_label(report) if _additive(report) else ""
    names = cumulative["period"].cast(pl.String).to_list()
    notes = ["Over the longest window."] * (len(report.windows) > 1) + ["Not annualised."] * captions.is_annualised(
        report
    )
    return _chart(report, colours, "Cumulative effects over time", names, cumulative, shown, whole, notes)


def _chart(
    report: Report,
    colours: Colours,
    title: str,
    names: list[str],
    rows: pl.DataFrame,
    shown: list[Column],
    whole: str,
    notes: list[str],
) -> Chart:
    series = [
        Series(short_label(report, c), colours[c.name], rows[c.name].to_list()) for c in shown if c.name in colours
    ]
    if small := [column for column in shown if column.name not in colours]:
        listed = ", ".join(short_label(report, column) for column in small)
        if _additive(report):
            series.append(Series("Smaller effects", GREY, _row_sums(rows, small)))
            notes = [*notes, f"Smaller effects: {listed}."]
        else:
            notes = [*notes, f"Smaller effects are not shown: {listed}."]
    total = Series(whole, INK, _row_sums(rows, shown)) if whole and len(shown) > 1 else None
    return Chart(title, names, series, _style(report), _additive(report), total, " ".join(notes))


def palette(reports: Sequence[Report]) -> dict[str, Colours]:
    """For each report, its columns' colours. A column has one colour in every chart, in whichever report."""
    given: dict[str, str] = {}
    colours = cycle([*COLOURS, *_SPARE_COLOURS])
    chosen = {report.name: _coloured(report) for report in reports}
    for names in chosen.values():
        for name in names:
            given[name] = given.get(name) or next(c for c in colours if c not in map(given.get, names))
    return {report: {name: given[name] for name in names} for report, names in chosen.items()}


def _coloured(report: Report) -> list[str]:
    """Where there are too many columns to tell apart, the largest."""
    names = [column.name for column in parts(report)]
    if len(names) <= len(COLOURS):
        return names
    sizes = report.table.select(pl.col(names).abs().max().fill_null(0)).row(0, named=True)
    largest = sorted(names, key=lambda name: -sizes[name])[: len(COLOURS) - 1]
    return [name for name in names if name in largest]


def _row_sums(rows: pl.DataFrame, columns: list[Column]) -> list[float | None]:
    return rows.select(column.name for column in columns).sum_horizontal(ignore_nulls=False).to_list()


def _largest_first(rows: pl.DataFrame, figures: list[str]) -> pl.DataFrame:
    return rows.sort(pl.sum_horizontal(pl.col(figures).abs()), descending=True, maintain_order=True)


def _additive(report: Report) -> bool:
    return not report.compounds and (report.adds_up or bool(report.explains))


def _style(report: Report) -> Style:
    return column_styles(report.columns, report.table)[parts(report)[0].name]


def _whole_label(report: Report) -> str:
    if not report.adds_up:
        return "Sum of these"
    relative = report.headline is not None and report.headline["benchmark"].is_not_null().any()
    if report.money:
        return "Excess gain" if relative else "Gain"
    return "Excess return" if relative else "Return"
