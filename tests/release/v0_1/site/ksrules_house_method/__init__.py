"""The house_method plugin for ksrules."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ksrules.plugin import Function, Linker, Methodology, hookimpl

# Every ksrules command loads this module, so it imports nothing heavy.
if TYPE_CHECKING:
    import narwhals as nw
    import polars as pl

_HERE = Path(__file__).parent


def cap(value: nw.Expr, limit: nw.Expr) -> nw.Expr:
    """The value, held between -limit and limit."""
    return value.clip(limit * -1, limit)


def link(portfolio: pl.Expr, benchmark: pl.Expr) -> pl.Expr:
    """Each period's factor. Weighted by these, the periods' excess returns add up to the compounded one."""
    before = (1 + benchmark).cum_prod().shift(1, fill_value=1.0)
    after = (1 + portfolio).cum_prod(reverse=True).shift(-1, fill_value=1.0)
    return before * after


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_methodologies() -> list[Methodology]:
    return [Methodology("house_method", _HERE / "house_method.ksr", demo=_HERE / "demo" / "holdings.csv")]


@hookimpl
def ksrules_functions() -> list[Function]:
    about = "A value, held between minus and plus a limit."
    return [Function("house_method_cap", cap, arguments=2, unit="same", description=about)]


@hookimpl
def ksrules_linkers() -> list[Linker]:
    about = "Grows an effect with the benchmark before it and the portfolio after it."
    return [Linker("house_method_link", link, description=about)]
