"""What must be equal, in every period, for a method's effects to explain its return."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

from ksrules._audit.prove.compounding import Equation, steps_of
from ksrules._audit.prove.shares import parts_of
from ksrules._audit.prove.witness import LEVELS, summed
from ksrules._evaluate.folding import Folder
from ksrules._link.linking import Scheme
from ksrules._operations.arithmetic import Add, Times
from ksrules._operations.logic import Equal, If
from ksrules._operations.names import Const, ParamRef, constant
from ksrules._operations.node import VARIES, Node, walk
from ksrules._operations.shapes import NUMBER, TRUTH
from ksrules._parse.source import Span
from ksrules._parse.tree import Value
from ksrules._resolve.levels import uses_levels, with_levels
from ksrules._resolve.model import Method, Param, Program, Rule

_MOST_CHOICES = 2  # parameters of `linking` that are gone through value by value


@dataclass(frozen=True)
class Claim:
    """That two figures of `program` are equal, with these `settings` and `levels`.

    A run tests it by the checks at `places`. `doubt` says what it means if there is no proof.
    """

    words: str
    left: Node
    right: Node
    places: tuple[str, ...]
    program: Program
    settings: dict[Param, Value]
    levels: tuple[str, ...]
    doubt: str = ""
    # Smaller equations from which it follows.
    steps: tuple[Equation, ...] = ()
    # Whether a run tests it only if the rules have a `check` of their own for it.
    is_optional: bool = False


@dataclass(frozen=True)
class _Known:
    """What some parameters settle, whatever the others are."""

    settings: dict[Param, Value]

    def value(self, node: Node) -> object:
        leaves = (each for each in walk([node]) if not each.inputs)
        is_settled = all(
            each.param in self.settings if isinstance(each, ParamRef) else isinstance(each, Const) for each in leaves
        )
        return Folder(self.settings, {}).value(node) if is_settled else VARIES


def claims_of(program: Program) -> list[Claim]:
    """The simplest first."""
    assert program.method
    read = dict.fromkeys(node.param for node in walk([program.method.linking]) if isinstance(node, ParamRef))
    choices: dict[Param, Sequence[Value]] = {
        param: param.choices for param in read if param.choices and isinstance(param.default, str)
    }
    choices |= {param: (program.fixed[param][0],) for param in read if param in program.fixed}
    choices = dict(list(choices.items())[:_MOST_CHOICES])
    depths = [LEVELS[:depth] for depth in (2, 1, 3)] if uses_levels(program) else [()]
    claims: list[Claim] = []
    for levels, values in product(depths, product(*choices.values())):
        settings: dict[Param, Value] = dict(zip(choices, values, strict=True))
        written = with_levels(program, levels, _Known(settings)) if len(depths) > 1 else program
        claims += _claims(written, settings, levels, program)
    return claims


def _claims(program: Program, settings: dict[Param, Value], levels: tuple[str, ...], own: Program) -> Iterator[Claim]:
    method = program.method
    assert method
    span = method.span
    compounds = Equal.of([method.linking, constant("compound", span)], TRUTH, span)
    known = _Known(settings).value(compounds)

    def either(compounded: Node, added: Node) -> Node:
        return (
            If.of([compounds, compounded, added], NUMBER, span) if known is VARIES else compounded if known else added
        )

    def sides(method: Method) -> tuple[Node, Node]:
        identities = filter(None, (Scheme(method, mode, None, False).identity() for mode in ("compound", "additive")))
        (total, geometric), (_, arithmetic) = (check.condition.args for check in identities)
        return total, either(geometric, arithmetic)

    ways = [("portfolio - benchmark", known is not True), ("(1 + portfolio) / (1 + benchmark) - 1", known is not False)]
    excess = " or ".join(way for way, applies in ways if applies) if method.benchmark else "portfolio"
    claim = Claim(f"sum(total) = {excess}", *sides(method), (_place(span),), program, settings, levels)
    yield claim

    # A geometric total is often worked out from the returns, and then says nothing of the effects.
    home = next(module for module in program.modules if module.source is span.source)
    reports = (program.reports | program.other_reports).values() if program is not own else home.reports.values()
    report = next((each for each in reports if each.span.source is span.source), None)
    if known is not False and report and (columns := parts_of(report)):
        one, less_one = constant(1.0, span), constant(-1.0, span)
        shares = [summed(column.formula) for column in columns]
        growths: list[Node] = [Add.of([one, share], NUMBER, span) for share in shares]
        whole = Add.of([reduce(lambda a, b: Times.of([a, b], NUMBER, span), growths), less_one], NUMBER, span)
        tests = [_place(each.span) for each in program.checks if each.kind == "check"]
        words = f"the columns of `{report.name}` compound to total"
        left, steps = either(whole, claim.left), steps_of(method, shares, settings) if known is True else ()
        yield replace(
            claim, words=words, left=left, right=claim.left, places=tuple(tests), steps=steps, is_optional=True
        )

    if own.hides_total:
        other = program.root.names["total"][0]
        doubt = f"it holds of the method's own `total`, but {other.span} defines another, which no run tests"
        total = other.reference if isinstance(other, Rule) and other.reference.additive else constant(0.0, span)
        left, _ = sides(replace(method, total=total))
        yield replace(claim, left=left, places=(), doubt=f"{doubt}; rename that one, or give its file a `method`")


def _place(span: Span) -> str:
    return span.problem("").place
