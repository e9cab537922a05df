"""A methodology statement, made from the rules themselves."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import jinja2

from ksrules._audit.compare.inventory import stable_names
from ksrules._audit.document import picture
from ksrules._audit.document.picture import Box
from ksrules._audit.document.reach import formulas, named, symbols
from ksrules._audit.prove.check import Findings
from ksrules._audit.prove.examples import cell_name
from ksrules._errors import printable
from ksrules._operations.logic import Close
from ksrules._operations.names import Const
from ksrules._operations.node import Node, postorder, show, show_value
from ksrules._parse import tree
from ksrules._parse.source import Span
from ksrules._resolve.model import Check, Field, Make, Param, Program, Rule
from ksrules._resolve.parameters import parameter_values
from ksrules._resolve.reporting.defaults import default_lines

# More boxes than this cannot be read on a page.
_MOST_BOXES = 120
_CHECK_KINDS = {
    "require": "Required of the inputs",
    "check": "Must reconcile",
    "warn": "Expected, or there is a warning",
}


@dataclass
class _Doc:
    text: str
    sources: list[str] = field(default_factory=list)


def statement(program: Program, findings: Findings, format: str) -> str:
    """`format` is html or md."""
    environment = jinja2.Environment(
        autoescape=format == "html", trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    names = _written_names(program)

    def qualified(node: Node) -> str:
        return show(node, lambda each: names.get(each.symbol.span) if each.symbol else None)

    def make_lines(make: Make) -> str:
        def where(node: Node) -> str:
            return "" if isinstance(node, Const) and node.value is True else f" where {qualified(node)}"

        rows = f" from {make.source.name}" if make.source else f" by {', '.join(make.by)}" * bool(make.by)
        columns = (f"  {each.name} = {qualified(each.formula)}{where(each.where)}" for each in make.columns)
        return "\n".join([f"make {make.name}{'?' * make.optional}{rows}{where(make.where)} {{", *columns, "}"])

    environment.filters |= {"show": qualified, "value": show_value, "doc": _doc, "default_of": _default_of}
    environment.filters |= {"cell_name": cell_name, "settings": _settings, "tables": _tables, "terms": _terms}
    environment.filters |= {"as_written": _as_written, "default_lines": default_lines, "make_lines": make_lines}
    environment.filters |= {"text": _markdown_text, "code": _markdown_code, "block": _markdown_block}
    template = files("ksrules._audit.document").joinpath("templates", f"statement.{format}").read_text(encoding="utf-8")
    page = environment.from_string(template).render(_contents(program, findings, names))
    return "\n".join(map(printable, page.replace("\t", " ").rstrip().split("\n"))) + "\n"


def _written_names(program: Program) -> dict[Span, str]:
    """A name that more than one table or file has says whose it is."""
    uses = Counter(symbol.name for symbol in symbols(program))
    names = {symbol.span: name for symbol, name in stable_names(program).items()}
    for table in program.declared.values():
        rules = (column.rule for column in table.fields.values() if column.rule)
        names |= {rule.span: f"{table.name}.{rule.name}" if uses[rule.name] > 1 else rule.name for rule in rules}
    return names | {rule.span: rule.name for module in program.modules for rule in module.calls}


def _title(program: Program) -> str:
    root = program.root
    labels = [program.method.label if program.method else "", *(report.label for report in root.reports.values())]
    return next(filter(None, labels if root.file.all(tree.Method) else [*labels[1:], labels[0]]), root.name)


def _contents(program: Program, findings: Findings, names: dict[Span, str]) -> dict[str, Any]:
    root, method, reports = program.root, program.method, list(program.reports.values())
    shown = [*(node for report in reports for node in formulas(report)), *(formulas(method) if method else ())]
    own = [each.reference for each in root.own.values() if isinstance(each, Rule)]
    checks = [check for module in program.modules for check in module.checks]
    owners: list[Check | Make] = [*checks, *program.makes]
    relevant = named([*shown, *own, *(node for owner in owners for node in formulas(owner))])
    checks += [check for make in program.makes for check in make.checks]
    rules = [each for each in symbols(program) if isinstance(each, Rule) and each.span in relevant]
    # What declared terms name belongs in the statement too.
    relevant |= named(node for rule in rules for node in formulas(rule))
    rules = [each for each in symbols(program) if isinstance(each, Rule) and each.span in relevant]
    anchors = {symbol.span: f"n{at}" for at, symbol in enumerate(symbols(program))}
    boxes, graph_note = _graph(program, anchors, names)
    return {
        "title": _title(program),
        "program": program,
        "method": method,
        "reports": reports,
        "findings": findings,
        "examples": findings._examples,
        "effects": [rule for rule in rules if rule.kind == "effect"],
        "steps": [rule for rule in rules if rule.kind == "let"],
        "definitions": [each for module in program.modules for each in module.definitions.values()],
        "names": names,
        "values": parameter_values(program, {}),
        "checks": {title: [c for c in checks if c.kind == kind] for kind, title in _CHECK_KINDS.items()},
        "tolerance": _tolerance,
        "anchors": anchors,
        "boxes": boxes,
        "graph_note": graph_note,
        "layout": picture.lay_out(boxes),
        "box_height": picture.BOX_HEIGHT,
        "mermaid": picture.mermaid(boxes),
    }


def _graph(program: Program, anchors: dict[Span, str], names: dict[Span, str]) -> tuple[list[Box], str]:
    """From the first report's columns back to the inputs."""
    report = next(iter(program.reports.values()), None)
    columns = report.columns if report else ()
    own = [each.reference for each in program.root.own.values() if isinstance(each, Rule)]
    ends = [node for column in columns for node in formulas(column)] or own
    by_span = {symbol.span: symbol for symbol in symbols(program)}

    def direct(nodes: Iterable[Node]) -> list[Rule | Param]:
        spans = sorted(named(nodes, through_rules=False), key=lambda span: int(anchors[span][1:]))
        return [by_span[span] for span in spans]

    def inputs(symbol: Rule | Param) -> list[Rule | Param]:
        return direct([symbol.formula]) if isinstance(symbol, Rule) and symbol.kind != "field" else []

    order = list(postorder(direct(ends), inputs))
    with_steps = len(order) + len(columns) <= _MOST_BOXES
    boxes: list[Box] = []
    stands_for: dict[Rule | Param, list[Box]] = {}

    def sources(used: Sequence[Rule | Param]) -> list[Box]:
        return list(dict.fromkeys(box for each in used for box in stands_for[each]))

    for symbol in order:
        kind = "parameter" if isinstance(symbol, Param) else symbol.kind.replace("field", "input")
        stands_for[symbol] = sources(inputs(symbol))
        if with_steps or kind != "let":
            boxes.append(Box(anchors[symbol.span], names[symbol.span], kind, stands_for[symbol]))
            stands_for[symbol] = boxes[-1:]
    boxes += [Box(f"c{at}", c.name, "column", sources(direct(formulas(c)))) for at, c in enumerate(columns)]
    if len(boxes) > _MOST_BOXES:
        return [], f"With {len(boxes):,} effects, inputs and columns, the graph is too large to draw."
    return boxes, "" if with_steps else "The steps between inputs and effects are too many to draw, and are left out."


def _doc(comment: str) -> _Doc:
    """A line that starts with `Source:` cites where the formula comes from."""
    text, *sources = (" ".join(part.split()) for part in re.split(r"(?m)^Sources?:", comment))
    return _Doc(text, sources)


def _as_written(span: Span) -> str:
    return "\n".join(span.source.lines[span.line - 1 :])[span.column - 1 :][: span.width]


def _terms(rule: Rule) -> str:
    return " ".join(f"{'+' if sign > 0 else '-'} [{show(term)}]" for sign, term in rule.terms).removeprefix("+ ")


def _tolerance(condition: Node) -> str:
    within = (node.within for node in postorder([condition], lambda node: node.args) if isinstance(node, Close))
    return next((f" within {show_value(each)}" for each in within if each is not None), "")


def _default_of(column: Field) -> str:
    absent, empty = (None if text is None else show_value(text) for text in (column.if_absent, column.if_empty))
    if column.rule:
        formula = column.rule.formula
        if column.syntax.if_empty:
            formula, empty = formula.args[0], show(formula.args[1])
        absent = show(formula.args[2]) if column.syntax.if_absent else None
    return "; ".join(f"if {when}: {text}" for when, text in (("absent", absent), ("empty", empty)) if text)


def _settings(example: tree.Example) -> str:
    said = []
    for item in example.items:
        if isinstance(item, tree.By):
            said.append("by " + ", ".join(word.text for word in item.names))
        elif isinstance(item, tree.Set):
            said.append(f"set {item.name.text} = {show_value(item.value.value)}")
        elif isinstance(item, tree.Option):
            said.append(f"{item.keyword} {item.value.text}")
    return "; ".join(said)


def _tables(example: tree.Example) -> list[tuple[str, str]]:
    given = (item for item in example.items if isinstance(item, tree.Given))
    return [(each.table.text, textwrap.dedent(each.rows.text).strip("\n")) for each in given]


def _markdown_text(text: object) -> str:
    escaped = re.sub(r"[\\`*\[\]|~#$]|(?<!\w)_|_(?!\w)|^[-+=]|(?<=^\d)[.)]", r"\\\g<0>", " ".join(str(text).split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _fence(text: str, shortest: int) -> str:
    return "`" * max([shortest, *(len(run) + 1 for run in re.findall("`+", text))])


def _markdown_code(text: object) -> str:
    """For a table's cell too, where even code must have its bars escaped."""
    code = str(text).replace("|", "\\|")
    pad = " " if "`" in code else ""
    return f"{_fence(code, 1)}{pad}{code}{pad}{_fence(code, 1)}" if code else ""


def _markdown_block(text: str) -> str:
    return f"{_fence(text, 3)}\n{text}\n{_fence(text, 3)}"
