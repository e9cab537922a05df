"""Puts the workbook together: parameters, each report with the rules behind it, and the checks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import polars as pl

from ksrules._audit.formulas import state
from ksrules._audit.formulas.pages import Book, letters
from ksrules._audit.formulas.report.linking import Joining
from ksrules._audit.formulas.report.table import Table, report_table
from ksrules._audit.formulas.rules.workings import Workings
from ksrules._audit.formulas.writing import written
from ksrules._errors import Log, UsageError, counted
from ksrules._evaluate.evaluator import Evaluator
from ksrules._link.report import Tabulation
from ksrules._link.spans import Spans
from ksrules._operations.node import Node, walk
from ksrules._render import captions
from ksrules._render.cover import Cover, for_clients
from ksrules._resolve.model import Param
from ksrules._run.job import Run
from ksrules.plugin import TermLinker


def formula_workbook(run: Run, cover: Cover, log: Log) -> bytes:
    try:
        book, tables = compiled(run)
    except RecursionError:
        message = "a chain of rules that read keys, or other periods, is too long to write as formulas"
        raise UsageError(message, hint="shorten the chain, or leave --formulas out") from None
    if reasons := list(dict.fromkeys(book.pasted.values())):
        message = f"the workbook has {counted(len(book.pasted), 'column')} of pasted values: {'; '.join(reasons[:3])}"
        log.warn(message, hint="they do not follow a change of input; its sheet Guide lists them")
    return written(book, tables, state.state(book), replace(for_clients(run.outcome), rules=run.outcome.rules), cover)


def compiled(run: Run) -> tuple[Book, list[Table]]:
    book, scheme = Book(), run.tabulations[0].linking.scheme
    checks = [*run.programs[0].checks, *filter(None, [scheme.identity()])]
    outputs: dict[Evaluator, list[Node]] = {}
    for tabulation in run.tabulations:
        outputs.setdefault(tabulation.evaluator, [*scheme.returns]).extend(tabulation.needs.roots)
    tested = [check.failures for check in checks if check.kind != "warn"]
    parameters = _parameters(book, run, [*tested, *(node for nodes in outputs.values() for node in nodes)])
    workings = {}
    for tabulation in run.tabulations:
        if (evaluator := tabulation.evaluator) not in workings:
            workings[evaluator] = Workings(book, evaluator, [*outputs[evaluator], *tested], tabulation.by, parameters)
            workings[evaluator].lay_out(outputs[evaluator])
    tables: list[Table] = []
    joinings: list[Joining] = []
    for tabulation, report in zip(run.tabulations, run.outcome.reports, strict=True):
        own, spans = workings[tabulation.evaluator], tabulation.spans
        same = (each for each in joinings if each.workings is own and _are_alike(each.spans, spans))
        joinings.append(next(same, None) or Joining(own, tabulation.linking, spans))
        facts = captions.facts(run.outcome, report)
        facts += [("Accounts left out", f"{len(run.outcome.skipped):,}; see Rules and record")] * bool(
            run.outcome.skipped
        )
        note = "  ".join(f"{name}: {text}." for name, text in facts)
        tables.append(report_table(tabulation, report, joinings[-1], note, is_alone=len(run.tabulations) == 1))
    for own in workings.values():
        live = [check for check in checks if state.is_live(check, own)]
        own.lay_out([check.failures for check in live])
        state.add_checks(own, live)
    return book, tables


def _parameters(book: Book, run: Run, roots: Iterable[Node]) -> dict[Param, str]:
    """The address of each that can be changed: a number, unless it shapes the workbook or helped to make its inputs."""
    values, (main, *attached) = run.tabulations[0].evaluator.folder.parameters, run.programs
    read = dict.fromkeys(node.symbol for node in walk(roots) if isinstance(node.symbol, Param))
    shaping = walk([*_shaping(run.tabulations), *(each for make in main.makes for each in make.formulas)])
    fixed = {node.symbol.name for node in shaping if isinstance(node.symbol, Param)}
    fixed |= {param.name for program in attached for param in program.params}
    numbers = [param for param in read if isinstance(values[param], float) and param.name not in fixed]
    if not (listed := [*numbers, *(param for param in read if param not in numbers)]):
        return {}
    note = "Texts and lists choose among the formulas, so they are fixed here: pass --set, and run ksrules again."
    page = book.page(
        "Parameters", "Parameters", note, {"name": pl.Series([each.name for each in listed])}, len(listed), 1
    )
    if numbers:
        typed = pl.Series([values[param] if param in numbers else None for param in listed], dtype=pl.Float64)
        column = book.input(page, "parameters", "value", typed, is_ratio=False)
        column.empty = typed.is_null()
        read_as = [f"{letters(column.at)}{page.top + 1 + at}" for at in range(len(numbers))]
        formulas = [*(f"IF(ISNUMBER({cell}),{cell},NA())" for cell in read_as), *[None] * (len(listed) - len(numbers))]
        column = page.add("value", typed, pl.Series(formulas), label="As the rules read it", is_ratio=False)
    if len(listed) > len(numbers):
        page.fixed(
            "setting", pl.Series([None if each in numbers else captions.setting_text(values[each]) for each in listed])
        )
    page.fixed("meaning", pl.Series([" ".join(f"{each.label} {each.doc}".split()) for each in listed]))
    return {param: f"{page.prefix}${letters(column.at)}${page.top + 1 + at}" for at, param in enumerate(numbers)}


def _shaping(tabulations: Sequence[Tabulation]) -> list[Node]:
    """Which periods count, and how they are joined; and a column's shares of effects that are linked one by one."""
    scheme = tabulations[0].linking.scheme
    found = list(filter(None, [scheme.method.linking, scheme.method.empty])) if scheme.method else []
    if scheme.mode == "compound" or isinstance(scheme.linker, TermLinker):
        formulas = [column.formula for each in tabulations for column in (*each.needs.columns, *each.needs.total)]
        found += [arg for node in walk(formulas) if node.additive for arg in node.args if not arg.additive]
    return found


def _are_alike(one: Spans, other: Spans) -> bool:
    return one.frame.equals(other.frame) and (one.years is None) == (other.years is None)
