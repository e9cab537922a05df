"""Whether a method's effects explain its return, for all data that it accepts."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from ksrules._audit.algebra import atoms
from ksrules._audit.algebra.atoms import Algebra, GaveUp
from ksrules._audit.algebra.facts import Facts
from ksrules._audit.algebra.prover import Fact, Prover
from ksrules._audit.algebra.translate import Translator
from ksrules._audit.prove.claims import Claim, claims_of
from ksrules._audit.prove.counterexample import Counterexample, confirmed
from ksrules._audit.prove.proof import TOO_LARGE, Proof, listed
from ksrules._audit.prove.shares import parts_of
from ksrules._audit.prove.witness import LEVELS, summed, witnesses
from ksrules._errors import Problem
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.logic import TOLERANCE, Close
from ksrules._operations.names import ParamRef, key
from ksrules._operations.node import postorder, show, show_value, walk
from ksrules._operations.shapes import SEGMENT
from ksrules._resolve.model import Check, Method, Program

_GUARDS = "the guards at 1e-12 are exact: what is smaller than that is 0"
_RUNS_TRIED = 8


def prove_method(program: Program) -> Proof | None:
    """None for rules that have no return to explain."""
    if not (program.method and program.method.total):
        return None
    claims = claims_of(program)
    words = "; ".join(dict.fromkeys(claim.words for claim in claims))
    assumptions = [f"there are at most {len(LEVELS)} levels"] if any(claim.levels for claim in claims) else []
    for claim in claims:
        fixed = {param: value for param, value in claim.settings.items() if param in program.fixed}
        assumptions += [f"{listed(fixed)}, as `set` fixes it"] if fixed else []
        found = _assumptions(claim)
        if not isinstance(found, str):
            assumptions += found
        elif example := _counterexample(program, claim):
            return Proof(words, "disproved", problems=(_fault(program.method, claim),), counterexample=example)
        else:
            return Proof(words, "checked on data only", claim.doubt or found)
    return Proof(words, "proved", assumptions=tuple(dict.fromkeys(assumptions)))


def _assumptions(claim: Claim) -> list[str] | str:
    """All that a proof needs, or else why there is none."""
    translator = Translator(Algebra(atoms.STEPS), claim.settings, drops_guards=True)
    try:
        if isinstance(found := _needed(claim, translator), str) or not translator.dropped_a_guard:
            return found
    except GaveUp:
        return TOO_LARGE
    with suppress(GaveUp):
        if not isinstance(exact := _needed(claim, Translator(Algebra(atoms.STEPS // 20), claim.settings)), str):
            return exact
    return [*found, _GUARDS]


def _needed(claim: Claim, translator: Translator) -> list[str] | str:
    gap = translator.meaning(claim.left).value - translator.meaning(claim.right).value
    prover = Prover(translator.algebra)
    if prover.is_plainly_zero(gap):
        return []
    facts = list(_facts(claim, translator))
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


def _facts(claim: Claim, translator: Translator) -> Iterator[Fact]:
    """A `check` is never one, nor a `require` on effects: those may be the very thing that is to be proved."""
    program = claim.program
    main = next(iter(program.tables.values()), None)
    facts = Facts(translator, None if main is None or main.dated else main)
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


def _counterexample(written: Program, claim: Claim) -> Counterexample | None:
    program = claim.program
    if not (claim.places and program.tables and program.reports):
        return None
    report = next(iter(program.reports.values()))
    shown = [piece for column in parts_of(report) for piece in column.formula.parts]
    aggregates = [node for node in walk([claim.left, claim.right, *shown]) if isinstance(node, Aggregate)]
    by = claim.levels or ((SEGMENT,) if report.by and any(SEGMENT in node.keys for node in aggregates) else ())
    shown += [key(name, report.span) for name in report.by if not by]
    program = replace(program, fixed={p: (value, p.span) for p, value in claim.settings.items()} | program.fixed)
    chosen = {param: value for param, value in claim.settings.items() if value != param.default}
    sums = [(1, summed(claim.left)), (-1, summed(claim.right))]
    found = (each for each in witnesses(program, sums, _requires(program), shown, claim.levels) if each.admissible)
    runs = (
        confirmed(written, replace(each, changed=chosen | each.changed), by, lambda p: p.place in claim.places)
        for each in islice(found, _RUNS_TRIED)
    )
    return next(filter(None, runs), None)


def _fault(method: Method, claim: Claim) -> Problem:
    place = method.total.symbol.span if method.total and method.total.symbol else method.span
    message = (
        f"the effects do not explain the return: on some data that the rules accept, it is false that {claim.words}"
    )
    return place.problem(
        message, "look for a term that is left out or has the wrong sign, or a `require` that is lacking"
    )
