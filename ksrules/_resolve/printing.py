"""Formulas as text, in one standard layout."""

from __future__ import annotations

from collections.abc import Callable

from ksrules._parse.tree import Value
from ksrules._resolve.model import AGGREGATES, Node

_BINDING = {"if": 0, "or": 1, "and": 2, "not": 3, "+": 5, "*": 6, "/": 6, "neg": 7, "as": 7}
_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=", "in", "close")
_ATOM = 8


def show_value(value: Value | bool | None) -> str:
    if isinstance(value, tuple):
        return "[" + ", ".join(map(show_value, value)) + "]"
    if isinstance(value, float):
        return f"{value + 0.0:.12g}"
    return f'"{value}"' if isinstance(value, str) else {None: "missing", True: "true", False: "false"}[value]


def show(node: Node, instead: Callable[[Node], str | None] = lambda node: None) -> str:
    """`instead` may give the text for any node, to put numbers in place of names."""

    def inner(child: Node, binding: int = 0) -> str:
        if (text := instead(child)) is not None:
            return f"({text})" if text.startswith("-") and binding > _BINDING["+"] else text
        own = 4 if child.op in _COMPARISONS else _BINDING.get(child.op, _ATOM)
        return f"({spell(child)})" if own < binding else spell(child)

    def spell(node: Node) -> str:
        op, args = node.op, node.args
        if op == "const":
            return show_value(node.ref)
        if op in ("param", "rule", "cell", "rows"):
            return str(node.ref.name)
        if op == "key":
            return f"key.{node.ref}"
        if op == "has":
            return f"given({node.ref.name})"
        if op == "fail":
            return f"fail({show_value(node.ref[0].text)})"
        if op == "+":
            rest = (f" - {inner(a.args[0], 6)}" if a.op == "neg" else f" + {inner(a, 6)}" for a in args[1:])
            return inner(args[0], 5) + "".join(rest)
        if op in ("*", "/"):
            return f"{inner(args[0], 6)} {op} {inner(args[1], 7)}"
        if op in _COMPARISONS:
            return f"{inner(args[0], 5)} {'==' if op == 'close' else op} {inner(args[1], 5)}"
        if op in ("and", "or"):
            return f" {op} ".join(inner(arg, _BINDING[op] + 1) for arg in args)
        if op in ("neg", "not"):
            return ("-" if op == "neg" else "not ") + inner(args[0], _BINDING[op])
        if op == "as":
            return f"{inner(args[0], _ATOM)} as {node.type}"
        if op == "if":
            return f"if {inner(args[0], 1)} then {inner(args[1], 1)} else {inner(args[2])}"
        if op == "index":
            return f"index({inner(args[0])} by {node.ref[0]})"
        if op in AGGREGATES:
            where = "" if args[1].op == "const" and args[1].ref is True else f" where {inner(args[1])}"
            keys = [
                name if formula.op == "key" and formula.ref == name else f"{name} = {inner(formula)}"
                for name, formula in zip(node.ref, args[2:], strict=True)
            ]
            return f"{op}({inner(args[0])}{where}{' by ' + ', '.join(keys) if keys else ''})"
        if op == "present" and args[0].op == "cell":
            return f"given({inner(args[0])})"
        return f"{node.ref if op == 'plugin' else op}({', '.join(map(inner, args))})"

    return inner(node)
