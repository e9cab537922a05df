"""The value of any formula on any set of rows that is at least as fine as its grain.

Arithmetic is done on the rows asked for. Only its leaves (input columns, sums, effects) have rows of their own,
and are looked up: a sum or an effect that is absent there is 0, and anything else is missing.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._errors import PluginError, UsageError
from ksrules._evaluate.departed import GONE, Departed
from ksrules._evaluate.folding import Folder
from ksrules._evaluate.host import WHEN, Host, distinct, union
from ksrules._evaluate.long.sparing import Sparing
from ksrules._evaluate.long.values import Values
from ksrules._evaluate.lowering import Lowering, dtype_of
from ksrules._evaluate.members import Members, finite, only
from ksrules._evaluate.searching import nearest
from ksrules._evaluate.tables.loading import Tables
from ksrules._operations.aggregates import Aggregate, Sum
from ksrules._operations.arithmetic import Add, PluginCall
from ksrules._operations.names import Key, RuleRef
from ksrules._operations.node import Leaf, Node, postorder
from ksrules._operations.shapes import SEGMENT, Grain
from ksrules._read.coded import as_texts
from ksrules._registry import registry

__all__ = ["Evaluator", "finite"]


class Evaluator:
    """`decided` is what `segment` stands for. `implied` are columns that it determines, which label its sums."""

    nearest = staticmethod(nearest)

    def __init__(self, tables: Tables, folder: Folder, decided: tuple[str, ...], implied: tuple[str, ...]) -> None:
        self.tables, self.folder, self.decided, self.segment = tables, folder, decided, decided
        self.calendar = tables.calendar
        self.departed = Departed(self.calendar, self.value)
        tables.groups.follow(decided, implied, tables.own.values())
        self._homes: dict[object, Host] = {}
        self._groups: dict[tuple[object, ...], tuple[Host, pl.Series]] = {}
        self._members: dict[object, Members] = {}
        self._unions: dict[frozenset[Host], Host] = {}
        self._sparing: dict[Host, Sparing] = {}

    def warm_up(self, nodes: Sequence[Node]) -> None:
        """Work out the sums and effects in the graph's order, so that no chain of them recurses deeply."""
        for node in nodes:
            if not node.pieces and node.is_leaf and not node.grain.table and not self.folder.is_known(node):
                self.value(node, self.home(node))

    def value(self, node: Node, host: Host) -> pl.Series:
        if isinstance(host.values, Values) and GONE not in host.columns:
            if host not in self._sparing:
                self._sparing[host] = Sparing(self, host, host.values)
            return self._sparing[host].value(node)
        if node.identity in host.values:
            return host.values[node.identity]
        for each in postorder([node], lambda parent: self._pending(parent, host)):
            if (each is node or isinstance(each, RuleRef)) and each.identity not in host.values:
                host.values[each.identity] = self.computed(each, host, self.folder)
        return host.values[node.identity]

    def home(self, node: Node) -> Host:
        """The rows that a formula has a value for."""
        if node.grain.table:
            return self.tables.host(node.grain.table)
        if not node.grain.keys:
            return self.calendar.host

        def finest_inputs(parent: Node) -> list[Node]:
            if parent.makes_rows or parent.identity in self._homes:
                return []
            return [arg for arg in parent.inputs if arg.grain == parent.grain]

        for each in postorder([node], finest_inputs):
            if each.identity not in self._homes:
                self._homes[each.identity] = each.home(self, partial(self._inherited, each, finest_inputs(each)))
        return self._widened(node, self._homes[node.identity])

    def _widened(self, node: Node, host: Host) -> Host:
        """A formula that is not 0 where its sums have no rows has a value for every key of the main table."""
        main = next(iter(self.tables.own.values()))
        if node.vanishes or host is main or not set(host.identity) <= set(main.keys):
            return host
        signature = (main, None, frozenset(host.identity))
        if signature not in self._groups:
            keys = {name: main.coded[name] for name in host.identity}
            self._groups[signature] = self._group(main, keys, None, is_made=False)
        return self.union([host, self._groups[signature][0]])

    def members(self, aggregate: Aggregate) -> Members:
        alike = (aggregate.likeness, self.tables.is_in_detail(aggregate))
        members = self._members.get(alike) or self._gather(aggregate)
        if not isinstance(members.host.values, Values):  # A long host decides for itself what it keeps.
            self._members[alike] = members
        return members

    def _gather(self, aggregate: Aggregate) -> Members:
        value, where = aggregate.args[:2]
        grain = aggregate.over
        if grain.table and grain.table.key is None:
            host, values = self.tables.measure(aggregate, grain.table, self.value)
        else:
            homes = [self.home(arg) for arg in aggregate.args if arg.grain == grain]
            host = self.calendar.host if grain == Grain() else self.union(homes)
            if grain.table:
                others = [where, *aggregate.made_keys.values()]
                host = self.departed.added(host, value, others, is_sum=isinstance(aggregate, Sum))
            values = self.value(value, host)
            if aggregate.is_count:
                values = values.is_not_null().cast(pl.Float64)
        counts = None
        if self.folder.value(where) is not True:
            wanted = self.value(where, host)
            counts = wanted.fill_null(True)
            values = only(values, wanted.is_not_null())
        keys = self._keys(aggregate, host)
        for name in aggregate.made_keys:
            values = only(values, keys[name].is_not_null())
        formulas = [(name, formula.identity) for name, formula in aggregate.made_keys.items()]
        signature = (host, None if counts is None else where.identity, frozenset(keys), *formulas)
        if signature not in self._groups:
            self._groups[signature] = self._group(host, keys, counts, is_made=bool(formulas))
        return Members(host, values, counts, *self._groups[signature])

    def key(self, name: str, host: Host, at: Node) -> pl.Series:
        if (labels := self.tables.groups.labels(host, name)) is not None:
            return labels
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
        if isinstance(node, Leaf) and node.is_at_home(host):
            return host
        home = self.home(node)
        for name in home.identity:
            self.borrow(name, host, node)
        return home

    def borrow(self, name: str, host: Host, at: Node) -> None:
        """So that the rows can look up by this key. Raises if no table gives it."""
        if name not in host.columns:
            host.borrow(self.key(name, host, at))

    def column_of(self, key: Key) -> str:
        """`segment` stands for the --segment column, unless the rules look for a label that only `segment` has."""
        if key.name != SEGMENT or len(self.decided) != 1:
            return key.name
        texts, has = self.tables.compared(key), self.tables.spellings.has
        is_own = any(has(SEGMENT, text) for text in texts) and not any(has(self.decided[0], text) for text in texts)
        return SEGMENT if is_own else self.decided[0]

    def _pending(self, node: Node, host: Host) -> Sequence[Node]:
        if node.identity in host.values or node.is_leaf or self.folder.is_known(node):
            return ()
        return [arg for arg in self.folder.operands(node) if arg.type.kind != "list"]

    def computed(self, node: Node, host: Host, folder: Folder) -> pl.Series:
        """One step, without keeping it. `folder` may know more of these rows than is known of all."""
        if folder.is_known(node):
            return pl.repeat(folder.value(node), len(host), dtype=dtype_of(node), eager=True)
        if isinstance(node, Key):
            return self.key(self.column_of(node), host, node)
        if GONE in host.columns and (effect := node.effect) and node.grain.table is host.table:
            home = self.departed.added(self.home(node), effect.formula)  # an effect is 0 for a key that it lacks
            return host.look_up(home, self.value(effect.formula, home), 0.0)
        if node.is_leaf and (home := self.leaf_home(node, host)) is not host:
            return host.look_up(home, self.value(node, home), node.absent_as)
        return node.compute(self, host) if isinstance(node, Leaf) else self._arithmetic(node, host, folder)

    def _arithmetic(self, node: Node, host: Host, folder: Folder) -> pl.Series:
        columns: dict[object, pl.Series] = {}
        sparing = self._sparing.get(host)

        def leaf(each: Node) -> nw.Expr | None:
            if folder.is_known(each):
                return folder.literal(each)
            if not isinstance(each, Leaf | Key) and not (sparing and sparing.is_worked_out_apart(each)):
                return None
            if each.identity not in columns:
                columns[each.identity] = self.value(each, host).alias(f"_leaf{len(columns)}")
            return nw.col(columns[each.identity].name)

        lowering = Lowering(leaf, folder, is_local=True)
        expression = lowering.expression(node)
        frame = nw.from_native(pl.DataFrame([host.when, *columns.values()]))
        try:
            result: pl.Series = lowering.prepared(frame).with_columns(_result=expression).to_native()["_result"]
        except (pl.exceptions.PolarsError, nw.exceptions.NarwhalsError) as error:
            names = sorted({n.function for n in postorder([node], lambda n: n.args) if isinstance(n, PluginCall)})
            culprits = " or ".join(f"`{name}` from {registry().functions.supplier(name)}" for name in names)
            problem = node.span.problem(f"the function {culprits} failed: {error}", "report this to its author")
            raise PluginError(problem) from error
        return finite(result) if result.dtype == pl.Float64 else result

    def _keys(self, aggregate: Aggregate, host: Host) -> dict[str, pl.Series]:
        keys = {}
        for name, formula in aggregate.by.items():
            if name in aggregate.made_keys:
                # A row whose key is missing is kept, with a missing value, so that it is reported.
                keys[name] = self.tables.spellings.respelt(name, self.value(formula, host))
            else:
                names = self.decided if name == SEGMENT else [name]
                for each in (each for each in names if each not in keys):
                    keys[each] = host.coded[each] if each in host.keys else self.key(each, host, formula)
        return keys

    def _group(
        self, host: Host, keys: dict[str, pl.Series], counts: pl.Series | None, is_made: bool
    ) -> tuple[Host, pl.Series]:
        if not keys:
            return self.calendar.host, host.when
        is_whole = counts is None and not is_made and "_split0" not in host.columns
        if is_whole and set(keys) == set(host.identity) == set(host.keys) and (host.is_reduced or not host.table):
            return host, pl.int_range(len(host), dtype=pl.UInt32, eager=True)
        is_plain = not is_made and all(name in host.columns and not key.null_count() for name, key in keys.items())
        if is_plain and host.is_long:
            every = host.coarser(list(keys))
            if counts is None:
                return every, host.find(every)
            at = host.find(every)
            result = Host(every.coded[at.filter(counts).unique(maintain_order=True)], every.keys, every.identity)
            return result, every.find(result).gather(at)
        frame = pl.DataFrame({WHEN: host.when} | {name: as_texts(key).fill_null("") for name, key in keys.items()})
        result = distinct(frame if counts is None else frame.filter(counts), list(keys))
        if is_plain:
            return result, host.find(result)  # which is kept, for looking the sums up
        return result, Host(frame, tuple(keys), tuple(keys)).find(result)

    def _inherited(self, node: Node, inputs: Sequence[Node]) -> Host:
        host = self.union([self._homes[arg.identity] for arg in inputs])
        for arg in node.args if isinstance(node, Add) else ():
            if (table := arg.grain.table) and set(self.tables.host(table).identity) == set(host.identity):
                host = self.union([host, *self.departed.beside_sums(self.tables.host(table), arg, node)])
        return self._widened(inputs[0], host) if node.is_leaf else host

    def forget(self) -> None:
        """Frees the room that long hosts take. A trace works out again what it needs."""
        for host in self._sparing:
            host.forget()

    def union(self, hosts: Sequence[Host]) -> Host:
        different = list(dict.fromkeys(hosts))
        if len(different) > 1 and frozenset(different) not in self._unions:
            self._unions[frozenset(different)] = union(different)
        return self._unions[frozenset(different)] if len(different) > 1 else different[0]
