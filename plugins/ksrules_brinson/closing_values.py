"""Warns of values or weights that seem to be those at the end of each period, which overstate the return."""

from __future__ import annotations

import polars as pl

from ksrules._provisional import PART
from ksrules_brinson.one_side import Side, small

_FEWEST_ROWS, _MOST_ROWS = 5_000, 150_000


def warn_of_closing_values(side: Side) -> None:
    """An opening value grows by the last period's return, and a closing one by its own. The first rows tell."""
    columns = side.rows.columns
    labels = ["id"] if "id" in columns else [name for name in side.tables.groups(side.name) if name in columns]
    if "period" not in columns or not labels or side.totals["period"].n_unique() < 2:
        return
    amount, owners = "market_value" if "market_value" in columns else "weight", side.keys[:-1]
    count = min(_MOST_ROWS, max(_FEWEST_ROWS, 3 * side.size // len(side.totals)))
    rows = side.tables.collect(side.rows.select(*side.keys, *labels, amount, "return", "_source", "_row").head(count))
    rows = rows.unique([*side.keys, "_source", "_row"]) if PART in columns else rows
    place = pl.col("period").rank("dense")
    places = side.totals.select(*side.keys, _place=place.over(owners) if owners else place)
    rows = rows.filter(pl.struct(*side.keys, *labels).is_unique()).join(places, on=side.keys)
    before = rows.select(*owners, *labels, pl.col("_place") + 1, _was=amount, _earned="return")
    pairs = rows.join(before, on=[*owners, *labels, "_place"]).filter(pl.col(amount) * pl.col("_was") > 0)

    def miss(earned: pl.Expr) -> pl.Expr:
        gap = (pl.col(amount) / pl.col("_was") / (1 + earned)).log().fill_nan(None)
        return (gap - gap.median().over(side.keys) if amount == "weight" else gap).abs()  # weights share a divisor

    own = pl.col("return")
    # A gain divided by a closing value is not the return, but it does tell the opening value.
    from_gain = "gain" in columns and amount == "market_value"
    closing = pl.min_horizontal(miss(own), miss(own / (1 - own))) if from_gain else miss(own)
    votes = pairs.with_columns(_closing=closing, _opening=miss(pl.col("_earned")))
    votes = votes.filter(pl.max_horizontal("_closing", "_opening") > 1e-4)
    fits = pl.col("_closing") < 0.02 * pl.col("_opening")
    is_most = (fits.sum() >= 2) & (fits.mean() > 0.5)
    found = votes.filter(fits & (is_most.over(owners) if owners else is_most)).sort("_source", "_row").head(1)
    what = "market values" if amount == "market_value" else "weights"
    side.tables.warn(
        small(found),
        f"the {what} of `{side.name}` seem to be closing ones: from row to row they move with the period's own return",
        "give those at the start of each period, which are the closing ones of the period before",
    )
