"""Warns of rows and texts that match nothing, and so drop out of a figure."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import permutations

import polars as pl

from ksrules._errors import Log, counted, suggest
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import WHEN, Host
from ksrules._evaluate.judge.diagnosis import Diagnosis
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.arithmetic import Times
from ksrules._operations.lists import In
from ksrules._operations.logic import Equal, Unequal
from ksrules._operations.names import Key, constant
from ksrules._operations.node import Node, RowWise
from ksrules._operations.shapes import Grain
from ksrules._resolve.model import Table


def warn_of_unmatched_texts(nodes: list[Node], evaluator: Evaluator, log: Log) -> None:
    """A misspelt `sector == "Enrgy"` would quietly match nothing."""
    for node in nodes:
        if isinstance(node, Equal | Unequal | In) and not node.span.source.from_plugin:
            for key, other in (node.args, node.args[::-1]):
                if not isinstance(key, Key) or not evaluator.folder.is_known(other):
                    continue
                name, texts = evaluator.column_of(key), evaluator.folder.value(other)
                known = evaluator.tables.values_of(name)
                for text in [texts] if isinstance(texts, str) else texts or ():
                    if known and text.lower() not in map(str.lower, known):
                        log.add(other.span.problem(f"no row has {name} `{text}`", suggest(text, known), "warning"))


def warn_of_unmatched_rows(nodes: Sequence[Node], evaluator: Evaluator, diagnosis: Diagnosis, log: Log) -> None:
    """`nodes` are in the graph's order. A packaged method is left to its own checks."""
    tables = evaluator.tables
    main = next(iter(tables.own), None)
    for table, other, keys, is_looked_up in dict.fromkeys(_meetings(nodes, evaluator)):
        if any(each.name not in tables.inputs.tables for each in (table, *other)):
            continue
        host, hosts = tables.host(table), [tables.host(each) for each in other]
        if not keys or not all(set(keys) <= set(each.keys) for each in (host, *hosts)):
            continue
        lost = _unmatched(host, hosts, keys)
        if table is main:
            # Positions need not all have a flow, but they do need their row of a keyed table.
            lost = lost if all(each.key is not None for each in other) else lost.clear()
        elif table.key is not None and not table.dated:
            # A keyed table may list more than is held, which is suspicious only where what is held finds no row.
            lacking = pl.concat([_unmatched(each, [host], keys)[WHEN] for each in hosts])
            lost = lost.filter(pl.col(WHEN).is_in(lacking.implode())) if is_looked_up else lost.clear()
        if len(lost):
            row, count = lost.row(0, named=True), lost.n_unique(keys)
            if host.is_reduced:
                row |= tables.sample(lost.head(1), constant(True, table.span), table, evaluator.value, 1).frame.row(
                    0, named=True
                )
            what = ", ".join([*(f"{name} {row[name]}" for name in keys), *evaluator.calendar.describe(row)])
            names = " or ".join(f"`{each.name}`" for each in other)
            more = f"; and so for {counted(count - 1, 'other')}" if count > 1 else ""
            message = f"{what} of `{table.name}` matches no row of {names}, so it drops out{more}"
            log.warn(message, diagnosis.place(row), "add the row there, or spell the key alike in both")


def _unmatched(host: Host, others: Sequence[Host], keys: Sequence[str]) -> pl.DataFrame:
    rows = host.frame
    for other in others:
        rows = rows.join(other.frame, on=[WHEN, *keys], how="anti", maintain_order="left")
    return rows


def _meetings(
    nodes: Sequence[Node], evaluator: Evaluator
) -> Iterator[tuple[Table, tuple[Table, ...], tuple[str, ...], bool]]:
    """Each table whose rows count only where others have their keys: those tables, the keys, and if it is looked up."""
    sources: dict[Node, tuple[Table, ...]] = {}
    for node in nodes:
        if node.grain.table or node.grain == Grain():
            sources[node] = tuple(filter(None, [node.grain.table]))
        else:
            grain = node.over if isinstance(node, Aggregate) else node.grain
            finest = (table for arg in node.inputs if arg.grain == grain for table in sources.get(arg, ()))
            sources[node] = tuple(dict.fromkeys(finest))
        if not isinstance(node, RowWise) or node.pieces or node.makes_rows or node.span.source.from_plugin:
            continue
        args = {(arg.grain, sources[arg]): arg for arg in node.args if sources.get(arg)}.values()
        for arg, other in permutations(args, 2):
            is_looked_up = arg.grain != node.grain and other.grain == node.grain
            is_zeroed = isinstance(node, Times) and other.vanishes and not other.grain.table
            if not {*sources[arg]} & {*sources[other]} and (is_looked_up or is_zeroed):
                keys = evaluator.home(arg if is_looked_up else other).identity
                is_keyed = is_looked_up and arg.grain.table is not None
                yield from ((table, sources[other], keys, is_keyed) for table in sources[arg])
