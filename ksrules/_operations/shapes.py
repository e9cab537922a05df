"""Types and grains, and the rules by which those of operands combine."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import field, replace
from typing import TYPE_CHECKING

from ksrules._errors import RuleError
from ksrules._frozen import frozen
from ksrules._parse.source import Span

if TYPE_CHECKING:
    from ksrules._operations.node import Node
    from ksrules._resolve.model import Table

SEGMENT = "segment"
ENTRY = "_entry"
SCOPE = ("account", "period")
Unit = tuple[tuple[str, int], ...]


@frozen
class Type:
    """`kind` is number, text, truth, list, date or any. A `loose` number is a literal, which can take on a unit."""

    kind: str
    unit: Unit = ()
    loose: bool = False

    def __str__(self) -> str:
        if self.kind != "number":
            return {"truth": "a condition"}.get(self.kind, f"a {self.kind}")
        above = "*".join(name for name, power in self.unit for _ in range(power))
        below = "".join(f"/{name}" for name, power in self.unit for _ in range(-power))
        return (above or "1") + below if self.unit else "ratio"


NUMBER, TEXT, TRUTH, LIST, DATE, ANY = map(Type, ("number", "text", "truth", "list", "date", "any"))
LITERAL = Type("number", loose=True)


@frozen
class Grain:
    """What a value varies by within one account and period: the rows of `table`, or else `keys`.

    `needs` are keys that the formula reads, which whatever it is combined with must supply.
    """

    table: Table | None = None
    keys: frozenset[str] = frozenset()
    needs: frozenset[str] = field(default=frozenset(), compare=False)

    def __str__(self) -> str:
        if self.table:
            return f"row of `{self.table.name}`"
        return ", ".join(sorted(self.keys or self.needs)) or "period"


def refuse(span: Span, message: str, hint: str = "") -> RuleError:
    return RuleError(span.problem(message, hint))


def expect(node: Node, kind: str) -> Node:
    if node.type.kind not in (kind, "any"):
        found = "a number" if node.type.kind == "number" else node.type
        wanted = "a number" if kind == "number" else Type(kind)
        raise refuse(node.span, f"{node.brief} is {found}, where {wanted} is needed")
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
    firm = [arg for arg in known if not (arg.is_zero or (literals_adapt and arg.type.loose))]
    for arg in firm:
        if arg.type.unit != firm[0].type.unit:
            raise refuse(
                arg.span,
                f"cannot {verb} {firm[0].brief} (in {firm[0].type}) and {arg.brief} (in {arg.type})",
                "convert one to the other's unit first",
            )
    return replace((firm or known)[0].type, loose=all(arg.type.loose for arg in known))


def covers(fine: Grain, coarse: Grain) -> bool:
    """Whether each value at `fine` can look up one value at `coarse`."""
    if fine == coarse:
        return True
    if coarse.table:
        if coarse.table.key is None or coarse.table.dated:
            return False
        if fine.table:
            return fine.table.key is None or bool(fine.table.dated) or set(coarse.table.key) <= set(fine.table.key)
        return bool(fine.keys) and set(coarse.table.key) <= fine.keys
    return bool(fine.table) or coarse.keys <= fine.keys


def finest(args: Sequence[Node], span: Span) -> Grain:
    needs = frozenset().union(*(arg.grain.needs for arg in args))
    for arg in args:
        if arg.pieces:
            grains = " and by ".join(str(piece.grain) for piece in arg.pieces)
            raise refuse(arg.span, f"{arg.brief} has parts that vary by {grains}", "use sum(...) of it here")
    # Sums come first: a sum by a table's whole key looks that table up, so that a missing row is an error.
    candidates = sorted(dict.fromkeys(arg.grain for arg in args), key=lambda grain: grain.table is not None)
    found = next((one for one in candidates if all(covers(one, other) for other in candidates)), None)
    if found is None:
        if not args:
            return Grain()
        a, b = next((a, b) for a in args for b in args if not covers(a.grain, b.grain) and not covers(b.grain, a.grain))
        message = f"{a.brief} varies by {a.grain} and {b.brief} by {b.grain}, so they do not line up"
        raise refuse(span, message, "sum both by the same keys")
    if needs - found.keys and SEGMENT not in found.keys:  # only the table's own rows have its other columns
        found = next((one for one in candidates if one.table and all(covers(one, each) for each in candidates)), found)
    if found.keys and SEGMENT not in found.keys and (lacking := sorted(needs - found.keys)):
        raise refuse(span, f"this reads `{lacking[0]}`, but varies only by {found}", f"add `{lacking[0]}` to the `by`")
    return replace(found, needs=needs)
