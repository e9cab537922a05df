"""What all the tables of one run share while they are read."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import polars as pl

from ksrules._errors import SHOWN_OF_A_KIND, Log, Problem
from ksrules._options import Options
from ksrules._read.model import Origin, TableSpec

if TYPE_CHECKING:
    from ksrules._read.joining.timeline import Timeline

LINEAGE = ("_source", "_row")
KEYS = ("account", "period")


@dataclass
class Context:
    specs: Sequence[TableSpec]
    options: Options
    log: Log
    groups: Collection[str]
    skip_accounts: Collection[str]
    # With an `accounts` table, a row that names a benchmark needs no account.
    sharing: bool = False
    origins: list[Origin] = field(default_factory=list)
    maps_used: set[str] = field(default_factory=set)
    # For each column, the spelling that stands for all variants of a label.
    spellings: dict[str, pl.DataFrame] = field(default_factory=dict)
    period_labels: dict[int, str] = field(default_factory=dict)
    timeline: Timeline | None = None
    # For each table, the faults among those of its rows that --from and --to leave.
    unjudged: dict[str, Callable[[Any], list[Problem]]] = field(default_factory=dict)
    parameters: Mapping[str, object] = field(default_factory=dict)
    # What the placeholder of each id that is looked through stands for: `_split`, its part, and the groups.
    splits: pl.DataFrame | None = None
    # The accounts and periods that were taken out of every table as empty.
    left_out: pl.DataFrame | None = None
    # With --keep-going: faults of single accounts that reading went on past, so as to find them all in one go.
    refused: list[Problem] = field(default_factory=list)
    # On a cluster's worker: which of how many shares of the accounts is worked out, and what was left out of tables.
    share: tuple[int, int] = (0, 1)
    cuts: list[tuple[pl.DataFrame, pl.DataFrame, str, str]] = field(default_factory=list)

    def add_origin(self, origin: Origin) -> int:
        self.origins.append(origin)
        return len(self.origins) - 1

    def problems(
        self,
        rows: pl.DataFrame,
        message: Callable[[dict[str, Any]], str],
        hint: str,
        *,
        kind: str,
        column: str | None = None,
        place: str = "",
        severity: str = "error",
    ) -> list[Problem]:
        """A problem for each of the first few rows, and with --keep-going for every account among them."""
        # One more than is shown, so that the report can say that there are more.
        shown = pl.int_range(pl.len()) <= SHOWN_OF_A_KIND
        if self.options.keep_going and "account" in rows.columns:
            shown |= pl.col("account").is_first_distinct()
        order = [name for name in (*LINEAGE, *KEYS) if name in rows.columns]
        found = []
        for row in (rows.sort(order) if order else rows).filter(shown).iter_rows(named=True):
            source = row.get("_source")
            where = place if source is None else self.origins[source].place(row.get("_row"), column)
            found.append(Problem(message(row), where, hint, row.get("account"), severity, _kind=kind))
        return found


def quoted(value: object) -> str:
    text = str(value)
    return f"`{text if len(text) <= 60 else text[:57] + '...'}`"


def listed(values: Sequence[object], most: int = SHOWN_OF_A_KIND) -> str:
    rest = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(str, values[:most])) + rest


def rows_named(rows: pl.Series) -> str:
    return f"row{'s' if len(rows) > 1 else ''} {listed(rows.to_list())}"
