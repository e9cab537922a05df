"""The pass over one part of a table, with its formulas made as simple as that part allows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._evaluate.folding import Folder
from ksrules._evaluate.tables.passes.degrees import degree
from ksrules._evaluate.tables.passes.measures import Measure, Measures, Parts, grouped
from ksrules._evaluate.tables.passes.shortcuts import Shortcuts
from ksrules._operations.aggregates import Sum
from ksrules._operations.names import Cell
from ksrules._operations.node import Node
from ksrules._provisional import PART
from ksrules._read.joining.stack import Part
from ksrules._read.model import Input
from ksrules._resolve.model import Table

SHORTCUTS_FROM_ROWS = 300_000


class _WithFixed(Shortcuts):
    """Knows the columns that have one value throughout, as the portfolio's have in the benchmark's rows."""

    def __init__(self, plain: Folder, table: Table, sample: pl.DataFrame, fixed: Mapping[str, float | None]) -> None:
        super().__init__(plain, table, sample)
        self._fixed = fixed

    def _fold(self, node: Node) -> Any:
        if isinstance(node, Cell) and node.field.table is self._table and node.field.name in self._fixed:
            return self._fixed[node.field.name]
        return super()._fold(node)


def summed(part: Part, table: Table, plain: Measures, measures: Sequence[Measure], keys: Sequence[str]) -> pl.DataFrame:
    """The measures for each value of the keys, under the column names that `plain` gives them."""
    if part.divisors is not None:
        *on, name = part.divisors.columns
        degrees = {each: degree(each[1], name, plain.folder) for each in measures}
        if None not in degrees.values():
            sums = _summed(replace(part, divisors=None), table, plain, measures, keys)
            divisors = part.divisors.rename({name: "_divisor"})
            sums = sums.join(divisors, on=on) if on else sums.join(divisors, how="cross")
            powers = {plain.column(each): power for each, power in degrees.items() if power and not each[0].is_count}
            return sums.with_columns(pl.col(n) / pl.col("_divisor") ** p for n, p in powers.items()).drop("_divisor")
    return _summed(part, table, plain, measures, keys)


def _summed(
    part: Part, table: Table, plain: Measures, measures: Sequence[Measure], keys: Sequence[str]
) -> pl.DataFrame:
    given, nodes = part.table, [node for _, node in measures]
    fields = plain.fields(nodes)
    frame = given.scan([*keys, *fields, *([PART] if PART in given.columns else [])])
    varying = [name for name in fields if name not in part.fixed]
    samples = [pl.DataFrame()] if part.fixed else []
    if varying and frame.implementation.is_polars() and given.count() >= SHORTCUTS_FROM_ROWS:
        samples.insert(0, given.collect(frame.select(varying).head(SHORTCUTS_FROM_ROWS // 3)))
    for sample in samples:  # the rest of the table may turn out not to be like its first rows
        shortcuts = _WithFixed(plain.folder, table, sample, part.fixed)
        quick = Measures(table, shortcuts)
        lowering = quick.lowering(nodes)
        parts = {**quick.parts(measures, lowering)}
        # A row that is unlike the sample spoils a sum that nothing else could, which is quicker than a sum of its own.
        sure = (quick.column(each) for each in measures if each[0] is Sum and shortcuts.is_complete(each[1]))
        witness = next((name for name in sure if name in parts), "_holds")
        if sample.width:
            _, value = parts.get(witness, ("sum", nw.lit(0.0)))
            parts[witness] = ("sum", nw.when(shortcuts.holds()).then(value).otherwise(math.nan))
        raw = _collected(given, lowering.prepared(frame), keys, parts)
        if not sample.width or not math.isnan(raw[witness].sum()):
            return plain.adopt(quick, measures, raw.drop("_holds", strict=False))
    lowering = plain.lowering(nodes)
    parts = {**plain.parts(measures, lowering)}
    return _collected(given, lowering.prepared(frame), keys, parts)


def _collected(given: Input, frame: nw.LazyFrame[Any], keys: Sequence[str], parts: Parts) -> pl.DataFrame:
    """Polars groups by several texts more quickly as codes, though not by one."""
    is_big = len(keys) > 1 and frame.implementation.is_polars() and given.count() >= SHORTCUTS_FROM_ROWS
    texts = [name for name, kind in given.scan(keys).collect_schema().items() if kind == nw.String] if is_big else []
    if len(texts) < 2:
        return given.collect(grouped(frame, keys, parts))
    coded = nw.from_native(frame.to_native().cast(dict.fromkeys(texts, pl.Categorical)))
    return given.collect(grouped(coded, keys, parts)).cast(dict.fromkeys(texts, pl.String))
