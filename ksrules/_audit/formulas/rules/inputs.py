"""The pages of input tables: their rows, or for a big table its sums."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import polars as pl

from ksrules._audit.formulas.pages import Column, Page, numbered
from ksrules._audit.formulas.ranges import group_numbers, only
from ksrules._audit.formulas.rules.cells import Cells
from ksrules._audit.formulas.rules.shares import shares
from ksrules._evaluate.host import WHEN, Host, stored
from ksrules._evaluate.tables.passes.measures import ROWS
from ksrules._evaluate.tables.spreading import SHARE
from ksrules._operations.names import constant
from ksrules._operations.shapes import ENTRY, SCOPE
from ksrules._provisional import PART
from ksrules._read.context import LINEAGE
from ksrules._read.model import UNCLASSIFIED, NeedsCare
from ksrules._resolve.model import Field, Table

if TYPE_CHECKING:
    from ksrules._audit.formulas.rules.workings import Workings

MOST_INPUT_ROWS = 20_000


class Inputs:
    def __init__(self, workings: Workings) -> None:
        self._workings, self._book, self._tables = workings, workings.book, workings.evaluator.tables
        self._rows: dict[Table, Cells | None] = {}
        self._timelines: dict[Table, Cells] = {}
        self._fetched: dict[Table, Host | None] = {}
        self._sums: dict[Host, Cells] = {}
        self._shared: dict[Table, tuple[Cells, Column]] = {}
        self._official: Page | None = None
        self.cells: dict[tuple[Cells, Field], Column] = {}

    def is_big(self, table: Table) -> bool:
        """Whether its sums stand in for its rows."""
        if table.key is None and table not in self._fetched:
            self._fetched[table] = self._fetch(table)
        return table.key is None and self._fetched[table] is None

    def is_figure(self, field: Field) -> bool:
        """Dates and keys decide which rows meet, so only other numbers can be changed."""
        return field.type.kind == "number" and field.name not in (field.table.key or ())

    def rows(self, table: Table) -> Cells | None:
        """None if it has none, or too many."""
        if table not in self._rows:
            has_rows = len(self._tables.host(table)) and not self.is_big(table)
            self._rows[table] = (self._placed if table.dated else self._read)(table) if has_rows else None
        return self._rows[table]

    def timeline(self, table: Table) -> Cells:
        """Every row of a dated table, in a period or not."""
        if table not in self._timelines:
            self._timelines[table] = self._read(table)
        return self._timelines[table]

    def sums(self, host: Host) -> Cells:
        """For rows that hold only what the run worked out on them."""
        assert host.table
        if host not in self._sums and not host.is_reduced:
            name, note = f"{host.table.name} and gone", "Its rows, and those of keys that `previous` still reads."
            self._sums[host] = Cells(
                self._workings, self._workings.page(name, name, note, host, host.identity, 2.5), host
            )
        if host not in self._sums:
            name, keys = host.table.name, self._workings.ordered(host.keys)
            source = _named(self._tables.inputs.tables[name].label)
            note = f"The sums of {source} stand in for its rows. The sum of a × b does not follow that of a."
            page = self._workings.page(f"{name} (sums)", f"Sums of {name}", note, host, keys, 2)
            if ROWS in host.frame.columns:
                page.fixed("rows", host.frame[ROWS])
            self._sums[host] = Cells(self._workings, page, host)
        return self._sums[host]

    def holds_sums(self, cells: Cells) -> bool:
        return cells.host in self._sums

    def official(self, side: str, values: pl.Series) -> Column:
        """A side's official return in each period."""
        if not self._official:
            calendar, given = self._tables.calendar, self._tables.inputs.tables["returns"]
            note = f"As read from {_named(given.label)}. They drive the linking; any gap is the residual."
            self._official = self._workings.page("returns", "Official returns", note, calendar.host, (), 2)
        name, host = f"{side}_return", next(host for table, host in self._tables.own.items() if table.name == "returns")
        scope = [name for name in SCOPE if name in self._tables.inputs.tables["returns"].columns]
        known = next((column for column in self._official.columns if column.name == name), None)
        return known or self._book.input(
            self._official, ("returns", name), name, values, self._first_of_repeats(host, scope)
        )

    def shared_out(self, table: Table) -> tuple[Cells, Column]:
        """Each row of a table once for every group that it is spread over, and its share there."""
        if table not in self._shared:
            own, reduced = self.rows(table), self._tables.host(table)
            assert own
            on = [WHEN, *self._tables.own[table].keys]
            taken = [key for key in reduced.keys if key not in on]
            frame = own.host.frame.drop(taken, strict=False).with_row_index("_own")
            frame = frame.join(reduced.frame.select(*on, *taken, SHARE), on=on, maintain_order="left_right")
            keys = (*dict.fromkeys([*own.host.keys, *taken]),)
            note = f"`{table.name}` has no column {', '.join(taken)}, so each of its rows is shared out by weight."
            host = Host(frame, keys, keys, table)
            page = self._workings.page(f"{table.name} shared out", f"{table.name}, shared out", note, host, keys, 2.5)
            cells = self._repeating(own, frame["_own"], Cells(self._workings, page, host))
            self._shared[table] = cells, shares(table, cells, taken)
        return self._shared[table]

    def _placed(self, table: Table) -> Cells:
        host, note = self._tables.host(table), f"Each row of `{table.name}` in the period that contains its date."
        page = self._workings.page(f"{table.name} by period", f"{table.name}, by period", note, host, host.keys, 2.5)
        page.fixed(str(table.dated), host.cells(str(table.dated)))
        return self._repeating(self.timeline(table), host.frame[ENTRY], Cells(self._workings, page, host))

    def _repeating(self, own: Cells, rows: pl.Series, cells: Cells) -> Cells:
        for (owner, field), column in list(self.cells.items()):
            if owner is own:
                self.cells[cells, field] = self._book.repeated(cells.page, column, rows)
        return cells

    def _fetch(self, table: Table) -> Host | None:
        """The rows of a table without a key. Many are worth it only if there would be nearly as many sums."""
        tables, sums = self._tables, self._tables.own[table]
        count, detail = int(sums.frame[ROWS].sum()), [name for name in table.distinct[:1] if name == tables.detail]
        if not count:
            return sums
        if count > max(MOST_INPUT_ROWS, 2 * len(sums)) and not detail:
            return None
        self._book.require_room(table.name, count)
        try:
            rows = tables.sample(sums.frame, constant(True, table.span), table, self._workings.evaluator.value, count)
        except NeedsCare:  # in a column that the run had no need to read
            return None
        frame = rows.frame.with_columns(pl.col(name).fill_null(UNCLASSIFIED) for name in detail)
        order = [WHEN, *self._workings.ordered([*sums.keys, *detail]), *LINEAGE]
        return Host(frame.sort(order, maintain_order=True), rows.keys, rows.identity, table)

    def _read(self, table: Table) -> Cells:
        workings, tables = self._workings, self._tables
        own = tables.dated.timeline(table) if table.dated else tables.own[table]
        host, given = self._fetched.get(table) or own, tables.inputs.tables[table.name]
        frame, origins = host.frame, tables.inputs.origins
        shown = [*workings.ordered(set(host.keys) & set(own.keys)), *host.keys]
        note = f"{'Made from' if given.is_prepared else 'As read from'} {_named(given.label)}."
        scope = [name for name in SCOPE if name in given.columns]
        # In a prepared table, a shared benchmark's rows have been copied to each account.
        own_scope = [name for name in scope if name != "account" or not given.is_prepared]
        first = None if table.dated else self._first_of_repeats(host, own_scope)
        if first is not None:
            note += " A row that serves several accounts, periods or groups is typed once, and repeated by formula."
        title = table.name + (f": {table.label}" if table.label else "")
        labels = workings.scope(host.when)
        if table.dated:
            labels = {name: labels[name] for name in scope if name == "account" and name in labels}
            labels[table.dated] = host.cells(table.dated)
        page = self._book.page(table.name, title, note, labels | {key: frame[key] for key in shown}, len(host), 2)
        if frame["_source"].n_unique() > 1:
            page.fixed("file", pl.Series([_named(origin.label) for origin in origins]).gather(frame["_source"]))
        is_read = pl.Series([not origin.is_made for origin in origins]).gather(frame["_source"])
        if is_read.any():
            page.fixed("row", only(frame["_row"], is_read), "Row in the file")
        cells = Cells(workings, page, host)
        figures = [f for f in table.fields.values() if stored(f.name) in frame.columns and f.rule and self.is_figure(f)]
        # One column of a file may serve several inputs, as `return` does both sides. It is typed once.
        typed: dict[tuple[str | None, ...], Column] = {}
        for field in sorted(figures, key=lambda each: not any(each.name in other.stand_ins for other in figures)):
            assert field.rule
            name, values, label = field.name, host.cells(field.name), field.rule.label
            headers = tuple(origins[at].headers.get(name) for at in frame["_source"].unique().sort())
            if None not in headers and headers in typed and typed[headers].values.equals(values):
                self.cells[cells, field] = typed[headers]
                continue
            column = self._book.input(page, (table.name, name), name, values, first, label, "", field.kind == "ratio")
            self.cells[cells, field] = typed[headers] = column
        return cells

    def _first_of_repeats(self, host: Host, scope: list[str]) -> pl.Series | None:
        calendar = self._tables.calendar
        is_divided = PART in host.frame.columns
        if set(scope) >= set(calendar.scope) and not is_divided:
            return None
        rows = host.frame.with_columns(calendar.frame[name].gather(host.when) for name in scope)
        same = [*scope, *LINEAGE, *(name for name in rows.columns if name.startswith(stored("")))]
        # Rows alike in one period and group are different rows of the data. In different groups they are one, divided.
        copy = pl.int_range(pl.len()).over(WHEN, *same, *host.keys)
        rows = rows.select(*same, *[] if is_divided else host.keys, _copy=copy)
        first = group_numbers(rows, rows)
        return None if first.equals(numbered(len(host))) else first


def _named(label: str) -> str:
    """Without the user's folders."""
    return " and ".join(re.sub(r".*[/\\]", "", each) for each in label.split(" and "))
