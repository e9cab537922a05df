"""Which rules, input columns and parameters a formula depends on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from ksrules._errors import Problem
from ksrules._operations.missing import Fail
from ksrules._operations.names import Cell
from ksrules._operations.node import Node, postorder
from ksrules._parse.source import Span
from ksrules._resolve.model import Check, Column, Make, Method, Param, Program, Report, Rule


def named(roots: Iterable[Node], through_rules: bool = True) -> set[Span]:
    """Where each is defined, which unlike the rule itself is the same for all pieces of an effect."""

    def below(node: Node) -> Iterable[Node]:
        if isinstance(node, Fail):
            return [value for _, value in node.message.values]
        return node.inputs if through_rules else node.args

    nodes = list(postorder(roots, below))
    cells = (node.field.rule for node in nodes if isinstance(node, Cell) and node.field.rule)
    return {node.symbol.span for node in nodes if node.symbol} | {rule.span for rule in cells}


def symbols(program: Program) -> list[Rule | Param]:
    fields = [field.rule for table in program.declared.values() for field in table.fields.values() if field.rule]
    return [*fields, *(symbol for module in program.modules for symbol in (*module.own.values(), *module.calls))]


def formulas(owner: Rule | Check | Method | Column | Report | Make) -> list[Node]:
    found: list[Node | None]
    match owner:
        case Rule():
            found = [owner.formula, *(term for _, term in owner.terms)]
        case Check():
            found = [owner.condition, *(value for _, value in owner.message.values)]
        case Method():
            found = [owner.portfolio, owner.benchmark, owner.capital, owner.linking, owner.total, owner.empty]
        case Column():
            found = [owner.formula, owner.weight, owner.doubt[0] if owner.doubt else None]
        case Make():
            found = [*owner.formulas, *(node for check in owner.checks for node in formulas(check))]
        case Report():
            found = [owner.where, owner.explains, owner.across_order]
            found += [node for column in owner.columns for node in formulas(column)]
    return [node for node in found if node]


def unused(program: Program) -> Iterator[Problem]:
    """The root file's private rules and parameters that nothing depends on."""
    root = program.root
    public = [each for each in symbols(program) if isinstance(each, Rule) and each.public]
    # What other files can reach is not unused.
    public += [each for each in root.own.values() if isinstance(each, Rule) and each.internal]
    read = [symbol for definition in root.definitions.values() for symbol in definition.reads]
    public += [each for each in read if isinstance(each, Rule)]
    owners: list[Rule | Check | Method | Report | Make] = [*public, *root.checks, *root.makes, *root.reports.values()]
    roots = [node for owner in [*owners, *filter(None, [root.method])] for node in formulas(owner)]
    used = named([*roots, *(table.spread[0] for table in program.declared.values() if table.spread)])
    for symbol in root.own.values():
        # A file that cannot be run declares its parameters for those that use it.
        if symbol.span in used or symbol in read or (isinstance(symbol, Param) and not program.reports):
            continue
        if isinstance(symbol, Param):
            yield symbol.span.problem(f"the parameter `{symbol.name}` is not used", "use it, or remove it", "warning")
        elif not (symbol.public or symbol.internal):
            hint = "remove it, or write `export let` if it is for other files"
            yield symbol.span.problem(f"`{symbol.name}` is not used", hint, "warning")
