"""Gives rows the columns to group by that their own table lacks."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from ksrules._evaluate.host import WHEN, Host
from ksrules._read.model import UNCLASSIFIED

UNALLOCATED = "(unallocated)"
SHARE = "_share"


def borrow(host: Host, lenders: Sequence[Host], wanted: Sequence[str]) -> Host:
    """From keyed tables whose key the host has. The rows stay as they are."""
    columns: dict[str, pl.Series] = {}
    for lender in lenders:
        for name in wanted if set(lender.identity) <= set(host.keys) else ():
            if name in lender.keys and name not in (*host.keys, *columns):
                columns[name] = host.look_up(lender, lender.frame[name]).fill_null(UNCLASSIFIED)
    if not columns:
        return host
    keys = (*host.keys, *columns)
    return Host(
        host.frame.with_columns(**columns),
        keys,
        keys if host.is_reduced else host.identity,
        host.table,
        host.is_reduced,
    )


def spread(host: Host, over: Host, weights: pl.Series, within: Sequence[str]) -> Host:
    """From another table's rows, in proportion to their weights. Each row becomes several, with a SHARE each."""
    on, taken = [WHEN, *within], [name for name in over.keys if name not in host.keys]
    # A weight that is missing is reported where the rules read it; here it must not make rows vanish.
    shares = over.frame.select(*on, *taken, weights.fill_null(0).alias(SHARE)).filter(pl.col(SHARE) > 0)
    shares = shares.group_by(*on, *taken, maintain_order=True).agg(pl.col(SHARE).sum())
    shares = shares.with_columns(pl.col(SHARE) / pl.col(SHARE).sum().over(on))
    frame = host.frame.join(shares, on=on, how="left", maintain_order="left_right")
    frame = frame.with_columns(pl.col(taken).fill_null(UNALLOCATED), pl.col(SHARE).fill_null(1.0))
    return Host(frame, (*host.keys, *taken), (*host.keys, *taken), host.table, is_reduced=True)
