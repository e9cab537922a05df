"""Where each rule stands: a page for each table, for each set of keys, and for the periods."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import polars as pl

from ksrules._audit.formulas.pages import Book, Column, Page
from ksrules._audit.formulas.rules.cells import Cells
from ksrules._audit.formulas.rules.inputs import Inputs
from ksrules._audit.formulas.rules.sums import guard_if_empty
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.folding import Folder
from ksrules._evaluate.host import WHEN, Host
from ksrules._link.spans import each_period
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.names import Cell, Key, ParamRef, RuleRef
from ksrules._operations.node import VARIES, Missing, Node, RowWise, postorder
from ksrules._resolve.model import Param, Table


class Workings:
    """The rules as one evaluator works them out. Only `parameters` can be changed; the others are folded away."""

    def __init__(
        self,
        book: Book,
        evaluator: Evaluator,
        roots: Sequence[Node],
        by: Sequence[str],
        parameters: Mapping[Param, str],
    ) -> None:
        self.book, self.evaluator, self.parameters, self._by = book, evaluator, parameters, by
        settled = {param: VARIES if param in parameters else v for param, v in evaluator.folder.parameters.items()}
        self.folder = Folder(settled, evaluator.folder.tables, evaluator.folder.in_money)
        self.inputs = Inputs(self)
        self.columns: dict[tuple[object, ...], Column] = {}
        self.curves: dict[tuple[object, ...], tuple[Column, Column, Column]] = {}
        self._live: dict[Node, bool] = {}
        self._sure: dict[Node, bool] = {}
        self._pages: dict[frozenset[str], Cells] = {}
        self._rows: dict[frozenset[str], dict[Host, None]] = {}
        for node in self._needed(roots):
            hosts = [evaluator.home(node)] if node.grain.keys and not self.folder.is_known(node) else []
            if isinstance(node, Aggregate) and node.over.keys:
                hosts.append(evaluator.members(node).host)
            for host in hosts:
                self._rows.setdefault(frozenset(host.identity), {})[host] = None

    def lay_out(self, roots: Sequence[Node]) -> None:
        """Each rule after those that it reads, so that a page reads from left to right and nothing recurses deeply."""
        for node in self._needed(roots):
            home = self.home(node) if isinstance(node, RuleRef) and not self.folder.is_known(node) else None
            if home and home.serves(node):
                home.column(node)
            if isinstance(node, Aggregate):
                guard_if_empty(self, node)

    def home(self, node: Node) -> Cells | None:
        """The page of a formula's own grain. None if it has no rows there."""
        if node.grain.table:
            return self.inputs.rows(node.grain.table)
        host = self.evaluator.home(node)
        return self.page_of(host) if len(host) else None

    def page_of(self, host: Host) -> Cells:
        """Sums by the same keys share a page, which has every row that any of them has."""
        keys = frozenset(host.identity)
        if keys not in self._pages:
            names = self.ordered(keys)
            if names:
                frames = [each.frame.select(WHEN, *names) for each in (host, *self._rows.get(keys, ()))]
                labelled = self.evaluator.tables.labelled(Host(pl.concat(frames).unique(), names, names))
                shown = self.ordered([key for key in labelled.keys if key in (*names, *self._by)])
                rows = Host(labelled.frame.select(WHEN, *shown).sort(WHEN, *shown), names, names)
            else:
                rows, shown = self.evaluator.calendar.host, names
            what = ", ".join(names) or "period"
            note = f"A column for each rule that varies by {what}. A formula reads to its left, or on another sheet."
            page = self.page(f"By {what}", f"Rules by {what}", note, rows, shown, 3 - len(names) / 100)
            self._pages[keys] = Cells(self, page, rows)
        return self._pages[keys]

    def own_page(self, host: Host) -> Cells:
        """For rows that are not those of any sum, such as a key in every period."""
        what = ", ".join(host.identity) or "period"
        note = "Every period has a row here, so that values can be carried from each to the next."
        page = self.page(f"Through time by {what}", f"Through time, by {what}", note, host, host.identity, 3.5)
        return Cells(self, page, host)

    def page(self, name: str, title: str, note: str, host: Host, keys: Sequence[str], order: float) -> Page:
        labels = self.scope(host.when) | {key: host.frame[key] for key in keys}
        return self.book.page(name, title, note, labels, len(host), order)

    def scope(self, when: pl.Series) -> dict[str, pl.Series]:
        """The account and period of some rows, as the user knows them."""
        return {column.name: column.gather(when) for column in self._scope}

    def ordered(self, keys: Collection[str]) -> tuple[str, ...]:
        """So that the rows of a group tend to lie together: keys that the rules sum away come first."""
        return (*sorted(set(keys) - set(self._by)), *(key for key in self._by if key in keys))

    def is_live(self, node: Node) -> bool:
        """Whether a change to an input cell can reach it."""
        if node not in self._live:
            for each in postorder([node], lambda parent: [] if parent in self._live else self.operands(parent)):
                if each not in self._live:
                    self._live[each] = self._is_input(each) or any(self._live[arg] for arg in self.operands(each))
        return self._live[node]

    def is_sure(self, node: Node, table: Table | None) -> bool:
        """Whether it has a value whatever the inputs are, as read from the rows of that table, or from other keys."""
        for each in postorder([node], lambda parent: () if parent in self._sure else self.operands(parent)):
            if self.folder.is_known(each):
                self._sure[each] = self.folder.value(each) is not None
            elif each not in self._sure:
                own = (each.over if isinstance(each, Aggregate) else each.grain).table
                operands = [self._is_found(arg, own) for arg in self.operands(each)]
                self._sure[each] = each.missing is Missing.NEVER or isinstance(each, Key) or each.is_sure(operands)
        return self._is_found(node, table)

    def _is_found(self, node: Node, table: Table | None) -> bool:
        return self._sure[node] and (self.folder.is_known(node) or node.grain.table in (None, table))

    def reads_beyond(self, nodes: Sequence[Node], table: Table | None) -> bool:
        """Whether formulas on a table's rows read anything else that can change."""
        reached = postorder(nodes, lambda node: self.operands(node) if node.grain.table is table else ())
        return any(node.grain.table is not table and self.is_live(node) for node in reached)

    def operands(self, node: Node) -> Sequence[Node]:
        """All that it is worked out from, once the settled choices are made."""
        if self.folder.is_known(node):
            return ()
        return self.folder.operands(node) if isinstance(node, RowWise) else node.inputs

    def _is_input(self, node: Node) -> bool:
        if self.folder.is_known(node):
            return False
        if isinstance(node, Aggregate):
            return bool(node.over.table and node.over.table.spread)
        return isinstance(node, ParamRef) or (isinstance(node, Cell) and self.inputs.is_figure(node.field))

    def _needed(self, roots: Sequence[Node]) -> list[Node]:
        def read(node: Node) -> Sequence[Node]:
            return () if node.grain.table and self.inputs.is_big(node.grain.table) else self.operands(node)

        return list(postorder(roots, read))

    @cached_property
    def _scope(self) -> pl.DataFrame:
        spans = each_period(self.evaluator.calendar, self.evaluator.tables.inputs)
        return spans.labels.select(spans.columns)
