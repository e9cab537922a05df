"""Whether a report's columns add up to what it `explains`, whatever the data."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from ksrules._audit.algebra import atoms
from ksrules._audit.algebra.atoms import Algebra, GaveUp
from ksrules._audit.algebra.facts import Facts
from ksrules._audit.algebra.polynomial import Poly
from ksrules._audit.algebra.translate import Translator
from ksrules._audit.prove.counterexample import Counterexample
from ksrules._audit.prove.shares import Ledger, Shares, parts_of
from ksrules._audit.prove.witness import report_witnesses
from ksrules._errors import Problem
from ksrules._operations.aggregates import sum_by
from ksrules._operations.names import Cell, ParamRef
from ksrules._operations.node import Node, show, show_value, walk
from ksrules._parse.tree import Value
from ksrules._resolve.model import Param, Program, Report

_NAMED_AT_MOST = 8
TOO_LARGE = "the formulas are too large to decide by algebra"


@dataclass(frozen=True)
class Proof:
    """What is established of a claim. `remark` limits the verdict or gives its reason.

    A proof may have `assumptions`. A disproof has `problems`, and for a method a `counterexample`.
    """

    claim: str
    verdict: Literal["proved", "disproved", "checked on data only"]
    remark: str = ""
    problems: tuple[Problem, ...] = ()
    assumptions: tuple[str, ...] = ()
    counterexample: Counterexample | None = None

    def __str__(self) -> str:
        return f"{self.verdict}: {self.claim}" + (f" ({self.remark})" if self.remark else "")

    def _plain(self) -> dict[str, object]:
        example = self.counterexample
        fields = {"verdict": self.verdict, "claim": self.claim, "remark": self.remark, "assumptions": self.assumptions}
        return {**fields, "counterexample": example and example._plain()}


def prove(program: Program, report: Report) -> Proof | None:
    """None for a report that has no `explains`."""
    if (explained := report.explains) is None:
        return None
    names = [column.name for column in parts_of(report)]
    columns = " + ".join(names) if len(names) <= _NAMED_AT_MOST else f"the sum of {len(names):,} columns"
    claim = f"{columns} = {show(explained)}"
    algebra = Algebra(atoms.STEPS)
    try:
        ledger, gap, is_hard = _gap(report, explained, {}, algebra)
        if not gap:
            return Proof(claim, "proved")
        nodes = walk([explained, *(column.formula for column in parts_of(report))])
        read = [node.param for node in nodes if isinstance(node, ParamRef)]
        if fixed := {param: program.fixed[param][0] for param in read if param in program.fixed}:
            ledger, gap, is_hard = _gap(report, explained, fixed, algebra)
            if not gap:
                needed = {p: fixed[p] for p in fixed if _gap(report, explained, _without(fixed, p), algebra)[1]}
                enough = needed and not _gap(report, explained, needed, algebra)[1]
                return Proof(claim, "proved", f"with {listed(needed if enough else fixed)}, as `set` fixes it")
        # One effect that is not always 0 is a gap whatever else the rules require of the data.
        is_one_effect = len(gap) == 1 and all(share.number is not None for share in gap.values())
        for witness in report_witnesses(program, report, explained, {rule.formula.grain for rule in gap}):
            if witness.admissible or (is_one_effect and not _has_equalities_on(program, gap)):
                faults = ledger.faults(program, report, explained, gap)
                remark = f"for instance with {listed(witness.changed)}" if witness.changed else ""
                return Proof(claim, "disproved", remark, tuple(faults))
        # After the search, since this takes guards as exact, which data can show to be false.
        if remark := _closed_in_sum(report, explained, gap):
            return Proof(claim, "proved", remark)
    except GaveUp:
        is_hard = True
    if is_hard:
        return Proof(claim, "checked on data only", TOO_LARGE)
    left = ", ".join(f"`{rule.name}`" for rule in list(gap)[:_NAMED_AT_MOST])
    return Proof(claim, "checked on data only", f"algebra cannot cancel {left}")


def _gap(
    report: Report, explained: Node, fixed: Mapping[Param, Value], algebra: Algebra
) -> tuple[Ledger, Shares, bool]:
    """The effects that do not cancel, and whether steps ran out. Formulas are opened only if names leave a gap."""
    translator = Translator(algebra, fixed)
    ledger = Ledger(translator)
    gap = ledger.gap(report, explained)
    open_grains, is_hard = [], False
    for grain in dict.fromkeys(rule.formula.grain for rule in gap):
        rules = [rule for rule in gap if rule.formula.grain == grain]
        # Effects with the same rows are all 0 outside them, so only their formulas matter.
        same_rows = len({translator.meaning(rule.formula).rows for rule in rules}) == 1
        nodes = {rule: rule.formula if same_rows else rule.reference for rule in rules}
        left = Poly.total(algebra.times(gap[rule], translator.meaning(node).value) for rule, node in nodes.items())
        # An effect with a fixed share is needed whatever the data.
        needed = Facts(translator).needed(node for rule, node in nodes.items() if gap[rule].number)
        # Half is kept back, to say what is wrong if data shows a gap.
        algebra.steps = spare = algebra.steps // 2
        try:
            is_closed = ledger.prover.is_zero(left, needed)
        except GaveUp:
            is_closed, is_hard = False, True
        algebra.steps = max(algebra.steps, 0) + spare
        open_grains += [] if is_closed else [grain]
    return ledger, {rule: share for rule, share in gap.items() if rule.formula.grain in open_grains}, is_hard


def _closed_in_sum(report: Report, explained: Node, gap: Shares) -> str:
    """Effects on a table's rows may add up to coarser ones. Gives the limits of that proof, if there is one."""
    coarse = {rule.formula.grain for rule in gap if not rule.formula.grain.table}
    if len(coarse) != 1 or all(rule.formula.grain in coarse for rule in gap):
        return ""
    (grain,), algebra = coarse, Algebra(atoms.STEPS)
    translator = Translator(algebra, {}, drops_guards=True)
    with suppress(GaveUp):
        ledger = Ledger(translator)
        shares = ledger.gap(report, explained)
        if any(share.number is None for share in shares.values()):
            return ""
        keys = sorted(grain.keys)
        summed = {r: r.reference if r.formula.grain == grain else sum_by(r.reference, keys) for r in shares}
        left = Poly.total(algebra.times(shares[rule], translator.meaning(node).value) for rule, node in summed.items())
        if ledger.prover.is_zero(left, Facts(translator).needed(summed.values())):
            return f"for each {grain}" + ", with the guards at 1e-12 taken as exact" * translator.dropped_a_guard
    return ""


def _has_equalities_on(program: Program, gap: Shares) -> bool:
    """Whether a check might hold the gap at 0, by tying the columns that it reads."""
    read = {node.field for node in walk(rule.reference for rule in gap) if isinstance(node, Cell)}
    conditions = (check.condition for check in program.checks if check.kind != "warn")
    return any(isinstance(node, Cell) and node.field in read for node in walk(conditions))


def _without(values: Mapping[Param, Value], param: Param) -> dict[Param, Value]:
    return {each: value for each, value in values.items() if each is not param}


def listed(values: Mapping[Param, Value]) -> str:
    return " and ".join(f"{param.name} = {show_value(value)}" for param, value in values.items())
