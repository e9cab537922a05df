"""Tables that have dates and no periods, and are not declared `dated`. Unless placed, a row counts in every period."""

from __future__ import annotations

import polars as pl

from ksrules._errors import Log, counted
from ksrules._evaluate.host import WHEN
from ksrules._evaluate.plan import Plan
from ksrules._evaluate.tables.calendar import Calendar
from ksrules._operations.logic import Comparison
from ksrules._operations.names import Cell
from ksrules._operations.node import Node, walk
from ksrules._read.model import Inputs
from ksrules._resolve.model import Table

DATE = "date"


def falls_by_date(table: Table, plan: Plan, inputs: Inputs, log: Log) -> bool:
    """Whether `date` serves as the period, as it does when it is not declared. Other dates are warned of."""
    given = inputs.tables[table.name]
    if "period" in given.columns or table not in plan.tables or table.span.source.from_plugin:
        return False
    tests = [node for node in plan.nodes if isinstance(node, Comparison)]
    for name in (name for name, field in table.fields.items() if field.kind == "date" and name in given.columns):
        if _reads(list(walk(tests)), table, name):  # the rules choose the rows themselves
            return False
    for name in (name for name, field in table.fields.items() if field.kind == "date" and name in given.columns):
        days = given.clean(name, given.collect(given.scan([name]).select(name).unique())[name])
        if not inputs.timeline.spans_any(days):
            continue
        if name == DATE and name not in plan.keys and not _reads(plan.nodes, table, name) and not days.null_count():
            return True
        hint = f"to count each in the period of its date, write `table {table.name} dated {name}`"
        log.warn(
            f"`{table.name}` has dates and no column `period`, so each row counts in every period", given.label, hint
        )
        break
    return False


def _reads(nodes: list[Node], table: Table, name: str) -> bool:
    return any(isinstance(node, Cell) and node.field is table.fields[name] for node in nodes)


def placed(frame: pl.DataFrame, table: Table, calendar: Calendar, inputs: Inputs, log: Log) -> pl.DataFrame:
    """Each row in the period that contains its date."""
    periods = calendar.frame.with_columns(_start=calendar.starts, _end=calendar.ends).sort("_end")
    accounts = ["account"] if "account" in calendar.scope else []
    rows = frame.with_row_index("_event").with_columns(_day=pl.col(DATE).str.to_date())
    if accounts and "account" not in rows.columns:
        rows = rows.join(periods.select(accounts).unique(), how="cross")
    rows = rows.sort("_day").join_asof(
        periods, left_on="_day", right_on="_end", by=accounts or None, strategy="forward", check_sortedness=False
    )
    inside = rows.filter(pl.col(WHEN).is_not_null(), (pl.col("_day") > pl.col("_start")).fill_null(True))
    label = inputs.tables[table.name].label
    log.note(f"each row of `{table.name}` counts in the period that contains its `{DATE}`", label)
    left = rows.join(inside, on="_event", how="anti")["_day"].unique().sort()
    if len(left := left.filter(~inputs.timeline.is_cut_off(left))):
        more = f" and {counted(len(left) - 1, 'other day')}" if len(left) > 1 else ""
        log.warn(f"the rows of `{table.name}` for {left[0]}{more} are in no period, so they are left out", label)
    return inside.select(WHEN, *(name for name in frame.columns if name != "account"))
