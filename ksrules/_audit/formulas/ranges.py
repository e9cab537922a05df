"""Formulas over groups of rows. They name the rows by address or by number, never by a label.

SUMIFS on labels would take `*` and `>5` for patterns, and `01` for 1.
"""

from __future__ import annotations

import polars as pl

from ksrules._audit.formulas.pages import Column, Page, numbered

# Marks a formula that must be entered as an array formula.
ARRAY = "\ue002"
_MOST_RANGES = 6


def group_numbers(rows: pl.DataFrame, groups: pl.DataFrame) -> pl.Series:
    """For each row, the first row of `groups` with the same values; null where there is none."""
    on = groups.columns
    firsts = groups.with_row_index("_group").unique(on, keep="first")
    return rows.select(on).join(firsts, on=on, how="left", nulls_equal=True, maintain_order="left")["_group"]


def spanned(column: Column, groups: pl.Series, wanted: pl.Series, seen_from: Page | None = None) -> pl.Series:
    """For each wanted group, the range from its first row to its last."""
    rows = pl.DataFrame({"group": groups, "row": numbered(len(groups))}).drop_nulls()
    ends = rows.group_by("group").agg(first=pl.col("row").min(), last=pl.col("row").max())
    ends = in_order(ends, wanted)
    return column.ranges(ends["first"], ends["last"], seen_from)


def gathered(function: str, column: Column, groups: pl.Series, wanted: pl.Series) -> pl.Series:
    """A function of each wanted group's cells; null for one that has none. `groups` has the group of each row."""
    rows = pl.DataFrame({"group": groups, "row": numbered(len(groups))})
    runs = rows.with_columns(run=pl.col("group").rle_id()).drop_nulls().group_by("run", maintain_order=True)
    ends = runs.agg(pl.col("group").first(), first=pl.col("row").first(), last=pl.col("row").last())
    ends = ends.with_columns(text=column.ranges(ends["first"], ends["last"]))
    each = ends.group_by("group").agg(
        pl.col("text").str.join(","), runs=pl.len(), reach=pl.col("last").max() - pl.col("first").min()
    )
    each = in_order(each, wanted)
    if (each["runs"] > _MOST_RANGES).any():
        numbers = column.page.fixed("group", groups + 1, rule="Rows with one number are taken together.")
        return by_number(function, column, numbers, groups, wanted, wanted)
    call = function + "(" + pl.col("text") + ")"
    return each.select(pl.when((pl.col("reach") == 0) & (function == "SUM")).then("text").otherwise(call)).to_series()


def by_number(
    function: str, column: Column, numbers: Column, blocks: pl.Series, within: pl.Series, wanted: pl.Series
) -> pl.Series:
    """A function of the cells whose number is 1 more than the wanted group, looked for in one block of rows."""
    among, cells = spanned(numbers, blocks, within), spanned(column, blocks, within)
    number = (wanted + 1).cast(pl.String)
    if function == "SUM":
        return "SUMIF(" + among + "," + number + "," + cells + ")"
    return f"{ARRAY}{function}(IF(" + among + "=" + number + "," + cells + "))"


def totals(values: pl.Series, groups: pl.Series, wanted: pl.Series, how: str = "sum") -> pl.Series:
    """What `gathered` comes to. A missing value spoils its group."""
    total = pl.when(pl.col("value").null_count() == 0).then(getattr(pl.col("value"), how)())
    each = pl.DataFrame({"group": groups, "value": values}).drop_nulls("group").group_by("group").agg(value=total)
    return in_order(each, wanted)["value"]


def only(values: pl.Series, kept: pl.Series) -> pl.Series:
    return pl.select(pl.when(kept).then(values)).to_series()


def in_order(each: pl.DataFrame, wanted: pl.Series) -> pl.DataFrame:
    """From a row for each `group`, the row of each that is wanted."""
    asked = wanted.cast(each["group"].dtype).to_frame("group")
    return asked.join(each, on="group", how="left", maintain_order="left")
