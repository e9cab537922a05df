"""Joins the rows of a reduced table that have the same keys."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import polars as pl

_MOST_LAYERS = 4


def regrouped(sums: pl.DataFrame, keys: Sequence[str], joins: Mapping[str, str]) -> pl.DataFrame:
    """In the order of the keys. `joins` says of each column whether it takes the sum, min or max."""
    totals = [getattr(pl.col(name), how)() for name, how in joins.items()]
    if not keys:
        return sums.select(totals)
    order = sums.select(pl.arg_sort_by(keys, maintain_order=True)).to_series()
    labels = sums.select(keys)[order]
    differs = (pl.col(name).ne_missing(pl.col(name).shift()) for name in keys)
    starts = labels.select(pl.any_horizontal(pl.int_range(pl.len()) == 0, *differs).arg_true()).to_series()
    ends = starts.shift(-1, fill_value=len(sums))
    depth = (ends - starts).to_frame().max().item()
    if not depth or depth > _MOST_LAYERS or set(joins.values()) != {"sum"}:
        return sums[order].group_by(keys, maintain_order=True).agg(totals)
    # Millions of groups with a row from each side are slow to gather one by one. So all first rows are added to all
    # second ones, and so on.
    layers = [order.gather(pl.select(pl.when(starts + at < ends).then(starts + at)).to_series()) for at in range(depth)]
    figures = {name: pl.sum_horizontal(pl.col(name).gather(layer) for layer in layers) for name in joins}
    return labels[starts].hstack(sums.select(**figures))
