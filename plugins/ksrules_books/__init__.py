"""What the methodologies share about their inputs: checks, and the way from a team's records to weights and returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ksrules._provisional import Records, Reshaper, TableSpec
from ksrules.plugin import Methodology, Preparer, hookimpl

if TYPE_CHECKING:
    import polars as pl

_HERE = Path(__file__).parent
_RECORDS = ("positions", "transactions", "benchmark_positions")
_MARKETS = ("prices", "security_returns", "fx", "cash_rates", "classes")
_CONTRACTS = ("forwards", "curves")


def _sort_books(records: Records) -> dict[str, pl.DataFrame]:
    from ksrules_books.sorting.books import sort_books

    return sort_books(records)


def _sort_forwards(records: Records) -> dict[str, pl.DataFrame]:
    from ksrules_books.sorting.contracts import sort_forwards

    return sort_forwards(records)


def _with_spare_quotes(table: TableSpec, specs: Sequence[TableSpec]) -> TableSpec:
    """A `bid` or `ask` that is no number stops only a method that reads the spread."""
    if table.name != "curves" or any(field.name == "bid_ask_gain" for spec in specs for field in spec.fields):
        return table
    is_ours = {field.name for field in table.fields} >= {"days", "forward"}
    spare = [field for field in table.fields if is_ours and field.name in ("bid", "ask") and not field.required]
    return replace(table, fields=tuple(replace(f, spare_beside="forward") if f in spare else f for f in table.fields))


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_methodologies() -> list[Methodology]:
    blocks = [Methodology(path.stem, path) for path in sorted(_HERE.glob("*.ksr")) if path.stem != "bridge"]
    return [*blocks, Methodology("bridge", _HERE / "bridge.ksr", demo=_HERE / "demo" / "fund", featured=True)]


@hookimpl
def ksrules_preparers() -> list[Preparer]:
    own = ("ledger", "monies", "entries", "statements", "quotes", "deals", "spots", "deposit_rates")
    books = Reshaper(
        name="books",
        prepare=_sort_books,
        makes="ledger",
        reads=(*_RECORDS, *_MARKETS, *_CONTRACTS),
        rules=_HERE / "books.ksr",
        called_by=_RECORDS,
        gives=(*own, "contracts", "points"),
        serves=("holdings", "portfolio", "assets", "valuations"),
        describes=("positions", "benchmark_positions", "classes"),
        picks=("prices",),
        takes_a_share=True,
        description="Weights and returns from statements, trades, prices and rates.",
    )
    forwards = Reshaper(
        name="forwards",
        prepare=_sort_forwards,
        makes="hedges",
        reads=_CONTRACTS,
        rules=_HERE / "forwards.ksr",
        called_by=_CONTRACTS,
        gives=("contracts", "points"),
        serves=("hedges",),
        adapt=_with_spare_quotes,
        description="Hedges valued from forward contracts and curves.",
    )
    return [books, forwards]
