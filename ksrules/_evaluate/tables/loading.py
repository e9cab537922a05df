"""Turns the tables into hosts: a keyed one whole, any other as its sums by the keys in use."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import polars as pl

from ksrules._errors import Log, UsageError, suggest
from ksrules._evaluate.folding import Folder
from ksrules._evaluate.host import WHEN, Host, stored
from ksrules._evaluate.plan import Plan
from ksrules._evaluate.tables.calendar import Calendar, scope_of
from ksrules._evaluate.tables.dated import Dated
from ksrules._evaluate.tables.groups import SHARE, borrow, spread
from ksrules._evaluate.tables.keys import check_keys
from ksrules._evaluate.tables.measures import ROWS, Measure
from ksrules._evaluate.tables.rows import Rows, key_columns, text_default
from ksrules._operations.aggregates import Aggregate, Sum
from ksrules._operations.node import Node
from ksrules._operations.shapes import SCOPE
from ksrules._options import Options
from ksrules._read.context import LINEAGE
from ksrules._read.model import Input, Inputs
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
        self.inputs, self._plan, self._keys, self._progress = inputs, plan, keys, progress
        self.rows: dict[Table, Rows] = {}
        self._spellings: dict[str, dict[str, str]] = {}
        self._measured: dict[tuple[object, ...], Host] = {}
        first_pass: dict[Table, list[Measure]] = {}
        frames: dict[Table, pl.DataFrame] = {}
        declared = [table for table in declared if not table.dated]
        for table in declared:
            if (given := inputs.tables.get(table.name)) is None:
                continue
            if table.key is not None:
                frames[table] = self._whole(table, given)
            else:
                progress(f"Reading {given.label}")
                rows = self.rows[table] = Rows(table, given, keys, folder)
                rows.defaults = {name: text and self.spelling(name, text) for name, text in rows.defaults.items()}
                plain = [node for node in plan.over_rows_of(table) if not self._splits(node, table)]
                first_pass[table] = [(type(n), n.args[0]) for n in plain if not rows.measures.lookups(n.args[:1])]
                frames[table] = rows.reduce(first_pass[table])
            for name in set(keys) & set(frames[table].columns):
                texts = frames[table][name].unique().drop_nulls()
                spellings = dict(zip(texts.str.to_lowercase(), texts, strict=True))
                self._spellings[name] = spellings | self._spellings.get(name, {})
        self.calendar = Calendar(frames, inputs, options, log)
        self.dated = Dated(inputs, self.calendar, keys, self.spelling)
        check_keys(frames, self.rows, self.calendar, inputs)
        hosts = {table: self._host(table, frames.get(table)) for table in declared}
        self._lenders = [hosts[table] for table in frames if table.key]
        self._lent = [name for name in keys if not any(name in rows.keys for rows in self.rows.values())]
        self._labelled: dict[Host, Host] = {}
        self.own = {table: self.labelled(host) for table, host in hosts.items()}
        self._hosts = {table: self._spread(host) for table, host in self.own.items()}
        for table, measures in first_pass.items():
            self._measured |= {(table, op, value.identity): self._hosts[table] for op, value in measures}

    def host(self, table: Table) -> Host:
        return self.dated.placed(table) if table.dated else self._hosts[table]

    def labelled(self, host: Host) -> Host:
        """With the columns to group by that only keyed tables have, where its keys can look them up."""
        if host not in self._labelled:
            self._labelled[host] = borrow(host, self._lenders, self._lent)
        return self._labelled[host]

    def spelling(self, key: str, text: str) -> str:
        """A text from the rules, in the case that the data writes it."""
        return self._spellings.get(key, {}).get(text.lower(), text)

    def values_of(self, key: str) -> list[str]:
        return sorted(self._spellings.get(key, {}).values())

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
            host.values |= {node.identity: pl.Series(dtype=dtype_of(node)) for node in self._splits(aggregate, table)}
            return host, pl.Series(dtype=pl.Float64 if aggregate.is_count else dtype_of(aggregate))
        rows, measure, splits = self.rows[table], (type(aggregate), aggregate.args[0]), self._splits(aggregate, table)

        def name(node: Node) -> tuple[object, ...]:
            return (table, type(node), *(each.identity for each in (node.args[0], *self._splits(node, table))))

        if name(aggregate) not in self._measured:
            depth = self._plan.depth
            peers = [n for n in self._plan.over_rows_of(table) if depth[n] == depth.get(aggregate)]
            batch = [
                aggregate,
                *(n for n in peers if name(n)[3:] == name(aggregate)[3:] and name(n) not in self._measured),
            ]
            self._progress(f"Reading {rows.given.label} again")
            measures = [(type(node), node.args[0]) for node in batch]
            frame = rows.reduce_with(lambda nodes: self._coarse(table, nodes, evaluate), measures, splits)
            host = self._spread(self.labelled(Host(frame, tuple(rows.keys), tuple(rows.keys), table, is_reduced=True)))
            host.values |= {node.identity: host.frame[f"_split{at}"] for at, node in enumerate(splits)}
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
        rows = self.rows[table]
        on = [WHEN, *rows.keys]

        def coarse(nodes: Sequence[Node]) -> pl.DataFrame:
            return self._coarse(table, nodes, evaluate).join(groups.select(on), on=on, how="semi")

        frame = rows.sample(coarse, keep, limit, largest)
        keys = tuple(name for name in frame.columns if not name.startswith("_"))
        return self.labelled(Host(frame, keys, keys, table))

    def _splits(self, aggregate: Node, table: Table) -> list[Node]:
        """The aggregate's condition and keys that differ from row to row."""
        return [node for node in aggregate.args[1:] if node.grain.table is table]

    def _coarse(self, table: Table, nodes: Sequence[Node], evaluate: Evaluate) -> pl.DataFrame:
        host = self.own[table]
        values = [evaluate(node, host).alias(f"_coarse{at}") for at, node in enumerate(nodes)]
        return host.frame.select(WHEN, *host.keys, *values).join(self.calendar.frame, on=WHEN)

    def _whole(self, table: Table, given: Input) -> pl.DataFrame:
        assert given.small is not None
        columns = []
        for name in key_columns(table, given):
            default = text_default(table, given, name)
            column = pl.col(name).cast(pl.String) if name in given.columns else pl.lit(None, pl.String)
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
        placed = self.calendar.place(frame).drop(SCOPE, strict=False)
        if table.key is not None:
            return Host(placed.sort(WHEN, *LINEAGE), keys, table.key, table)
        return Host(placed.sort(WHEN, *keys), keys, keys, table, is_reduced=True)

    def _spread(self, host: Host) -> Host:
        if not host.table or not host.table.spread or host.table not in self.rows:
            return host
        weight, within = host.table.spread
        assert weight.grain.table
        over = self.own[weight.grain.table]
        if set(over.keys) <= set(host.keys) or weight.grain.table not in self.rows:
            return host
        for table, each in ((host.table, host), (weight.grain.table, over)):
            if lacking := [name for name in within if name not in each.keys]:
                raise self.lacking(table, lacking[0])
        return spread(host, over, self.rows[weight.grain.table].measures.finished((Sum, weight), over.frame), within)


def dtype_of(node: Node) -> type[pl.DataType]:
    return {"text": pl.String, "truth": pl.Boolean, "date": pl.Date}.get(node.type.kind, pl.Float64)
