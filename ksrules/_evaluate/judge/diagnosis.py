"""Finds out why a value is missing, down to the file, row and column."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from ksrules._errors import SHOWN_OF_A_KIND, Problem
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.host import AT, WHEN, Host
from ksrules._evaluate.tables.passes.rows import MOST_ROWS_SAMPLED
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.logic import Not
from ksrules._operations.lookups import Reaching
from ksrules._operations.missing import Fail, Present
from ksrules._operations.names import Cell, Const, Key, RuleRef, constant
from ksrules._operations.node import Node, postorder
from ksrules._operations.shapes import SCOPE
from ksrules._resolve.model import Message, Rule

_ADD_ROW = "add that row, or spell the key the same way in both tables"
Step = tuple[Node, Host, pl.Series, Rule | None]


class Diagnosis:
    def __init__(self, evaluator: Evaluator, keep_going: bool) -> None:
        self._evaluator, self._calendar, self._inputs = evaluator, evaluator.calendar, evaluator.tables.inputs
        self.sample_size = MOST_ROWS_SAMPLED if keep_going else SHOWN_OF_A_KIND + 1
        self._seen: set[tuple[object, Host]] = set()
        self._said: set[tuple[str, str, str | None]] = set()

    def missing(self, node: Node, host: Host) -> list[Problem]:
        """The causes of a formula's missing values. Those found by an earlier call are not repeated."""
        problems: list[Problem] = []
        pending: list[Step] = [(node, host, self._evaluator.value(node, host).is_null(), None)]
        while pending:
            node, host, rows, _ = step = pending.pop()
            if rows.any() and (node.identity, host) not in self._seen:
                self._seen.add((node.identity, host))
                found = list(self._causes(*step))
                problems += [each for each in found if isinstance(each, Problem)]
                pending += reversed([each for each in found if not isinstance(each, Problem)])
        return problems

    def first_few(self, host: Host, rows: pl.Series) -> Iterator[Mapping[str, Any]]:
        """Each row comes with its number, as AT."""
        found = host.coded.drop(AT, strict=False).with_row_index(AT).filter(rows)
        return self._calendar.first_few(found).iter_rows(named=True)

    def where(self, host: Host, row: Mapping[str, Any]) -> str:
        if host.table and host.table.dated:
            named = [f"{name} {text}" for name, text in self._evaluator.tables.dated.labels(host.table, row).items()]
            return f" ({', '.join(named)})"
        keys = host.identity if not host.table or host.table.key is not None else host.keys
        named = [*self._calendar.describe(row), *(f"{name} {row[name]}" for name in keys if row[name] is not None)]
        return f" ({', '.join(named)})" if named else ""

    def place(self, row: Mapping[str, Any], column: str | None = None) -> str:
        return self._inputs.origins[row["_source"]].place(row["_row"], column) if "_row" in row else ""

    def filled(self, message: Message, host: Host, row: Mapping[str, Any]) -> str:
        text, scope = message.text, self._calendar.labels(row)
        for name, node in message.values:
            if name in SCOPE or node.type.kind == "list":
                value = scope.get(name, "(all)") if name in SCOPE else ", ".join(self._evaluator.folder.value(node))
            elif self._is_finer(node, host):
                value = f"`{name}`"  # it differs among the rows behind this place
            else:
                value = self._evaluator.value(node, host)[row[AT]]
            text = text.replace(f"{{{name}}}", f"{value:.10g}" if isinstance(value, float) else str(value))
        return text

    def _is_finer(self, node: Node, host: Host) -> bool:
        if (table := node.grain.table) and (table.key is None or table.dated):
            return host.table is not table or host.is_reduced
        keys = self._evaluator.home(node).identity
        return any(self._evaluator.tables.groups.labels(host, name) is None for name in keys)

    def _causes(self, node: Node, host: Host, rows: pl.Series, rule: Rule | None) -> Iterator[Problem | Step]:
        evaluator = self._evaluator
        if node.is_leaf and (table := node.grain.table) and table.name not in self._inputs.tables:
            message = f"{node.brief} is needed, but there is no table `{table.name}`"
            yield node.span.problem(message, f"pass {table.name}=FILE")
            return
        if node.is_leaf:
            home, at = evaluator.look_up(node, host)
            if home is not host:
                yield from self._not_found(node, host, rows & at.is_null(), home, rule)
                wanted = pl.int_range(len(home), dtype=pl.UInt32, eager=True).is_in(at.filter(rows).implode())
                yield node, home, wanted & evaluator.value(node, home).is_null(), rule
                return
        if isinstance(node, RuleRef):
            yield node.rule.formula, host, rows, rule if node.rule.kind == "field" else node.rule
        elif isinstance(node, Cell):
            yield from self._empty_cells(node, host, rows, rule)
        elif isinstance(node, Fail):
            for row in self.first_few(host, rows):
                text = self.filled(node.message, host, row)
                place = self.place(row) or self._first_table(rule.formula if rule else node) or str(node.span)
                # A message that quotes its own particulars is said once, however many periods come upon it.
                said = (text, place, self._calendar.account(row[WHEN]))
                if said not in self._said or not node.message.values:
                    self._said.add(said)
                    yield self._problem(Problem(text + self.where(host, row), place, node.hint), node, row)
        elif isinstance(node, Aggregate):
            yield from self._in_members(node, host, rows, rule)
        else:
            for arg, there, taken in node.sources(evaluator, host, rows) if isinstance(node, Reaching) else ():
                if (gaps := taken & evaluator.value(arg, there).is_null()).any():
                    yield arg, there, gaps, rule
                    return
            yield from self._in_operands(node, host, rows, rule)

    def _first_table(self, formula: Node) -> str:
        read = (node.grain.table for node in postorder([formula], lambda node: node.inputs))
        return next((self._inputs.tables[t.name].label for t in read if t and t.name in self._inputs.tables), "")

    def _in_operands(self, node: Node, host: Host, rows: pl.Series, rule: Rule | None) -> Iterator[Problem | Step]:
        unexplained, suspects = rows, node.suspects(self._evaluator, host, rows)
        for arg, gaps in suspects:
            yield arg, host, gaps, rule
            unexplained = unexplained & ~gaps
        for row in self.first_few(host, unexplained):
            if fault := node.fault([self._evaluator.value(arg, host)[row[AT]] for arg, _ in suspects]):
                source = f", at {self.place(row)}" if "_row" in row else ""
                message = f"{_named(rule, node)} {fault[0]}{self.where(host, row)}{source}"
                yield self._problem(node.span.problem(message, fault[1]), node, row)

    def _in_members(self, node: Aggregate, host: Host, rows: pl.Series, rule: Rule | None) -> Iterator[Problem | Step]:
        evaluator = self._evaluator
        members = evaluator.members(node)
        spoilt = members.values.is_null() & rows.gather(members.group).fill_null(False)
        spoilt = spoilt if members.counts is None else spoilt & members.counts
        if not spoilt.any():
            cause, _ = node.fault(())
            for row in self.first_few(host, rows):
                yield self._problem(
                    node.span.problem(f"{_named(rule, node)} {cause}{self.where(host, row)}"), node, row
                )
            return
        table = node.over.table
        for arg in (arg for at, arg in enumerate(node.args) if at == 0 or not isinstance(arg, Key | Const)):
            if table and table.key is None and arg.grain.table is table:
                keep = Not.typed([Present.typed([arg], arg.span)], arg.span)
                groups = members.host.frame.filter(spoilt)
                sample = evaluator.tables.sample(groups, keep, table, evaluator.value, self.sample_size)
                yield arg, sample, evaluator.value(arg, sample).is_null(), rule
                if (
                    not len(sample)
                    and arg is node.args[0]
                    and not evaluator.value(node.args[1], members.host).null_count()
                ):
                    huge = evaluator.tables.sample(groups, constant(True, arg.span), table, evaluator.value, 1, arg)
                    for row in huge.frame.iter_rows(named=True):
                        message = f"{_named(rule, node)} is too large to compute{self.where(huge, row)}"
                        hint = "look for an infinite or huge number in this row"
                        yield self._problem(Problem(message, self.place(row), hint), node, row)
            else:
                yield arg, members.host, spoilt & evaluator.value(arg, members.host).is_null(), rule

    def _not_found(self, node: Node, host: Host, rows: pl.Series, home: Host, rule: Rule | None) -> Iterator[Problem]:
        for row in self.first_few(host, rows):
            keys = ", ".join([*(f"{name} {row[name]}" for name in home.identity), *self._calendar.describe(row)])
            if (keys, home) in self._seen:
                continue
            self._seen.add((keys, home))
            if home.table and not home.is_reduced:
                reader = f", which {self.place(row)} needs" if "_row" in row else self._first_reader(home, row)
                label = self._inputs.tables[home.table.name].label
                problem = Problem(f"`{home.table.name}` has no row for {keys}{reader}", label, _ADD_ROW)
                yield replace(self._problem(problem, node, row), _kind=f"no row in {home.table.name}")
            else:
                yield self._problem(node.span.problem(f"{_named(rule, node)} has no rows for {keys}"), node, row)

    def _first_reader(self, home: Host, row: Mapping[str, Any]) -> str:
        """The first input row that has the key which was looked up."""
        tables = self._evaluator.tables
        for table in tables.rows:
            own = tables.own[table]
            if set(home.identity) <= set(own.keys):
                groups = own.frame.filter(**{name: row[name] for name in (WHEN, *home.identity)})
                if len(groups):
                    every = constant(True, table.span)
                    first = tables.sample(groups, every, table, self._evaluator.value, 1).frame.row(0, named=True)
                    return f", which {self.place(first)} needs"
        return ""

    def _empty_cells(self, node: Cell, host: Host, rows: pl.Series, rule: Rule | None) -> Iterator[Problem]:
        name, given = node.field.name, self._inputs.tables[node.field.table.name]
        if name not in given.columns:
            hint = f"add it, or pass --map {name}=HEADER"
            yield Problem(f"the column `{name}` is needed{_by(rule)}, but is not there", given.label, hint)
            return
        for row in self.first_few(host, rows):
            message = f"`{name}` has no value{self.where(host, row)}"
            hint = "fill it in: it is empty or an error value, and the rules need it here"
            yield self._problem(Problem(message, self.place(row, name), hint), node, row)

    def _problem(self, problem: Problem, node: Node, row: Mapping[str, Any]) -> Problem:
        return replace(problem, account=self._calendar.account(row[WHEN]), _kind=f"{node.span}:{node.span.column}")


def _named(rule: Rule | None, node: Node) -> str:
    return f"`{rule.name}`" if rule else node.brief


def _by(rule: Rule | None) -> str:
    return f" by `{rule.name}`" if rule else ""
