"""With `weights = "cash"`: the rows that hold what each side's weights lack of 1."""

from __future__ import annotations

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._provisional import OWNER, PART, Piece, Workbench
from ksrules_brinson.one_side import joined, scope, small, within

_WEIGHTS = ["portfolio_weight", "benchmark_weight"]
# Cash is in the base currency, whose price is 1. All its other figures are 0.
_PRICES = ("spot_start", "spot_end", "forward", "portfolio_forward", "benchmark_forward")
# Weights that add up to more than this are in percent, not borrowed against. The rules refuse them.
_MOST_INVESTED = 5


def cash_rows(tables: Workbench) -> list[Piece]:
    groups, schema = tables.groups("holdings"), tables.frame("holdings").collect_schema()
    keys = scope(schema.names())
    weights = [name for name in _WEIGHTS if name in schema] or ["weight"]
    sums = pl.concat([_sums(tables, piece, groups, weights) for piece in tables.pieces("holdings")], how="diagonal")
    # Cash joins the data's own segment of that name, however it is spelt.
    labels = {name: pl.lit(sums[name].min() or "Cash") for name in groups}
    totals = [pl.col(weights).sum(), pl.col("_source").min()]
    sums = sums.group_by(keys).agg(totals) if keys else sums.select(totals)
    lacking = {}
    for name in weights:
        stated = pl.col(name)
        lacking[name] = pl.when(((1 - stated).abs() > 1e-9) & (stated <= _MOST_INVESTED)).then(1 - stated).otherwise(0)
        tables.warn(
            small(sums.filter(lacking[name] < -0.005).sort(keys or name).head(1)),
            f"the {'benchmark' if 'benchmark' in name else 'portfolio'}'s weights add up to "
            f"{{{name}}}{within(keys)}, so its cash is borrowed",
            "if nothing is borrowed, look for a row that is there twice",
        )
    cash = sums.with_columns(**lacking).filter(pl.any_horizontal(pl.col(weights) != 0))
    figures = [name for name, kind in schema.items() if kind == nw.Float64 and name not in weights]
    values = {name: float(name in _PRICES or name == PART) for name in figures if not name.endswith("contribution")}
    cash = cash.with_columns(**labels, **values, _row=pl.lit(None, pl.Int64))
    return [Piece(tables.lift(cash), len(cash))] if len(cash) else []


def _sums(tables: Workbench, piece: Piece, groups: list[str], weights: list[str]) -> pl.DataFrame:
    keys, part = scope(piece.rows.columns), nw.col(PART) if PART in piece.rows.columns else nw.lit(1.0)
    spelt = {name: nw.when(nw.col(name).str.to_lowercase() == "cash").then(nw.col(name)) for name in groups}
    rows = piece.rows.with_columns(**{name: nw.col(name).fill_null(0.0) * part for name in weights}, **spelt)
    totals = [nw.col(weights).sum(), nw.col("_source", *groups).min()]
    sums = tables.collect(rows.group_by(keys).agg(totals) if keys else rows.select(totals))
    return sums if piece.takers is None else joined(piece.takers, sums).drop(OWNER, strict=False)
