"""The share of a spread table's row that each group takes, from the weights of the rows that it is spread over."""

from __future__ import annotations

from typing import TYPE_CHECKING

import polars as pl

from ksrules._audit.formulas.pages import Column, numbered
from ksrules._audit.formulas.ranges import gathered, group_numbers, only, totals
from ksrules._audit.formulas.rules.sums import source
from ksrules._evaluate.host import WHEN, Host
from ksrules._evaluate.tables.spreading import SHARE, UNALLOCATED, spread
from ksrules._operations.aggregates import sum_by
from ksrules._operations.node import show
from ksrules._resolve.model import Table

if TYPE_CHECKING:
    from ksrules._audit.formulas.rules.cells import Cells

_LINE = "line of the weights"


def shares(table: Table, cells: Cells, taken: list[str]) -> Column:
    """`cells` has each row of the table, numbered by `_own`, once for every value of the keys `taken`."""
    assert table.spread
    workings, (weight, within), rows = cells.workings, table.spread, cells.host.frame
    assert weight.grain.table
    tables, book = workings.evaluator.tables, workings.book
    own, over, found = tables.own[table], tables.own[weight.grain.table], source(workings, sum_by(weight, ()), False)
    assert found
    lines, groups = numbered(len(over)), group_numbers(found.labels(over.keys), over.frame.select(WHEN, *over.keys))
    note = f"The weights by which `{table.name}` is shared out."
    page = workings.page(f"Weights for {table.name}", f"Weights for {table.name}", note, over, over.keys, 2.4)
    values, formulas = totals(found.column.values, groups, lines), gathered("SUM", found.column, groups, lines)
    weights = page.add("weight", values, formulas, rule=f"sum({show(weight)})", is_ratio=False)
    # With a key of its own, each line of weights shows which rows it takes a share of.
    labelled = over.frame.with_columns(lines.cast(pl.String).alias(_LINE))
    numbered_lines = Host(labelled, (*over.keys, _LINE), over.identity, over.table, over.is_reduced)
    pairs = spread(own, numbered_lines, values, within, tables.decided).frame.filter(pl.col(_LINE) != UNALLOCATED)
    at, on = pairs[_LINE].cast(pl.UInt32), [WHEN, *own.keys, *taken]
    pairs = pairs.select(*on, cell=weights.cells(at), value=values.gather(at))
    sums = pairs.group_by(on).agg(pl.col("cell").str.join("+"), pl.col("value").sum())
    sums = rows.select(on).join(sums, on=on, how="left", maintain_order="left")
    above = cells.page.add("weight", sums["value"], sums["cell"], label="Of its group", is_ratio=False)
    share = (above.values / totals(above.values, rows["_own"], rows["_own"])).fill_null(1.0)
    if not ((share - rows[SHARE]).abs() < 1e-12).all():
        return book.paste(cells.page, "share", rows[SHARE], "no formula here comes to these shares", "Share")
    is_read = group_numbers(over.frame, own.frame.select(WHEN, *within)).is_not_null()
    holds = weights.here + pl.select(pl.when(values > 0).then(pl.lit(">0")).otherwise(pl.lit("=0"))).to_series()
    book.guard(page, only(holds, is_read), f"the same groups have a weight to share `{table.name}` by")
    formulas = only(above.here + "/" + gathered("SUM", above, rows["_own"], rows["_own"]), sums["cell"].is_not_null())
    return cells.page.add("share", rows[SHARE], formulas.fill_null("1"), label="Share", rule="weight / its row's total")
