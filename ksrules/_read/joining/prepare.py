"""Runs the plugins that make one table from others."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw

from ksrules._errors import UsageError
from ksrules._provisional import Assembler, Piece, Reshaper
from ksrules._read.context import LINEAGE, Context
from ksrules._read.engine import POLARS, Engine
from ksrules._read.joining.stack import Part, extended, stacked, with_rows
from ksrules._read.joining.workbench import Workbench
from ksrules._read.model import NeedsCare, TableSpec
from ksrules._read.table import Table
from ksrules._registry import blame, registry
from ksrules.plugin import Preparer


def preparers_for(specs: Collection[TableSpec]) -> list[Preparer]:
    """Those whose tables the rules declare."""
    shelf, declared = registry().preparers, {spec.name for spec in specs}
    fitting = [name for name in shelf if any({p.makes, *p.reads} <= declared for p, _ in shelf.claims[name])]
    tables, found = {spec.name: spec for spec in specs}, [shelf[name] for name in fitting]
    found = [each for each in found if not isinstance(each, Reshaper)]
    return [each for each in found if not isinstance(each, Assembler) or each.fits(tables)]


def reshapers() -> list[Reshaper]:
    shelf = registry().preparers
    return [item for name in shelf for item, _ in shelf.claims[name] if isinstance(item, Reshaper)]


def reshapers_of(declared: Collection[str]) -> list[Reshaper]:
    """Those whose tables the rules declare."""
    return [each for each in reshapers() if all(name in declared for name in each.gives)]


def is_wanted(preparer: Preparer, tables: Mapping[str, Table]) -> bool:
    given = [name for name in preparer.reads if name in tables]
    if not given:
        return False
    reads = " and ".join(f"`{name}`" for name in preparer.reads)
    if preparer.makes in tables:
        raise UsageError(
            f"both `{preparer.makes}` and `{given[0]}` are given, and `{preparer.makes}` is made from {reads}",
            place=f"{tables[preparer.makes].label} and {tables[given[0]].label}",
            hint=f"give either `{preparer.makes}`, or {reads}",
        )
    for name in (*preparer.reads, *preparer.needs):
        if name not in tables:
            message = f"the table `{given[0]}` needs the table `{name}` beside it"
            raise UsageError(message, place=tables[given[0]].label, hint=f"add {name}=FILE")
    return True


def lookups(specs: Collection[TableSpec]) -> list[TableSpec]:
    """The optional tables that preparers bring along."""
    return [spec for each in preparers_for(specs) if isinstance(each, Assembler) for spec in each.looks_up]


def adapted(specs: Sequence[TableSpec], given: Collection[str]) -> Sequence[TableSpec]:
    for each in preparers_for(specs):
        if isinstance(each, Assembler) and each.adapt:
            specs = [each.adapt(spec, given) if spec.name in each.reads else spec for spec in specs]
    for reshaper in reshapers():
        specs = [reshaper.adapt(spec, specs) if spec.name in reshaper.reads else spec for spec in specs]
    return specs


def prepare_all(
    wanted: Sequence[Preparer], tables: Mapping[str, Table], context: Context, engine: Engine
) -> dict[str, Table]:
    """With the tables that are made in place of those that they are made from."""
    result = dict(tables)
    adding = [each for each in preparers_for(context.specs) if _is_switched_on(each, context)]
    for preparer in (*wanted, *adding):
        result[preparer.makes] = prepare(preparer, result, context, engine)
    used_up = {name for preparer in wanted for name in preparer.reads}
    return {name: table for name, table in result.items() if name not in used_up}


def _is_switched_on(preparer: Preparer, context: Context) -> bool:
    when = preparer.when if isinstance(preparer, Assembler) else None
    return when is not None and str(context.parameters.get(when[0])).lower() == when[1]


def prepare(preparer: Preparer, tables: dict[str, Table], context: Context, engine: Engine) -> Table:
    """Periods that the preparer leaves out are taken from `tables` too."""
    spec = next(spec for spec in context.specs if spec.name == preparer.makes)
    view = Workbench(
        tables, (*preparer.reads, *preparer.needs) or (preparer.makes,), context, isinstance(preparer, Assembler)
    )
    reads = [tables[name] for name in preparer.reads or (preparer.makes,)]
    label = " and ".join(dict.fromkeys(table.label for table in reads))
    outcome: Table | NeedsCare

    def table_of(rows: Any, size: int) -> Table:
        names = rows.collect_schema().names()
        needed = [f.name for f in spec.fields if f.required and not (f.stand_ins and {*f.stand_ins} <= {*names})]
        if absent := [name for name in (*needed, *LINEAGE) if name not in names]:
            raise ValueError(f"its table `{spec.name}` has no column `{absent[0]}`")
        if rows.implementation.is_polars() and not engine.is_local:
            rows = engine.lift(POLARS.collect(rows, view.label))
        return with_rows(Table(spec, label, (), rows, size, engine, trusted=view.trusted, is_prepared=True), rows)

    def part_of(piece: Piece) -> Part:
        fixed = [nw.lit(value, nw.Float64).alias(name) for name, value in piece.fixed.items()]
        rows = piece.rows.with_columns(fixed) if fixed else piece.rows
        return Part(table_of(rows, piece.size), piece.takers, piece.fixed, piece.divisors)

    with blame(registry().preparers, preparer.name):
        try:
            if not isinstance(preparer, Assembler):
                made = table_of(preparer.prepare(view), 0)  # of either namespace
                outcome = made.remade(made.lazy, _size(made, reads))
            elif preparer.when:
                pieces = preparer.prepare(view)
                outcome = extended(tables[preparer.makes], pieces)
            else:
                outcome = stacked([part_of(piece) for piece in preparer.prepare(view)])
        except NeedsCare as signal:
            outcome = signal  # No fault of the plugin's.
    if isinstance(outcome, NeedsCare):
        raise outcome
    return outcome


def _size(made: Table, reads: Collection[Table]) -> int | Callable[[], int]:
    if made.trusted or not made.engine.is_local:
        return lambda: sum(table.count() for table in reads)
    return int(made.collect(made.lazy.select(nw.len())).item())
