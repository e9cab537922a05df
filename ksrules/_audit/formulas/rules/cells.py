"""Spells formulas for the rows of one page. Each operation gives its own spelling, in `in_excel`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import polars as pl

from ksrules._audit.formulas.pages import Column, Page
from ksrules._audit.formulas.ranges import only, spanned
from ksrules._audit.formulas.rules import sums
from ksrules._audit.formulas.rules.reaching import Reach
from ksrules._audit.formulas.text import MISSING, Slots, bracketed, literal
from ksrules._evaluate.host import Host
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.names import Cell, Key, ParamRef, RuleRef
from ksrules._operations.node import Leaf, Node, show
from ksrules._operations.shapes import Grain

if TYPE_CHECKING:
    from ksrules._audit.formulas.rules.workings import Workings

# A part of a formula that is longer gets a column of its own. That also keeps nesting under Excel's 64 levels.
_LONGEST_PART = 240
_LONGEST_SUM = 2000


class Cells:
    """`host` has a row for each of the page's: the same ones, or others that they read, such as a period earlier.

    A missing value is an error value, since that spreads through formulas as a blank does not.
    """

    def __init__(self, workings: Workings, page: Page, host: Host, aside: str = "") -> None:
        self.workings, self.page, self.host, self._aside = workings, page, host, aside
        self.evaluator, self.folder, self.slots = workings.evaluator, workings.folder, Slots(len(page))
        self.reach = Reach(self)
        self._columns: dict[object, Column] = {}

    # What an operation may ask

    def __call__(self, node: Node, binding: int = 0) -> str:
        """An operand, in brackets if it binds less tightly than the number."""
        node = self._source(node)
        is_named_number = isinstance(node, RuleRef) and node.grain == Grain() and node.type.kind == "number"
        if self.folder.is_known(node) and not is_named_number:
            return bracketed(self.text(self.folder.value(node)), binding)
        if isinstance(node, ParamRef):
            return self.slots.slot(self.workings.parameters[node.param])
        if isinstance(node, RuleRef) or (node.is_leaf and not self._is_spelt_in_place(node)):
            return self._named(node)
        text = self._spelt(node)
        if text is None or self.slots.length(text) > _LONGEST_PART:
            return self.slots.slot(self.column(node, text).here)
        return bracketed(text, binding)

    def text(self, value: object) -> str:
        return self.slots.slot(literal(value)) if isinstance(value, str) else literal(value)

    def typed(self, node: Node) -> str | None:
        """The input cell that an operand is, which may be blank. None if it is anything else."""
        column = self.workings.inputs.cells.get((self, node.field)) if isinstance(node, Cell) else None
        return self.slots.slot(column.here) if column else None

    def is_sure(self, node: Node) -> bool:
        """Whether it has a value whatever the inputs are."""
        return self.workings.is_sure(node, self.host.table)

    def chain(self, terms: Sequence[Node]) -> str:
        """Their sum. One too long for a cell runs on through columns."""
        text = ""
        for at, term in enumerate(terms):
            if self.slots.length(text) > _LONGEST_SUM:
                values = sum((self.value(each) for each in terms[1:at]), self.value(terms[0]))
                text = self.slots.slot(self.page.add("", values, self.slots.filled(text), rule="The sum so far").here)
            if (spelt := self(term, 6)) != "0":
                text += spelt if not text or spelt.startswith("-") else f"+{spelt}"
        return text or "0"

    def gathered(self, aggregate: Aggregate, function: str) -> str | None:
        return sums.spelt(self, aggregate, function)

    def elsewhere(self, node: Node, host: Host, there: pl.Series, aside: str) -> str:
        """Its value on other rows, one for each of these. It is missing where they are not `there`."""
        view = Cells(self.workings, self.page, host, aside)
        return self.slots.slot(only(view.slots.filled(view(node, 8)), there).fill_null(MISSING))

    def in_period(self, node: Node, formula: str, values: pl.Series, rule: str) -> tuple[str, str]:
        """A working on the rows of a leaf: this row's cell, and the range of its period, where other rows are blank."""
        own = self._own_rows(node)
        column = self.page.add("", only(values, own), only(self.slots.filled(formula), own), rule=rule)
        return self.slots.slot(column.here), self.slots.slot(spanned(column, self.host.when, self.host.when, self.page))

    def value(self, node: Node) -> pl.Series:
        return self.evaluator.value(node, self.host)

    # Columns

    def serves(self, node: Node) -> bool:
        """Whether these rows have the keys that it reads."""
        return node.grain.needs <= set(self.host.keys)

    def column(self, node: Node, spelt: str | None = None) -> Column:
        """The column that holds it on this page."""
        if node.identity not in self._columns:
            self._columns[node.identity] = self._column(node, spelt)
        return self._columns[node.identity]

    def beneath(self, node: Node) -> Column:
        """Its column; or that of the rule which it comes to."""
        return self.held(node, self(node)) or self.column(node)

    def held(self, node: Node, spelt: str) -> Column | None:
        """The column of this page that a formula merely names."""
        column = self._columns.get(self._source(node).identity)
        return column if column and self.slots.filled(spelt).equals(column.here) else None

    def _column(self, node: Node, spelt: str | None) -> Column:
        rule = node.rule if isinstance(node, RuleRef) else None
        formula, values = self._source(rule.formula) if rule else node, self.value(node)
        name = rule.name if rule else node.name if isinstance(node, Key) else ""
        label, words = rule.label if rule else "", show(rule.formula if rule else node)
        if rule and rule.kind == "field":
            label = "As the rules read it"
        label = " ".join(filter(None, [label, self._aside]))
        is_ratio = not node.type.unit and not formula.is_count
        if spelt is None:
            is_plain = not (formula.is_leaf or isinstance(formula, RuleRef | ParamRef) or self.folder.is_known(formula))
            spelt = self._spelt(formula) if is_plain or not rule or self._is_spelt_in_place(formula) else self(formula)
        if spelt is None and not self.workings.is_live(node):
            if not values.null_count():
                return self.page.fixed(name or words, values, label, words if rule else "")
            errors = only(self.slots.filled(MISSING), values.is_null())
            return self.page.add(name or words, values, errors, "fixed", label, is_ratio=False)
        if spelt is None:
            is_sum = isinstance(formula, Aggregate)
            why = f"no formula here comes to {formula.brief}" if is_sum else f"{formula.brief} has no formula in Excel"
            return self.workings.book.paste(self.page, name, values, why, label, words, is_ratio)
        formulas = self.slots.filled(spelt)
        if node.is_leaf:
            formulas = only(formulas, self._own_rows(node)).fill_null(literal(node.absent_as))
        return self.page.add(name, values, formulas, "rule", label, words, is_ratio)

    def _spelt(self, node: Node) -> str | None:
        if cell := self.typed(node):
            return f"IF(ISNUMBER({cell}),{cell},{MISSING})"
        return node.in_excel(self, self.folder.operands(node))

    def _source(self, node: Node) -> Node:
        """What is left of it once the settled choices are made."""
        while node.passes_on and not isinstance(node, RuleRef) and len(args := self.workings.operands(node)) == 1:
            node = args[0]
        return node

    def _is_spelt_in_place(self, node: Node) -> bool:
        if isinstance(node, Cell):
            return (self, node.field) in self.workings.inputs.cells
        return isinstance(node, Aggregate) and self.workings.home(node) in (self, None)

    def _own_rows(self, node: Node) -> pl.Series:
        return self.evaluator.look_up(node, self.host)[1].is_not_null()

    def _named(self, node: Node) -> str:
        """A rule or a leaf stands on the page of its own grain, if every row here can read it there."""
        is_own = node.grain.table and node.grain.table is self.host.table and not node.reads_other_rows
        if is_own or (isinstance(node, Leaf) and node.is_at_home(self.host)):
            return self.slots.slot(self.column(node).here)
        home, absent = self.workings.home(node), literal(node.absent_as)
        if home is self:
            return self.slots.slot(self.column(node).here)
        if home is None and node.is_leaf:
            return absent
        if home is not None and (node.is_leaf or home.serves(node)):
            self.evaluator.look_up(node, self.host)  # borrows the keys that these rows lack
            rows = self.host.find(home.host)
            if node.is_leaf or not rows.null_count():
                return self.slots.slot(home.column(node).cells(rows).fill_null(absent))
        return self.slots.slot(self.column(node).here)
