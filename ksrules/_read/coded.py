"""A table that a plugin sorts out may repeat its labels in millions of rows. It then keeps them as codes."""

from __future__ import annotations

import polars as pl

_FEW = 10_000


def as_texts(labels: pl.Series) -> pl.Series:
    return labels.cast(pl.String) if isinstance(labels.dtype, pl.Enum) else labels


def decoded(frame: pl.DataFrame) -> pl.DataFrame:
    coded = [name for name, kind in frame.schema.items() if isinstance(kind, pl.Enum)]
    return frame.cast(dict.fromkeys(coded, pl.String)) if coded else frame


def coded_like(frame: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    """So that the two can be joined. A label that the other's codes lack becomes empty, and meets nothing."""
    codes = {name: kind for name, kind in other.schema.items() if isinstance(kind, pl.Enum) and name in frame.columns}
    return frame.with_columns(frame[name].cast(kind, strict=False) for name, kind in codes.items()) if codes else frame


def labels_in(column: pl.Series) -> pl.Series:
    """Its distinct values. Codes are made for the labels that the records have, so those are not searched."""
    kind = column.dtype
    return kind.categories if isinstance(kind, pl.Enum) else column.unique()


def distinct(frame: pl.DataFrame) -> pl.DataFrame:
    """In no order. It is quick where rows that are alike come together, as those of a period do."""
    if len(frame) > _FEW:
        codes = pl.all().to_physical()
        frame = frame.filter(pl.any_horizontal(codes.ne_missing(codes.shift())) | (pl.int_range(pl.len()) == 0))
    return decoded(frame.unique())
