"""Made-up data for one period, small enough to evaluate formulas on directly.

Where this cannot be sure of what a run would give, a value is None, which is never taken as evidence.
"""

from __future__ import annotations

import itertools
import math
import operator
import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from ksrules._audit.prove.algebra import Deadline
from ksrules._parse.tree import Value
from ksrules._registry import blame, registry
from ksrules._resolve.build import source_grain
from ksrules._resolve.model import AGGREGATES, SEGMENT, Field, Grain, Node, Param, Table, postorder, walk

Row: TypeAlias = frozenset[tuple[str, str]]
Values: TypeAlias = dict[Row, Any]
NO_KEYS: Row = frozenset()
_MOST_ROWS = 48
_ROW_NUMBER = "#"

_STRICT: dict[str, Callable[..., Any]] = {
    "+": lambda *values: math.fsum(values),
    "neg": operator.neg,
    "*": operator.mul,
    "/": operator.truediv,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "not": operator.not_,
    "in": lambda text, items: text in items,
    "abs": abs,
    "min": min,
    "max": max,
    "size": len,
    "present": lambda value: True,
    "item": lambda items, at: items[int(at) - 1] if at in range(1, len(items) + 1) else None,
    **dict.fromkeys(("rule", "as"), lambda value: value),
}
_REDUCE: dict[str, Callable[..., Any]] = {"sum": math.fsum, "count": len, "lowest": min, "highest": max}


class Sample:
    """Every table is given and every cell filled. The seed also picks the data's style: signs, zeros and repeats."""

    def __init__(self, roots: Sequence[Node], params: Mapping[Param, Value], seed: int, deadline: Deadline) -> None:
        self.params, self.random, self._seed, self._deadline = params, random.Random(seed), seed, deadline
        self.cells: dict[tuple[Field, Row], float] = {}
        self._rows: dict[Table, list[Row]] = {}
        self._known: dict[Node, Values] = {}
        self._key_values = self._plausible_keys(roots)

    def rows(self, table: Table) -> list[Row]:
        if table not in self._rows:
            keys = {name: self._key_values.get(name, ["a", "b"]) for name in table.key or self._key_values}
            if math.prod(map(len, keys.values())) <= _MOST_ROWS:
                chosen = list(itertools.product(*keys.values()))
            else:
                chosen = sorted({tuple(map(self.random.choice, keys.values())) for _ in range(_MOST_ROWS)})
            rows = [dict(zip(keys, values, strict=True)) for values in chosen]
            rows *= 2 if table.key is None and self._seed % 2 == 0 else 1
            self._rows[table] = [
                frozenset({**self._any_keys(), **row, _ROW_NUMBER: str(at)}.items()) for at, row in enumerate(rows)
            ]
        return self._rows[table]

    def put(self, field: Field, row: Row, value: float) -> None:
        self.cells[field, row] = value
        self._known.clear()

    def values(self, root: Node) -> Values:
        """The value in each of the formula's own rows."""
        for node in postorder([root], lambda node: () if node in self._known else node.inputs):
            if node not in self._known:
                self._deadline.check()
                self._known[node] = self._evaluate(node)
        return self._known[root]

    def at(self, node: Node, row: Row) -> Any:
        """The value as a row of the same or a finer grain sees it."""
        values, grain = self.values(node), node.grain
        if row in values and not grain.needs:
            return values[row]
        if grain.table and grain.table.key is not None and row not in values:
            wanted = only(row, grain.table.key)
            return next((value for own, value in values.items() if only(own, grain.table.key) == wanted), None)
        if grain == Grain() and grain.needs:
            return self._with_keys(node, row)
        own = row if grain.table else only(row, grain.keys)
        return values.get(own, 0.0 if node.op in ("sum", "count") and len(own) == len(grain.keys) else None)

    def _with_keys(self, root: Node, row: Row) -> Any:
        """A formula that reads keys and nothing else that varies has no rows of its own."""
        found: dict[Node, Any] = {}
        for node in postorder([root], lambda node: node.inputs if node.grain.needs else ()):
            self._deadline.check()
            if node.op == "key":
                found[node] = dict(row).get(node.ref)
            elif node.grain.needs:
                found[node] = self._apply(node, [found[each] for each in node.inputs])
            else:
                found[node] = self.values(node).get(NO_KEYS)
        return found[root]

    def _any_keys(self) -> dict[str, str]:
        return {name: self.random.choice(values) for name, values in self._key_values.items()}

    def _plausible_keys(self, roots: Sequence[Node]) -> dict[str, list[str]]:
        """For each key, the texts that the rules look for in it, and others."""
        found: dict[str, list[str]] = {SEGMENT: []}
        for node in walk(roots):
            if node.op == "key":
                found.setdefault(node.ref, [])
            names = [arg.ref for arg in node.args if arg.op == "key"] if node.op in ("==", "!=", "in") else []
            for name in node.ref if node.op == "index" else names:
                for arg in node.args:
                    value = self._fixed(arg)
                    found.setdefault(name, []).extend([value] if isinstance(value, str) else value or ())
        return {
            name: list(dict.fromkeys([*filter(None, texts), *"ab"[: 1 if any(texts) else 2]]))
            for name, texts in found.items()
        }

    def _fixed(self, node: Node) -> Any:
        return self.params[node.ref] if node.op == "param" else node.ref if node.op == "const" else None

    def _cell(self, field: Field, row: Row) -> float:
        if (field, row) not in self.cells:
            style = self._seed // 2 % 4
            value = self.random.uniform(-1 if style == 1 else 0.1, 100 if style == 3 else 1)
            self.cells[field, row] = 0.0 if style == 2 and self.random.random() < 0.4 else value
        return self.cells[field, row]

    def _evaluate(self, node: Node) -> Values:
        if node.pieces or (node.grain == Grain() and node.grain.needs):
            return {}
        match node.op:
            case "const" | "param":
                return {NO_KEYS: self._fixed(node)}
            case "has":
                return {NO_KEYS: True}
            case "cell":
                return {row: self._cell(node.ref, row) for row in self.rows(node.ref.table)}
            case "rows":
                return dict.fromkeys(self.rows(node.ref), 1.0)
            case "index":
                items = self.at(node.args[0], NO_KEYS) or ()
                texts = self._key_values[node.ref[0]]
                return {frozenset([(node.ref[0], t)]): items.index(t) + 1.0 if t in items else 0.0 for t in texts}
        if node.op in AGGREGATES:
            return self._aggregate(node)
        rows = self._own_rows(node.grain, node.inputs)
        return {row: self._apply(node, [self.at(each, row) for each in node.inputs]) for row in rows}

    def _own_rows(self, grain: Grain, nodes: Iterable[Node]) -> list[Row]:
        if grain == Grain():
            return [NO_KEYS]
        return list(dict.fromkeys(row for node in nodes if node.grain == grain for row in self.values(node)))

    def _aggregate(self, node: Node) -> Values:
        subject, condition, *keys = node.args
        groups: dict[Row, list[Any]] = {} if keys else {NO_KEYS: []}
        over = source_grain(node.args, node.span)
        rows = self._own_rows(over, node.args)
        every_key = math.prod(len(self._key_values.get(name, "ab")) for name in over.keys)
        is_whole = len(rows) >= every_key or all(arg.vanishes for arg in node.args if arg.grain == over)
        for row in rows:
            if (counts := self.at(condition, row)) is False:
                continue
            group = frozenset(zip(node.ref, (self.at(key, row) for key in keys), strict=True))
            known = is_whole and counts and all(value is not None for _, value in group)
            groups.setdefault(group, []).append(self.at(subject, row) if known else None)
        return {
            group: _guarded(_REDUCE[node.op], values) if None not in values else None
            for group, values in groups.items()
        }

    def _apply(self, node: Node, args: Sequence[Any]) -> Any:
        op = node.op
        if op == "if":
            return None if args[0] is None else args[1] if args[0] else args[2]
        if op == "or_else":
            return args[0]
        if op in ("and", "or"):
            decisive = op == "or"
            return decisive if decisive in args else None if None in args else not decisive
        if None in args:
            return None
        if op == "close":
            return abs(args[0] - args[1]) <= (1e-9 if node.ref is None else node.ref)
        if op == "plugin":
            return _guarded(_plugin_function, node.ref, args) if args else None
        return _guarded(_STRICT[op], *args) if op in _STRICT else None


def only(row: Row, keys: Iterable[str]) -> Row:
    return frozenset(item for item in row if item[0] in keys)


def _guarded(function: Callable[..., Any], *args: Any) -> Any:
    try:
        value = function(*args)
    except (ArithmeticError, ValueError):
        return None
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _plugin_function(name: str, args: Sequence[float]) -> Any:
    import narwhals as nw
    import polars as pl

    functions = registry().functions
    frame = nw.from_native(pl.DataFrame({f"x{at}": [float(value)] for at, value in enumerate(args)}))
    with blame(functions, name):
        return frame.select(functions[name].apply(*map(nw.col, frame.columns))).item()
