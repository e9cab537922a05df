"""Runs the worked examples in a rule file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ksrules._errors import KsrulesError, Log, Problem, RuleError, counted, suggest
from ksrules._operations.shapes import SCOPE
from ksrules._options import Options
from ksrules._parse import tree
from ksrules._parse.source import Span
from ksrules._read.model import InlineText, column_name
from ksrules._resolve.model import Column, Program, Report, Rule
from ksrules._resolve.parameters import parameter_values

if TYPE_CHECKING:
    from ksrules._link import outcome

TOLERANCE = 1e-9


@dataclass(frozen=True)
class Worked:
    example: tree.Example
    problems: tuple[Problem, ...]

    @property
    def expects(self) -> list[tree.Expect]:
        return [item for item in self.example.items if isinstance(item, tree.Expect)]

    def __str__(self) -> str:
        return "failed" if self.problems else f"passed ({counted(len(self.expects), 'figure')})"


def run_examples(program: Program) -> list[Worked]:
    worked = []
    for example in program.root.file.all(tree.Example):
        try:
            problems = _Run(program, example).mismatches()
        except RuleError as error:
            problems = list(error.problems)
        except KsrulesError as error:
            problems = [example.title.span.problem(f'the example "{example.title.text}" does not run'), *error.problems]
        worked.append(Worked(example, tuple(problems)))
    return worked


def cell_name(expect: tree.Expect) -> str:
    cell = ", ".join(f'{key} = "{value}"' for key, value in expect.cell)
    return expect.name.text + (f"[{cell}]" if cell else "")


class _Run:
    def __init__(self, program: Program, example: tree.Example) -> None:
        self._example, self._program = example, program
        self._expects = [item for item in example.items if isinstance(item, tree.Expect)]
        self._data: list[tuple[str | None, object]] = []
        self._settings: dict[str, tree.Value] = {}
        self._options: dict[str, tree.Word] = {}
        self._by: tuple[str, ...] = ()
        self._results: dict[tuple[tuple[str, ...], bool], outcome.Report] = {}
        said: set[str] = set()
        for item in example.items:
            if not isinstance(item, tree.Expect):
                what, span = self._take(item)
                if what in said:
                    raise RuleError(span.problem(f"this example already has `{what}`", "remove one"))
                said.add(what)
        title = example.title
        if not self._expects:
            raise RuleError(
                title.span.problem("this example expects nothing", "add a line such as `expect total = 1%`")
            )
        if not self._data:
            raise RuleError(title.span.problem("this example has no data", 'add `table NAME """..."""` with CSV rows'))
        from ksrules._run.segments import levelled

        report = self._chosen_report()
        self._scope = (*SCOPE, "window") if report.defaults.windows else SCOPE
        keys = tuple(dict.fromkeys(key for expect in self._expects for key in self._group_keys(expect)))
        own = tuple(map(column_name, report.by))
        self._by = self._by or (own if set(keys) <= set(own) else keys)
        self._program = levelled(program, [report], Options(by=self._by, set=self._settings))
        self._report = self._with_effects(self._chosen_report())

    def mismatches(self) -> list[Problem]:
        problems: list[Problem] = []
        for expect in self._expects:
            try:
                self._compare(expect)
            except RuleError as error:
                problems += error.problems
        return problems

    def _take(self, item: tree.By | tree.Set | tree.Option | tree.Given) -> tuple[str, Span]:
        if isinstance(item, tree.By):
            self._by = tuple(column_name(word.text) for word in item.names)
            return "by", item.span
        if isinstance(item, tree.Option):
            self._options[item.keyword] = item.value
            return item.keyword, item.span
        if isinstance(item, tree.Set):
            self._settings[item.name.text] = item.value.value
            try:
                parameter_values(self._program, self._settings)
            except KsrulesError as error:
                problem = error.problems[0]
                raise RuleError(
                    item.name.span.problem(problem.message.replace("--set", "`set`"), problem.hint)
                ) from None
            return f"set {item.name.text}", item.name.span
        span = item.rows.span
        self._data.append((item.table.text, InlineText(span.source.label, item.rows.text, span.line)))
        return f"table {item.table.text}", item.table.span

    def _chosen_report(self) -> Report:
        program, word = self._program, self._options.get("report")
        reports = {**program.other_reports, **program.reports}
        if word is None:
            return next(iter(program.reports.values()), Report("example", "", "", self._example.title.span, ()))
        if word.text not in reports:
            raise RuleError(
                word.span.problem(f"there is no report `{word.text}`", suggest(word.text, reports, "known"))
            )
        return reports[word.text]

    def _with_effects(self, report: Report) -> Report:
        """An effect that is expected but not shown becomes a subtotal, which changes no other column."""
        columns = {column.name: column for column in report.columns}
        can_add = not (columns and report.is_listing)
        visible = (found[0] for found in self._program.root.names.values() if len(found) == 1)
        effects = {rule.name: rule for rule in visible if isinstance(rule, Rule) and rule.kind == "effect" and can_add}
        for name, span in (expect.name for expect in self._expects):
            if name in columns or name == "residual":
                continue
            if name not in effects:
                hint = suggest(name, [*columns, *effects], "an example can expect")
                raise RuleError(span.problem(f"`{name}` is not a column of the report, nor an effect", hint))
            columns[name] = Column(name, "subtotal", name, "", "", effects[name].reference, span)
        return replace(report, columns=tuple(columns.values()))

    def _result(self, expect: tree.Expect) -> outcome.Report:
        from ksrules._run.job import execute

        keys, by_period = self._group_keys(expect), any(column_name(key) == "period" for key, _ in expect.cell)
        # A cell that is no row of the example's own grouping is grouped anew, over the same segments.
        by = self._by if set(keys) == set(self._by[: len(keys)]) else keys
        if (by, by_period) not in self._results:
            link = self._options.get("link")
            options = Options(
                by=by,
                segment=() if by == self._by else self._by,
                link=link.text if link else None,
                set=self._settings,
                every="period" if by_period else None,
            )
            program = replace(self._program, reports={self._report.name: self._report})
            self._results[by, by_period] = execute(program, self._data, options, Log()).reports[0]
        return self._results[by, by_period]

    def _compare(self, expect: tree.Expect) -> None:
        result, (name, span) = self._result(expect), expect.name
        cell = {column_name(key): value for key, value in expect.cell}
        level = [row for row in result.table.iter_rows(named=True) if row["level"] == len(self._group_keys(expect))]
        rows = [row for row in level if all(str(row.get(k)).lower() == value.lower() for k, value in cell.items())]
        if not rows:
            there = [", ".join(str(row.get(key)) for key in cell) for row in level]
            hint = suggest(", ".join(cell.values()), there, "the rows") if cell else "name a row in brackets"
            raise RuleError(span.problem(f"the result has no row for `{cell_name(expect)}`", hint))
        if len(rows) > 1:
            lacking = " and ".join(f"`{key}`" for key in self._scope if key in rows[0] and key not in cell)
            raise RuleError(span.problem(f"{len(rows)} rows fit `{cell_name(expect)}`", f"name the {lacking} too"))
        found, within = rows[0].get(name), TOLERANCE if expect.within is None else expect.within
        if found is None or not abs(found - expect.value) <= within:
            shown = "empty" if found is None else f"{found:.12g}"
            message = f'in the example "{self._example.title.text}", `{cell_name(expect)}` is {shown}'
            hint = "it has no value in this row" if found is None else f"off by {found - expect.value:+.3g}"
            raise RuleError(span.problem(f"{message}, not {expect.value:.12g}", hint))

    def _group_keys(self, expect: tree.Expect) -> tuple[str, ...]:
        return tuple(name for key, _ in expect.cell if (name := column_name(key)) not in self._scope)
