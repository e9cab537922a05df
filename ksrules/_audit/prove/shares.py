"""A column as so many of each effect, and a gap between columns and their total in the user's own terms."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from ksrules._audit.algebra.polynomial import ONE, ZERO, Number, Poly
from ksrules._audit.algebra.prover import Prover
from ksrules._audit.algebra.translate import Translator
from ksrules._errors import Problem
from ksrules._operations.arithmetic import Add, Divide, Negate
from ksrules._operations.logic import If
from ksrules._operations.names import ParamRef, RuleRef
from ksrules._operations.node import Node, postorder, show, walk
from ksrules._resolve.model import Column, Program, Report, Rule

Shares: TypeAlias = dict[Rule, Poly]
_NAMED_AT_MOST = 6


def parts_of(report: Report) -> list[Column]:
    return [column for column in report.columns if column.kind == "column"]


def is_basic(node: Node) -> bool:
    return node.effect is not None and not node.effect.formula.additive


class Ledger:
    """Unfolds effects that are made of other effects, down to the basic ones, whose formulas it leaves closed."""

    def __init__(self, translator: Translator, is_basic: Callable[[Node], bool] = is_basic) -> None:
        self._translator, self._algebra, self._is_basic = translator, translator.algebra, is_basic
        self._known: dict[Node, Shares] = {}
        self.prover = Prover(self._algebra)

    def shares(self, root: Node) -> Shares:
        def below(node: Node) -> Iterable[Node]:
            return (
                () if node in self._known or self._is_basic(node) else (each for each in node.inputs if each.additive)
            )

        for node in postorder([root], below):
            if node not in self._known:
                self._algebra.spend(1)
                self._known[node] = self._unfold(node)
        return self._known[root]

    def gap(self, report: Report, explained: Node) -> Shares:
        """What the columns have beyond what they explain."""
        parts = [self.shares(column.formula) for column in parts_of(report)]
        gap = self._added([*parts, self._scaled(self.shares(explained), -ONE)])
        return {rule: share for rule, share in gap.items() if not self.prover.is_zero(share)}

    def faults(self, program: Program, report: Report, explained: Node, gap: Shares) -> list[Problem]:
        parts, whole = parts_of(report), self.shares(explained)
        for column in parts:
            if len(parts) > 1 and self.shares(column.formula) == gap == whole:
                message = f"the column `{column.name}` is the whole of {explained.brief}, so all is counted twice"
                return [column.span.problem(message, f"write `subtotal {column.name}`, which is shown but not added")]
        named = self.as_one_effect(program, gap) or gap
        faults = [self._fault(report, explained, rule, share) for rule, share in list(named.items())[:_NAMED_AT_MOST]]
        if len(named) > _NAMED_AT_MOST:
            faults.append(Problem(f"{len(named) - _NAMED_AT_MOST:,} more effects do not add up in `{report.name}`"))
        return faults

    def as_one_effect(self, program: Program, gap: Shares) -> Shares | None:
        """The gap as a multiple of one effect, if it is one."""
        if len(gap) == 1:
            return gap
        for rule in (rule for module in reversed(program.modules) for rule in module.own.values()):
            if isinstance(rule, Rule) and rule.kind == "effect":
                shares = self.shares(rule.reference)
                if shares.keys() == gap.keys() and (multiple := _multiple(gap, shares)) is not None:
                    return {rule: multiple}
        return None

    def _unfold(self, node: Node) -> Shares:
        if node.effect and self._is_basic(node):
            return {node.effect: ONE}
        if not node.additive:
            return {}  # a literal 0
        parts = [self._known[each] if each.additive else {} for each in node.inputs]
        if isinstance(node, RuleRef | Add):
            return self._added(parts)
        if isinstance(node, Negate):
            return self._scaled(parts[0], -ONE)
        at = next(at for at, each in enumerate(node.args) if not each.additive)
        factor = self._translator.meaning(node.args[at]).value
        if isinstance(node, If):
            _, then, otherwise = parts
            choose = self._algebra.choose
            return {rule: choose(factor, then.get(rule, ZERO), otherwise.get(rule, ZERO)) for rule in then | otherwise}
        return self._scaled(parts[1 - at], self._algebra.inverse(factor) if isinstance(node, Divide) else factor)

    def _scaled(self, shares: Shares, factor: Poly) -> Shares:
        return {rule: self._algebra.times(share, factor) for rule, share in shares.items() if factor != 0}

    def _added(self, parts: Sequence[Shares]) -> Shares:
        largest, *others = sorted(parts, key=len, reverse=True)
        added = dict(largest) if any(others) else largest
        for shares in others:
            for rule, share in shares.items():
                added[rule] = self._algebra.add([added.get(rule, ZERO), share])
                if added[rule] == 0:
                    del added[rule]
        return added

    def _times_counted(self, rule: Rule, formula: Node) -> Poly | None:
        """How many of an effect a formula holds; None if it holds its parts in other proportions."""
        return _multiple(self.shares(formula), self.shares(rule.reference))

    def _fault(self, report: Report, explained: Node, rule: Rule, excess: Poly) -> Problem:
        parts, due = parts_of(report), self._times_counted(rule, explained)
        held = {column: count for column in parts if (count := self._times_counted(rule, column.formula))}
        adding = {column: count for column, count in held.items() if (count.number or 0) >= 0}
        mentions = [node.span for column in parts for node in _written(column.formula) if node.symbol is rule]
        place = [explained.span, *(column.span for column in adding), *mentions][-1]
        holders = [_say("it is in", list(adding)), _say("it is subtracted in", [c for c in held if c not in adding])]
        hint = "; ".join(filter(None, holders)) or "look for it in the effects that the columns name"
        counted = excess + (due or ZERO)
        if counted.number is None or excess.number is None:
            fault = f"is counted {self._spelt(counted, [column.formula for column in parts])}"
            hint += "; its shares must add up for every value"
        elif excess == -1 and (not due or counted == 0):
            fault, place = "is left out", explained.span
            hint = f"add `{rule.name}` to a column" + (f"; {hint}" if held else "")
        elif counted == -due if due else excess == -2:
            fault = "has the wrong sign"
        elif excess == 1 and (due in (None, 1) or Poly.total(adding.values()) == 2):
            fault = "is counted twice"
        elif due and due.number:
            fault = f"is counted {_figure(counted.number)} times, not {_figure(due.number)}"
        else:
            times = "once" if abs(excess.number) == 1 else f"{_figure(abs(float(excess.number)))} times"
            fault = f"is counted {times} too {'often' if excess.number > 0 else 'seldom'}"
        namesakes = {n.effect for n in walk([explained, *(c.formula for c in parts)]) if n.effect and is_basic(n)}
        home = f" of {rule.span}" if sum(each.name == rule.name for each in namesakes) > 1 else ""
        if any(show(node) == '"compound"' for node in walk([rule.module.method.linking] if rule.module.method else [])):
            hint = "the effects of this method compound, and do not add; remove `explains`"
        message = f"the columns of `{report.name}` do not add up to {explained.brief}: `{rule.name}`{home} {fault}"
        return place.problem(message, hint)

    def _spelt(self, share: Poly, formulas: Sequence[Node]) -> str:
        """With parameters under their own names, where it is made of nothing else."""
        params = [node for node in postorder(formulas, _unless_basic) if isinstance(node, ParamRef)]
        values = {self._translator.meaning(node).value: node.param.name for node in params}
        names = {atom: name for value, name in values.items() for atom in value.atoms}
        if len(share) > _NAMED_AT_MOST or not share.atoms <= names.keys():
            return "a varying number of times"
        terms = []
        for monomial, factor in sorted(share.terms.items()):
            steps = (f" {'*' if power > 0 else '/'} {names[atom]}" * abs(power) for atom, power in monomial)
            terms.append(
                ("+ " if factor > 0 else "- ") + (_figure(abs(float(factor))) + "".join(steps)).removeprefix("1 * ")
            )
        return f"`{' '.join(terms).removeprefix('+ ')}` times"


def _multiple(held: Shares, parts: Shares) -> Poly | None:
    """How many times the first has the second, if it has each part equally often."""
    if not all(share.number for share in parts.values()):
        return None
    multiples = {held.get(each, ZERO) / (share.number or 1) for each, share in parts.items()}
    return multiples.pop() if len(multiples) == 1 else None


def _figure(number: Number | float) -> str:
    return f"{float(number):.15g}"


def _unless_basic(node: Node) -> Iterable[Node]:
    return () if is_basic(node) else node.inputs


def _written(formula: Node) -> Iterable[Node]:
    return postorder([formula], lambda node: node.args)


def _say(verb: str, columns: Sequence[Column]) -> str:
    names = " and ".join(f"`{column.name}`" for column in columns[:_NAMED_AT_MOST])
    return f"{verb} the column{'s' * (len(columns) > 1)} {names}" if columns else ""
