"""The value of any formula on any set of rows that is at least as fine as its grain.

Arithmetic is done on the rows asked for. Only its leaves (input columns, sums, effects) have rows of their own,
and are looked up: a sum or an effect that is absent there is 0, and anything else is missing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import narwhals as nw
import polars as pl

from ksrules._errors import PluginError, UsageError
from ksrules._evaluate.folding import Folder, identity
from ksrules._evaluate.host import AT, WHEN, Host, distinct, stored, union
from ksrules._evaluate.lowering import Lowering
from ksrules._evaluate.plan import is_plain, keys_of
from ksrules._evaluate.tables.loading import Tables, dtype_of
from ksrules._registry import registry
from ksrules._resolve.build import brief, source_grain
from ksrules._resolve.model import AGGREGATES, SEGMENT, Grain, Node, postorder

_RANK_DECIMALS = 12


@dataclass(frozen=True)
class Members:
    """What an aggregate runs over: a value for each row of `host`, and which rows count (all, if None).

    `group` is the row of `result` that each counts towards. A row that counts may have a missing value.
    """

    host: Host
    values: pl.Series
    counts: pl.Series | None
    result: Host
    group: pl.Series


def is_leaf(node: Node) -> bool:
    if node.op == "rule":
        return bool(node.ref.kind == "field" or (node.ref.kind == "effect" and not node.grain.table))
    return node.op in (*AGGREGATES, "cell", "rows", "index", "rank", "previous", "days_since", "period_days")


def absent_as(node: Node) -> float | None:
    return 0.0 if node.op in ("sum", "count", "index") or (node.op == "rule" and node.ref.kind == "effect") else None


class Evaluator:
    """`decided` is what `segment` stands for. `implied` are columns that it determines, which sums carry along."""

    def __init__(self, tables: Tables, folder: Folder, decided: tuple[str, ...], implied: tuple[str, ...]) -> None:
        self.tables, self.folder, self.decided, self.segment = tables, folder, decided, (*decided, *implied)
        self.calendar = tables.calendar
        self._homes: dict[object, Host] = {}
        self._groups: dict[tuple[object, ...], tuple[Host, pl.Series]] = {}
        self._members: dict[Node, Members] = {}
        self._unions: dict[frozenset[Host], Host] = {}

    def warm_up(self, nodes: Sequence[Node]) -> None:
        """Work out the sums and effects in the graph's order, so that no chain of them recurses deeply."""
        for node in nodes:
            if not node.pieces and is_leaf(node) and not node.grain.table and not self.folder.is_known(node):
                self.value(node, self.home(node))

    def value(self, node: Node, host: Host) -> pl.Series:
        if identity(node) not in host.values:
            for each in postorder([node], lambda parent: self._pending(parent, host)):
                if (each is node or each.op == "rule") and identity(each) not in host.values:
                    host.values[identity(each)] = self._compute(each, host)
        return host.values[identity(node)]

    def home(self, node: Node) -> Host:
        """The rows that a formula has a value for."""
        if node.grain.table:
            return self.tables.host(node.grain.table)
        if not node.grain.keys:
            return self.calendar.host

        def finest_inputs(parent: Node) -> list[Node]:
            if parent.op in (*AGGREGATES, "index", "pair") or identity(parent) in self._homes:
                return []
            return [arg for arg in parent.inputs if arg.grain == parent.grain]

        for each in postorder([node], finest_inputs):
            if identity(each) not in self._homes:
                self._homes[identity(each)] = self._home(each, finest_inputs(each))
        return self._widened(node, self._homes[identity(node)])

    def _widened(self, node: Node, host: Host) -> Host:
        """A formula that is not 0 where its sums have no rows has a value for every key of the main table."""
        main = next(iter(self.tables.own.values()))
        if node.vanishes or host is main or not set(host.identity) <= set(main.keys):
            return host
        signature = (main, None, frozenset(host.identity))
        if signature not in self._groups:
            keys = {name: main.frame[name] for name in host.identity}
            self._groups[signature] = self._group(main, keys, None, is_made=False)
        return self._union([host, self._groups[signature][0]])

    def members(self, aggregate: Node) -> Members:
        if aggregate not in self._members:
            self._members[aggregate] = self._gather(aggregate)
        return self._members[aggregate]

    def _gather(self, aggregate: Node) -> Members:
        value, where = aggregate.args[:2]
        grain = source_grain(aggregate.args, aggregate.span)
        if grain.table and grain.table.key is None:
            host, values = self.tables.measure(aggregate, grain.table, self.value)
        else:
            homes = [self.home(arg) for arg in aggregate.args if arg.grain == grain]
            host = self.calendar.host if grain == Grain() else self._union(homes)
            values = self.value(value, host)
            if aggregate.op == "count":
                values = values.is_not_null().cast(pl.Float64)
        counts = None
        if self.folder.value(where) is not True:
            wanted = self.value(where, host)
            counts = wanted.fill_null(True)
            values = _only(values, wanted.is_not_null())
        keys = self._keys(aggregate, host)
        made = [keys[name] for name, formula in keys_of(aggregate) if not is_plain(name, formula)]
        for key in made:
            values = _only(values, key.is_not_null())
        formulas = [(name, identity(f)) for name, f in keys_of(aggregate) if not is_plain(name, f)]
        signature = (host, None if counts is None else identity(where), frozenset(keys), *formulas)
        if signature not in self._groups:
            self._groups[signature] = self._group(host, keys, counts, is_made=bool(made))
        return Members(host, values, counts, *self._groups[signature])

    def key(self, name: str, host: Host, at: Node) -> pl.Series:
        if name in host.keys or name in self.tables.labelled(host).keys:
            return self.tables.labelled(host).frame[name]
        if host.table and host.table.name in self.tables.inputs.tables:
            raise self.tables.lacking(host.table, name)
        if not len(host):
            return pl.Series(name, dtype=pl.String)
        message = f"this needs `{name}`, but the values here vary only by {', '.join(host.keys) or 'period'}"
        raise UsageError(at.span.problem(message, f"add `{name}` to --segment, or to the `by` of the sums"))

    def look_up(self, node: Node, host: Host) -> tuple[Host, pl.Series]:
        """A leaf's own rows, and which of them each row of `host` reads."""
        home = self.leaf_home(node, host)
        return home, pl.int_range(len(host), dtype=pl.UInt32, eager=True) if home is host else host.find(home)

    def leaf_home(self, node: Node, host: Host) -> Host:
        if node.op == "previous" and not node.grain.table:
            return host
        if host.table and host.table is node.grain.table and node.op not in ("rank", "previous"):
            return host
        home = self.home(node)
        for name in home.identity:
            if name not in host.keys:  # it is borrowed from a keyed table, or else this raises
                host.frame = host.frame.with_columns(self.key(name, host, node))
        return home

    def _pending(self, node: Node, host: Host) -> Sequence[Node]:
        if identity(node) in host.values or is_leaf(node) or self.folder.is_known(node):
            return ()
        return [arg for arg in self.folder.operands(node) if arg.type.kind != "list"]

    def _compute(self, node: Node, host: Host) -> pl.Series:
        if self.folder.is_known(node):
            return pl.repeat(self.folder.value(node), len(host), dtype=dtype_of(node), eager=True)
        if node.op == "key":
            name = self.decided[0] if node.ref == SEGMENT and len(self.decided) == 1 else node.ref
            return self.key(name, host, node)
        if is_leaf(node):
            if (home := self.leaf_home(node, host)) is not host:
                return host.look_up(home, self.value(node, home), absent_as(node))
            if node.op != "rule":
                return self._leaf(node, host)
        return self.value(node.ref.formula, host) if node.op == "rule" else self._arithmetic(node, host)

    def _arithmetic(self, node: Node, host: Host) -> pl.Series:
        columns: dict[object, pl.Series] = {}

        def leaf(each: Node) -> nw.Expr | None:
            if self.folder.is_known(each):
                return self.folder.literal(each)
            if each.op not in ("rule", "key") and not is_leaf(each):
                return None
            if identity(each) not in columns:
                columns[identity(each)] = self.value(each, host).alias(f"_leaf{len(columns)}")
            return nw.col(columns[identity(each)].name)

        lowering = Lowering(leaf, self.folder.operands, self.folder.value)
        expression = lowering.expression(node)
        frame = nw.from_native(pl.DataFrame([host.frame[WHEN], *columns.values()]))
        try:
            result: pl.Series = lowering.prepared(frame).with_columns(_result=expression).to_native()["_result"]
        except (pl.exceptions.PolarsError, nw.exceptions.NarwhalsError) as error:
            names = sorted({each.ref for each in postorder([node], lambda each: each.args) if each.op == "plugin"})
            culprits = " or ".join(f"`{name}` from {registry().functions.supplier(name)}" for name in names)
            problem = node.span.problem(f"the function {culprits} failed: {error}", "report this to its author")
            raise PluginError(problem) from error
        return finite(result) if result.dtype == pl.Float64 else result

    def _leaf(self, node: Node, host: Host) -> pl.Series:
        if node.op in AGGREGATES:
            return self._aggregate(node)
        if node.op == "cell":
            return host.frame[stored(node.ref.name)]
        if node.op == "rows":
            return pl.repeat(1.0, len(host), eager=True)
        if node.op == "index":
            return host.frame[AT]
        if node.op in ("days_since", "period_days"):
            return self._days(node, host)
        if node.op == "rank":
            value = pl.col("_value")
            place = pl.when(value.null_count() == 0).then(value.round(_RANK_DECIMALS).rank("min", descending=True))
            frame = host.frame.select(WHEN, _value=self.value(node.args[0], host))
            return frame.select(place.over(WHEN).cast(pl.Float64)).to_series()
        earlier = self.calendar.shifted(host.frame[WHEN], -1)
        before = Host(host.frame.select(earlier.fill_null(0), *host.keys), host.keys, host.identity)
        if node.grain.table:
            return _only(before.look_up(host, self.value(node.args[0], host)), earlier.is_not_null())
        return _only(self.value(node.args[0], before), earlier.is_not_null())

    def _days(self, node: Node, host: Host) -> pl.Series:
        calendar = self.calendar.frame
        if calendar.schema.get("period") != pl.Date:
            return pl.repeat(None, len(host), dtype=pl.Float64, eager=True)
        if node.op == "period_days":
            return self.calendar.days
        days = calendar["period"].gather(host.frame[WHEN]) - self.value(node.args[0], host)
        return days.dt.total_days().cast(pl.Float64)

    def _aggregate(self, node: Node) -> pl.Series:
        members = self.members(node)
        if members.result is members.host:
            return members.values
        value = pl.col("_value")
        if node.op in ("sum", "count"):
            if not members.values.null_count() and members.values.min() == members.values.max() in (0, None):
                return pl.repeat(0.0, len(members.result), eager=True)  # most checks, and all that was not given
            values, total = members.values.fill_null(math.nan), value.sum()
        else:
            extreme = value.min() if node.op == "lowest" else value.max()
            values, total = members.values, pl.when(value.null_count() == 0).then(extreme)
        frame = pl.DataFrame({AT: members.group, "_value": values})
        totals = (frame if members.counts is None else frame.filter(members.counts)).group_by(AT).agg(total)
        result = pl.repeat(absent_as(node), len(members.result), dtype=totals["_value"].dtype, eager=True)
        if result.dtype == pl.Float64:
            return finite(result.scatter(totals[AT], totals["_value"]))
        places = pl.int_range(len(result), dtype=pl.UInt32, eager=True).to_frame(AT)
        return places.join(totals, on=AT, how="left", maintain_order="left")["_value"]

    def _keys(self, aggregate: Node, host: Host) -> dict[str, pl.Series]:
        keys = {}
        for name, formula in keys_of(aggregate):
            if not is_plain(name, formula):
                # A row whose key is missing is kept, with a missing value, so that it is reported.
                keys[name] = self.value(formula, host)
            else:
                names = self.segment if name == SEGMENT else [name]
                keys |= {each: self.key(each, host, formula) for each in names if each not in keys}
        return keys

    def _group(
        self, host: Host, keys: dict[str, pl.Series], counts: pl.Series | None, is_made: bool
    ) -> tuple[Host, pl.Series]:
        if not keys:
            return self.calendar.host, host.frame[WHEN]
        is_whole = counts is None and not is_made and "_split0" not in host.frame.columns
        if is_whole and set(keys) == set(host.identity) == set(host.keys) and (host.is_reduced or not host.table):
            return host, pl.int_range(len(host), dtype=pl.UInt32, eager=True)
        frame = pl.DataFrame({WHEN: host.frame[WHEN]} | {name: key.fill_null("") for name, key in keys.items()})
        result = distinct(frame if counts is None else frame.filter(counts), list(keys))
        return result, Host(frame, tuple(keys), tuple(keys)).find(result)

    def _home(self, node: Node, inputs: Sequence[Node]) -> Host:
        if node.op in AGGREGATES:
            return self.members(node).result
        if node.op == "index":
            (key,), items = node.ref, self.folder.value(node.args[0])
            if len({item.lower() for item in items}) < len(items):
                message = f"{brief(node.args[0])} names one {key} twice: {', '.join(items)}"
                raise UsageError(node.span.problem(message, "name each once"))
            listed = pl.Series(key, [self.tables.spelling(key, item) for item in items], pl.String).to_frame()
            listed = listed.with_columns(pl.int_range(1, pl.len() + 1).cast(pl.Float64).alias(AT))
            return Host(self.calendar.host.frame.join(listed, how="cross", maintain_order="left_right"), (key,), (key,))
        if node.op == "pair":
            left, right = map(self.home, node.args)
            keys = tuple(dict.fromkeys([*left.identity, *right.identity]))
            on = [WHEN, *(name for name in left.identity if name in right.identity)]
            frames = [each.frame.select(WHEN, *each.identity) for each in (left, right)]
            return Host(frames[0].join(frames[1], on=on, maintain_order="left_right"), keys, keys)
        if node.op == "previous":  # a key that has gone still has a previous value
            now = self.home(node.args[0])
            later = now.frame.select(self.calendar.shifted(now.frame[WHEN], 1), *now.identity).drop_nulls(WHEN)
            return self._union([now, Host(later, now.identity, now.identity)])
        host = self._union([self._homes[identity(arg)] for arg in inputs])
        return self._widened(inputs[0], host) if is_leaf(node) else host

    def _union(self, hosts: Sequence[Host]) -> Host:
        different = list(dict.fromkeys(hosts))
        if len(different) > 1 and frozenset(different) not in self._unions:
            self._unions[frozenset(different)] = union(different)
        return self._unions[frozenset(different)] if len(different) > 1 else different[0]


def finite(values: pl.Series) -> pl.Series:
    """Overflow and NaN are missing too."""
    total = values.sum()
    return values if math.isfinite(total) else _only(values, values.is_finite())


def _only(values: pl.Series, kept: pl.Series) -> pl.Series:
    return values if kept.all() else pl.select(pl.when(kept).then(values)).to_series()
