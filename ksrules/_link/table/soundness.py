"""That a report's columns add up, before and after linking, and that its figures vary by its keys."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from ksrules._errors import CheckError, Log, UsageError
from ksrules._evaluate.host import WHEN
from ksrules._link.figures import Figures
from ksrules._link.spans import SPAN
from ksrules._link.sums import add_up
from ksrules._operations.logic import TOLERANCE
from ksrules._operations.node import show

if TYPE_CHECKING:
    from ksrules._link.report import Tabulation


def largest_gap(tabulation: Tabulation) -> float | None:
    """That the columns add up to what the report explains, in every row and period. Gives the largest gap."""
    if not tabulation.report.explains:
        return None
    parts = [tabulation.figures.part(summand, summand.role) for summand in tabulation.needs.balance]
    keys = [key for key in tabulation.by if all(part.has([key]) for part in parts)]
    rows = add_up(parts, keys, tabulation.figures.periods).rename({SPAN: WHEN})
    rows = rows.with_columns(_gap=pl.col("_columns") - pl.col("_whole"))
    wrong = rows.filter(pl.col("_gap").abs() > TOLERANCE * pl.max_horizontal(pl.col("_whole").abs(), 1))
    problems = []
    for row in tabulation.evaluator.calendar.first_few(wrong.sort(WHEN, *keys)).iter_rows(named=True):
        where = ", ".join([*tabulation.evaluator.calendar.describe(row), *(f"{key} {row[key]}" for key in keys)])
        message = (
            f"the columns of the report `{tabulation.report.name}` "
            f"do not add up to `{show(tabulation.report.explains)}`"
            f"{f' ({where})' if where else ''}: "
            f"{row['_columns']:.10g} against {row['_whole']:.10g}, a gap of {row['_gap']:.4g}"
        )
        problem = tabulation.report.explains.span.problem(message, "`ksrules check` can name the effect at fault")
        problems.append(replace(problem, account=tabulation.evaluator.calendar.account(row[WHEN]), _kind="explains"))
    if problems:
        raise CheckError(*problems)
    gap = rows["_gap"].abs().max()
    return gap if isinstance(gap, float) else 0.0


def verify_linked(tabulation: Tabulation, table: pl.DataFrame) -> None:
    whole = Figures(tabulation.needs.explained, tabulation.evaluator, tabulation.linking, tabulation.figures.by).at(
        (), tabulation.spans
    )
    if whole is None or not (explains := tabulation.report.explains):
        return
    parts = pl.sum_horizontal(column.name for column in tabulation.report.columns if column.kind == "column")
    gaps = table.filter(level=0).select(parts).to_series() - whole.sort(SPAN)["_whole"]
    if len(wrong := gaps.filter(gaps.abs() > TOLERANCE * whole.sort(SPAN)["_whole"].abs().clip(1))):
        message = f"once linked, the columns of `{tabulation.report.name}` miss `{show(explains)}` by {wrong[0]:.4g}"
        hint = "their effects' `terms` must together be the same as its own; or choose another --link"
        raise CheckError(explains.span.problem(message, hint))


def check_levels(tabulation: Tabulation, log: Log) -> None:
    if tabulation.by and tabulation.report.is_whole:
        log.warn(
            f"the figures of the report `{tabulation.report.name}` are of the whole portfolio, so --by adds no rows"
        )
        return
    for depth, key in enumerate(tabulation.by, 1):
        hosts = [[tabulation.figures.part(each) for each in found] for found in tabulation.needs.columns.values()]
        if not any(all(part.has(tabulation.by[:depth]) for part in parts) for parts in hosts):
            message = f"no figure of the report `{tabulation.report.name}` varies by `{key}`"
            known = ", ".join(dict.fromkeys(name for parts in hosts for part in parts for name in part.host.keys))
            hint = (
                f"add it to --segment; now they vary by {known}"
                if tabulation.evaluator.segment and key not in tabulation.evaluator.segment
                else f"they vary by: {known}"
            )
            if any(part.has(tabulation.by[:depth]) for parts in hosts for part in parts):
                message = (
                    f"every figure of the report `{tabulation.report.name}` has a part that does not vary by `{key}`"
                )
                hint = "give that part a column of its own, or share it out by weight"
            elif depth == 1 or tabulation.report.is_listing:
                raise UsageError(message, hint=hint)
            log.warn(f"{message}, so it has no rows at that level", hint=hint)
            return
    for column, found in tabulation.needs.columns.items() if tabulation.report.is_listing else ():
        host = tabulation.figures.part(found[0]).host
        table = column.formula.grain.table
        shown = host.frame.select(WHEN, *(key for key in tabulation.by if key in host.keys))
        if (table and table.key is None) or shown.is_duplicated().any():
            hint = f"add the keys that tell them apart to --by: {', '.join(host.identity)}"
            raise UsageError(f"`{column.name}` has more than one value in a row of this listing", hint=hint)
