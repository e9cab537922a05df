"""The Brinson family of methodologies."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

from ksrules._provisional import Assembler, FieldSpec, Piece, TableSpec, Wide, Workbench
from ksrules.plugin import Methodology, Preparer, hookimpl

_HERE = Path(__file__).parent
_DEMOS = {
    "brinson_fachler": "sectors.csv",
    "brinson_hood_beebower": "sectors.csv",
    "brinson_detail": "stocks.csv",
    "contribution": "stocks.csv",
    "summary": "stocks.csv",
    "geometric": "sectors.csv",
    "four_effect": "countries.csv",
    "ankrim_hensel": "hedged_countries.csv",
}
_SECURITY_RETURNS = TableSpec(
    "security_returns",
    (FieldSpec("return", "ratio", "Return over the period"), FieldSpec("id", "text", "The security", required=False)),
    "The returns of a `portfolio` or `benchmark` that has none",
    optional=True,
    wide=Wide("period", "id", "return"),
)


def _stack_sides(tables: Workbench) -> list[Piece]:
    from ksrules_brinson.sides import stack_sides

    return stack_sides(tables)


def _portfolio_alone(tables: Workbench) -> list[Piece]:
    from ksrules_brinson.sides import portfolio_alone

    return portfolio_alone(tables)


def _has_no_benchmark(tables: Mapping[str, TableSpec]) -> bool:
    """As in `contribution`. Its own column tells it from a user's rules with tables of the same names."""
    return "benchmark" not in tables and any(field.name == "unsound_weight" for field in tables["portfolio"].fields)


def _is_ours(tables: Mapping[str, TableSpec]) -> bool:
    """A user's own `holdings` may have a parameter `weights` too."""
    return "portfolio" in tables and any(field.name == "gain" for field in tables["portfolio"].fields)


def _cash_rows(tables: Workbench) -> list[Piece]:
    from ksrules_brinson.implied_cash import cash_rows

    return cash_rows(tables)


def _with_other_returns(side: TableSpec, given: Collection[str]) -> TableSpec:
    """A side needs no `return` if it has a `gain`, or if there is a table to look it up in."""
    is_needed = _SECURITY_RETURNS.name not in given
    gain = tuple(field.name for field in side.fields if field.name == "gain" and field.kind == "number")

    def adapted(field: FieldSpec) -> FieldSpec:
        if field.name == "return":
            return replace(field, required=field.required and is_needed, stand_ins=gain, derived=True)
        # With a unit, `Gain %` is not taken for it.
        return replace(field, unit="money", spare_beside="return") if field.name in gain else field

    return replace(side, fields=tuple(map(adapted, side.fields)))


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_methodologies() -> list[Methodology]:
    return [
        Methodology(path.stem, path, demo=_HERE / "demo" / _DEMOS[path.stem] if path.stem in _DEMOS else None)
        for path in sorted(_HERE.glob("*.ksr"))
    ]


@hookimpl
def ksrules_preparers() -> list[Preparer]:
    sides = Assembler(
        name="sides",
        prepare=_stack_sides,
        makes="holdings",
        reads=("portfolio", "benchmark"),
        looks_up=(_SECURITY_RETURNS,),
        adapt=_with_other_returns,
        description="Holdings from separate portfolio and benchmark tables.",
    )
    cash = Assembler(
        name="implied_cash",
        prepare=_cash_rows,
        makes="holdings",
        reads=(),
        when=("weights", "cash"),
        fits=_is_ours,
        description="A segment Cash with what each side's weights lack of 1.",
    )
    alone = replace(
        sides,
        name="portfolio_alone",
        prepare=_portfolio_alone,
        reads=("portfolio",),
        fits=_has_no_benchmark,
        description="Holdings from a portfolio table, for rules with no benchmark.",
    )
    return [sides, alone, cash]
