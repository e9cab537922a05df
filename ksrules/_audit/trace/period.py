"""Unfolds a value of one period, from the values that the run itself computed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ksrules._audit.trace.tree import Trace, number
from ksrules._errors import counted
from ksrules._evaluate.evaluator import Evaluator, is_leaf
from ksrules._evaluate.host import WHEN, Host
from ksrules._evaluate.tables.groups import SHARE
from ksrules._evaluate.tables.measures import ROWS
from ksrules._read.model import Origin
from ksrules._resolve.build import apply, constant
from ksrules._resolve.model import AGGREGATES, TRUTH, Node
from ksrules._resolve.printing import show, show_value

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


class PeriodTracer:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._unfolded: dict[object, int] = {}

    def scope(self, when: int) -> dict[str, str]:
        return self._evaluator.calendar.labels({WHEN: when})

    def unfold(self, node: Node, host: Host, row: int, depth: int) -> Trace:
        evaluator = self._evaluator
        value = evaluator.folder.value(node) if node.op == "param" else evaluator.value(node, host)[row]
        value = value if value is None or isinstance(value, float | str | bool) else str(value)
        name = node.ref.name if node.op in ("rule", "param", "cell") else show(node)
        if node.op == "param":
            shown = show_value(evaluator.folder.value(node)) if node.type.kind == "list" else value
            return Trace(name, shown, place=str(node.ref.span), note="a parameter")
        if is_leaf(node) and not evaluator.folder.is_known(node):
            home, at = evaluator.look_up(node, host)
            if at[row] is None:
                return Trace(name, value, keys=self._keys(node, host, row), note="no rows")
            host, row = home, at[row]
        keys, cells = self._keys(node, host, row), host.frame.row(row, named=True)
        formula = self._live(node.ref.formula, host, row) if node.op == "rule" else node
        if formula.op in ("cell", "rows"):
            return self._input(name, value, formula, keys, cells)
        place = str(node.ref.span if node.op == "rule" else node.span)
        if node.grain.table and node.op == "rule" and node.ref.kind == "field":
            place = "; ".join(filter(None, [self._row_place(cells), f"the default at {place}"]))
        trace = Trace(
            name,
            value,
            show(node.ref.formula if node.op == "rule" and node.ref.kind != "field" else formula),
            "",
            place,
            keys,
        )
        mark = (
            node.ref if node.op == "rule" else node,
            *keys.items(),
            *([cells.get("_source"), cells.get("_row")] if node.grain.table else []),
        )
        if self._unfolded.get(mark, -1) >= depth:
            return replace(trace, formula="", note="unfolded above")
        self._unfolded[mark] = depth
        if formula.op in AGGREGATES:
            home, at = evaluator.look_up(formula, host)
            if at[row] is None or not depth:
                return replace(trace, note="no rows" if at[row] is None else CUT)
            members = evaluator.members(formula)
            rows = (members.group == at[row]).fill_null(False)
            return replace(trace, children=self.members(formula, rows, value, depth - 1))
        operands = self._operands(formula, host, row)
        numbers = {each: self._number(each, host, row) for each in operands}
        trace = replace(trace, working=show(self._taken(formula, host, row), numbers.get))
        named = list(
            {
                each.ref if each.op in ("rule", "param", "cell") else each: each
                for each in operands
                if each.op != "key"
            }.values()
        )
        if named and not depth:
            return replace(trace, note=CUT)
        return replace(trace, children=tuple(self.unfold(each, host, row, depth - 1) for each in named))

    def members(self, aggregate: Node, rows: pl.Series, total: Any, depth: int) -> tuple[Trace, ...]:
        """The largest parts of an aggregate among the given rows of its host, and the rest in one line."""
        members = self._evaluator.members(aggregate)
        host, total = members.host, total if aggregate.op in ("sum", "count") else None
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

    def _member(self, aggregate: Node, host: Host, row: int, depth: int) -> Trace:
        trace = self.unfold(aggregate.args[0], host, row, depth)
        if aggregate.op == "count" and aggregate.args[0].op != "rows":
            return Trace("counted", float(trace.value is not None), keys=trace.keys, children=(trace,))
        return trace

    def _rows(self, aggregate: Node, host: Host, rows: pl.Series, total: Any, depth: int) -> tuple[Trace, ...]:
        assert host.table
        groups, span = host.frame.filter(rows), aggregate.span
        if groups.is_empty():
            return ()
        tests = [constant(True, span)]
        for split in (arg for arg in aggregate.args[1:] if arg.grain.table is host.table):
            wanted = self._evaluator.value(split, host).filter(rows)[0]
            tests.append(apply("==", [split, constant(wanted, span)], TRUTH, span))
        count, value = int(groups[ROWS].sum()), aggregate.args[0]
        sample = self._evaluator.tables.sample(
            groups,
            apply("and", tests, TRUTH, span),
            host.table,
            self._evaluator.value,
            PARTS_SHOWN + (count == PARTS_SHOWN + 1),
            value if value.type.kind == "number" else None,
        )
        return with_rest(
            [self._member(aggregate, sample, row, depth) for row in range(len(sample))], total, count, "row"
        )

    def _input(self, name: str, value: Any, node: Node, keys: dict[str, str], cells: dict[str, Any]) -> Trace:
        if node.op == "rows":
            return Trace("row", value, place=self._row_place(cells), keys=keys)
        if self._evaluator.folder.is_known(node):
            return Trace(name, value, keys=keys, note="not in the data")
        return Trace(name, value, place=self._row_place(cells, node.ref.name), keys=keys)

    def _row_place(self, cells: dict[str, Any], column: str | None = None) -> str:
        if "_row" not in cells:
            return ""
        origin: Origin = self._evaluator.tables.inputs.origins[cells["_source"]]
        if column is not None and column not in origin.headers:
            return f"prepared from {origin.place(cells['_row'])}"
        return origin.place(cells["_row"], column)

    def _keys(self, node: Node, host: Host, row: int) -> dict[str, str]:
        cells = host.frame.row(row, named=True)
        table = node.grain.table
        names = (table.key if table.key is not None else host.keys) if table else self._evaluator.home(node).identity
        keys = self.scope(cells[WHEN]) | {name: cells[name] for name in names if cells.get(name) is not None}
        return keys | (
            {"row": str(cells["_row"])} if table and table.key is None and "_row" in cells and not is_leaf(node) else {}
        )

    def _number(self, node: Node, host: Host, row: int) -> str:
        value = self._evaluator.folder.value(node) if node.op == "param" else self._evaluator.value(node, host)[row]
        return show_value(value) if isinstance(value, str | tuple) else number(value)

    def _live(self, formula: Node, host: Host, row: int) -> Node:
        """Without the defaults that a column did not need."""
        while formula.op in ("if", "or_else") and formula.args[0].op in ("has", "cell", "if"):
            if formula.op == "if" and formula.args[0].op != "has":
                break
            taken = self._used(formula, host, row)[-1]
            if formula.grain.table is None or (formula.op == "if" and formula.args[1].op != "cell"):
                break
            formula = taken
        return formula

    def _used(self, node: Node, host: Host, row: int) -> Sequence[Node]:
        """The operands that decided this row's value; for a choice, the one chosen comes last."""
        if node.op == "if":
            return [node.args[0], node.args[1 if self._evaluator.value(node.args[0], host)[row] else 2]]
        if node.op == "or_else":
            there = (at for at, arg in enumerate(node.args) if self._evaluator.value(arg, host)[row] is not None)
            return node.args[: next(there, 0) + 1]
        return node.args[:1] if node.op == "pair" else node.args

    def _taken(self, node: Node, host: Host, row: int) -> Node:
        while node.op == "if":
            node = self._used(node, host, row)[-1]
        return node

    def _operands(self, formula: Node, host: Host, row: int) -> list[Node]:
        found, pending = [], [formula]
        while pending:
            node = pending.pop()
            if node.op in ("rule", "param", "key") or (is_leaf(node) and node is not formula):
                found.append(node)
            elif node.op == "present" and node.args[0].op == "cell":
                continue
            elif node.op != "previous":  # its operand belongs to another period
                pending += reversed(self._used(node, host, row))
        return found
