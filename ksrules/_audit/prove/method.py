"""Whether a method's effects explain its return, for all data that it accepts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice

from ksrules._audit.algebra import atoms
from ksrules._audit.algebra.atoms import Algebra, GaveUp
from ksrules._audit.algebra.facts import Facts
from ksrules._audit.algebra.prover import Fact, Prover
from ksrules._audit.algebra.translate import Translator
from ksrules._audit.document.reach import formulas
from ksrules._audit.prove.counterexample import confirmed
from ksrules._audit.prove.proof import Proof, listed
from ksrules._audit.prove.shares import parts_of
from ksrules._audit.prove.witness import summed, witnesses
from ksrules._errors import Problem, RuleError
from ksrules._link.linking import Scheme
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.arithmetic import Add, Times
from ksrules._operations.logic import TOLERANCE, Close, Equal, If
from ksrules._operations.names import ParamRef, constant, key
from ksrules._operations.node import Node, postorder, show, show_value, walk
from ksrules._operations.shapes import NUMBER, SEGMENT, TRUTH
from ksrules._resolve.model import Check, Method, Program, Rule

_GUARDS = "the guards at 1e-12 are exact: what is smaller than that is 0"
_RUNS_TRIED = 8


@dataclass(frozen=True)
class _Claim:
    """That two figures of the period are equal. A run tests it by the checks at `places`."""

    words: str
    left: Node
    right: Node
    places: tuple[str, ...]


def prove_method(program: Program) -> Proof | None:
    """None for rules that have no return to explain."""
    method = program.method
    if not (method and method.total):
        return None
    claims = list(_claims(program, method))
    words, assumptions = "; and ".join(claim.words for claim in claims), []
    for claim in claims:
        found = _assumptions(program, claim)
        if isinstance(found, str):
            return _disproof(program, method, claim, words) or Proof(words, "checked on data only", found)
        assumptions += found
    if program.hides_total:
        own = program.root.names["total"][0]
        total = own.reference if isinstance(own, Rule) and own.reference.additive else None
        found = _assumptions(program, next(_claims(program, replace(method, total=total)))) if total else ""
        if isinstance(found, str):
            remark = f"it holds of the method's own `total`, but {own.span} defines another, which no run tests"
            return Proof(words, "checked on data only", f"{remark}; rename that one, or give it a `method`")
        assumptions += found
    return Proof(words, "proved", assumptions=tuple(dict.fromkeys(assumptions)))


def _claims(program: Program, method: Method) -> Iterator[_Claim]:
    span, translator = method.span, Translator(Algebra(atoms.STEPS), {p: v for p, (v, _) in program.fixed.items()})
    compounds = Equal.of([method.linking, constant("compound", span)], TRUTH, span)
    holds = translator.meaning(compounds).value
    never, always = (Prover(translator.algebra).is_zero(each) for each in (holds, 1 - holds))

    def either(compounded: Node, added: Node) -> Node:
        return added if never else compounded if always else If.of([compounds, compounded, added], NUMBER, span)

    identities = filter(None, (Scheme(method, mode, None, False).identity() for mode in ("compound", "additive")))
    (total, geometric), (_, arithmetic) = (check.condition.args for check in identities)
    ways = [("(1 + portfolio) / (1 + benchmark) - 1", not never), ("portfolio - benchmark", not always)]
    excess = " or ".join(way for way, applies in ways if applies) if method.benchmark else "portfolio"
    yield _Claim(f"sum(total) = {excess}", total, either(geometric, arithmetic), (span.problem("").place,))

    # A geometric total is often worked out from the returns, and then says nothing of the effects.
    home = next(module for module in program.modules if module.source is span.source)
    report = next(iter(home.reports.values()), None)
    if not never and report and (columns := parts_of(report)):
        one, less_one = constant(1.0, span), constant(-1.0, span)
        growths: list[Node] = [Add.of([one, summed(column.formula)], NUMBER, span) for column in columns]
        whole = Add.of([reduce(lambda a, b: Times.of([a, b], NUMBER, span), growths), less_one], NUMBER, span)
        tests = (check for check in program.checks if check.kind == "check" and check.condition.reads_effects)
        words = f"{', '.join(column.name for column in columns)} compound to total"
        yield _Claim(words, either(whole, total), total, tuple(check.span.problem("").place for check in tests))


def _assumptions(program: Program, claim: _Claim) -> list[str] | str:
    """All that a proof needs, or else why there is none."""
    translator = Translator(Algebra(atoms.STEPS), drops_guards=True)
    try:
        if isinstance(found := _needed(program, claim, translator), str) or not translator.dropped_a_guard:
            return found
    except GaveUp:
        return "the formulas are too large to decide by algebra"
    with suppress(GaveUp):
        if not isinstance(exact := _needed(program, claim, Translator(Algebra(atoms.STEPS // 20))), str):
            return exact
    return [*found, _GUARDS]


def _needed(program: Program, claim: _Claim, translator: Translator) -> list[str] | str:
    gap = translator.meaning(claim.left).value - translator.meaning(claim.right).value
    prover = Prover(translator.algebra)
    if prover.is_plainly_zero(gap):
        return []
    facts = list(_facts(program, claim, translator))
    if not prover.is_zero(gap, facts):
        untested = "" if claim.places else f"; no `check` tests that {claim.words}"
        return f"algebra finds no proof, and made-up data shows no run that fails{untested}"
    if not prover.can_hold(facts):
        return "no data can meet every `require`, so a proof would say nothing"
    # Each is left out in turn, the last first, so that what the rules require is preferred.
    kept, used = list(dict.fromkeys(fact.words for fact in facts)), prover.used
    translator.algebra.steps = atoms.STEPS // 3
    with suppress(GaveUp):
        if prover.is_zero(gap, (fact for fact in facts if fact.words in ("", *used))):
            kept = [words for words in kept if words in ("", *used)]
        for words in filter(None, kept[::-1]):
            if prover.is_zero(gap, (fact for fact in facts if fact.words in kept and fact.words != words)):
                kept.remove(words)
    return list(filter(None, kept))


def _facts(program: Program, claim: _Claim, translator: Translator) -> Iterator[Fact]:
    """A `check` is never one, nor a `require` on effects: those may be the very thing that is to be proved."""
    facts = Facts(translator, next(iter(program.tables.values()), None))
    requires = [check for check in _requires(program) if not check.condition.reads_effects]
    for check in requires:
        yield from facts.required(check, _required(check))
    nodes = walk([claim.left, claim.right, *(check.condition for check in requires)])
    for param in dict.fromkeys(node.param for node in nodes if isinstance(node, ParamRef)):
        fixed = {param: program.fixed[param][0]} if param in program.fixed else {}
        if values := list(fixed.values() or (param.choices if isinstance(param.default, str) else ())):
            cases = (translator.equal(translator.parameter(param), translator.constant(each)) for each in values)
            yield Fact(tuple(cases), f"{listed(fixed)}, as `set` fixes it" if fixed else "")
    yield from facts.needed([claim.left, claim.right])


def _requires(program: Program) -> list[Check]:
    return [check for check in program.checks if check.kind == "require"]


def _required(check: Check) -> str:
    within = [node.within for node in postorder([check.condition], lambda n: n.args) if isinstance(node, Close)]
    words = f"require {show(check.condition)}"
    if within and (within[0] or 0) > TOLERANCE:
        return f"{words} within {show_value(within[0])} ({check.span})"
    return f"{words} ({check.span}){', taken as exact' if within else ''}"


def _disproof(program: Program, method: Method, claim: _Claim, words: str) -> Proof | None:
    if not (claim.places and program.tables and program.reports):
        return None
    report = next(iter(program.reports.values()))
    shown: Sequence[Node] = [piece for node in formulas(report) for piece in node.parts]
    aggregates = [node for node in walk([claim.left, claim.right, *shown]) if isinstance(node, Aggregate)]
    by = (SEGMENT,) if report.by and any(SEGMENT in node.keys for node in aggregates) else ()
    shown = [*shown, *(key(name, report.span) for name in report.by if not by)]
    with suppress(RuleError):
        found = witnesses(program, [(1, summed(claim.left)), (-1, summed(claim.right))], _requires(program), shown)
        for witness in islice((each for each in found if each.admissible), _RUNS_TRIED):
            if example := confirmed(program, witness, by, lambda problem: problem.place in claim.places):
                return Proof(words, "disproved", problems=(_fault(method, claim),), counterexample=example)
    return None


def _fault(method: Method, claim: _Claim) -> Problem:
    place = method.total.symbol.span if method.total and method.total.symbol else method.span
    message = (
        f"the effects do not explain the return: on some data that the rules accept, it is false that {claim.words}"
    )
    return place.problem(
        message, "look for a term that is left out or has the wrong sign, or a `require` that is lacking"
    )
