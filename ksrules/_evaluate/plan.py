"""What a run needs of each table, worked out from the formulas before any row is read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from ksrules._operations.aggregates import Aggregate, sum_by
from ksrules._operations.lists import In, Index
from ksrules._operations.logic import Equal, Unequal
from ksrules._operations.names import Key
from ksrules._operations.node import Node, walk
from ksrules._operations.shapes import SEGMENT
from ksrules._resolve.model import Program, Table


@dataclass
class Plan:
    """`nodes` is the rule graph pruned to the roots, each after its inputs. `shown` are the roots but checks."""

    nodes: list[Node]
    shown: set[Node] = field(default_factory=set)

    @classmethod
    def of(cls, roots: Iterable[Node], program: Program) -> Plan:
        roots = list(roots)
        wanted = [*(sum_by(table.spread[0], ()) for table in program.tables.values() if table.spread), *roots]
        return cls(list(walk(wanted)), set(roots) - {each.failures for each in program.checks})

    @cached_property
    def aggregates(self) -> list[Aggregate]:
        return [node for node in self.nodes if isinstance(node, Aggregate)]

    @cached_property
    def tables(self) -> set[Table]:
        return {node.grain.table for node in self.nodes if node.grain.table}

    @cached_property
    def made_keys(self) -> set[str]:
        """Keys that formulas make, rather than columns of the data."""
        return {name for node in self.aggregates for name in node.made_keys}

    @cached_property
    def uses_segment(self) -> bool:
        return any(SEGMENT in node.keys for node in self.aggregates)

    @cached_property
    def comparisons(self) -> dict[Key, list[Node]]:
        """Each mention of a key that is compared with texts, and those."""
        found: dict[Key, list[Node]] = {}
        for node in self.nodes:
            for key, other in (node.args, node.args[::-1]) if isinstance(node, Equal | Unequal | In) else ():
                if isinstance(key, Key):
                    found.setdefault(key, []).append(other)
        return found

    @cached_property
    def keys(self) -> list[str]:
        """Every column that rows are grouped, filtered or looked up by."""
        named = [node.name for node in self.nodes if isinstance(node, Key) and node.name != SEGMENT]
        named += [key.name for key in self.comparisons if key.name == SEGMENT]
        named += [node.key for node in self.nodes if isinstance(node, Index)]
        for table in sorted(self.tables, key=lambda table: table.name):
            named += [*(() if table.dated else table.key or ()), *(table.spread[1] if table.spread else ())]
        return list(dict.fromkeys(named))

    @cached_property
    def depth(self) -> dict[Node, int]:
        """How many aggregates deep each node is. Those equally deep cannot depend on one another."""
        depth: dict[Node, int] = {}
        for node in self.nodes:
            depth[node] = max((depth[arg] for arg in node.inputs), default=0) + (isinstance(node, Aggregate))
        return depth

    @cached_property
    def shared(self) -> set[object]:
        """The identities of the values that are wanted more than once."""
        distinct = {node.identity: node for node in self.nodes}.values()
        uses = Counter(arg.identity for arg in (*self.shown, *(arg for node in distinct for arg in node.inputs)))
        return {identity for identity, count in uses.items() if count > 1} | {node.identity for node in self.shown}

    def over_rows_of(self, table: Table) -> list[Aggregate]:
        return [node for node in self.aggregates if node.over.table is table]
