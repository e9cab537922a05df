"""What an `after` formula reads: linked figures, and their values across periods. The link stage works them out."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ksrules._operations.arithmetic import Cast
from ksrules._operations.node import VARIES, Inner, Missing, Opaque

if TYPE_CHECKING:
    from ksrules._operations.stages import Folder
    from ksrules._resolve.model import Column

METHOD_RETURNS = ("method.portfolio", "method.benchmark", "method.excess")
OVERALL = "overall"
ACROSS_PERIODS = ("mean", "stdev", "best", "worst", "compounded", "per_year")
OF_THE_SPAN = ("periods", "years", "periods_per_year")
# Inside a formula that is worked out for each period, these are still those of the whole span: `x - mean(x)`.
OF_ALL_PERIODS = (*ACROSS_PERIODS, "periods")


@dataclass(eq=False, repr=False)
class OfSpan(Opaque):
    """It has a value for each row of a report, rather than for each period."""

    name: str
    missing = Missing.OWN

    @property
    def subject(self) -> Hashable:
        return self.name

    def fold(self, folder: Folder) -> Any:
        return VARIES

    def spell(self, inner: Inner) -> str:
        return self.name


@dataclass(eq=False, repr=False)
class Figure(OfSpan):
    """Another column of the same row."""

    column: Column


class MethodReturn(OfSpan):
    """A figure of the headline."""


class SpanCall(OfSpan):
    def spell(self, inner: Inner) -> str:
        return f"{self.name}({', '.join(inner(arg, 0) for arg in self.args)})"


class AsNumber(Cast):
    """`x as number`: shown plainly, not in percent."""

    is_count = True

    def spell(self, inner: Inner) -> str:
        return f"{inner(self.args[0], 8)} as number"
