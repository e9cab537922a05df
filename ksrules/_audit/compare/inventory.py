"""A program as a list of things that can be matched with those of another, whatever files they are in."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ksrules._audit.document.reach import symbols
from ksrules._operations.logic import Close
from ksrules._operations.names import Cell, RuleRef
from ksrules._operations.node import Node, postorder, show, show_value
from ksrules._parse.source import Span
from ksrules._parse.tree import Value
from ksrules._read.model import FieldSpec, TableSpec
from ksrules._read.specs import spec_of, table_specs
from ksrules._resolve.model import Check, Column, Field, Make, Method, Param, Program, Report, Rule, Table
from ksrules._resolve.parameters import parameter_values
from ksrules._resolve.reporting.defaults import default_lines


@dataclass(eq=False)
class Item:
    """`facts` and `formulas` are its meaning; `wording` is only how it is shown.

    A `private` item matters only through those that depend on it. `governs` are the columns that it bears on
    without their naming it.
    """

    title: str
    span: Span
    facts: dict[str, str] = field(default_factory=dict)
    formulas: dict[str, Node] = field(default_factory=dict)
    wording: dict[str, str] = field(default_factory=dict)
    private: bool = False
    # The title of what it is part of, which is reported in its place when that comes or goes.
    parent: str = ""
    is_check: bool = False
    is_column: bool = False
    governs: list[str] = field(default_factory=list)
    # Where the things are defined that a column must name to be reached by this.
    marks: frozenset[Span] = frozenset()
    # The sums of effects that any run of its formulas works out too.
    beside: tuple[Node, ...] = ()
    # The formulas whose values are compared with others, so that their last bits matter.
    exact: tuple[str, ...] = ("denominator", "weighted by", "spread over")

    def summary(self) -> dict[str, str]:
        # An input without a default has itself as its formula, which goes without saying.
        texts = {name: show(node) for name, node in self.formulas.items() if not isinstance(node, Cell)}
        return self.facts | {name: text for name, text in texts.items() if (name, text) != ("where", "true")}


def stable_names(program: Program) -> dict[Rule | Param, str]:
    """A name's own, unless several files define it: then as the root file writes it, or else with its file."""
    own = [symbol for module in program.modules for symbol in (*module.own.values(), *module.calls)]
    uses = Counter(symbol.name for symbol in own)
    root = program.root
    views = [("", root), *((f"{alias}.", module) for alias, module in sorted(root.aliases.items()))]
    names: dict[Rule | Param, str] = {}
    taken: Counter[str] = Counter()
    for symbol in own:
        paths = (prefix + symbol.name for prefix, module in views if module.names.get(symbol.name) == [symbol])
        home = "" if symbol.module is root else f"{symbol.module.name}/"
        name = symbol.name if uses[symbol.name] == 1 else next(paths, home + symbol.name)
        taken[name] += 1
        names[symbol] = name if taken[name] == 1 else f"{name} ({taken[name]})"
    return names


def inventory(program: Program) -> dict[str, Item]:
    """Keyed so that the same thing in two versions has the same key. A rule comes after those that it names."""
    names, values = stable_names(program), parameter_values(program, {})
    by_span = {symbol.span: symbol for symbol in names}
    order = postorder((s.reference for s in symbols(program) if isinstance(s, Rule)), lambda node: node.inputs)
    rules = dict.fromkeys(by_span.get(node.rule.span) for node in order if isinstance(node, RuleRef))
    reports = list(_reports(program))
    columns = [item.title for item in reports if item.is_column]

    items: dict[str, Item] = {}
    for table in program.declared.values():
        items |= {item.title: item for item in _table(table, spec_of(table))}
    for param in program.params:
        facts = {"value": _exactly(values[param]), "choices": ", ".join(sorted(param.choices))}
        facts["fixed by `set`"] = "yes" if param in program.fixed else "no"
        span = program.fixed[param][1] if param in program.fixed else param.span
        title, marks = f"parameter {names[param]}", frozenset([param.span])
        items[title] = Item(title, span, facts, wording={"label": param.label}, marks=marks)
    for rule in rules:
        if isinstance(rule, Rule):
            items[f"rule {names[rule]}"] = _rule(rule, names[rule])
    if program.method:
        items["method"] = _method(program.method, columns)
    makes = [item for at, make in enumerate(program.makes) for item in _make(make, program.makes[:at], columns)]
    items |= {item.title: item for item in makes}
    checks = [_check(check) for module in program.modules for check in module.checks]
    for item in [*checks, *(_check(check, f"for {make.name}") for make in program.makes for check in make.checks)]:
        items[next(key for n in range(len(items) + 1) if (key := f"{item.title} {n}") not in items)] = item
    items |= {item.title: item for item in reports}
    facts = {
        "default report": next((_report_name(program, report) for report in program.reports.values()), ""),
        "table read from a single file": table_specs(program)[0].name if program.declared else "",
    }
    for item in items.values():
        item.beside += (program.method.total,) if program.method and program.method.total else ()
    items["defaults"] = Item("defaults", Span(program.root.source, 1, 1, 1), facts)
    return items


def _table(table: Table, spec: TableSpec) -> Iterator[Item]:
    facts = {"optional": _yes(table.optional), "key": ", ".join(sorted(table.key or ()))}
    facts["distinct"] = ", ".join([*table.distinct[:1], *sorted(table.distinct[1:])])
    facts |= {"dated": table.dated or "", "wide": ", ".join(table.wide)}
    marks = frozenset(each.rule.span for each in table.fields.values() if each.rule)
    item = Item(f"table {table.name}", table.span, facts, wording={"label": table.label}, marks=marks)
    if table.spread:
        item.formulas["spread over"], item.facts["spread by"] = table.spread[0], ", ".join(sorted(table.spread[1]))
    yield item
    yield from (_field(table.fields[each.name], each, item) for each in spec.fields)


def _field(column: Field, spec: FieldSpec, table: Item) -> Item:
    facts = {"type": str(column.type) if column.type.unit else column.kind, "required": _yes(column.required)}
    facts |= {"optional": _yes(column.syntax.optional)}
    facts |= {"if absent": column.if_absent or "", "if empty": column.if_empty or ""}
    # A column that is read in its place counts as given; one that it is worked out from does not.
    facts["worked out from" if spec.derived else "read in its place"] = ", ".join(spec.stand_ins)
    facts["other headers"] = ", ".join(spec.spellings)
    facts = {name: text for name, text in facts.items() if text}
    return Item(
        f"input {column.table.name}.{column.name}",
        column.syntax.name.span,
        facts,
        {"value": column.rule.formula} if column.rule else {},
        {"label": column.syntax.label},
        parent=table.title,
        marks=frozenset([column.rule.span]) if column.rule else table.marks,
    )


def _rule(rule: Rule, name: str) -> Item:
    kind = "export let" if rule.kind == "let" and rule.public else rule.kind
    item = Item(f"{rule.kind} {name}", rule.span, {"kind": kind}, {"formula": rule.formula}, {"label": rule.label})
    item.private, item.marks = not rule.public, frozenset([rule.span])
    for at, (sign, term) in enumerate(rule.terms, 1):
        item.formulas[f"{'positive' if sign > 0 else 'negative'} term {at}"] = term
    return item


def _method(method: Method, columns: list[str]) -> Item:
    settings = {
        name: getattr(method, name) for name in ("portfolio", "benchmark", "capital", "linking", "total", "empty")
    }
    formulas = {name: node for name, node in settings.items() if node}
    return Item("method", method.span, formulas=formulas, wording={"label": method.label}, governs=columns)


def _make(make: Make, earlier: Sequence[Make], columns: list[str]) -> Iterator[Item]:
    """Several blocks for one table are told apart by their order."""
    place = 1 + sum(each.name == make.name for each in earlier)
    title = f"make {make.name}" + f" ({place})" * (place > 1)
    facts = {"optional": _yes(make.optional), "from": make.source.name if make.source else "", "by": ", ".join(make.by)}
    yield Item(title, make.span, facts, {"where": make.where}, governs=columns)
    for each in make.columns:
        formulas = {"formula": each.formula, "where": each.where}
        yield Item(f"{title}.{each.name}", each.span, {}, formulas, parent=title, governs=columns, exact=("formula",))


def _check(check: Check, applies: str = "") -> Item:
    title, wording = f'{check.kind} "{check.message.text}"', {"message": check.message.text, "hint": check.hint}
    tolerances = (n.within for n in postorder([check.condition], lambda node: node.args) if isinstance(n, Close))
    facts = {"kind": check.kind, "within": next((_exactly(each) for each in tolerances if each is not None), "")}
    facts["applies"] = applies
    return Item(title, check.span, facts, {"condition": check.condition}, wording, is_check=True)


def _report_name(program: Program, report: Report) -> str:
    """One that no file declares is named after its file, whose name must not matter."""
    return report.name if any(report.name in module.reports for module in program.modules) else "(implied)"


def _reports(program: Program) -> Iterator[Item]:
    for report in {**program.other_reports, **program.reports}.values():
        name = _report_name(program, report)
        clauses = {"where": report.where, "explains": report.explains, "order across": report.across_order}
        columns = [_column(column, name) for column in report.columns]
        beside = tuple(column.formula for column in report.columns if column.kind in ("column", "subtotal"))
        for column in columns:
            column.beside = beside
        yield Item(
            f"report {name}",
            report.span,
            {
                "by": ", ".join(report.by),
                "across": report.across or "",
                "defaults": "; ".join(default_lines(report.defaults)),
            },
            {clause: node for clause, node in clauses.items() if node},
            {"label": report.label, "units": report.units, "last heading": report.across_last},
            governs=[column.title for column in columns],
        )
        yield from columns


def _column(column: Column, report: str) -> Item:
    formulas = {"formula": column.formula}
    if column.kind == "ratio":  # each side is added up on its own, so a / b is not (a * c) / (b * c)
        formulas = dict(zip(("numerator", "denominator"), column.formula.args, strict=True))
    if column.weight:
        formulas["weighted by"] = column.weight
    wording = {"label": column.label, "heading": column.heading, "hidden when zero": _yes(column.hide_zero)}
    if column.doubt:
        formulas["empty where"], wording["note"] = column.doubt
    title, facts = f"column {report}.{column.name}", {"kind": column.kind}
    return Item(
        title, column.span, facts, formulas, wording, parent=f"report {report}", is_column=True, governs=[title]
    )


def _exactly(value: Value) -> str:
    return repr(value) if isinstance(value, float) and float(show_value(value)) != value else show_value(value)


def _yes(truth: bool) -> str:
    return "yes" if truth else "no"
