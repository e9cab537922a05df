"""A big table whose report lists each `id`, though no rule reads it.

Rules and checks run on sums by the other keys. Only the report's own sums are taken by `id`, some periods at a time.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import polars as pl

from ksrules._evaluate.folding import Folder
from ksrules._evaluate.host import WHEN
from ksrules._evaluate.tables.passes.measures import Measure
from ksrules._evaluate.tables.passes.rows import Coarse, Rows
from ksrules._operations.node import Node
from ksrules._operations.shapes import SCOPE
from ksrules._read.joining.stack import in_each_part, parts_of
from ksrules._read.model import Inputs
from ksrules._read.table import Table as GivenTable
from ksrules._resolve.model import Table

ROWS_AT_ONCE = 300_000
_ROWS_SAMPLED = 2_000


class DetailedRows(Rows):
    """`detail` is the key that the other sums of this table go without."""

    def __init__(self, table: Table, given: GivenTable, keys: Sequence[str], folder: Folder) -> None:
        super().__init__(table, in_each_part(given, lambda part: part.settled([*SCOPE, *keys])), keys, folder)
        self.detail = table.distinct[0]

    def reduce_with(self, coarse: Coarse, measures: Sequence[Measure], splits: Sequence[Node]) -> pl.DataFrame:
        values = coarse(self.measures.lookups([*(node for _, node in measures), *splits]))
        step = max(1, values[WHEN].n_unique() * ROWS_AT_ONCE // self.given.count())
        sums = []
        for _, some in values.sort(WHEN).group_by(pl.col(WHEN) // step, maintain_order=True):
            sums.append(super().reduce_with(lambda _, some=some: some, measures, splits).sort(WHEN))  # type: ignore[misc]
        return pl.concat(sums)


def detailed(
    main: Table, inputs: Inputs, keys: Sequence[str], decided: Collection[str], folder: Folder
) -> DetailedRows | None:
    """`decided` are the keys that the rules read. None unless the first rows show that `id` divides their groups."""
    given, name = inputs.tables.get(main.name), next(iter(main.distinct), "")
    if not isinstance(given, GivenTable) or given.small is not None or main.key is not None or main.dated:
        return None
    others = [table for table in inputs.tables.values() if table is not given and table.name != "classes"]
    if name in decided or name not in keys or not set(keys) <= set(given.columns):
        return None
    if any(name in table.columns or not isinstance(table, GivenTable) or table.spec.key is None for table in others):
        return None
    part = parts_of(given)[0].base
    groups = [each for each in dict.fromkeys([*SCOPE, *keys]) if each in part.columns]
    stored = part.collect(part.scan(groups).head(_ROWS_SAMPLED))
    first = pl.DataFrame([part.clean(each, stored[each]) for each in groups])
    coarser = [each for each in groups if each != name]
    if first.n_unique(groups) == (first.n_unique(coarser) if coarser else 1):
        return None
    return DetailedRows(main, given, keys, folder)
