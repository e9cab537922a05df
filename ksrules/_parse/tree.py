"""The syntax tree: a rule file as it was written, with positions and doc comments."""

from __future__ import annotations

from typing import NamedTuple, TypeVar

from ksrules._frozen import frozen
from ksrules._parse.source import Source, Span

Value = float | str | tuple[str, ...]
S = TypeVar("S")


class Word(NamedTuple):
    """A name, or the inside of a quoted text."""

    text: str
    span: Span


class Literal(NamedTuple):
    value: Value
    span: Span


class Name(NamedTuple):
    text: str
    span: Span


class Operation(NamedTuple):
    """An operator. `+` takes any number of operands; a subtracted one is wrapped in `unary -`."""

    operator: str
    operands: tuple[Expr, ...]
    span: Span


class GroupKey(NamedTuple):
    name: Word
    formula: Expr | None


class Call(NamedTuple):
    function: Word
    arguments: tuple[Expr, ...]
    where: Expr | None
    by: tuple[GroupKey, ...]
    span: Span


class Cast(NamedTuple):
    operand: Expr
    unit: Word
    span: Span


Expr = Literal | Name | Operation | Call | Cast


def operands(formula: Expr) -> tuple[Expr, ...]:
    if isinstance(formula, Call):
        parts = (*formula.arguments, formula.where, *(key.formula for key in formula.by))
        return tuple(part for part in parts if part)
    if isinstance(formula, Cast):
        return (formula.operand,)
    return formula.operands if isinstance(formula, Operation) else ()


class Use(NamedTuple):
    target: Word
    is_path: bool
    alias: Word | None


class Param(NamedTuple):
    name: Word
    label: str
    value: Literal
    choices: tuple[str, ...]
    doc: str


class Set(NamedTuple):
    name: Name
    value: Literal


class Rule(NamedTuple):
    name: Word
    label: str
    formula: Expr
    is_effect: bool
    public: bool
    terms: Expr | None
    doc: str
    internal: bool = False


class Check(NamedTuple):
    kind: str
    message: Word
    condition: Expr
    within: float | None
    hint: str
    doc: str


class Apply(NamedTuple):
    """`check NAME(...)`: applies a set of checks."""

    call: Call


class Define(NamedTuple):
    """A function, which has a `formula`, or else a set of checks."""

    name: Word
    arguments: tuple[Word, ...]
    formula: Expr | None
    statements: tuple[Rule | Check | Apply, ...]
    doc: str
    span: Span


class Method(NamedTuple):
    label: str
    settings: tuple[tuple[Word, Expr], ...]
    span: Span


class Unit(NamedTuple):
    name: Word
    by: Word | None


class Field(NamedTuple):
    name: Word
    optional: bool
    type: tuple[Word, ...]
    label: str
    if_absent: Expr | None
    if_empty: Expr | None
    spellings: tuple[str, ...] = ()


class Table(NamedTuple):
    name: Word
    optional: bool
    label: str
    key: tuple[Word, ...] | None
    distinct: tuple[Word, ...]
    fields: tuple[Field, ...]
    dated: Word | None = None
    wide: tuple[Word, ...] = ()


class Made(NamedTuple):
    name: Word
    formula: Expr
    where: Expr | None
    doc: str


class Make(NamedTuple):
    table: Word
    optional: bool
    source: Word | None
    by: tuple[Word, ...]
    where: Expr | None
    items: tuple[Made | Check | Apply, ...]
    doc: str


class Spread(NamedTuple):
    table: Word
    weight: Expr
    by: tuple[Word, ...]


class Column(NamedTuple):
    kind: Word
    name: Word
    label: str
    formula: Expr
    weight: Expr | None
    doc: str
    heading: str = ""


class By(NamedTuple):
    names: tuple[Word, ...]
    span: Span


class Across(NamedTuple):
    name: Word
    order: Name | None
    last_label: str
    span: Span


class Clause(NamedTuple):
    """A report's `where` or `explains`."""

    keyword: str
    formula: Expr
    span: Span


class Option(NamedTuple):
    """A keyword and a name: `units bp`, `link grap`."""

    keyword: str
    value: Word
    span: Span


class Report(NamedTuple):
    name: Word
    label: str
    items: tuple[Column | By | Across | Clause | Option, ...]
    doc: str


class Given(NamedTuple):
    table: Word
    rows: Word


class Expect(NamedTuple):
    name: Word
    cell: tuple[tuple[str, str], ...]
    value: float
    within: float | None


class Example(NamedTuple):
    title: Word
    items: tuple[By | Set | Option | Given | Expect, ...]
    doc: str


Statement = Use | Param | Set | Rule | Check | Apply | Define | Method | Unit | Table | Spread | Make | Report | Example


@frozen
class File:
    source: Source
    statements: tuple[Statement, ...]

    def all(self, kind: type[S]) -> list[S]:
        return [statement for statement in self.statements if isinstance(statement, kind)]
