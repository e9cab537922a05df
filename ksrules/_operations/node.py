"""What every operation must say of itself, and the families that say most of it for their members."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from ksrules._operations.shapes import Grain, Type, finest, refuse
from ksrules._parse.source import Span

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw
    import polars as pl

    from ksrules._operations.stages import (
        Atoms,
        Cells,
        Evaluator,
        Folder,
        Formulas,
        Host,
        Lowering,
        Meaning,
        Poly,
        Translator,
    )
    from ksrules._parse import tree
    from ksrules._resolve.model import Param, Rule

T = TypeVar("T")
VARIES: Any = object()
WORDS: dict[str, type[Operation]] = {}
Inner = Callable[["Node", int], str]  # spells an operand, in brackets if it binds less tightly than the number


class Missing(Enum):
    """When an operation has no value."""

    NEVER = auto()
    SPREADS = auto()  # just where an operand has none
    HANDLED = auto()  # at most where an operand has none
    OWN = auto()  # for reasons of its own too, which `fault` words


@dataclass(eq=False, repr=False)
class Node(ABC):
    """One step of a formula.

    An `additive` formula is linear in effects. Where those vary by different keys, it has no one grain, and
    only its `pieces`, one for each grain, can be evaluated.
    """

    args: tuple[Node, ...]
    type: Type
    grain: Grain
    span: Span
    _: KW_ONLY
    additive: bool = False
    reads_effects: bool = False
    pieces: tuple[Node, ...] = ()
    # Whether it has nothing to say for a key that its sums lack. `1 - sum(x where c by k)` has: it is 1 there.
    vanishes: bool = True

    binding: ClassVar[int] = 8
    is_count: ClassVar[bool] = False  # shown as a plain number, not in percent
    passes_on: ClassVar[bool] = False  # left with one operand, it has that one's value
    makes_rows: ClassVar[bool] = False  # its keys are not just those of its operands
    reads_other_rows: ClassVar[bool] = False

    @property
    def parts(self) -> tuple[Node, ...]:
        return self.pieces or (self,)

    @property
    def inputs(self) -> tuple[Node, ...]:
        """What the value is computed from, looking through a rule's name to its formula."""
        return self.args

    @property
    def identity(self) -> object:
        """The same for every mention of one rule or column."""
        return self

    @property
    def subject(self) -> Hashable:
        """What tells it from others with the same operands, in any program."""
        return None

    @property
    def symbol(self) -> Rule | Param | None:
        return None

    @property
    def effect(self) -> Rule | None:
        return None

    @property
    def is_zero(self) -> bool:
        """Whether it is a literal 0."""
        return False

    # Evaluation

    @property
    def is_leaf(self) -> bool:
        """Whether it has rows of its own, which others look up, rather than being worked out on any rows."""
        return False

    @property
    def absent_as(self) -> float | None:
        """A leaf's value for a key that it lacks."""
        return None

    @abstractmethod
    def fold(self, folder: Folder) -> Any:
        """Its value if that is known before any row is read, else VARIES."""

    def operands(self, folder: Folder) -> Sequence[Node]:
        """The inputs that can matter, given what is known."""
        return self.inputs

    def home(self, evaluator: Evaluator, inherited: Callable[[], Host]) -> Host:
        """The keys that it has a value for. `inherited` gives those of its finest inputs."""
        return inherited()

    # Missing values

    @property
    @abstractmethod
    def missing(self) -> Missing: ...

    def suspects(self, evaluator: Evaluator, host: Host, rows: pl.Series) -> list[tuple[Node, pl.Series]]:
        """The operands to blame for these missing rows, each with the rows that it answers for."""
        args = [arg for arg in self.args if arg.type.kind != "list"]
        return [(arg, rows & evaluator.value(arg, host).is_null()) for arg in args]

    def fault(self, operands: Sequence[Any]) -> tuple[str, str] | None:
        """The cause and the remedy, in a row where no operand is to blame."""
        return "is too large to compute", "check the inputs"

    # Algebra

    @abstractmethod
    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly: ...

    def rows(self, translator: Translator, args: Sequence[Meaning]) -> Atoms:
        """The sums that give it rows."""
        if self.makes_rows:
            return frozenset([self.algebra(translator, args)])
        return translator.rows(self.grain, self.inputs, args)

    def hazards(self, translator: Translator, args: Sequence[Meaning], value: Poly) -> Atoms:
        """What can make it missing."""
        inherited = frozenset().union(*(arg.hazards for arg in args))
        if self.missing is Missing.NEVER:
            return frozenset()
        if self.missing is Missing.SPREADS or (self.missing is Missing.HANDLED and not inherited):
            return inherited
        return translator.own_hazard(self, args, value)

    # Spreadsheets

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str | None:
        """Its formula, in which an error value stands for a missing one. With None, its values are pasted."""
        return None

    def is_sure(self, operands: Sequence[bool]) -> bool:
        """Whether it cannot be missing, given which of its operands cannot."""
        return self.missing is not Missing.OWN and all(operands)

    # Words

    @abstractmethod
    def spell(self, inner: Inner) -> str: ...

    def used(self, value: Callable[[Node], Any]) -> Sequence[Node]:
        """The operands that a trace shows for one row. For a choice, the one chosen comes last."""
        return self.args

    @property
    def brief(self) -> str:
        text = show(self)
        return f"`{text}`" if len(text) <= 60 else f"`{text[:57]}...`"


class Opaque(Node):
    """The algebra does not look inside: two are equal only if their operands are."""

    def algebra(self, translator: Translator, args: Sequence[Meaning]) -> Poly:
        return translator.opaque(self, args)


class Operation(Node):
    """A node that a word of the language makes. `class Abs(RowWise, word="abs")` adds the word."""

    word: ClassVar[str]
    arguments: ClassVar[tuple[int, int]] = (1, 1)  # the fewest and the most
    excel: ClassVar[str] = ""  # the spreadsheet function that does the same

    def __init_subclass__(cls, word: str = "") -> None:
        if word:
            cls.word, WORDS[word] = word, cls

    @classmethod
    def compile(cls, call: tree.Call, formulas: Formulas) -> Node:
        if call.where or call.by:
            hint = "these go with sum, count, lowest, highest"
            raise refuse(call.span, f"`{call.function.text}` takes no `where` or `by`", hint)
        return cls.read(call, formulas)

    @classmethod
    def read(cls, call: tree.Call, formulas: Formulas) -> Node:
        return cls.typed(formulas.each(call.arguments), call.span)

    @classmethod
    @abstractmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        """Refuses operands that do not suit it, and works out its type."""

    @classmethod
    def of(cls, args: Sequence[Node], kind: Type, span: Span, **fields: Any) -> Self:
        """At the finest grain of its operands, which are taken to suit it."""
        grain = finest(args, span)
        zeros = [arg.is_zero or (arg.vanishes and (arg.grain == grain or arg.type.kind == "any")) for arg in args]
        fields |= {"reads_effects": any(arg.reads_effects for arg in args)}
        return cls(tuple(args), kind, grain, span, vanishes=not grain.keys or cls.keeps_zero(zeros), **fields)

    @classmethod
    def keeps_zero(cls, zeros: Sequence[bool]) -> bool:
        """Whether it is 0 where the operands so marked are."""
        return False

    def in_excel(self, cells: Cells, args: Sequence[Node]) -> str | None:
        return f"{self.excel}({','.join(map(cells, args))})" if self.excel else None

    def spell(self, inner: Inner) -> str:
        return f"{self.word}({', '.join(inner(arg, 0) for arg in self.args)})"


class RowWise(Operation):
    """Worked out on whichever rows ask for it, on any engine."""

    @abstractmethod
    def lower(self, lowering: Lowering, args: Sequence[Node]) -> nw.Expr:
        """`args` are its `operands`. Null stands for a missing value."""

    def fold(self, folder: Folder) -> Any:
        values = [folder.value(arg) for arg in self.operands(folder)]
        if self.passes_on and len(values) == 1:
            return values[0]
        if self.missing is Missing.SPREADS and any(value is None for value in values):
            return None
        return VARIES if any(value is VARIES for value in values) else folder.lowered(self)


class Leaf(Node):
    """Computed once, on rows of its own."""

    @property
    def is_leaf(self) -> bool:
        return True

    @abstractmethod
    def compute(self, evaluator: Evaluator, host: Host) -> pl.Series: ...

    def is_at_home(self, host: Host) -> bool:
        """Whether it can be computed on these rows as they are."""
        return bool(host.table) and host.table is self.grain.table and not self.reads_other_rows

    def fold(self, folder: Folder) -> Any:
        return VARIES


def show(node: Node, instead: Callable[[Node], str | None] = lambda node: None) -> str:
    """A formula as text, in one standard layout. `instead` may give the text for any node, such as its value."""

    def inner(child: Node, binding: int) -> str:
        if (text := instead(child)) is not None:
            return f"({text})" if text.startswith("-") and binding > 5 else text
        return f"({child.spell(inner)})" if child.binding < binding else child.spell(inner)

    return inner(node, 0)


def show_value(value: tree.Value | bool | None) -> str:
    if isinstance(value, tuple):
        return "[" + ", ".join(map(show_value, value)) + "]"
    if isinstance(value, float):
        return f"{value + 0.0:.12g}"
    return f'"{value}"' if isinstance(value, str) else {None: "missing", True: "true", False: "false"}[value]


def postorder(roots: Iterable[T], children: Callable[[T], Iterable[T]]) -> Iterator[T]:
    """Each thing once, after its children. Not recursive, since chains of rules can be thousands long."""
    seen: set[T] = set()
    stack: list[tuple[T | None, Iterator[T]]] = [(None, iter(roots))]
    while stack:
        parent, pending = stack[-1]
        for child in pending:
            if child not in seen:
                seen.add(child)
                stack.append((child, iter(children(child))))
                break
        else:
            stack.pop()
            if parent is not None:
                yield parent


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Every node that the roots are computed from, through the rules that they name."""
    return postorder(roots, lambda node: node.inputs)
