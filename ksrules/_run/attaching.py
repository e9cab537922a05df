"""Which plugins' `make` blocks a run takes by itself, because of the tables that it is given."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import lru_cache
from pathlib import Path

from ksrules._errors import Log, RuleError
from ksrules._options import Options
from ksrules._provisional import Reshaper
from ksrules._read.context import Context
from ksrules._read.joining.prepare import preparers_for, reshapers, reshapers_of
from ksrules._read.layout.headers import Matcher
from ksrules._read.sources.offered import Offered, offered_tables
from ksrules._read.specs import table_specs
from ksrules._registry import Registry, registry
from ksrules._resolve.compiler import load_rules
from ksrules._resolve.model import DISPLACED, Program


def serving(program: Program) -> list[Reshaper]:
    """Those that could give it a table, and that it does not bring itself."""
    own = set(program.declared)
    return [each for each in reshapers() if not own.isdisjoint(each.serves) and not own.issuperset(each.gives)]


def attached(program: Program, data: Sequence[tuple[str | None, object]], options: Options, log: Log) -> list[Program]:
    """Each is compiled apart from the run's rules, so that none of its names can change what theirs mean."""
    found: list[Program] = []
    candidates = serving(program)
    offered = offered_tables(data) if candidates else Offered()
    for each in candidates:
        is_brought = any(each in reshapers_of(p.declared) for p in found)
        if not is_brought and _is_called_for(each, program, offered, options, log):
            found.append(rules_of(each, log))
    _refuse_displaced(program, [program, *found])
    return found


def _refuse_displaced(program: Program, makers: Sequence[Program]) -> None:
    """A shipped block would fill a column to which the user's file gives another meaning."""
    for make in (make for each in makers for make in each.makes if make.name in program.declared):
        table = program.declared[make.name]
        for column in make.columns:
            if column.name + DISPLACED in table.fields and registry().is_shipped(column.span.source.path):
                message = f"`{table.name}.{column.name}` is made with another meaning at {column.span}"
                raise RuleError(table.fields[column.name].syntax.name.span.problem(message, "rename this one"))


def rules_of(reshaper: Reshaper, log: Log) -> Program:
    program, said = _compiled(registry(), reshaper.rules)
    log.entries |= said.entries
    return program


@lru_cache(maxsize=4)
def _compiled(plugins: Registry, rules: Path) -> tuple[Program, Log]:
    """Once for a program that makes many runs, since it takes longer than a small one."""
    log = Log()
    return load_rules(plugins.methodologies.meant(rules.stem, rules), log), log


def _is_called_for(reshaper: Reshaper, program: Program, offered: Offered, options: Options, log: Log) -> bool:
    own, names = set(program.declared), offered.named | offered.in_folders | offered.likely
    if own.issuperset([reshaper.makes, *reshaper.reads]):
        return not names.isdisjoint(reshaper.called_by)
    if (offered.named - own) & set(reshaper.called_by):
        return True
    # A lone file or sheet is the main table, whatever it is called.
    is_one_of_several = len(names & {*reshaper.reads, *reshaper.serves} - {"classes"}) > 1
    found = names if is_one_of_several else offered.named | offered.in_folders
    if found.isdisjoint(reshaper.called_by):
        return False
    if _has_main_table(program, names):
        for name in [name for name in reshaper.called_by if name in found - own][:1]:
            log.note(f"`{name}` is not used, since the method's own tables are there; to start from it, remove those")
        return False
    # So is a sheet that has its columns.
    specs = table_specs(program)
    matcher = Matcher(specs[0], Context(specs, options, Log(), (), ()))
    return not offered.has_sheet_for(matcher, but={*reshaper.reads, *(spec.name for spec in specs)})


def _has_main_table(program: Program, names: Collection[str]) -> bool:
    specs = table_specs(program)
    ways = [each.reads for each in preparers_for(specs) if each.makes == specs[0].name and each.reads]
    return any(all(name in names for name in way) for way in [(specs[0].name,), *ways])
