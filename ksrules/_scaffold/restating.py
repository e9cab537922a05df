"""Writes a compiled report out again, for a file that uses the report's own."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count, groupby

from ksrules._operations.names import Const
from ksrules._operations.node import Node, show
from ksrules._registry import registry
from ksrules._resolve.model import Column, Module, Param, Program, Report, Rule
from ksrules._resolve.reporting.defaults import default_lines
from ksrules._resolve.reporting.reports import title


class Restatement:
    """What the report reads but its file does not export is reached through `aliases`, or repeated in `copies`."""

    def __init__(self, program: Program, report: Report) -> None:
        self.aliases: set[str] = set()
        self.copies: list[str] = []
        self._root = program.root
        fields = [field for table in program.tables.values() for field in table.fields.values()]
        self._names: dict[Rule | Param, str] = {f.rule: f"{f.table.name}.{f.name}" for f in fields if f.rule}
        self._taken = {*(name for name in self._root.names if self._root.offered(name)), *(f.name for f in fields)}
        self.lines = list(self._report(report))

    def _report(self, report: Report) -> Iterator[str]:
        if report.by:
            yield "by " + ", ".join(name if name.isidentifier() else f'"{name}"' for name in report.by)
        if report.across:
            order = f" in {self._formula(report.across_order)}" if report.across_order else ""
            yield f"across {report.across}{order}" + (f' last "{report.across_last}"' if report.across_last else "")
        if report.where:
            yield f"where {self._formula(report.where)}"
        yield f"units {report.units}"
        yield from default_lines(report.defaults)
        for heading, columns in groupby(report.columns, lambda column: column.heading):
            lines = [line for column in columns for line in self._column(column)]
            yield from [f'heading "{heading}" {{', *(f"  {line}" for line in lines), "}"] if heading else lines
        if report.explains:
            yield f"explains {self._formula(report.explains)}"

    def _column(self, column: Column) -> Iterator[str]:
        yield from (f"## {line}" for line in column.doc.splitlines())
        kind = "remainder" if column.hide_zero else column.kind
        weight = f" weighted by {self._formula(column.weight)}" if column.weight else ""
        yield f'{kind} {column.name} "{column.label or title(column.name)}" = {self._formula(column.formula)}{weight}'
        if column.doubt:
            yield f'doubt {column.name} "{column.doubt[1]}" = {self._formula(column.doubt[0])}'

    def _formula(self, node: Node) -> str:
        return show(node, self._spelling)

    def _spelling(self, node: Node) -> str | None:
        if isinstance(node, Const) and isinstance(node.value, float):
            return repr(node.value).removesuffix(".0")  # in full, where `show` rounds
        if node.symbol is None:
            return None
        symbol: Rule | Param = node.symbol
        # An effect's pieces are rules of their own, which stand where the effect was defined.
        symbol = next((each for each in symbol.module.own.values() if each.span is symbol.span), symbol)
        if symbol not in self._names:
            self._names[symbol] = self._reach(symbol)
        return self._names[symbol]

    def _reach(self, symbol: Rule | Param) -> str:
        if self._root.offered(symbol.name) == [symbol]:
            return symbol.name
        if isinstance(symbol, Param) or (symbol.public and _is_listed(symbol.module)):
            self.aliases.add(symbol.module.name)
            return f"{symbol.module.name}.{symbol.name}"
        name = next(
            each for each in _variants(symbol.name.partition("(")[0].replace(".", "_")) if each not in self._taken
        )
        self._taken.add(name)
        self.copies.append(f"{symbol.kind} {name} = {self._formula(symbol.formula)}")
        return name


def _variants(name: str) -> Iterator[str]:
    yield name
    yield from (f"{name}_{number}" for number in count(2))


def _is_listed(module: Module) -> bool:
    return any(
        str(item.path) == str(module.source.path) for item, _ in registry().methodologies.claims.get(module.name, [])
    )
