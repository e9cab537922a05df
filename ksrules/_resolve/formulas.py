"""A formula as written to a typed formula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ksrules._errors import Problem, RuleError, counted, suggest
from ksrules._parse import tree
from ksrules._parse.source import Span
from ksrules._registry import registry
from ksrules._resolve import build
from ksrules._resolve.build import apply, brief, expect, refuse, shared_type
from ksrules._resolve.definitions import Bound, Calls, Scope, function_called
from ksrules._resolve.model import (
    AGGREGATES,
    ANY,
    NUMBER,
    SCOPE,
    SEGMENT,
    TEXT,
    TRUTH,
    Definition,
    Field,
    Grain,
    Message,
    Module,
    Node,
    Param,
    Table,
    Type,
)
from ksrules._resolve.names import lookup, out_of_reach, placeholders, unknown, visible_definitions
from ksrules._resolve.tables import Units, unit_of

# The fewest and the most arguments of each built-in function.
BUILT_IN = {
    **dict.fromkeys((*AGGREGATES, "index", "abs", "present", "given", "size", "rank", "previous"), (1, 1)),
    **dict.fromkeys(("min", "max", "or_else"), (2, 100)),
    **dict.fromkeys(("item", "pair"), (2, 2)),
    "fail": (1, 2),
    "days_since": (1, 1),
    "period_days": (0, 0),
}
_FROM_SPREADSHEETS = {
    "if": "write `if CONDITION then A else B`",
    "iferror": "write or_else(A, B)",
    "sumif": "write sum(VALUE where CONDITION)",
    "sumifs": "write sum(VALUE where CONDITION and CONDITION)",
    "sumproduct": "write sum(A * B)",
}


def cell(field: Field, span: Span) -> Node:
    return Node("cell", (), field.type, Grain(field.table), span, field)


def has(subject: Field | Table, span: Span) -> Node:
    return Node("has", (), TRUTH, Grain(), span, subject)


@dataclass
class Formulas:
    """Compiles the formulas of one file. A RuleError without problems means that the cause is reported elsewhere."""

    module: Module
    units: Units
    calls: Calls
    within: Table | None = None
    scope: Scope | None = None

    def bound(self, name: str) -> Bound | None:
        """Inside a definition, its arguments and workings come before any other meaning."""
        return self.scope.names.get(name) if self.scope else None

    def worded(self, text: str) -> str:
        return self.scope.worded(text) if self.scope else text

    def compile(self, formula: tree.Expr) -> Node:
        if isinstance(formula, tree.Literal):
            return build.constant(formula.value, formula.span)
        if isinstance(formula, tree.Name):
            return self._name(formula)
        if isinstance(formula, tree.Call):
            return self._call(formula)
        if isinstance(formula, tree.Cast):
            operand = expect(self.compile(formula.operand), "number")
            return apply("as", [operand], Type("number", unit_of((formula.unit,), self.units)), formula.span)
        return self._operation(formula)

    def each(self, formulas: Sequence[tree.Expr]) -> list[Node]:
        nodes, problems, failed = [], list[Problem](), False
        for formula in formulas:
            try:
                nodes.append(self.compile(formula))
            except RuleError as error:
                problems += error.problems
                failed = True
        if failed:
            raise RuleError(*problems)
        return nodes

    def message(self, text: str, span: Span) -> Message:
        written, values = placeholders(text), dict[str, Node]()
        text = self.worded(text)
        for name in dict.fromkeys(written):
            bound = self.bound(name)
            if bound and bound.text is not None:
                continue
            node = build.key(name, span) if name in SCOPE and not bound else self._name(tree.Name(name, span))
            build.finest([node], span)
            # Lists of checks show the message unfilled, where the caller's name for the value says more.
            if bound and bound.shown.isidentifier() and bound.shown not in (*written, *values, *SCOPE):
                text, name = text.replace(f"{{{name}}}", f"{{{bound.shown}}}"), bound.shown
            values[name] = node
        return Message(text, tuple(values.items()))

    def _name(self, name: tree.Name) -> Node:
        if bound := self.bound(name.text):
            self.calls.spend(len(bound.shown), name.span)
            return bound.node
        if name.text.startswith("key.") and name.text.count(".") == 1:
            return self._key(name.text[4:], name.span)
        symbol = lookup(name, self.module, self.within)
        if symbol is None:
            raise unknown(name, self.module)
        if isinstance(symbol, Param):
            return Node("param", (), build.type_of(symbol.default), Grain(), name.span, symbol)
        rule = symbol.rule if isinstance(symbol, Field) else symbol
        if rule is None:
            return self._key(symbol.name, name.span)
        if not hasattr(rule, "reference"):
            raise RuleError
        return replace(rule.reference, span=name.span)

    def _key(self, name: str, span: Span) -> Node:
        if name in SCOPE:
            raise refuse(span, f"a rule is written for one {name}, and cannot name it", f"remove `{name}`")
        return build.key(name.lower(), span)

    def _by(self, word: tree.Word) -> Node:
        bound = self.bound(word.text)
        if bound and bound.node.op != "key":
            raise refuse(word.span, f"`{word.text}` is {brief(bound.node)}, which is not a key", "pass one as key.NAME")
        return bound.node if bound else self._key(*word)

    def _is_known(self, name: tree.Name) -> bool:
        return bool(self.bound(name.text) or lookup(name, self.module, self.within))

    def _operation(self, formula: tree.Operation) -> Node:
        op, span = formula.operator, formula.span
        args = self._compared(formula) if op in ("==", "!=", "in") else self.each(formula.operands)
        if op == "+":
            return build.add(args, span)
        if op == "neg":
            return build.negate(args[0], span)
        if op in ("*", "/"):
            return build.multiply(op, args[0], args[1], span)
        if op == "if":
            return build.choose(args[0], args[1], args[2], span)
        if op in ("and", "or", "not"):
            return apply(op, [expect(arg, "truth") for arg in args], TRUTH, span)
        if op == "in":
            return apply(op, [expect(args[0], "text"), _a_list(args[1])], TRUTH, span)
        kind = shared_type(args, "compare")
        if kind.kind == "list" or (op not in ("==", "!=") and kind.kind not in ("number", "date")):
            raise refuse(span, f"{brief(args[0])} is {kind}, which cannot be compared with {op}")
        _check_choice(*args)
        return apply(op, args, TRUTH, span)

    def _compared(self, formula: tree.Operation) -> list[Node]:
        """An undeclared name that is compared with a text is a column to group by, such as `sector`."""
        left, right = formula.operands
        for at, (name, other) in enumerate([(left, right), (right, left)]):
            if isinstance(name, tree.Name) and "." not in name.text and not self._is_known(name):
                known = self.compile(other)
                is_misspelt = suggest(name.text, (p for p, s in self.module.names.items() if _is_text_param(s[0])))
                if known.type.kind in ("text", "list") and not is_misspelt:
                    return [self._key(name.text, name.span), known][:: -1 if at else 1]
        return self.each(formula.operands)

    def check_call(self, call: tree.Call) -> Definition | None:
        """Refuses an unknown function, or the wrong number of arguments. Gives the definition, if a file has one."""
        if definition := function_called(call, self.module):
            return definition
        name, functions = call.function.text, registry().functions
        if name not in BUILT_IN and name not in functions:
            hint = out_of_reach(name, self.module) or _FROM_SPREADSHEETS.get(name.lower())
            hint = hint or suggest(name, [*BUILT_IN, *functions, *visible_definitions(self.module)], "the functions")
            raise refuse(call.function.span, f"unknown function `{name}`", hint)
        fewest, most = BUILT_IN.get(name) or (functions[name].arguments,) * 2
        if not fewest <= len(call.arguments) <= most:
            wanted = counted(fewest, "argument") + (" or more" if most > 2 else " or 2" if most > fewest else "")
            hint = "add values with +" if name == "sum" else ""
            raise refuse(call.span, f"`{name}` takes {wanted}, not {len(call.arguments)}", hint)
        return None

    def _call(self, call: tree.Call) -> Node:
        if definition := self.check_call(call):
            return self.calls.function(definition, call, self)
        name, functions = call.function.text, registry().functions
        if name in AGGREGATES:
            return self._aggregate(name, call)
        if call.where or (call.by and name != "index"):
            raise refuse(call.span, f"`{name}` takes no `where` or `by`", f"these go with {', '.join(AGGREGATES)}")
        if name in ("given", "fail", "index"):
            return {"given": self._given, "fail": self._fail, "index": self._index}[name](call)
        args = self.each(call.arguments)
        if name in BUILT_IN:
            return _built_in(name, args, call.span)
        plain = [] if functions[name].unit == "same" else [replace(build.constant(1.0, call.span), type=NUMBER)]
        kind = shared_type([*plain, *(expect(arg, "number") for arg in args)], f"give `{name}`") if args else NUMBER
        return apply("plugin", args, kind, call.span, name)

    def _aggregate(self, op: str, call: tree.Call) -> Node:
        (subject,) = call.arguments
        is_free = isinstance(subject, tree.Name) and not self.bound(subject.text)
        table = self.module.tables.get(subject.text) if isinstance(subject, tree.Name) and is_free else None
        if op == "count" and table:
            value = Node("rows", (), NUMBER, Grain(table), subject.span, table)
        else:
            value = self.compile(subject)
        if op == "sum" or (op != "count" and value.type.kind != "text"):
            expect(value, "number")
        where = expect(self.compile(call.where), "truth") if call.where else None
        keys: dict[str, Node] = {}
        for word, formula in call.by:
            plain = self._key(*word) if formula else self._by(word)
            if plain.ref in keys or (formula and plain.ref == SEGMENT):
                raise refuse(word.span, f"the key `{word.text}` is taken", "choose another name")
            keys[plain.ref] = expect(self.compile(formula), "text") if formula else plain
        for unit, _ in value.type.unit:
            if op != "count" and (key := self.units[unit]) and key not in keys:
                message = (
                    f"{brief(value)} is in {value.type}, which differs by {key}, so it cannot be added up across them"
                )
                raise refuse(call.span, message, f"convert it first, or add `by {key}`")
        return build.aggregate(op, value, where, keys, call.span)

    def _given(self, call: tree.Call) -> Node:
        (name,) = call.arguments
        if isinstance(name, tree.Name) and (bound := self.bound(name.text)):
            if bound.column and bound.column.rule:
                return apply("present", [cell(bound.column, name.span)], TRUTH, call.span)
        elif isinstance(name, tree.Name):
            symbol = lookup(name, self.module, self.within)
            if isinstance(symbol, Field) and symbol.rule:
                return apply("present", [cell(symbol, name.span)], TRUTH, call.span)
            if name.text in self.module.tables:
                return has(self.module.tables[name.text], call.span)
            if symbol is None:
                raise unknown(name, self.module)
        raise refuse(name.span, "`given` takes a table, or a column of numbers", "for a formula, use `present`")

    def _fail(self, call: tree.Call) -> Node:
        texts = [str(each.value) for each in call.arguments if isinstance(each, tree.Literal)]
        if len(texts) < len(call.arguments):
            raise refuse(call.span, "`fail` takes a message and a hint, each in double quotes")
        said = self.message(texts[0], call.span), self.worded("".join(texts[1:]))
        return Node("fail", (), ANY, Grain(), call.span, said)

    def _index(self, call: tree.Call) -> Node:
        items = _a_list(self.compile(call.arguments[0]))
        if len(call.by) != 1 or call.by[0].formula or self._by(call.by[0].name).ref == SEGMENT:
            raise refuse(call.span, "`index` needs one key", "write index(list by key)")
        key = self._by(call.by[0].name).ref
        return Node("index", (items,), NUMBER, Grain(keys=frozenset([key])), call.span, (key,))


def _a_list(node: Node) -> Node:
    if node.type.kind != "list":
        raise refuse(node.span, f"{brief(node)} is not a list", 'write one as ["a", "b"]')
    return node


def _is_text_param(symbol: object) -> bool:
    return isinstance(symbol, Param) and isinstance(symbol.default, str)


def _check_choice(left: Node, right: Node) -> None:
    for param, text in ((left, right), (right, left)):
        choices = [choice.lower() for choice in param.ref.choices] if param.op == "param" else []
        if choices and text.op == "const" and text.ref.lower() not in choices:
            raise refuse(
                text.span, f"`{param.ref.name}` is never {brief(text)}", suggest(text.ref, choices, "it can be")
            )


def _built_in(name: str, args: list[Node], span: Span) -> Node:
    if name in ("abs", "min", "max"):
        return apply(name, args, shared_type([expect(arg, "number") for arg in args], "compare"), span)
    if name in ("or_else", "present") and args[0].type.kind == "list":
        raise refuse(args[0].span, "a list is never missing")
    if name == "or_else":
        return apply(name, args, shared_type(args, "choose between"), span)
    if name == "present":
        return apply(name, args, TRUTH, span)
    if name == "size":
        return apply(name, [_a_list(args[0])], NUMBER, span)
    if name == "item":
        return apply(name, [_a_list(args[0]), expect(args[1], "number")], TEXT, span)
    if name in ("days_since", "period_days"):
        return apply(name, [expect(arg, "date") for arg in args], NUMBER, span)
    grains = [build.finest([expect(arg, "number")], span) for arg in args]
    if name == "pair":
        if not all(grain.keys for grain in grains) or grains[0].keys & grains[1].keys:
            raise refuse(span, "`pair` takes two sums that have no key in common")
        return Node(name, tuple(args), args[0].type, Grain(keys=grains[0].keys | grains[1].keys), span)
    if (grains[0].table and grains[0].table.key is None) or (grains[0] == Grain() and grains[0].needs):
        raise refuse(span, f"`{name}` needs values that keys tell apart", f"write {name}(sum(... by ...))")
    return apply(name, args, NUMBER if name == "rank" else args[0].type, span)
