"""Operations on the levels of `segment`. Before a run, `_resolve.levels` writes them out for the columns it has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ksrules._operations.node import VARIES, Missing, Node, Opaque, Operation
from ksrules._operations.shapes import expect, refuse
from ksrules._parse.source import Span

if TYPE_CHECKING:
    from ksrules._operations.stages import Folder


class OfLevels(Operation, Opaque):
    missing = Missing.OWN
    reads_other_rows = True

    @classmethod
    def typed(cls, args: Sequence[Node], span: Span) -> Node:
        (value,) = args
        if value.grain.table:
            message = f"`{cls.word}` takes a value of a segment, and {value.brief} varies by {value.grain}"
            raise refuse(span, message, "write sum(... by segment)")
        return cls.of([expect(value, "number")], value.type, span)

    def fold(self, folder: Folder) -> Any:
        return VARIES


class Parent(OfLevels, word="parent"):
    """With `segment` one column shorter. Above the first level is the whole portfolio."""


class EachLevel(OfLevels, word="each_level"):
    """The sum over the levels, with `segment` standing for each in turn."""
