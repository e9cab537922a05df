"""The values that a host keeps. Many are alike, as when a condition holds in every row, and long ones are kept once."""

from __future__ import annotations

import polars as pl

LONG = 100_000
_SAMPLED = 32


class Values(dict[object, pl.Series]):
    def __init__(self) -> None:
        super().__init__()
        self._alike: dict[tuple[object, ...], list[pl.Series]] = {}

    def __setitem__(self, key: object, values: pl.Series) -> None:
        if len(values) >= LONG and values.dtype != pl.Boolean:
            looks = (values.dtype, values.null_count(), *values.gather_every(len(values) // _SAMPLED + 1))
            alike = self._alike.setdefault(looks, [])
            if (same := next((each for each in alike if each.equals(values)), None)) is None:
                alike.append(values)
            else:
                values = same.alias(values.name)
        super().__setitem__(key, values)

    def clear(self) -> None:
        self._alike.clear()
        super().clear()
