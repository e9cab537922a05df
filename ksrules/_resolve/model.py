"""The compiled rules: typed formulas, and the things that they belong to."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ksrules._parse import tree
from ksrules._parse.source import Source, Span

T = TypeVar("T")
SEGMENT = "segment"
SCOPE = ("account", "period")
AGGREGATES = ("sum", "count", "lowest", "highest")
Unit = tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class Type:
    """`kind` is number, text, truth, list, date or any. A `loose` number is a literal, which can take on a unit."""

    kind: str
    unit: Unit = ()
    loose: bool = False

    def __str__(self) -> str:
        if self.kind != "number":
            return {"truth": "a condition"}.get(self.kind, f"a {self.kind}")
        above = "*".join(name for name, power in self.unit for _ in range(power))
        below = "".join(f"/{name}" for name, power in self.unit for _ in range(-power))
        return (above or "1") + below if self.unit else "ratio"


NUMBER, TEXT, TRUTH, LIST, DATE, ANY = map(Type, ("number", "text", "truth", "list", "date", "any"))
LITERAL = Type("number", loose=True)


@dataclass(frozen=True)
class Grain:
    """What a value varies by within one account and period: the rows of `table`, or else `keys`.

    `needs` are keys that the formula reads, which whatever it is combined with must supply.
    """

    table: Table | None = None
    keys: frozenset[str] = frozenset()
    needs: frozenset[str] = field(default=frozenset(), compare=False)

    def __str__(self) -> str:
        if self.table:
            return f"row of `{self.table.name}`"
        return ", ".join(sorted(self.keys or self.needs)) or "period"


@dataclass(eq=False, repr=False)
class Node:
    """One step of a formula.

    `op` and what `ref` holds for it:
      const: the value; param: a Param; rule: a Rule; key: its name;
      cell: a Field, as it stands in the file; has: a Field or Table, true if the user gave it;
      rows: a Table, 1 for each of its rows;
      + (any number of args), neg, *, /, comparisons, and, or, not, in, if, as;
      close: == within the tolerance in `ref` (None for the default);
      abs, min, max, present, or_else, item, size, pair, rank, previous, days_since, period_days;
      fail: a (Message, hint) pair; plugin: the function's name;
      sum, count, lowest, highest: args are the value, the condition, then a formula for each key in `ref`;
      index: the list is the arg, and `ref` has the one key.

    An `additive` formula is linear in effects. Where those vary by different keys, it has no one grain, and
    only its `pieces`, one for each grain, can be evaluated.
    """

    op: str
    args: tuple[Node, ...]
    type: Type
    grain: Grain
    span: Span
    ref: Any = None
    additive: bool = False
    reads_effects: bool = False
    pieces: tuple[Node, ...] = ()
    # Whether it has nothing to say for a key that its sums lack. `1 - sum(x where c by k)` has: it is 1 there.
    vanishes: bool = True

    @property
    def parts(self) -> tuple[Node, ...]:
        return self.pieces or (self,)

    @property
    def inputs(self) -> tuple[Node, ...]:
        """What the value is computed from, looking through a rule's name to its formula."""
        return (self.ref.formula,) if self.op == "rule" else self.args


@dataclass(frozen=True)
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


@dataclass(eq=False, repr=False)
class Check:
    """`kind` is check, require or warn. `failures` counts the places where the condition is false."""

    kind: str
    message: Message
    hint: str
    doc: str
    condition: Node
    failures: Node
    span: Span


@dataclass(eq=False, repr=False)
class Method:
    label: str
    span: Span
    portfolio: Node | None
    benchmark: Node | None
    capital: Node | None
    linking: Node
    total: Node | None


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

    @property
    def root(self) -> Module:
        return self.modules[-1]

    @property
    def hides_total(self) -> bool:
        """Whether `total` in the root file is another effect than the one that the method checks."""
        total = self.method.total if self.method else None
        return total is not None and self.root.names.get("total", [total.ref]) != [total.ref]

    @property
    def params(self) -> list[Param]:
        return [symbol for module in self.modules for symbol in module.own.values() if isinstance(symbol, Param)]

    @property
    def checks(self) -> list[Check]:
        return [check for module in self.modules for check in module.checks]


def postorder(roots: Iterable[T], children: Callable[[T], Iterable[T]]) -> Iterator[T]:
    """Each thing once, after its children. Not recursive, since chains of rules can be thousands long."""
    seen: set[T] = set()
    stack: list[tuple[T | None, Iterator[T]]] = [(None, iter(roots))]
    while stack:
        parent, pending = stack[-1]
        child = next((each for each in pending if each not in seen), None)
        if child is not None:
            seen.add(child)
            stack.append((child, iter(children(child))))
            continue
        stack.pop()
        if parent is not None:
            yield parent


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Every node that the roots are computed from, through the rules that they name."""
    return postorder(roots, lambda node: node.inputs)
