"""Lark's parse tree to the syntax tree: one method for each rule of the grammar."""

from __future__ import annotations

from typing import Any

from lark import Token, Tree, v_args
from lark.tree import Meta
from lark.visitors import Transformer_NonRecursive

from ksrules._errors import RuleError
from ksrules._parse import tree
from ksrules._parse.numbers import parse_number
from ksrules._parse.source import Source, Span


def _label(token: Token | None) -> str:
    return token[1:-1] if token else ""


@v_args(inline=True, meta=True)
class Builder(Transformer_NonRecursive[Token, tree.File]):
    def __init__(self, source: Source) -> None:
        super().__init__(visit_tokens=False)
        self._source = source

    def _span(self, at: Meta | Token) -> Span:
        return Span(self._source, at.line or 1, at.column or 1, (at.end_pos or 0) - (at.start_pos or 0))

    def _word(self, token: Token) -> tree.Word:
        quotes = {"STRING": 1, "BLOCK": 3}.get(token.type, 0)
        return tree.Word(token[quotes : len(token) - quotes], self._span(token))

    def _doc(self, meta: Meta) -> str:
        return self._source.doc_above(meta.line)

    def _operation(self, meta: Meta, operator: str, *operands: tree.Expr) -> tree.Operation:
        return tree.Operation(operator, operands, self._span(meta))

    def __default__(self, data: str, children: list[Any], meta: Meta) -> Any:
        """Rules that only gather their parts."""
        return tuple(children)

    def start(self, meta: Meta, *statements: tree.Statement) -> tree.File:
        return tree.File(self._source, statements)

    def use(self, meta: Meta, target: Token, alias: Token | None) -> tree.Use:
        return tree.Use(self._word(target), target.type == "STRING", self._word(alias) if alias else None)

    def param(self, meta: Meta, name: Token, label: Token | None, value: tree.Literal, choices: Any) -> tree.Param:
        return tree.Param(self._word(name), _label(label), value, choices.value if choices else (), self._doc(meta))

    def set(self, meta: Meta, name: tree.Name, value: tree.Literal) -> tree.Set:
        return tree.Set(name, value)

    def let(self, meta: Meta, reach: Token | None, name: Token, label: Token | None, formula: tree.Expr) -> tree.Rule:
        public, internal = reach == "export", reach == "internal"
        return tree.Rule(self._word(name), _label(label), formula, False, public, None, self._doc(meta), internal)

    def define(self, meta: Meta, name: Token, arguments: tuple[Token, ...] | None, body: Any) -> tree.Define:
        formula, statements = (body, ()) if isinstance(body, tree.Expr) else (None, body)
        words = tuple(map(self._word, arguments or ()))
        return tree.Define(self._word(name), words, formula, statements, self._doc(meta), self._span(meta))

    def apply(self, meta: Meta, keyword: Token, name: tree.Name, arguments: Any) -> tree.Apply:
        return tree.Apply(tree.Call(tree.Word(*name), arguments or (), None, (), self._span(meta)))

    def effect(
        self, meta: Meta, name: Token, label: Token | None, formula: tree.Expr, terms: tree.Expr | None
    ) -> tree.Rule:
        return tree.Rule(self._word(name), _label(label), formula, True, True, terms, self._doc(meta))

    def check(
        self, meta: Meta, kind: Token, message: Token, condition: tree.Expr, within: Any, hint: Token | None
    ) -> tree.Check:
        tolerance = within.value if within else None
        return tree.Check(str(kind), self._word(message), condition, tolerance, _label(hint), self._doc(meta))

    def method(self, meta: Meta, label: Token | None, *settings: tuple[Token, tree.Expr]) -> tree.Method:
        return tree.Method(_label(label), tuple((self._word(n), formula) for n, formula in settings), self._span(meta))

    def unit(self, meta: Meta, name: Token, by: Token | None) -> tree.Unit:
        return tree.Unit(self._word(name), self._word(by) if by else None)

    def table(
        self, meta: Meta, name: Token, optional: Token | None, label: Token | None, key: Any, wide: Any, *rest: Any
    ) -> tree.Table:
        dated, keys = (self._word(key[0]), None) if key and isinstance(key[0], Token) else (None, key and key[0])
        distinct, *fields = rest
        words = tuple(map(self._word, wide or ()))
        return tree.Table(
            self._word(name), bool(optional), _label(label), keys, distinct or (), (*fields,), dated, words
        )

    def field(
        self, meta: Meta, name: tuple[Token], optional: Token | None, kind: Any, label: Token | None, *rest: Any
    ) -> tree.Field:
        headers, if_absent, if_empty = rest
        words, spellings = tuple(map(self._word, kind)), headers.value if headers else ()
        return tree.Field(self._word(name[0]), bool(optional), words, _label(label), if_absent, if_empty, spellings)

    def make(
        self, meta: Meta, name: Token, optional: Token | None, source: Token | None, by: Any, where: Any, *items: Any
    ) -> tree.Make:
        rows = self._word(source) if source else None
        return tree.Make(self._word(name), bool(optional), rows, by or (), where, items, self._doc(meta))

    def made(self, meta: Meta, name: tuple[Token], formula: tree.Expr, where: tree.Expr | None) -> tree.Made:
        return tree.Made(self._word(name[0]), formula, where, self._doc(meta))

    def spread(self, meta: Meta, table: Token, weight: tree.Expr, by: tuple[tree.Word, ...]) -> tree.Spread:
        return tree.Spread(self._word(table), weight, by)

    def report(self, meta: Meta, name: Token, label: Token | None, *items: Any) -> tree.Report:
        flat: list[Any] = [each for item in items for each in (item.children if isinstance(item, Tree) else [item])]
        return tree.Report(self._word(name), _label(label), tuple(flat), self._doc(meta))

    def heading(self, meta: Meta, label: Token, *columns: tree.Column) -> Tree[tree.Column]:
        return Tree("heading", [column._replace(heading=_label(label)) for column in columns])

    def column(
        self, meta: Meta, kind: Token, name: Token, label: Token | None, formula: tree.Expr, weight: tree.Expr | None
    ) -> tree.Column:
        return tree.Column(self._word(kind), self._word(name), _label(label), formula, weight, self._doc(meta))

    def by(self, meta: Meta, names: tuple[tree.Word, ...]) -> tree.By:
        return tree.By(names, self._span(meta))

    def across(self, meta: Meta, name: Token, order: tree.Name | None, last: Token | None) -> tree.Across:
        return tree.Across(self._word(name), order, _label(last), self._span(meta))

    def where(self, meta: Meta, formula: tree.Expr) -> tree.Clause:
        return tree.Clause("where", formula, self._span(meta))

    def explains(self, meta: Meta, formula: tree.Expr) -> tree.Clause:
        return tree.Clause("explains", formula, self._span(meta))

    def units(self, meta: Meta, name: Token) -> tree.Option:
        return tree.Option("units", self._word(name), self._span(meta))

    def option(self, meta: Meta, keyword: Token, name: Token) -> tree.Option:
        return tree.Option(str(keyword), self._word(name), self._span(meta))

    def example(self, meta: Meta, title: Token, *items: Any) -> tree.Example:
        return tree.Example(self._word(title), items, self._doc(meta))

    def given(self, meta: Meta, table: Token, rows: Token) -> tree.Given:
        return tree.Given(self._word(table), self._word(rows))

    def expect(self, meta: Meta, name: Token, cell: Any, value: Any, within: Any) -> tree.Expect:
        keys = tuple(zip(map(str, cell[::2]), map(_label, cell[1::2]), strict=True)) if cell else ()
        return tree.Expect(self._word(name), keys, value.value, within.value if within else None)

    def conditional(self, meta: Meta, *operands: tree.Expr) -> tree.Expr:
        return self._operation(meta, "if", *operands)

    def either(self, meta: Meta, *operands: tree.Expr) -> tree.Expr:
        return self._operation(meta, "or", *operands)

    def both(self, meta: Meta, *operands: tree.Expr) -> tree.Expr:
        return self._operation(meta, "and", *operands)

    def negated(self, meta: Meta, operand: tree.Expr) -> tree.Expr:
        return self._operation(meta, "not", operand)

    def member(self, meta: Meta, *operands: tree.Expr) -> tree.Expr:
        return self._operation(meta, "in", *operands)

    def product(self, meta: Meta, left: tree.Expr, operator: Token, right: tree.Expr) -> tree.Expr:
        return self._operation(meta, str(operator), left, right)

    comparison = product

    def addition(self, meta: Meta, first: tree.Expr, *rest: Any) -> tree.Expr:
        signed = (
            operand if sign == "+" else tree.Operation("unary -", (operand,), operand.span)
            for sign, operand in zip(rest[::2], rest[1::2], strict=True)
        )
        return self._operation(meta, "+", first, *signed)

    def minus(self, meta: Meta, sign: Token, operand: tree.Expr) -> tree.Expr:
        if isinstance(operand, tree.Literal) and isinstance(operand.value, float):
            return tree.Literal(0.0 - operand.value, self._span(meta))
        return self._operation(meta, "unary -", operand)

    def plus(self, meta: Meta, sign: Token, operand: tree.Expr) -> tree.Expr:
        return operand

    def bracketed(self, meta: Meta, operand: tree.Expr) -> tree.Expr:
        return operand

    def cast(self, meta: Meta, operand: tree.Expr, unit: Token) -> tree.Expr:
        return tree.Cast(operand, self._word(unit), self._span(meta))

    def call(self, meta: Meta, function: tree.Name, arguments: Any, where: tree.Expr | None, by: Any) -> tree.Expr:
        return tree.Call(tree.Word(*function), arguments or (), where, by or (), self._span(meta))

    def group_key(self, meta: Meta, name: Token, formula: tree.Expr | None) -> tree.GroupKey:
        return tree.GroupKey(self._word(name), formula)

    def name(self, meta: Meta, *parts: Token) -> tree.Name:
        return tree.Name(".".join(parts), self._span(meta))

    def names(self, meta: Meta, *names: Token) -> tuple[tree.Word, ...]:
        return tuple(map(self._word, names))

    def number(self, meta: Meta, token: Token) -> tree.Literal:
        value = parse_number(token)
        if value is None:
            raise RuleError(self._span(token).problem("this number is too large"))
        return tree.Literal(value, self._span(token))

    def text(self, meta: Meta, token: Token) -> tree.Literal:
        return tree.Literal(_label(token), self._span(token))

    def list(self, meta: Meta, *items: Token) -> tree.Literal:
        return tree.Literal(tuple(map(_label, items)), self._span(meta))
