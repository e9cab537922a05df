"""Makes formula nodes, working out each one's unit and grain."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ksrules._errors import RuleError
from ksrules._parse.source import Span
from ksrules._resolve.model import LIST, LITERAL, NUMBER, SEGMENT, TEXT, TRUTH, Grain, Node, Rule, Type, Unit
from ksrules._resolve.printing import show


def refuse(span: Span, message: str, hint: str = "") -> RuleError:
    return RuleError(span.problem(message, hint))


def brief(node: Node) -> str:
    text = show(node)
    return f"`{text}`" if len(text) <= 60 else f"`{text[:57]}...`"


def type_of(value: object) -> Type:
    return {bool: TRUTH, str: TEXT, tuple: LIST}.get(type(value), LITERAL)


def constant(value: object, span: Span) -> Node:
    return Node("const", (), type_of(value), Grain(), span, value)


def key(name: str, span: Span) -> Node:
    return Node("key", (), TEXT, Grain(needs=frozenset([name])), span, name)


def is_zero(node: Node) -> bool:
    return node.op == "const" and isinstance(node.ref, float) and node.ref == 0


def expect(node: Node, kind: str) -> Node:
    if node.type.kind not in (kind, "any"):
        found = "a number" if node.type.kind == "number" else node.type
        wanted = "a number" if kind == "number" else Type(kind)
        raise refuse(node.span, f"{brief(node)} is {found}, where {wanted} is needed")
    return node


def product_unit(left: Unit, right: Unit, sign: int) -> Unit:
    powers = Counter(dict(left))
    powers.update({name: sign * power for name, power in right})
    return tuple(sorted((name, power) for name, power in powers.items() if power))


def shared_type(args: Sequence[Node], verb: str, literals_adapt: bool = True) -> Type:
    """The one type of operands that are added, compared or chosen between."""
    known = [arg for arg in args if arg.type.kind != "any"] or [args[0]]
    for arg in known:
        expect(arg, known[0].type.kind)
    firm = [arg for arg in known if not (is_zero(arg) or (literals_adapt and arg.type.loose))]
    for arg in firm:
        if arg.type.unit != firm[0].type.unit:
            raise refuse(
                arg.span,
                f"cannot {verb} {brief(firm[0])} (in {firm[0].type}) and {brief(arg)} (in {arg.type})",
                "convert one to the other's unit first",
            )
    return replace((firm or known)[0].type, loose=all(arg.type.loose for arg in known))


def covers(fine: Grain, coarse: Grain) -> bool:
    """Whether each value at `fine` can look up one value at `coarse`."""
    if fine == coarse:
        return True
    if coarse.table:
        if coarse.table.key is None:
            return False
        if fine.table:
            return fine.table.key is None or set(coarse.table.key) <= set(fine.table.key)
        return bool(fine.keys) and set(coarse.table.key) <= fine.keys
    return bool(fine.table) or coarse.keys <= fine.keys


def finest(args: Sequence[Node], span: Span) -> Grain:
    needs = frozenset().union(*(arg.grain.needs for arg in args))
    for arg in args:
        if arg.pieces:
            grains = " and by ".join(str(piece.grain) for piece in arg.pieces)
            raise refuse(arg.span, f"{brief(arg)} has parts that vary by {grains}", "use sum(...) of it here")
    # Sums come first: a sum by a table's whole key looks that table up, so that a missing row is an error.
    candidates = sorted(dict.fromkeys(arg.grain for arg in args), key=lambda grain: grain.table is not None)
    found = next((one for one in candidates if all(covers(one, other) for other in candidates)), None)
    if found is None:
        if not args:
            return Grain()
        a, b = next((a, b) for a in args for b in args if not covers(a.grain, b.grain) and not covers(b.grain, a.grain))
        message = f"{brief(a)} varies by {a.grain} and {brief(b)} by {b.grain}, so they do not line up"
        raise refuse(span, message, "sum both by the same keys")
    if found.keys and SEGMENT not in found.keys and (lacking := sorted(needs - found.keys)):
        raise refuse(span, f"this reads `{lacking[0]}`, but varies only by {found}", f"add `{lacking[0]}` to the `by`")
    return replace(found, needs=needs)


def apply(op: str, args: Sequence[Node], kind: Type, span: Span, ref: Any = None, additive: bool = False) -> Node:
    """A formula worked out row by row, at the finest grain of its operands."""
    reads_effects = any(arg.reads_effects for arg in args)
    grain = finest(args, span)
    return Node(op, tuple(args), kind, grain, span, ref, additive, reads_effects, (), _vanishes(op, args, grain))


def _vanishes(op: str, args: Sequence[Node], grain: Grain) -> bool:
    each = [is_zero(arg) or arg.op == "fail" or (arg.grain == grain and arg.vanishes) for arg in args]
    if not grain.keys or op == "rank":
        return True
    if op in ("*", "/"):
        return any(each) if op == "*" else each[0]
    return (
        all(each[1:])
        if op == "if"
        else op in ("+", "neg", "abs", "as", "min", "max", "or_else", "previous") and all(each)
    )


def _gather(op: str, args: Sequence[Node], kind: Type, span: Span, pieces: Sequence[Node]) -> Node:
    if len(pieces) == 1:
        return apply(op, args, kind, span, additive=True)
    return Node(op, tuple(args), kind, Grain(), span, None, True, True, tuple(pieces))


def _by_grain(args: Sequence[Node]) -> dict[Grain, list[Node]]:
    groups: dict[Grain, list[Node]] = {}
    for arg in args:
        for part in () if is_zero(arg) else arg.parts:
            groups.setdefault(part.grain, []).append(part)
    return groups


def _all_additive(args: Sequence[Node]) -> bool:
    return any(arg.additive for arg in args) and all(arg.additive or is_zero(arg) for arg in args)


def add(args: Sequence[Node], span: Span) -> Node:
    kind = shared_type([expect(arg, "number") for arg in args], "add", literals_adapt=False)
    if _all_additive(args):
        pieces = [apply("+", same, kind, span, additive=True) for same in _by_grain(args).values()]
        return _gather("+", args, kind, span, pieces)
    node = apply("+", args, kind, span)
    for arg in args:
        if arg.additive and arg.grain != node.grain:
            message = f"{brief(arg)} varies by {arg.grain}, so it would be counted again for each {node.grain}"
            raise refuse(arg.span, message, "make the other parts effects too, and add the effects")
    return node


def _scaled(op: str, args: Sequence[Node], at: int, kind: Type, span: Span) -> Node | None:
    """An additive operand times a factor stays additive, if the factor is no finer and reads no effect."""
    subject, factors = args[at], [*args[:at], *args[at + 1 :]]
    if not subject.additive or any(factor.reads_effects for factor in factors):
        return None
    pieces = [apply(op, [*args[:at], part, *args[at + 1 :]], kind, span, additive=True) for part in subject.parts]
    if any(piece.grain != part.grain for piece, part in zip(pieces, subject.parts, strict=True)):
        return None
    return _gather(op, args, kind, span, pieces)


def negate(operand: Node, span: Span) -> Node:
    kind = expect(operand, "number").type
    return _scaled("neg", [operand], 0, kind, span) or apply("neg", [operand], kind, span)


def multiply(op: str, left: Node, right: Node, span: Span) -> Node:
    unit = product_unit(expect(left, "number").type.unit, expect(right, "number").type.unit, 1 if op == "*" else -1)
    kind, args = Type("number", unit, left.type.loose and right.type.loose), [left, right]
    scaled = _scaled(op, args, 0, kind, span) or (_scaled(op, args, 1, kind, span) if op == "*" else None)
    return scaled or apply(op, args, kind, span)


def choose(condition: Node, then: Node, otherwise: Node, span: Span) -> Node:
    args = [expect(condition, "truth"), then, otherwise]
    kind = shared_type(args[1:], "choose between")
    if kind == LIST:
        raise refuse(span, "`if` cannot choose between lists", "make the list a parameter")
    if _all_additive(args[1:]) and not condition.reads_effects:
        zero, grains = [constant(0.0, span)], list(_by_grain(args[1:]))
        sides = [_by_grain([then]), _by_grain([otherwise])]
        pieces = [
            apply("if", [condition, *(side.get(grain, zero)[0] for side in sides)], kind, span, additive=True)
            for grain in grains
        ]
        if [piece.grain for piece in pieces] == grains:
            return _gather("if", args, kind, span, pieces)
    return apply("if", args, kind, span)


def aggregate(op: str, value: Node, where: Node | None, keys: dict[str, Node], span: Span) -> Node:
    """`sum(value where ... by keys)` and its kin. A sum of mixed parts is the sum of each part's sum."""
    if value.pieces and op == "sum":
        return apply("+", [aggregate(op, piece, where, keys, span) for piece in value.pieces], value.type, span)
    args = (value, where or constant(True, span), *keys.values())
    plain = {name for name, formula in keys.items() if formula.op == "key" and formula.ref == name}
    over = source_grain(args, span)
    if over != value.grain and value.grain != Grain() and op == "sum":
        message = f"{brief(value)} varies by {value.grain}, so it would be counted again for each {over}"
        raise refuse(span, message, "sum a value that varies as finely as the condition and the keys")
    if not over.table and not over.keys and (keys or over.needs):
        message = f"{brief(value)} has one value for each period, so it cannot be split by {', '.join(keys) or over}"
        raise refuse(span, message)
    if not over.table and SEGMENT not in over.keys and (lacking := sorted(plain - over.keys - {SEGMENT})):
        raise refuse(span, f"{brief(value)} varies by {over}, not by `{lacking[0]}`", "add it to the inner `by`")
    kind = NUMBER if op == "count" else replace(value.type, loose=False)
    return Node(op, args, kind, Grain(keys=frozenset(keys)), span, tuple(keys), False, value.reads_effects)


def source_grain(args: Sequence[Node], span: Span) -> Grain:
    """The grain that an aggregate runs over."""
    return finest([arg for at, arg in enumerate(args) if at < 2 or arg.op != "key"], span)


def sum_by(value: Node, keys: Sequence[str], where: Node | None = None) -> Node:
    """A sum that the engine asks for, by columns that it knows to be there."""
    args = (value, where or constant(True, value.span), *(key(name, value.span) for name in keys))
    return Node("sum", args, value.type, Grain(keys=frozenset(keys)), value.span, tuple(keys), False, True)


def define(rule: Rule, formula: Node) -> None:
    """Give a rule its formula, and make the node by which other formulas refer to it."""
    is_effect = rule.kind == "effect"

    def refer(to: Rule, pieces: tuple[Node, ...] = ()) -> Node:
        kind = replace(formula.type, loose=False) if is_effect else formula.type
        additive, reads_effects = is_effect or formula.additive, is_effect or formula.reads_effects
        vanishes = is_effect or to.formula.vanishes
        return Node("rule", (), kind, to.formula.grain, rule.span, to, additive, reads_effects, pieces, vanishes)

    rule.formula = formula
    parts = [Rule(rule.name, rule.kind, rule.label, rule.doc, rule.span, rule.module) for _ in formula.pieces]
    for part, piece in zip(parts, formula.pieces, strict=True):
        part.formula = piece
        part.reference = refer(part)
    rule.reference = refer(rule, tuple(part.reference for part in parts))


def with_tolerance(condition: Node, within: float | None) -> Node:
    """In a check, numbers are equal when they are close."""
    again = partial(with_tolerance, within=within)
    if condition.op == "==" and condition.args[0].type.kind == "number":
        return replace(condition, op="close", ref=within)
    if condition.op in ("and", "or"):
        return replace(condition, args=tuple(map(again, condition.args)))
    if condition.op == "if":
        return replace(condition, args=(condition.args[0], *map(again, condition.args[1:])))
    return condition
