"""One number for each combination of labels, so that rows find one another by position and not by their texts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from ksrules._evaluate.long import CELLS_FOR_A_ROW
from ksrules._read.coded import decoded

_NUMBER = "_number"


@dataclass(frozen=True)
class Numbering:
    """Row `i` has the labels of row `among[rows[i]]` of `known`."""

    known: pl.DataFrame
    rows: pl.Series
    among: pl.Series

    @classmethod
    def of_rows(cls, labels: pl.DataFrame) -> Numbering:
        varying = [each.name for each in labels if not _is_one_code(each)] or labels.columns[:1]
        if labels.width == 1 and isinstance(kind := labels.dtypes[0], pl.Enum) and not labels.to_series().null_count():
            known = kind.categories.to_frame(labels.columns[0])
            return cls(known, labels.to_series().to_physical(), _counted(len(known)))
        firsts = labels.lazy().select(varying).with_row_index("_first").group_by(varying).min()
        found = firsts.collect(engine="streaming").sort("_first")
        rows = _places(labels.select(varying), found.select(varying), nulls_equal=True)
        return cls(decoded(labels[found["_first"]]), rows, _counted(len(found)))

    def __len__(self) -> int:
        return len(self.known)

    @property
    def numbers(self) -> pl.Series:
        return self.among.gather(self.rows)

    def narrowed(self, names: Mapping[str, str]) -> Numbering:
        """By some of the labels. `names` has the column behind each new name."""
        labels = self.known.select(pl.col(column).alias(name) for name, column in names.items())
        known = labels.unique(maintain_order=True)
        return Numbering(known, self.rows, _places(labels, known, nulls_equal=True).gather(self.among))

    def beside(self, more: Sequence[pl.Series]) -> Numbering:
        """By these further labels too."""
        if not more:
            return self
        both = Numbering.of_rows(pl.DataFrame([*more, self.numbers.alias(_NUMBER)]))
        known = self.known[both.known[_NUMBER]].with_columns(both.known.drop(_NUMBER))
        return Numbering(known, both.rows, both.among)

    def as_in(self, other: Numbering) -> Numbering:
        """These rows by the other's numbers. Null where it lacks their labels, or one is missing."""
        return Numbering(other.known, self.rows, _places(self.known, other.known).gather(self.among))

    def cells(self, lines: pl.Series, width: int, size: int) -> pl.Series:
        """Each row's place in a grid that has a column for each number."""
        kind = pl.UInt32 if size < 2**32 else pl.UInt64
        return lines.cast(kind) * width + self.numbers.cast(kind)


def found_in(ours: pl.Series, theirs: pl.Series, size: int) -> pl.Series:
    """For each of our cells of a grid, the place of the same one among theirs."""
    if len(theirs) == size and theirs.equals(_counted(size)):
        return ours
    if size > CELLS_FOR_A_ROW * len(ours):
        return _places(ours.cast(theirs.dtype).to_frame(_NUMBER), theirs.to_frame(_NUMBER))
    inside = (theirs < size).fill_null(False)
    grid = pl.repeat(None, size, dtype=pl.UInt32, eager=True).scatter(theirs.filter(inside), inside.arg_true())
    return grid.gather(ours)


def _places(rows: pl.DataFrame, known: pl.DataFrame, nulls_equal: bool = False) -> pl.Series:
    numbered = known.lazy().with_row_index("_place")
    found = rows.lazy().join(numbered, on=rows.columns, how="left", nulls_equal=nulls_equal, maintain_order="left")
    return found.select("_place").collect(engine="streaming").to_series().rechunk()


def _counted(count: int) -> pl.Series:
    return pl.int_range(count, dtype=pl.UInt32, eager=True)


def _is_one_code(labels: pl.Series) -> bool:
    return isinstance(labels.dtype, pl.Enum) and len(labels.dtype.categories) == 1 and not labels.null_count()


def as_they_are(names: Sequence[str]) -> dict[str, str]:
    return {name: name for name in names}
