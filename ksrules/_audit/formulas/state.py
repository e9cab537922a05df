"""The pages that say whether the workbook can be trusted as it stands: its checks, and whether inputs were changed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import polars as pl

from ksrules._audit.formulas.pages import Book, Column, Test, letters, numbered
from ksrules._audit.formulas.rules.sums import source
from ksrules._audit.formulas.rules.workings import Workings
from ksrules._operations.node import show
from ksrules._render.cover import file_name
from ksrules._resolve.model import Check

_KINDS = {"check": "must hold", "require": "the run refuses inputs where", "layout": "the sheets fit the data while"}
_AS_RUN = "The inputs are those of the run, and every check holds."


def is_live(check: Check, workings: Workings) -> bool:
    """Others were settled by the run: no input here can break them."""
    table = check.condition.grain.table
    return check.kind != "warn" and workings.is_live(check.condition) and not (table and workings.inputs.is_big(table))


def add_checks(workings: Workings, checks: Sequence[Check]) -> None:
    for check in checks:
        if found := source(workings, check.failures, is_shared_out=False):
            column, message = found.column, check.message.text
            column.role, column.name, column.label, column.is_ratio = "check", check.kind, "1 if it fails", False
            column.rule = show(check.condition)
            workings.book.tests[column] = Test(check.kind, message, str(check.span), column)


def state(book: Book) -> tuple[str, str]:
    """A formula that says in a sentence where the workbook stands, and what it says for the run."""
    changed, as_run = _changes(book), _AS_RUN
    cases = [(changed, "An input has been changed. The figures have followed it, and every check holds.")]
    if book.pasted:
        as_run += " Some figures rest on pasted values: see Guide."
        cases = [(changed, "STALE: an input has been changed, and pasted values cannot follow it. See Guide.")]
    tests = sorted([*book.tests.values(), *_no_gaps(book)], key=lambda test: list(_KINDS).index(test.kind))
    if tests:
        failures = _checks(book, tests)
        is_layout = pl.Series([test.kind == "layout" for test in tests])
        for rows, words in (
            (is_layout, "STALE: a change has altered which rows a run would have. See Checks, and run ksrules again."),
            (~is_layout, "FAILED: a check does not hold, so ksrules would not show these figures. See Checks."),
        ):
            if len(own := rows.arg_true()):
                case = (f"SUM({failures.ranges(own[:1], own[-1:])[0]})>0", words)
                cases.insert(len(cases) - (not book.pasted), case)
    formula = f'"{as_run}"'
    for test, words in reversed(cases):
        formula = f'IF({test},"{words}",{formula})'
    return formula, as_run


def _no_gaps(book: Book) -> Iterator[Test]:
    for page in (page for page in book.pages if not page.order and len(page)):
        first, last = page.columns[page.labels], page.columns[-1]
        cells = f"{page.prefix}{letters(first.at)}{page.top + 1}:{letters(last.at)}{page.top + len(page)}"
        yield Test("check", "no missing value reaches the report", "", first, f"SUMPRODUCT(--ISERROR({cells}))")


def _checks(book: Book, tests: Sequence[Test]) -> Column:
    labels = {
        "kind": [_KINDS[test.kind] for test in tests],
        "what": [test.message for test in tests],
        "written at": [file_name(test.place) for test in tests],
        "worked out in": [f"{test.column.page.name}, column {letters(test.column.at)}" for test in tests],
    }
    note = "Each follows the inputs. Warnings are left out, as are checks that no input here can break."
    page = book.page(
        "Checks", "Checks", note, {name: pl.Series(texts) for name, texts in labels.items()}, len(tests), 8
    )
    formulas = pl.Series([test.failures or f"IFERROR(SUM({test.column.whole}),1)" for test in tests])
    return page.add("failures", pl.repeat(0.0, len(tests), eager=True), formulas, "check", is_ratio=False)


def _changes(book: Book) -> str:
    inputs = [column for page in book.pages if len(page) for column in page.columns if column.role == "input"]
    if not inputs:
        return "FALSE"
    labels = {
        "sheet": pl.Series([each.page.name for each in inputs]),
        "column": pl.Series([each.name for each in inputs]),
    }
    note = "A checksum of each column of inputs, to show where a figure has been changed since the run."
    page = book.page("Changes", "Changes to the inputs", note, labels, len(inputs), 9)
    terms = [each.values * (numbered(len(each.page)) + each.page.top + 1).sqrt() + 1 for each in inputs]
    sums = pl.Series([each.sum() for each in terms], dtype=pl.Float64)
    then = page.fixed("in the run", sums)
    formulas = pl.Series([_checksum(each) for each in inputs])
    now = page.add("now", sums, formulas, is_ratio=False)
    noise = pl.Series([f"{1e-13 * max(float(each.abs().sum()), 1):.0E}" for each in terms])
    differs = "IF(IFERROR(ABS(" + now.here + "-" + then.here + ")<=" + noise + ",FALSE),0,1)"
    return f"SUM({page.add('changed', sums * 0, differs, 'check', '1 if so', is_ratio=False).whole})>0"


def _checksum(column: Column) -> str:
    cells = column.whole
    if len(column.page) == 1:  # Excel's SUMPRODUCT refuses a single cell that is blank
        return f"SUM({cells})*SQRT({column.page.top + 1})+COUNT({cells})"
    return f"SUMPRODUCT({cells},SQRT(ROW({cells})))+COUNT({cells})"
