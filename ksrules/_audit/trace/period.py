"""Unfolds a value of one period, from the values that the run itself computed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ksrules._audit.trace.tree import Trace, number
from ksrules._errors import counted
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import WHEN, Host
from ksrules._evaluate.made import MadeOrigin
from ksrules._evaluate.tables.groups import SHARE
from ksrules._evaluate.tables.passes.measures import ROWS
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.logic import And, Equal, If
from ksrules._operations.lookups import Reaching
from ksrules._operations.missing import OrElse
from ksrules._operations.names import Cell, EachRow, Has, Key, ParamRef, RuleRef, constant
from ksrules._operations.node import Node, show, show_value
from ksrules._operations.running import RunningSum
from ksrules._operations.shapes import ENTRY, TRUTH
from ksrules._provisional import PART
from ksrules._read.context import LINEAGE
from ksrules._read.model import Origin
from ksrules._resolve.model import Table

PARTS_SHOWN = 3
CUT = "not unfolded at this depth"


def largest(values: pl.Series, rows: pl.Series) -> list[int]:
    """The numbers of the chosen rows with the largest values. A rest of one is shown rather than summed up."""
    chosen = rows.arg_true()
    if values.dtype == pl.Float64:
        sizes = chosen.to_frame("at").with_columns(size=values.gather(chosen).abs())
        chosen = sizes.sort("size", descending=True, nulls_last=True, maintain_order=True)["at"]
    return chosen.head(PARTS_SHOWN + (len(chosen) == PARTS_SHOWN + 1)).to_list()


def with_rest(shown: Sequence[Trace], total: Any, count: int, noun: str) -> tuple[Trace, ...]:
    if count <= len(shown):
        return tuple(shown)
    rest = total - sum(each.value for each in shown if isinstance(each.value, float)) if total is not None else None
    return (*shown, Trace(counted(count - len(shown), f"other {noun}"), rest))


def _table_of(node: Node, host: Host) -> Table | None:
    """A formula that only reads keys varies by the rows that ask for it."""
    is_of_keys = bool(node.grain.needs) and not node.grain.keys and not host.is_reduced
    return node.grain.table or (host.table if is_of_keys else None)


class PeriodTracer:
    """A `brief` one follows only the figures that make up the value, and not those that chose between formulas."""

    def __init__(self, evaluator: Evaluator, brief: bool = False) -> None:
        self._evaluator, self._brief = evaluator, brief
        self._unfolded: dict[object, int] = {}
        self._earlier: dict[Evaluator, PeriodTracer] = {}

    def scope(self, when: int) -> dict[str, str]:
        return self._evaluator.calendar.labels({WHEN: when})

    def unfold(self, node: Node, host: Host, row: int, depth: int) -> Trace:
        evaluator = self._evaluator
        value = evaluator.folder.value(node) if isinstance(node, ParamRef) else evaluator.value(node, host)[row]
        value = value if value is None or isinstance(value, float | str | bool) else str(value)
        name, rule = show(node), node.rule if isinstance(node, RuleRef) else None
        if isinstance(node, ParamRef):
            shown = show_value(evaluator.folder.value(node)) if node.type.kind == "list" else value
            return Trace(name, shown, place=str(node.param.span), note="a parameter")
        if node.is_leaf and not evaluator.folder.is_known(node):
            home, at = evaluator.look_up(node, host)
            if at[row] is None:
                return Trace(name, value, keys=self._keys(node, host, row), note="no rows")
            host, row = home, at[row]
        keys, cells = self._keys(node, host, row), host.frame.row(row, named=True)
        formula = self._live(rule.formula, host, row) if rule else node
        if isinstance(formula, Cell | EachRow):
            return self._made(self._input(name, value, formula, keys, cells), formula, cells, depth)
        place = str((rule or node).span)
        if node.grain.table and rule and rule.kind == "field":
            place = "; ".join(filter(None, [self._row_place(cells), f"the default at {place}"]))
        trace = Trace(
            name,
            value,
            show(rule.formula if rule and rule.kind != "field" else formula),
            "",
            place,
            keys,
        )
        mark = (
            node.identity,
            *keys.items(),
            *([cells.get(name) for name in (*LINEAGE, ENTRY)] if _table_of(node, host) else []),
        )
        if self._unfolded.get(mark, -1) >= depth:
            return replace(trace, formula="", note="unfolded above")
        self._unfolded[mark] = depth
        if isinstance(formula, Aggregate):
            home, at = evaluator.look_up(formula, host)
            if at[row] is None or not depth:
                return replace(trace, note="no rows" if at[row] is None else CUT)
            members = evaluator.members(formula)
            rows = (members.group == at[row]).fill_null(False)
            return replace(trace, children=self.members(formula, rows, value, depth - 1))
        if isinstance(formula, Reaching):
            return (
                replace(trace, children=self._reached(formula, host, row, depth - 1))
                if depth
                else replace(trace, note=CUT)
            )
        operands = self._operands(formula, host, row)
        numbers = {each: self._number(each, host, row) for each in operands}
        trace = replace(trace, working=show(self._taken(formula, host, row), numbers.get))
        named = list({each.symbol or each.identity: each for each in operands if not isinstance(each, Key)}.values())
        if self._brief:
            taken = {each.identity for each in self._operands(formula, host, row, figures_only=True)}
            named = [each for each in named if each.identity in taken and not self._evaluator.folder.is_known(each)]
        if named and not depth:
            return replace(trace, note=CUT)
        return replace(trace, children=tuple(self.unfold(each, host, row, depth - 1) for each in named))

    def _reached(self, node: Reaching, host: Host, row: int, depth: int) -> tuple[Trace, ...]:
        """What it was asked for, and then the rows that it took its value from."""
        asked = [arg for arg in self._used(node, host, row) if arg.inputs and arg.type.kind == "number"]
        parts = [self.unfold(arg, host, row, depth) for arg in asked]
        for arg, there, rows in node.sources(self._evaluator, host, pl.int_range(len(host), eager=True) == row):
            shown = [
                self.unfold(arg, there, at, depth) for at in sorted(largest(self._evaluator.value(arg, there), rows))
            ]
            total = self._evaluator.value(node, host)[row] if isinstance(node, RunningSum) else None
            parts += with_rest(shown, total, int(rows.sum()), "row")
        return tuple(parts)

    def members(self, aggregate: Aggregate, rows: pl.Series, total: Any, depth: int) -> tuple[Trace, ...]:
        """The largest parts of an aggregate among the given rows of its host, and the rest in one line."""
        members = self._evaluator.members(aggregate)
        host, total = members.host, total if aggregate.how == "sum" else None
        rows = rows if members.counts is None else rows & members.counts
        is_rows = host.is_reduced and aggregate.args[0].grain.table is host.table
        if is_rows and SHARE not in host.frame.columns:
            return self._rows(aggregate, host, rows, total, depth)
        shown = []
        for row in largest(members.values, rows):
            if not is_rows:
                shown.append(self._member(aggregate, host, row, depth))
                continue
            share, value = host.frame[SHARE][row], members.values[row]
            whole = value / share if total is not None else None
            parts = (
                self._rows(aggregate, host, pl.int_range(len(host), eager=True) == row, whole, depth - 1)
                if depth
                else ()
            )
            assert host.table and host.table.spread
            about = f"share by {show(host.table.spread[0])} * {show(aggregate.args[0])}"
            keys = self.scope(host.frame[WHEN][row]) | {name: host.frame[name][row] for name in host.keys}
            shown.append(
                Trace(
                    "spread",
                    value,
                    about,
                    f"{number(share)} * {number(whole)}",
                    str(host.table.spread[0].span),
                    keys,
                    "",
                    parts,
                )
            )
        return with_rest(shown, total, int(rows.sum()), "row" if host.table and not host.is_reduced else "group")

    def _member(self, aggregate: Aggregate, host: Host, row: int, depth: int) -> Trace:
        trace = self.unfold(aggregate.args[0], host, row, depth)
        if aggregate.is_count and not isinstance(aggregate.args[0], EachRow):
            trace = Trace("counted", float(trace.value is not None), keys=trace.keys, children=(trace,))
        share = host.frame[PART][row] if PART in host.frame.columns and aggregate.how == "sum" else 1
        if share == 1 or not isinstance(trace.value, float):
            return trace
        formula, working = f"share in classes * {trace.name}", f"{number(share)} * {number(trace.value)}"
        return Trace("look-through", share * trace.value, formula, working, keys=trace.keys, children=(trace,))

    def _rows(self, aggregate: Aggregate, host: Host, rows: pl.Series, total: Any, depth: int) -> tuple[Trace, ...]:
        assert host.table
        groups, span = host.frame.filter(rows), aggregate.span
        if groups.is_empty():
            return ()
        tests = [constant(True, span)]
        for split in (arg for arg in aggregate.args[1:] if arg.grain.table is host.table):
            wanted = self._evaluator.value(split, host).filter(rows)[0]
            tests.append(Equal.of([split, constant(wanted, span)], TRUTH, span))
        count, value = int(groups[ROWS].sum()), aggregate.args[0]
        sample = self._evaluator.tables.sample(
            groups,
            And.of(tests, TRUTH, span),
            host.table,
            self._evaluator.value,
            PARTS_SHOWN + (count == PARTS_SHOWN + 1),
            value if value.type.kind == "number" else None,
        )
        return with_rest(
            [self._member(aggregate, sample, row, depth) for row in range(len(sample))], total, count, "row"
        )

    def _input(self, name: str, value: Any, node: Node, keys: dict[str, str], cells: dict[str, Any]) -> Trace:
        if not isinstance(node, Cell):
            return Trace("row", value, place=self._row_place(cells), keys=keys)
        if self._evaluator.folder.is_known(node):
            return Trace(name, value, keys=keys, note="not in the data")
        return Trace(name, value, place=self._row_place(cells, node.field.name), keys=keys)

    def _made(self, trace: Trace, node: Node, cells: dict[str, Any], depth: int) -> Trace:
        """A cell that a `make` block worked out unfolds into its formula."""
        origin = self._origin(cells) if "_row" in cells else None
        column = origin.column(node.field.name) if isinstance(origin, MadeOrigin) and isinstance(node, Cell) else None
        if not column or not isinstance(origin, MadeOrigin) or trace.value is None:
            return trace
        tracer = self._earlier.setdefault(origin.evaluator, PeriodTracer(origin.evaluator, brief=True))
        made = tracer.unfold(column.formula, origin.host, cells["_row"], depth)
        note = "; ".join(filter(None, [f"made for `{origin.table}` at {column.span}", made.note]))
        return replace(made, name=trace.name, keys=trace.keys, note=note)

    def _origin(self, cells: dict[str, Any]) -> Origin:
        origin: Origin = self._evaluator.tables.inputs.origins[cells["_source"]]
        return origin

    def _row_place(self, cells: dict[str, Any], column: str | None = None) -> str:
        if "_row" not in cells:
            return ""
        origin = self._origin(cells)
        if column is not None and column not in origin.headers:
            return f"prepared from {origin.place(cells['_row'])}"
        return origin.place(cells["_row"], column)

    def _keys(self, node: Node, host: Host, row: int) -> dict[str, str]:
        cells = host.frame.row(row, named=True)
        table = _table_of(node, host)
        if table and table.dated:
            return self._evaluator.tables.dated.labels(table, cells)
        names = (table.key if table.key is not None else host.keys) if table else self._evaluator.home(node).identity
        keys = self.scope(cells[WHEN]) | {name: cells[name] for name in names if cells.get(name) is not None}
        if "_row" in cells and isinstance(origin := self._origin(cells), MadeOrigin):
            return keys | {
                name: origin.host.frame[name][cells["_row"]] for name in origin.host.identity if name != ENTRY
            }
        return keys | (
            {"row": str(cells["_row"])} if table and table.key is None and "_row" in cells and not node.is_leaf else {}
        )

    def _number(self, node: Node, host: Host, row: int) -> str:
        value = (
            self._evaluator.folder.value(node) if isinstance(node, ParamRef) else self._evaluator.value(node, host)[row]
        )
        return show_value(value) if isinstance(value, str | tuple) else number(value)

    def _live(self, formula: Node, host: Host, row: int) -> Node:
        """Without the defaults that a column did not need."""
        while formula.grain.table and isinstance(formula, If | OrElse):
            first = formula.args[1 if isinstance(formula, If) and isinstance(formula.args[0], Has) else 0]
            if not isinstance(first, Cell if isinstance(formula, If) else Cell | If):
                break
            formula = self._used(formula, host, row)[-1]
        return formula

    def _used(self, node: Node, host: Host, row: int) -> Sequence[Node]:
        return node.used(lambda arg: self._evaluator.value(arg, host)[row])

    def _taken(self, node: Node, host: Host, row: int) -> Node:
        while isinstance(node, If):
            node = self._used(node, host, row)[-1]
        return node

    def _operands(self, formula: Node, host: Host, row: int, figures_only: bool = False) -> list[Node]:
        found, pending = [], [formula]
        while pending:
            node = pending.pop()
            if figures_only and node.type.kind == "truth":
                continue
            if (
                node.symbol
                or isinstance(node, Key)
                or ((isinstance(node, Reaching) or node.is_leaf) and node is not formula)
            ):
                found.append(node)
            else:
                pending += reversed(self._used(node, host, row))
        return found
