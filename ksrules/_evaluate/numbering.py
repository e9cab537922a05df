"""One number for each combination of labels. On many rows, a join on it is several times quicker than on the texts."""

from __future__ import annotations

import polars as pl

NUMBER = "_number"


class Numbering:
    """`numbers` has one for each of the rows given, and is null where a label is."""

    def __init__(self, labels: pl.DataFrame) -> None:
        self._known = labels.lazy().unique().drop_nulls().collect(engine="streaming").with_row_index(NUMBER)
        self.numbers = self.of(labels)

    def of(self, labels: pl.DataFrame) -> pl.Series:
        """Null for a combination that the first rows lack."""
        found = labels.lazy().join(self._known.lazy(), on=labels.columns, how="left", maintain_order="left")
        return found.select(NUMBER).collect(engine="streaming").to_series()
