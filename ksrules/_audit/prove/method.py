"""Whether a method's effects explain its return, for all data that it accepts."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice

from ksrules._audit.algebra import atoms
from ksrules._audit.algebra.atoms import Algebra, GaveUp
from ksrules._audit.algebra.facts import Facts
from ksrules._audit.algebra.polynomial import ZERO, Poly
from ksrules._audit.algebra.prover import Fact, Prover
from ksrules._audit.algebra.translate import Translator
from ksrules._audit.prove.claims import Claim, claims_of
from ksrules._audit.prove.compounding import Equation
from ksrules._audit.prove.counterexample import Counterexample, confirmed
from ksrules._audit.prove.proof import TOO_LARGE, Proof, listed
from ksrules._audit.prove.shares import parts_of
from ksrules._audit.prove.witness import LEVELS, Witness, summed, witnesses
from ksrules._errors import Problem
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.logic import TOLERANCE, Close
from ksrules._operations.names import ParamRef, key
from ksrules._operations.node import postorder, show, show_value, walk
from ksrules._operations.shapes import SEGMENT, TRUTH
from ksrules._resolve.compiler import make_check
from ksrules._resolve.model import Check, Message, Method, Program

_GUARDS = "the guards at 1e-12 are exact: what is smaller than that is 0"
_EXACT = ", taken as exact"
_RUNS_TRIED = 8


def prove_method(program: Program) -> Proof | None:
    """None for rules that have no return to explain."""
    if not (program.method and program.method.total):
        return None
    claims = claims_of(program)
    words = "; ".join(dict.fromkeys(claim.words for claim in claims))
    assumptions = [f"the segment has from 1 to {len(LEVELS)} levels"] if any(claim.levels for claim in claims) else []
    for claim in claims:
        fixed = {param: value for param, value in claim.settings.items() if param in program.fixed}
        assumptions += [f"{listed(fixed)}, as `set` fixes it"] if fixed else []
        found = _assumptions(claim, assumptions)
        is_open = isinstance(found, str)
        # A tolerance is no mere rounding if the rules scale what they hold to it, so such a proof is tried on data.
        is_doubted = is_open or any(each.endswith((_GUARDS, _EXACT)) for each in found if each not in assumptions)
        if is_doubted and (example := _counterexample(program, claim, is_brief=not is_open)):
            fault = _fault(program.method, claim, is_open)
            return Proof(words, "disproved", problems=(fault,), counterexample=example)
        if isinstance(found, str):
            return Proof(words, "checked on data only", claim.doubt or found)
        assumptions += found
    return Proof(words, "proved", assumptions=tuple(sorted(dict.fromkeys(assumptions), key=_GUARDS.__eq__)))


def _assumptions(claim: Claim, granted: Collection[str]) -> list[str] | str:
    """What a proof needs beyond what is `granted`, or else why there is none."""
    why = TOO_LARGE
    for equations in filter(None, [claim.steps, (Equation(claim.left, claim.right),)]):
        attempt = _Attempt(claim, equations, atoms.STEPS, drops_guards=True)
        with suppress(GaveUp):
            if not attempt.holds():
                untested = "" if claim.places else f"; no `check` tests that {claim.words}"
                why = f"algebra finds no proof, and made-up data shows no run that fails{untested}"
            elif attempt.used and not Prover(attempt.translator.algebra).can_hold(attempt.facts):
                return "no data can meet every `require`, so a proof would say nothing"
            else:
                needs_guards = attempt.translator.dropped_a_guard and _GUARDS not in granted
                with suppress(GaveUp):
                    if needs_guards and (exact := _Attempt(claim, equations, atoms.STEPS // 20)).holds():
                        return exact.fewest(granted)
                return attempt.fewest(granted) + [_GUARDS] * needs_guards
    return why


class _Attempt:
    def __init__(self, claim: Claim, equations: Sequence[Equation], steps: int, drops_guards: bool = False) -> None:
        self.translator = Translator(Algebra(steps), claim.settings, drops_guards=drops_guards)
        self._claim, self._equations = claim, equations
        self._provers: dict[Poly, Prover] = {}
        self.used: set[str] = set()

    @cached_property
    def facts(self) -> list[Fact]:
        return list(_facts(self._claim, self.translator))

    def holds(self, allowed: Collection[str] | None = None) -> bool:
        """By the facts with these words, or by any. `used` then has those that may have served."""
        algebra, used = self.translator.algebra, set()
        for equation in self._equations:
            left, right, factor = (self.translator.meaning(node).value if node else ZERO for node in equation)
            prover = self._provers.setdefault(factor, Prover(algebra, [factor]))
            facts = (fact for fact in self.facts if allowed is None or not fact.words or fact.words in allowed)
            if not prover.is_zero((left * algebra.fold(factor) if equation.factor else left) - right, facts):
                return False
            used |= prover.used
        self.used = used
        return True

    def fewest(self, granted: Collection[str]) -> list[str]:
        """Each is left out in turn, the last first, so that what the rules require is preferred."""
        every = list(dict.fromkeys(fact.words for fact in self.facts if fact.words))
        kept = every
        self.translator.algebra.steps = atoms.STEPS // 3
        with suppress(GaveUp):
            if self.holds(some := [words for words in every if words in self.used or words in granted]):
                kept = some
            for words in [each for each in reversed(kept) if each not in granted]:
                if self.holds(some := [each for each in kept if each != words]):
                    kept = some
        return kept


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
    return f"{words} ({check.span}){_EXACT if within else ''}"


def _counterexample(written: Program, claim: Claim, is_brief: bool) -> Counterexample | None:
    program = claim.program
    if not ((claim.places or claim.is_optional) and program.tables and program.reports):
        return None
    report = next(iter(program.reports.values()))
    shown = [piece for column in parts_of(report) for piece in column.formula.parts]
    aggregates = [node for node in walk([claim.left, claim.right, *shown]) if isinstance(node, Aggregate)]
    by = claim.levels or ((SEGMENT,) if report.by and any(SEGMENT in node.keys for node in aggregates) else ())
    shown += [key(name, report.span) for name in report.by if not by]
    program = replace(program, fixed={p: (value, p.span) for p, value in claim.settings.items()} | program.fixed)
    chosen = {param: value for param, value in claim.settings.items() if value != param.default}
    sums = [(1, summed(claim.left)), (-1, summed(claim.right))]
    found = witnesses(program, sums, _requires(program), shown, claim.levels, is_brief)
    for each in islice((each for each in found if each.admissible), _RUNS_TRIED):
        witness = replace(each, changed=chosen | each.changed)
        example = confirmed(written, witness, by, lambda p: p.place in claim.places) if claim.places else None
        if example := example or (_unnoticed(claim, witness, by) if claim.is_optional else None):
            return example
    return None


def _unnoticed(claim: Claim, witness: Witness, by: tuple[str, ...]) -> Counterexample | None:
    """Data on which a run gives figures that break the claim, as a run with a `check` for it shows."""
    program = claim.program
    assert program.method
    span, failed = program.method.span, f"the check `{claim.words}` failed"
    check = make_check("check", Message(claim.words), "", "", Close.of([claim.left, claim.right], TRUTH, span), span)
    modules = [*program.modules[:-1], replace(program.root, checks=[*program.root.checks, check])]
    example = confirmed(replace(program, modules=modules), witness, by, lambda p: p.message.startswith(failed))
    said = f"It gives figures, since no `check` tests this, but it is false that {claim.words}"
    return example and replace(example, message=example.message.replace(failed, said), _stops=False)


def _fault(method: Method, claim: Claim, is_open: bool) -> Problem:
    place = method.total.symbol.span if method.total and method.total.symbol else method.span
    message = (
        f"the effects do not explain the return: on some data that the rules accept, it is false that {claim.words}"
    )
    hint = "look for a term that is left out or has the wrong sign, or a `require` that is lacking"
    inexact = "look for a guard at 1e-12 or a required `==` on a value that is scaled down, or a divisor near 0"
    return place.problem(message, hint if is_open else f"it holds only on paper: {inexact}")
