"""What a formula starts from: literals, parameters, keys, columns and other rules."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import polars as pl

from ksrules._operations.node import VARIES, Inner, Leaf, Missing, Node, Opaque, show_value
from ksrules._operations.shapes import (
    LIST,
    LITERAL,
    TEXT,
    TRUTH,
    Grain,
    Type,
)
from ksrules._parse.source import Span

if TYPE_CHECKING:
    from ksrules._operations.stages import Atoms, Evaluator, Folder, Host, Meaning, Poly, Translator
    from ksrules._resolve.model import Field, Param, Rule, Table


def type_of(value: object) -> Type:
    return {bool: TRUTH, str: TEXT, tuple: LIST}.get(type(value), LITERAL)


@dataclass(eq=False, repr=False)
class Const(Node):
    value: Any
    missing = Missing.NEVER

    @property
    def is_zero(self) -> bool:
        return isinstance(self.value, float) and self.value == 0

    def fold(self, folder: Folder) -> Any:
        return self.value

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.constant(self.value)

    def spell(self, inner: Inner) -> str:
        return show_value(self.value)


def constant(value: object, span: Span) -> Node:
    return Const((), type_of(value), Grain(), span, value)


@dataclass(eq=False, repr=False)
class ParamRef(Node):
    param: Param
    missing = Missing.NEVER

    @property
    def symbol(self) -> Param:
        return self.param

    def fold(self, folder: Folder) -> Any:
        return folder.parameters.get(self.param)

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.parameter(self.param)

    def spell(self, inner: Inner) -> str:
        return self.param.name


@dataclass(eq=False, repr=False)
class Key(Opaque):
    """A column to group by, of whichever rows read it."""

    name: str
    missing = Missing.OWN

    @property
    def subject(self) -> Hashable:
        return self.name

    def fold(self, folder: Folder) -> Any:
        return VARIES

    def spell(self, inner: Inner) -> str:
        return f"key.{self.name}"


def key(name: str, span: Span) -> Key:
    return Key((), TEXT, Grain(needs=frozenset([name])), span, name)


@dataclass(eq=False, repr=False)
class Cell(Leaf, Opaque):
    """A column as it stands in the file, before any default."""

    field: Field
    missing = Missing.OWN

    @property
    def identity(self) -> object:
        return self.field

    @property
    def subject(self) -> Hashable:
        return self.field.table.name, self.field.name

    def fold(self, folder: Folder) -> Any:
        return VARIES if folder.is_given(self.field.table, self.field.name) else None

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        return host.cells(self.field.name)

    def spell(self, inner: Inner) -> str:
        return self.field.name


def cell(field: Field, span: Span) -> Node:
    return Cell((), field.type, Grain(field.table), span, field)


@dataclass(eq=False, repr=False)
class EachRow(Leaf, Opaque):
    """1 for each row of a table."""

    table: Table
    missing = Missing.NEVER

    @property
    def subject(self) -> Hashable:
        return self.table.name

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        return pl.repeat(1.0, len(host), eager=True)

    def spell(self, inner: Inner) -> str:
        return self.table.name


@dataclass(eq=False, repr=False)
class Has(Opaque):
    """Whether the user gave a table, or a column of it."""

    table: Table
    column: str | None
    missing = Missing.NEVER

    @property
    def subject(self) -> Hashable:
        return self.table.name, self.column

    def fold(self, folder: Folder) -> Any:
        return folder.is_given(self.table, self.column)

    def spell(self, inner: Inner) -> str:
        return f"given({self.column or self.table.name})"


def has(table: Table, column: str | None, span: Span) -> Node:
    return Has((), TRUTH, Grain(), span, table, column)


@dataclass(eq=False, repr=False)
class RuleRef(Leaf):
    """A column, or an effect that is not on a table's rows, is a leaf. Any other rule stands for its formula."""

    rule: Rule
    missing = Missing.SPREADS
    passes_on = True

    @property
    def inputs(self) -> tuple[Node, ...]:
        return (self.rule.formula,)

    @property
    def identity(self) -> object:
        return self.rule

    @property
    def symbol(self) -> Rule:
        return self.rule

    @property
    def effect(self) -> Rule | None:
        return self.rule if self.rule.kind == "effect" else None

    @property
    def is_leaf(self) -> bool:
        return self.rule.kind == "field" or bool(self.effect and not self.grain.table)

    @property
    def absent_as(self) -> float | None:
        return 0.0 if self.effect else None

    def fold(self, folder: Folder) -> Any:
        if self.rule.kind == "field" and (table := self.grain.table) and table.key is not None:
            is_empty = not folder.is_given(table) or (table.dated and folder.value(self.rule.formula) is None)
            return None if is_empty else VARIES  # looking it up must still find the row
        return VARIES if self.effect and self.grain.keys else folder.value(self.rule.formula)

    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series:
        return evaluator.value(self.rule.formula, host)

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        if self.effect and not self.rule.formula.additive and self.grain.keys:
            return translator.on_own_rows(args[0].value, self.rows(translator, args), self.grain)
        return args[0].value

    def rows(self, translator: Translator, args: Sequence[Meaning]) -> Atoms:
        rows = super().rows(translator, args)
        return rows | translator.every_key(self.grain, self.inputs) if self.effect else rows

    def hazards(self, translator: Translator, args: Sequence[Meaning], value: Poly) -> Atoms:
        if (table := self.grain.table) and table.key is not None:
            return args[0].hazards | {translator.algebra.atom(("no row", table.name), [self.grain])}
        return args[0].hazards

    def spell(self, inner: Inner) -> str:
        return self.rule.name
