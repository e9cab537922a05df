"""The compiled rules: the things that typed formulas belong to."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from ksrules._frozen import frozen
from ksrules._operations.aggregates import Sum
from ksrules._operations.names import RuleRef
from ksrules._operations.node import Node
from ksrules._operations.shapes import Type
from ksrules._parse import tree
from ksrules._parse.source import Source, Span

# Ends the name of a shipped column whose own a user's file has taken. To the shipped formulas it is never given.
DISPLACED = " (shipped)"


@frozen
class Message:
    """A text with `{name}` placeholders, and the formula that fills each."""

    text: str
    values: tuple[tuple[str, Node], ...] = ()


@dataclass(eq=False, repr=False)
class Param:
    name: str
    label: str
    doc: str
    default: tree.Value
    choices: tuple[str, ...]
    span: Span
    module: Module


@dataclass(eq=False, repr=False)
class Rule:
    """A `let`, an `effect`, or a `field`: a column of numbers or dates with its defaults applied."""

    name: str
    kind: str
    label: str
    doc: str
    span: Span
    module: Module
    public: bool = True
    formula: Node = field(init=False)
    reference: Node = field(init=False)
    terms: tuple[tuple[int, Node], ...] = ()
    # Not public, but seen by the files that use this one directly.
    internal: bool = False


@dataclass(eq=False, repr=False)
class Definition:
    """A function or a set of checks. `reads` are the rules and parameters that its body names."""

    name: str
    span: Span
    module: Module
    syntax: tree.Define
    reads: list[Rule | Param] = field(default_factory=list)


@dataclass(eq=False, repr=False)
class Field:
    """`kind` is ratio, number, text, code or date. A text's defaults are literals; a number's are in its rule."""

    name: str
    table: Table
    kind: str
    type: Type
    syntax: tree.Field
    rule: Rule | None = None
    if_absent: str | None = None
    if_empty: str | None = None
    stand_ins: tuple[str, ...] = ()

    @property
    def required(self) -> bool:
        return not self.syntax.optional and (self.syntax.if_absent is None or bool(self.stand_ins))


@dataclass(eq=False, repr=False)
class Table:
    name: str
    label: str
    optional: bool
    key: tuple[str, ...] | None
    distinct: tuple[str, ...]
    span: Span
    fields: dict[str, Field] = field(default_factory=dict)
    # Lacking a column to group by, rows are shared out over another table's: by what weight, within which keys.
    spread: tuple[Node, tuple[str, ...]] | None = None
    # The date column of a table of events. Its key is then ENTRY, which tells every row apart.
    dated: str | None = None
    # Its date, key and figure, if it may come with dates and keys along the two sides.
    wide: tuple[str, ...] = ()


@dataclass(eq=False, repr=False)
class Check:
    """`kind` is check, require or warn. `failures` counts the places where the condition is false."""

    kind: str
    message: Message
    hint: str
    doc: str
    condition: Node
    failures: Sum
    span: Span


@dataclass(eq=False, repr=False)
class Made:
    """A column of a made table. It is empty where `where` is false."""

    name: str
    formula: Node
    where: Node
    doc: str
    span: Span


@dataclass(eq=False, repr=False)
class Make:
    """Rows for the table `name`: one for each row of `source`, or else for each value of the keys `by`."""

    name: str
    optional: bool
    source: Table | None
    by: tuple[str, ...]
    where: Node
    columns: list[Made]
    checks: list[Check]
    doc: str
    span: Span

    @property
    def formulas(self) -> list[Node]:
        return [self.where, *(node for column in self.columns for node in (column.formula, column.where))]


@dataclass(eq=False, repr=False)
class Stage:
    """What is worked out before the method: tables to make, and the checks on what they are made from."""

    makes: list[Make] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)


@dataclass(eq=False, repr=False)
class Method:
    label: str
    span: Span
    portfolio: Node | None
    benchmark: Node | None
    capital: Node | None
    linking: Node
    total: Node | None
    # Where this holds, the period has no return and is left out.
    empty: Node | None = None


@dataclass(eq=False, repr=False)
class Column:
    name: str
    kind: str
    label: str
    heading: str
    doc: str
    formula: Node
    span: Span
    weight: Node | None = None
    # Declared as a `remainder`: a `column` that pages for people leave out when it is 0 throughout.
    hide_zero: bool = False
    # For a `held_return`: where a weight is too doubtful to divide by, and what to say of it.
    doubt: tuple[Node, str] | None = None


@dataclass(frozen=True)
class Defaults:
    """A report's own values for options. `detail` keys list the rows within a segment, and are no part of it."""

    sort: str | None = None
    top: int = 0
    windows: tuple[str, ...] = ()
    annualise: bool = False
    detail: tuple[str, ...] = ()
    # Whether that holds even for an explicit --segment.
    is_detail_fixed: bool = False


@dataclass(eq=False, repr=False)
class Report:
    name: str
    label: str
    doc: str
    span: Span
    columns: tuple[Column, ...]
    by: tuple[str, ...] = ()
    where: Node | None = None
    explains: Node | None = None
    units: str = "percent"
    across: str | None = None
    across_order: Node | None = None
    across_last: str = ""
    defaults: Defaults = Defaults()

    @property
    def has_after(self) -> bool:
        return any(column.kind == "after" for column in self.columns)

    @property
    def is_whole(self) -> bool:
        """Whether every figure is of the whole portfolio, so that there is only a total row."""
        formulas = [node for column in self.columns for node in (column.formula, column.weight) if node]
        return all(not part.grain.table and not part.grain.keys for node in formulas for part in node.parts)

    @property
    def is_listing(self) -> bool:
        return self.columns[0].kind == "value"


@dataclass(eq=False, repr=False)
class Module:
    """One rule file. `names` holds what a bare name can mean there; more than one meaning is ambiguous."""

    name: str
    file: tree.File
    uses: list[tuple[tree.Use, Module]] = field(default_factory=list)
    own: dict[str, Rule | Param] = field(default_factory=dict)
    names: dict[str, list[Rule | Param]] = field(default_factory=dict)
    aliases: dict[str, Module] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    reports: dict[str, Report] = field(default_factory=dict)
    method: Method | None = None
    definitions: dict[str, Definition] = field(default_factory=dict)
    # The rules that calls of its definitions gave.
    calls: list[Rule] = field(default_factory=list)
    makes: list[Make] = field(default_factory=list)

    @property
    def source(self) -> Source:
        return self.file.source

    def exported(self, name: str) -> list[Rule | Param]:
        return [symbol for symbol in self.names.get(name, []) if isinstance(symbol, Param) or symbol.public]

    def offered(self, name: str) -> list[Rule | Param]:
        """What the name can mean in a file that uses this one directly."""
        own = self.own.get(name)
        return [own] if isinstance(own, Rule) and own.internal else self.exported(name)


@dataclass(eq=False, repr=False)
class Program:
    """A rule file with all that it uses. `modules` has used files first."""

    modules: list[Module]
    tables: dict[str, Table]
    fixed: dict[Param, tuple[tree.Value, Span]]
    method: Method | None
    # The root's own reports, or else those it inherits; then the others that --report can name.
    reports: dict[str, Report]
    other_reports: dict[str, Report]
    stages: list[Stage] = field(default_factory=list)
    # The tables that only the stages read. They are not among `tables`.
    feeders: dict[str, Table] = field(default_factory=dict)

    @property
    def root(self) -> Module:
        return self.modules[-1]

    @property
    def hides_total(self) -> bool:
        """Whether `total` in the root file is another effect than the one that the method checks."""
        total = self.method.total if self.method else None
        return total is not None and self.root.names.get("total", [total.symbol]) != [total.symbol]

    @property
    def params(self) -> list[Param]:
        return [symbol for module in self.modules for symbol in module.own.values() if isinstance(symbol, Param)]

    @property
    def checks(self) -> list[Check]:
        """Those of the method, without those of the stages before it."""
        staged = {check for stage in self.stages for check in stage.checks}
        return [check for module in self.modules for check in module.checks if check not in staged]

    @property
    def declared(self) -> dict[str, Table]:
        return self.tables | self.feeders

    @property
    def makes(self) -> list[Make]:
        return [make for stage in self.stages for make in stage.makes]


def define(rule: Rule, formula: Node) -> None:
    """Give a rule its formula, and make the node by which other formulas refer to it."""
    is_effect = rule.kind == "effect"

    def refer(to: Rule, pieces: tuple[Node, ...] = ()) -> Node:
        kind = replace(formula.type, loose=False) if is_effect else formula.type
        additive, reads_effects = is_effect or formula.additive, is_effect or formula.reads_effects
        vanishes = is_effect or to.formula.vanishes
        return RuleRef(
            (),
            kind,
            to.formula.grain,
            rule.span,
            to,
            additive=additive,
            reads_effects=reads_effects,
            pieces=pieces,
            vanishes=vanishes,
        )

    rule.formula = formula
    parts = [Rule(rule.name, rule.kind, rule.label, rule.doc, rule.span, rule.module) for _ in formula.pieces]
    for part, piece in zip(parts, formula.pieces, strict=True):
        part.formula = piece
        part.reference = refer(part)
    rule.reference = refer(rule, tuple(part.reference for part in parts))
