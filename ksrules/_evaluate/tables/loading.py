"""Turns the tables into hosts: a keyed one whole, any other as its sums by the keys in use."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import polars as pl

from ksrules._errors import Log, UsageError, suggest
from ksrules._evaluate.folding import Folder
from ksrules._evaluate.host import WHEN, Host, stored
from ksrules._evaluate.lowering import dtype_of
from ksrules._evaluate.plan import Plan
from ksrules._evaluate.tables.calendar import Calendar, scope_of
from ksrules._evaluate.tables.dated import Dated
from ksrules._evaluate.tables.events import DATE, falls_by_date, placed
from ksrules._evaluate.tables.groups import Groups
from ksrules._evaluate.tables.keys import check_keys
from ksrules._evaluate.tables.passes.detail import detailed
from ksrules._evaluate.tables.passes.measures import ROWS, Measure
from ksrules._evaluate.tables.passes.rows import MOST_ROWS_SAMPLED, Rows, key_columns, text_default
from ksrules._evaluate.tables.spellings import Spellings, as_labels, from_labels
from ksrules._evaluate.tables.spreading import SHARE, common_groups, is_unfit, spread, unfit_weights
from ksrules._operations.aggregates import Aggregate, Lowest, Sum
from ksrules._operations.arithmetic import Abs
from ksrules._operations.names import Key
from ksrules._operations.node import Node
from ksrules._operations.shapes import SCOPE
from ksrules._options import Options
from ksrules._read.context import LINEAGE
from ksrules._read.joining.timeline import STARTS
from ksrules._read.model import Input, Inputs, column_name
from ksrules._resolve.model import Table

Evaluate = Callable[[Node, Host], pl.Series]


class Tables:
    def __init__(
        self,
        declared: Sequence[Table],
        inputs: Inputs,
        plan: Plan,
        keys: Sequence[str],
        folder: Folder,
        options: Options,
        log: Log,
        progress: Callable[[str], None],
    ) -> None:
        self.inputs, self.plan, self._keys, self._progress = inputs, plan, keys, progress
        self._folder, self.rows, self.spellings = folder, dict[Table, Rows](), Spellings()
        self._measured: dict[tuple[object, ...], Host] = {}
        self._spreads = {table: table.spread for table in declared if table.spread and table in plan.tables}
        self.decided = {*map(column_name, options.segment), *plan.keys} if options.segment else set(keys)
        self._detailed = detailed(declared[0], inputs, keys, self.decided, folder)
        # A key that only the report's own sums are taken by.
        self.detail = self._detailed.detail if self._detailed else None
        self._keys = keys = [name for name in keys if name != self.detail]
        first_pass: dict[Table, list[Measure]] = {}
        frames: dict[Table, pl.DataFrame] = {}
        by_date: list[Table] = []
        declared = [table for table in declared if not table.dated]
        for table in declared:
            if (given := inputs.tables.get(table.name)) is None:
                continue
            if table.key is not None:
                frames[table] = self._whole(table, given)
            else:
                progress(f"Reading {given.label}")
                if table is not declared[0] and falls_by_date(table, plan, inputs, log):
                    by_date.append(table)
                first_pass[table], frames[table] = self._reduced(table, given, [*keys, *[DATE] * (table in by_date)])
            for name in (name for name in keys if name in frames[table].columns):
                self.spellings.add(name, frames[table][name], given.label)
        self.calendar = Calendar(frames, inputs, options, log)
        self.dated = Dated(inputs, self.calendar, keys, self.spelling)
        check_keys(frames, self.rows, self.calendar, inputs)
        self.spellings.warn_of_near_misses(log)
        frames = {
            table: placed(frame, table, self.calendar, inputs, log) if table in by_date else self.calendar.place(frame)
            for table, frame in frames.items()
        }
        hosts = {table: self._host(table, frames.get(table)) for table in declared}
        lent = [name for name in keys if not any(name in rows.keys for rows in self.rows.values())]
        asked = {*map(column_name, (*options.by, *options.segment)), *(set(keys) - set(plan.keys))}
        self.groups = Groups([hosts[table] for table in frames if table.key], lent, asked, self.calendar, inputs)
        self.labelled = self.groups.labelled
        self.own = {table: self.labelled(host) for table, host in hosts.items()}
        self._hosts = {table: self._spread(host) for table, host in self.own.items()}
        for table, measures in first_pass.items():
            self._measured |= {(self.rows[table], op, value.identity): self._hosts[table] for op, value in measures}

    def host(self, table: Table) -> Host:
        return self.dated.placed(table) if table.dated else self._hosts[table]

    def spelling(self, key: str, text: str) -> str:
        """A text from the rules, in the case that the data writes it."""
        return str(self.spellings.respelt(key, pl.Series([text])).item())

    def values_of(self, key: str) -> list[str]:
        return self.spellings.labels(key)

    def compared(self, key: Key) -> list[str]:
        """The texts that this mention of a key is compared with."""
        values = (self._folder.value(node) for node in self.plan.comparisons.get(key, ()))
        return [
            text
            for each in values
            for text in ([each] if isinstance(each, str) else each if isinstance(each, tuple) else ())
        ]

    def lacking(self, table: Table, key: str) -> UsageError:
        given = self.inputs.tables[table.name]
        hint = suggest(key, key_columns(table, given), "its columns to group by")
        hint += f"; if it has another header, pass --map {key}=HEADER"
        if table.key and any(key in rows.keys for rows in self.rows.values()):
            hint = (
                f"look `{table.name}` up from rows that have both `{key}` and its key, as in sum(weight * x by segment)"
            )
        return UsageError(f"`{table.name}` has no column `{key}`", place=given.label, hint=hint)

    def measure(self, aggregate: Aggregate, table: Table, evaluate: Evaluate) -> tuple[Host, pl.Series]:
        """An aggregate's value for each group of a table's rows; further grouping is cheap."""
        if table not in self.rows:
            host = self._hosts[table]
            splits = self._splits(aggregate, table)
            host.values.update({node.identity: pl.Series(dtype=dtype_of(node)) for node in splits})
            return host, pl.Series(dtype=pl.Float64 if aggregate.is_count else dtype_of(aggregate))
        rows, measure, splits = (
            self._rows_for(aggregate, table),
            (type(aggregate), aggregate.args[0]),
            self._splits(aggregate, table),
        )

        def name(node: Node) -> tuple[object, ...]:
            return (rows, type(node), *(each.identity for each in (node.args[0], *self._splits(node, table))))

        if name(aggregate) not in self._measured:
            depth = self.plan.depth
            peers = [n for n in self.plan.over_rows_of(table) if self._rows_for(n, table) is rows]
            peers = [n for n in peers if depth[n] == depth.get(aggregate) or rows is self._detailed]
            batch = [
                aggregate,
                *(n for n in peers if name(n)[3:] == name(aggregate)[3:] and name(n) not in self._measured),
            ]
            self._progress(f"Reading {rows.given.label} again")
            measures = [(type(node), node.args[0]) for node in batch]
            frame = rows.reduce_with(lambda nodes: self._coarse(table, nodes, evaluate), measures, splits)
            frame = _with_labels(frame, rows.keys)
            if rows is not self._detailed:  # so that every engine names the same group first in a message
                frame = frame.sort(WHEN, *rows.keys, *(f"_split{at}" for at in range(len(splits))))
            host = self._spread(self.labelled(Host(frame, tuple(rows.keys), tuple(rows.keys), table, is_reduced=True)))
            host.values.update({node.identity: host.frame[f"_split{at}"] for at, node in enumerate(splits)})
            self._measured |= {name(node): host for node in batch}
        host = self._measured[name(aggregate)]
        values = rows.measures.finished(measure, host.frame)
        is_shared_out = SHARE in host.frame.columns and aggregate.how == "sum"
        return host, values * host.frame[SHARE] if is_shared_out else values

    def sample(
        self,
        groups: pl.DataFrame,
        keep: Node,
        table: Table,
        evaluate: Evaluate,
        limit: int,
        largest: Node | None = None,
    ) -> Host:
        """Some of the rows behind the given groups, as a host of their own."""
        rows = self._detailed if self._detailed and self.detail in groups.columns else self.rows[table]
        frame = rows.sample(lambda nodes: self._coarse(table, nodes, evaluate, groups), keep, limit, largest)
        frame = _with_labels(frame, rows.keys)
        keys = tuple(name for name in frame.columns if not name.startswith("_"))
        return self.labelled(Host(frame, keys, keys, table))

    def is_in_detail(self, aggregate: Aggregate) -> bool:
        """Whether its rows keep the key `detail`, which a rule's sum of the same formula goes without."""
        if not self._detailed or self._detailed.table is not aggregate.over.table or aggregate.keys:
            return False
        is_traced = aggregate not in self.plan.depth
        return aggregate in self.plan.shown or is_traced

    def _rows_for(self, aggregate: Aggregate, table: Table) -> Rows:
        return self._detailed if self._detailed and self.is_in_detail(aggregate) else self.rows[table]

    def _splits(self, aggregate: Node, table: Table) -> list[Node]:
        """The aggregate's condition and keys that differ from row to row."""
        return [node for node in aggregate.args[1:] if node.grain.table is table and not self._folder.is_known(node)]

    def _coarse(
        self, table: Table, nodes: Sequence[Node], evaluate: Evaluate, among: pl.DataFrame | None = None
    ) -> pl.DataFrame:
        host, on = self.own[table], [WHEN, *self.rows[table].keys]
        values = [evaluate(node, host).alias(f"_coarse{at}") for at, node in enumerate(nodes)]
        frame = host.frame.select(WHEN, *host.keys, *values)
        if among is not None:
            frame = frame.join(
                among.select(name for name in among.columns if name in (*on, self.detail)).unique(), on=on
            )
        # The rows hold a key that is also a figure as that figure.
        figures = {name: dtype_of(f.rule.reference) for name in on if (f := table.fields.get(name)) and f.rule}
        return frame.with_columns(from_labels(frame[name], kind) for name, kind in figures.items()).join(
            self.calendar.frame, on=WHEN
        )

    def _reduced(self, table: Table, given: Input, keys: list[str]) -> tuple[list[Measure], pl.DataFrame]:
        """The first pass over a table's rows: what it measures, and their sums."""
        weights: list[Measure] = []
        for spread_table, (weight, _) in self._spreads.items():
            assert weight.grain.table
            if table in (spread_table, weight.grain.table):
                keys += common_groups(spread_table, weight.grain.table, self.inputs, self._keys)
            if table is weight.grain.table and spread_table.name in self.inputs.tables and not isinstance(weight, Abs):
                weights.append((Lowest, weight))
        rows = self.rows[table] = Rows(table, given, keys, self._folder)
        rows.defaults = {name: text and self.spelling(name, text) for name, text in rows.defaults.items()}
        plain = [node for node in self.plan.over_rows_of(table) if not self._splits(node, table)]
        measures: list[Measure] = [(type(n), n.args[0]) for n in plain if not rows.measures.lookups(n.args[:1])]
        return measures, _with_labels(rows.reduce([*measures, *weights]), rows.keys)

    def _whole(self, table: Table, given: Input) -> pl.DataFrame:
        assert given.small is not None
        columns = []
        labels = [name for name in key_columns(table, given) if name != STARTS]
        for name in dict.fromkeys([*labels, *(name for name in self._keys if name in given.columns)]):
            default = text_default(table, given, name)
            column = pl.lit(None, pl.String)
            if name in given.columns:
                if isinstance(given.small[name].dtype, pl.Enum) and not given.small[name].null_count():
                    columns.append(pl.col(name))
                    continue
                column = pl.lit(as_labels(given.small[name]))
            columns.append((column if default is None else column.fill_null(self.spelling(name, default))).alias(name))
        figures = [
            pl.col(name).alias(stored(name)) for name, f in table.fields.items() if f.rule and name in given.columns
        ]
        return given.small.select(*scope_of(given.small), *columns, *figures, *LINEAGE)

    def _host(self, table: Table, frame: pl.DataFrame | None) -> Host:
        if frame is None:
            keys = tuple(dict.fromkeys([*(table.key or ()), *self._keys]))
            empty = pl.DataFrame(schema={WHEN: pl.UInt32, ROWS: pl.Int64} | dict.fromkeys(keys, pl.String))
            return Host(empty, keys, keys if table.key is None else table.key, table, table.key is None)
        keys = tuple(name for name in frame.columns if not name.startswith("_") and name not in SCOPE)
        frame = frame.drop(SCOPE, strict=False)
        if table.key is not None:  # an optional key that the data lacks tells no rows apart
            return Host(_sorted(frame, WHEN, *LINEAGE), keys, tuple(name for name in table.key if name in keys), table)
        return Host(frame.sort(WHEN, *keys), keys, keys, table, is_reduced=True)

    def _spread(self, host: Host) -> Host:
        if host.table not in self._spreads or host.table not in self.rows:
            return host
        weight, within = self._spreads[host.table]
        assert weight.grain.table
        over = self.own[weight.grain.table]
        if set(over.keys) <= set(host.keys) or weight.grain.table not in self.rows:
            return host
        for table, each in ((host.table, host), (weight.grain.table, over)):
            if lacking := [name for name in within if name not in each.keys]:
                raise self.lacking(table, lacking[0])
        measures = self.rows[weight.grain.table].measures
        weights = measures.finished((Sum, weight), over.frame)
        least = weights if isinstance(weight, Abs) else measures.finished((Lowest, weight), over.frame)
        unfit = over.frame.filter((least < 0).fill_null(True)).join(host.frame, on=[WHEN, *within], how="semi")
        if len(unfit):
            found = self.sample(unfit, is_unfit(weight), weight.grain.table, _no_lookups, MOST_ROWS_SAMPLED)
            if len(found):
                raise unfit_weights(host.table, found, self.calendar, self.inputs)
        return spread(host, over, weights, within, self.decided)


def _sorted(frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Without a copy of rows that are in order already."""
    falls = pl.lit(False)
    for column in map(pl.col, columns[::-1]):
        falls = (column < column.shift()) | (column == column.shift()) & falls
    is_in_order = not any(frame[name].null_count() for name in columns) and not frame.select(falls.any()).item()
    return frame if is_in_order else frame.sort(columns, maintain_order=True)


def _no_lookups(node: Node, host: Host) -> pl.Series:
    raise AssertionError("a weight to spread over reads only its own rows")


def _with_labels(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    return frame.with_columns(as_labels(frame[name]) for name in keys)
