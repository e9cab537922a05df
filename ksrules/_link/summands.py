"""The sums that each kind of column is made from. They are known before the data is read."""

from __future__ import annotations

from ksrules._errors import UsageError
from ksrules._frozen import frozen
from ksrules._link.linear import base_effects
from ksrules._link.scheme import Scheme
from ksrules._operations.aggregates import Sum, sum_by
from ksrules._operations.arithmetic import Abs, Times
from ksrules._operations.logic import Equal, If
from ksrules._operations.missing import Present
from ksrules._operations.names import ParamRef, constant
from ksrules._operations.node import Node, walk
from ksrules._operations.shapes import NUMBER, TRUTH
from ksrules._resolve.model import Column, Report, Rule
from ksrules.plugin import TermLinker

EFFECT_KINDS = ("column", "subtotal")
LINKED_KINDS = (*EFFECT_KINDS, "contribution")
RETURN_KINDS = ("return", "held_return")
AMOUNT_KINDS = ("opening", "closing", "amount")
SUMMED_KINDS = (*LINKED_KINDS, *AMOUNT_KINDS, "weight")


@frozen
class Summand:
    """A sum that a column needs. `role` tells the sums of one column apart; `effect` is the one it belongs to."""

    role: str
    total: Sum
    effect: Rule | None = None
    sign: int = 1


class Needs:
    """The sums behind a report, so that one pass can gather them all."""

    def __init__(self, report: Report, scheme: Scheme) -> None:
        self.report = report
        # An `after` column needs none: it is worked out from the others.
        self.columns = {each: summands(each, report.where, scheme) for each in report.columns if each.kind != "after"}
        self.total: dict[Column, list[Summand]] = {}
        if scheme.method and scheme.method.total and not report.is_listing:
            total = Column("total", "subtotal", "", "", "", scheme.method.total, scheme.method.span)
            self.total = {total: summands(total, None, scheme)}
        self.balance: list[Summand] = []
        # Terms are linked one by one, so columns that add up in each period need not once they are linked.
        self.explained: dict[Column, list[Summand]] = {}
        if report.explains and isinstance(scheme.linker, TermLinker):
            whole = Column("_whole", "subtotal", "", "", "", report.explains, report.explains.span)
            self.explained = {whole: summands(whole, report.where, scheme)}
        if report.explains:
            parts = [part for column in report.columns if column.kind == "column" for part in column.formula.parts]
            self.balance = [Summand("_columns", sum_by(part, ())) for part in parts]
            self.balance += [Summand("_whole", sum_by(part, ())) for part in report.explains.parts]

    @property
    def roots(self) -> list[Node]:
        groups = [*self.columns.values(), *self.total.values(), *self.explained.values(), self.balance]
        after = walk(column.formula for column in self.report.columns if column.kind == "after")
        parameters = [node for node in after if isinstance(node, ParamRef) and node.type.kind != "list"]
        return [*(summand.total for group in groups for summand in group), *parameters]


def summands(column: Column, where: Node | None, scheme: Scheme) -> list[Summand]:
    def sums(role: str, formula: Node, effect: Rule | None = None, sign: int = 1) -> list[Summand]:
        return [Summand(role, sum_by(part, (), where), effect, sign) for part in formula.parts]

    formula, span = column.formula, column.formula.span
    if column.kind in ("ratio", "held_return"):
        above, below = formula.args
        found = sums("above", above) + sums("below", below)
        if column.kind == "ratio":  # to tell a divisor from the rounding noise of amounts that cancel
            return found + [each for part in below.parts for each in sums("gross", Abs.of([part], part.type, span))]
        if column.doubt:
            return found + sums("doubted", If.of([column.doubt[0], below, constant(0.0, span)], below.type, span))
        return found
    if column.kind in ("value", "average"):
        stated = If.typed([Present.typed([formula], span), constant(1.0, span), constant(0.0, span)], span)
        return sums("value", formula) + sums("known", stated)
    if column.kind == "contribution":
        return sums("value", formula) + [Summand("whole", sum_by(part, ())) for part in formula.parts]
    if column.weight:
        return [each for role, node in _weighted(formula, column.weight).items() for each in sums(role, node)]
    if column.kind in EFFECT_KINDS and scheme.mode == "compound":
        wholes = [Summand("whole", sum_by(rule.reference, ()), rule) for rule in base_effects(formula)]
        return wholes + [each for rule in base_effects(formula) for each in sums("value", rule.reference, rule)]
    if column.kind in EFFECT_KINDS and isinstance(scheme.linker, TermLinker):
        found = sums("unlinked", formula)
        for rule in base_effects(formula):
            if not rule.terms:
                message = (
                    f"--link {scheme.linker.name} compounds the terms of each effect, and `{rule.name}` declares none"
                )
                raise UsageError(
                    rule.span.problem(message, "declare its `terms`, or choose a linker that scales periods")
                )
            found += [each for sign, term in rule.terms for each in sums("term", term, rule, sign)]
        return found
    return sums("value", formula)


def _weighted(value: Node, weight: Node) -> dict[str, Node]:
    span, zero, one = value.span, constant(0.0, value.span), constant(1.0, value.span)

    def either(test: Node, then: Node, otherwise: Node) -> Node:
        return If.of([test, then, otherwise], NUMBER, span)

    product = Times.of([weight, value], NUMBER, span)
    is_stated = Present.of([product], TRUTH, span)
    return {
        "above": either(Equal.of([weight, zero], TRUTH, span), zero, product),
        "below": either(is_stated, weight, weight),
        "plain": either(is_stated, value, zero),
        "stated": either(is_stated, one, zero),
    }
