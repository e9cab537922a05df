"""Compiles reports, and makes one for a file that declares none."""

from __future__ import annotations

from dataclasses import replace

from ksrules._errors import Problem, RuleError, suggest
from ksrules._operations.arithmetic import Divide
from ksrules._operations.names import RuleRef
from ksrules._operations.node import Node
from ksrules._operations.shapes import SCOPE, expect, finest, refuse
from ksrules._parse import tree
from ksrules._parse.source import Span
from ksrules._resolve.formulas import Formulas
from ksrules._resolve.model import Column, Module, Report, Rule
from ksrules._resolve.modules import defined_twice
from ksrules._resolve.reporting import defaults
from ksrules._resolve.reporting.after import compile_after

KINDS: tuple[str, ...] = ("column", "remainder", "subtotal", "contribution", "ratio", "weight", "return", "value")
KINDS += ("held_return", "opening", "closing", "amount", "average", "after")
RESERVED = (*SCOPE, "level", "residual")
_QUOTIENTS = ("ratio", "held_return")
_UNITS = {"percent": "percent", "bp": "bp", "bps": "bp"}


def compile_report(declared: tree.Report, formulas: Formulas) -> Report:
    report = Report(declared.name.text, declared.label, declared.doc, declared.name.span, ())
    problems: list[Problem] = []
    columns: dict[str, Column] = {}
    said: dict[str, Span] = {}
    failed = False
    # What names other columns comes last, so that it can name those below it too.
    for item in sorted(declared.items, key=_names_columns):
        if failed and _names_columns(item):
            break
        try:
            if isinstance(item, tree.Column) and item.kind.text not in (*defaults.KEYWORDS, "doubt"):
                if item.name.text in columns:
                    raise RuleError(defined_twice(item.name.text, item.name.span, columns[item.name.text].span))
                columns[item.name.text] = _column(item, formulas, columns)
                continue
            keyword, span = _keyword(item)
            if said.setdefault(keyword, span) is not span:
                raise refuse(span, f"a report has one `{keyword}`", f"the first is on line {said[keyword].line}")
            if not isinstance(item, tree.Column):
                _setting(report, item, formulas)
            elif item.kind.text == "doubt":
                _doubt(item, columns, formulas)
            else:
                report.defaults = defaults.with_default(report.defaults, item)
        except RuleError as error:
            problems += error.problems
            failed = True
    if failed:
        raise RuleError(*problems)
    report.columns = tuple(sorted(columns.values(), key=lambda column: (column.span.line, column.span.column)))
    _check_whole(report)
    if (sort := report.defaults.sort) and sort not in (*columns, *report.by):
        raise refuse(said["default sort"], f"there is no column `{sort}` to sort by", suggest(sort, columns, "it has"))
    return report


def _names_columns(item: object) -> bool:
    return isinstance(item, tree.Column) and item.kind.text in ("after", "doubt")


def _keyword(item: tree.Column | tree.By | tree.Across | tree.Clause | tree.Option) -> tuple[str, Span]:
    if isinstance(item, tree.Column):
        return f"{item.kind.text.replace('fixed', 'default')} {item.name.text}", item.name.span
    return getattr(item, "keyword", type(item).__name__.lower()), item.span


def _doubt(item: tree.Column, columns: dict[str, Column], formulas: Formulas) -> None:
    (name, span), column = item.name, columns.get(item.name.text)
    if not column or column.kind != "held_return" or not item.label:
        hint = f'write: doubt {name} "why its weight cannot be divided by" = CONDITION'
        raise refuse(span, "a `doubt` names a `held_return` of its report, and gives a reason", hint)
    condition, weight = expect(formulas.compile(item.formula), "truth"), column.formula.args[1]
    if finest([weight, condition], span) != weight.grain:
        raise refuse(condition.span, f"this varies by {condition.grain}, more finely than the weight {weight.brief}")
    column.doubt = condition, item.label


def _setting(report: Report, item: tree.By | tree.Across | tree.Clause | tree.Option, formulas: Formulas) -> None:
    if isinstance(item, tree.By):
        report.by = tuple(word.text for word in item.names)
    elif isinstance(item, tree.Across):
        report.across, report.across_last = item.name.text, item.last_label
        report.across_order = expect(formulas.compile(item.order), "list") if item.order else None
    elif isinstance(item, tree.Option):
        if item.value.text not in _UNITS:
            raise refuse(item.value.span, f"unknown units `{item.value.text}`", "write `percent` or `bp`")
        report.units = _UNITS[item.value.text]
    elif item.keyword == "explains":
        report.explains = _linear(formulas.compile(item.formula), "what a report explains")
    else:
        report.where = expect(formulas.compile(item.formula), "truth")
        table = report.where.grain.table
        if report.where.reads_effects or (table and table.key is None):
            message = "a report's `where` picks rows by their keys, not by their figures"
            raise refuse(item.formula.span, message, 'compare a key with a text, as in currency != "USD"')


def _linear(node: Node, what: str) -> Node:
    if not expect(node, "number").additive and not node.is_zero:
        hint = "declare it with `effect` first; or show it as a `weight`, `return` or `ratio`"
        raise refuse(node.span, f"{what} must be effects, added up or scaled, and {node.brief} is not", hint)
    if node.type.unit:
        raise refuse(node.span, f"{what} must be a ratio, and {node.brief} is in {node.type}")
    return node


def _column(item: tree.Column, formulas: Formulas, others: dict[str, Column]) -> Column:
    kind, (name, span) = item.kind.text, item.name
    if kind not in KINDS:
        hint = suggest(kind, [*KINDS, "explains", "default"], "the kinds")
        raise refuse(item.kind.span, f"`{kind}` is not a kind of column", hint)
    if name in RESERVED:
        raise refuse(span, f"a column cannot be called `{name}`, which the result uses", "choose another name")
    is_after = kind == "after"
    formula = compile_after(item.formula, others.values(), formulas) if is_after else formulas.compile(item.formula)
    expect(formula, "number")
    weight = expect(formulas.compile(item.weight), "number") if item.weight else None
    if weight and kind != "return":
        raise refuse(weight.span, "only a `return` can be weighted")
    if kind in ("column", "remainder", "subtotal"):
        _linear(formula, f"a `{kind}`")
    if kind in _QUOTIENTS and not isinstance(formula, Divide):
        raise refuse(formula.span, f"a `{kind}` is written as one value over another", "write it as a / b")
    if weight or kind in ("value", "average"):
        finest([formula, weight] if weight else [formula], span)
    added = formula.args if kind in _QUOTIENTS else [formula, *filter(None, [weight])]
    for summed in () if kind in ("value", "after") else added:
        if unit := next((unit for unit, _ in summed.type.unit if formulas.units[unit]), None):
            raise refuse(summed.span, f"{summed.brief} is in {unit}, which cannot be added up", "convert it first")
    if kind in ("contribution", "return", "held_return") and formula.type.unit:
        raise refuse(formula.span, f"a `{kind}` must be a ratio, and {formula.brief} is in {formula.type}")
    same_name = formula.rule if isinstance(formula, RuleRef) and formula.rule.name == name else None
    label = item.label or (same_name.label if same_name else "") or title(name)
    is_remainder = kind == "remainder"
    return Column(
        name, "column" if is_remainder else kind, label, item.heading, item.doc, formula, span, weight, is_remainder
    )


def _check_whole(report: Report) -> None:
    if not report.columns:
        raise refuse(report.span, "this report has no columns", "add one, as in `column total = total`")
    for column in report.columns:
        if column.name in (*report.by, report.across):
            raise refuse(column.span, f"the column `{column.name}` has the name of a key column", "rename it")
        if (column.kind == "value") != report.is_listing:
            raise refuse(column.span, "a report with a `value` is a listing, and can have no other kind of column")
    if report.explains and not any(column.kind == "column" for column in report.columns):
        raise refuse(report.explains.span, "there is no `column` to add up to this")


def title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def implied_report(module: Module, inherited: Report | None) -> Report | None:
    """The report that a file inherits, with the file's own effects beside its columns."""
    effects = [rule for rule in module.own.values() if isinstance(rule, Rule) and rule.kind == "effect"]
    if not effects or (inherited and inherited.is_listing):
        return inherited
    base = inherited or Report(module.name, "", "", effects[0].span, ())
    columns = {column.name: column for column in base.columns}
    for rule in effects:
        name = rule.name if rule.name not in (*columns, *RESERVED) else f"own_{rule.name}"
        kind = "subtotal" if inherited or rule.formula.additive else "column"
        columns[name] = Column(name, kind, rule.label or title(name), "", "", rule.reference, rule.span)
    return replace(base, columns=tuple(columns.values()))
