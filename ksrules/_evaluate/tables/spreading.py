"""Shares a table's rows out over another's, for the columns to group by that it lacks."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import polars as pl

from ksrules._errors import DataError, Problem
from ksrules._evaluate.host import WHEN, Host, stored
from ksrules._evaluate.tables.calendar import Calendar
from ksrules._evaluate.tables.passes.rows import key_columns, text_default
from ksrules._operations.logic import AtLeast, Not
from ksrules._operations.missing import OrElse
from ksrules._operations.names import Cell, constant
from ksrules._operations.node import Node, show, walk
from ksrules._operations.shapes import TRUTH
from ksrules._read.cells.labels import sameness
from ksrules._read.joining.timeline import STARTS
from ksrules._read.model import UNCLASSIFIED, Inputs
from ksrules._resolve.model import Table

UNALLOCATED = "(unallocated)"
SHARE = "_share"


def common_groups(table: Table, over: Table, inputs: Inputs, keys: Collection[str]) -> list[str]:
    """Columns of both tables that the run does not group by. Rows keep to them too, so that --by moves no row."""
    if table.name not in inputs.tables or over.name not in inputs.tables:
        return []
    own, theirs = (key_columns(each, inputs.tables[each.name]) for each in (table, over))
    if set(keys) <= set(own):
        return []

    def may_be_empty(each: Table, name: str) -> bool:
        return name not in each.fields or text_default(each, inputs.tables[each.name], name) is not None

    names = (name for name in own if name in theirs and name not in (*keys, *over.distinct[:1], "id", STARTS))
    return [name for name in names if may_be_empty(table, name) and may_be_empty(over, name)]


def is_unfit(weight: Node) -> Node:
    """True where the weight is empty or negative."""
    span = weight.span
    is_fit = OrElse.of([AtLeast.of([weight, constant(0.0, span)], TRUTH, span), constant(False, span)], TRUTH, span)
    return Not.of([is_fit], TRUTH, span)


def unfit_weights(table: Table, rows: Host, calendar: Calendar, inputs: Inputs) -> DataError:
    assert table.spread
    weight, problems = table.spread[0], []
    read = [node.field.name for node in walk([weight]) if isinstance(node, Cell) and not node.field.syntax.if_empty]
    for row in calendar.first_few(rows.frame).iter_rows(named=True):
        empty = next((name for name in read if row.get(stored(name), 0) is None), None)
        fault = f"`{empty}` has no value" if empty else f"{weight.brief} is negative or has no value"
        where = f" ({', '.join(calendar.describe(row))})" if calendar.scope else ""
        hint = "fill it in" if empty else f"spread over the weight's size: abs({show(weight)})"
        place = inputs.origins[row["_source"]].place(row["_row"], empty)
        message = f"{fault}{where}, so `{table.name}` cannot be spread over it"
        problems.append(Problem(message, place, hint, calendar.account(row[WHEN]), _kind="spread"))
    return DataError(*problems)


def spread(host: Host, over: Host, weights: pl.Series, within: Sequence[str], decided: Collection[str]) -> Host:
    """In proportion to the weights. Each row becomes several, with a SHARE each.

    A row goes only to rows with its own labels, where it has any. If none has one of them, it is unallocated for a
    `decided` column, and any other column is passed over: `source` may say nothing of where a row belongs.
    """
    on, taken = [WHEN, *within], [name for name in over.keys if name not in host.keys]
    common = sorted(
        (name for name in host.keys if name in over.keys and name not in within), key=lambda n: (n not in decided, n)
    )
    theirs = {f"_their_{name}": name for name in common}
    shares = over.frame.select(*on, *taken, weights.alias(SHARE), **theirs).filter(pl.col(SHARE) > 0)
    rows = host.frame.with_row_index("_spread")
    pairs = rows.select("_spread", *on, *common).join(shares, on=on, maintain_order="left_right")
    for other, name in theirs.items():
        label = pl.col(name)
        if name in decided:
            pairs = pairs.filter((label == pl.col(other)) | (label == UNCLASSIFIED))
        else:  # an undeclared column of figures is no group, though two of them be equal
            is_label = (label != UNCLASSIFIED) & label.str.contains(r"\p{L}")
            is_same = is_label & (sameness(label) == sameness(pl.col(other)))
            pairs = pairs.filter(is_same | ~is_same.any().over("_spread"))
    pairs = pairs.group_by("_spread", *taken, maintain_order=True).agg(pl.col(SHARE).sum())
    pairs = pairs.with_columns(pl.col(SHARE) / pl.col(SHARE).sum().over("_spread"))
    frame = rows.join(pairs, on="_spread", how="left", maintain_order="left_right").drop("_spread")
    frame = frame.with_columns(pl.col(taken).fill_null(UNALLOCATED), pl.col(SHARE).fill_null(1.0))
    return Host(frame, (*host.keys, *taken), (*host.keys, *taken), host.table, is_reduced=True)
