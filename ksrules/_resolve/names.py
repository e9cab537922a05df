"""What a name in a formula refers to."""

from __future__ import annotations

from collections.abc import Iterator

from ksrules._errors import RuleError, suggest
from ksrules._operations.node import postorder
from ksrules._operations.shapes import SCOPE, refuse
from ksrules._parse import tree
from ksrules._parse.source import Span
from ksrules._registry import registry
from ksrules._resolve.model import DISPLACED, Definition, Field, Module, Param, Rule, Table

Symbol = Rule | Param | Field


def lookup(name: tree.Name, module: Module, within: Table | None = None) -> Symbol | None:
    """Inside a table's declaration its own columns come first; elsewhere rules and parameters do."""
    *path, last = name.text.split(".")
    if within and not path and last in within.fields:
        return _column(within, last, module)
    home = module
    for step in path:
        if step not in home.aliases:
            table = home.tables.get(step) if step == path[-1] else None
            return _column(table, last, module) if table and last in table.fields else None
        home = home.aliases[step]
    symbols = home.exported(last) if len(path) > 1 else home.offered(last) if path else home.names.get(last, [])
    if len(symbols) > 1:
        places = " and ".join(str(symbol.span) for symbol in symbols)
        hint = "give one of the files a name, as in `use ... as other`, and write other." + last
        raise refuse(name.span, f"`{last}` is defined at both {places}", hint)
    if symbols:
        return symbols[0]
    fields = [_column(table, last, module) for table in _computed_on(home) if last in table.fields]
    if len(fields) > 1:  # A column that was added to a shipped table leaves the name to one that a user's file had.
        is_shipped = registry().is_shipped(module.source.path)
        fields = [field for field in fields if _is_later(field) == is_shipped] or fields
    if len(fields) > 1 and any(field.rule for field in fields):
        choices = " or ".join(f"`{field.table.name}.{last}`" for field in fields)
        raise refuse(name.span, f"more than one table has a column `{last}`", f"write {choices}")
    return fields[0] if fields else None


def _column(table: Table, name: str, module: Module) -> Field:
    is_displaced = name + DISPLACED in table.fields and registry().is_shipped(module.source.path)
    return table.fields[name + DISPLACED if is_displaced else name]


def _is_later(field: Field) -> bool:
    name, span = field.syntax.name
    return registry().gives_way(span.source.path, f"{field.table.name}.{name}")


def visible_definitions(module: Module) -> dict[str, list[Definition]]:
    """Its own, and those of the files that it uses directly."""
    found: dict[str, list[Definition]] = {}
    for prefix, used in dict.fromkeys((f"{use.alias.text}." if use.alias else "", used) for use, used in module.uses):
        for name, definition in used.definitions.items():
            found.setdefault(prefix + name, []).append(definition)
    return found | {name: [definition] for name, definition in module.definitions.items()}


def definition_of(name: tree.Word, module: Module) -> Definition | None:
    found = [module.definitions[name.text]] if name.text in module.definitions else None
    found = found or visible_definitions(module).get(name.text, [])
    if len(found) > 1:
        places = " and ".join(str(definition.span) for definition in found)
        hint = f"give one of the files a name, as in `use ... as other`, and write other.{name.text}(...)"
        raise refuse(name.span, f"`{name.text}` is defined at both {places}", hint)
    return found[0] if found else None


def out_of_reach(name: str, module: Module) -> str:
    """A hint, for a definition in a file that is not used directly."""
    homes = postorder([module], lambda user: [each for _, each in user.uses])
    home = next((used for used in homes if name in used.definitions), None)
    if home is None or any(used is home for _, used in module.uses) or home is module:
        return ""
    return f"it is defined in {home.source.label}; add a `use` of that file to this one"


def _computed_on(module: Module) -> list[Table]:
    """Tables that only feed a preparer are left out, so that their columns cause no ambiguity."""
    claims = registry().preparers.claims.values()
    feeders = {name for claim in claims for each, _ in claim if each.makes in module.tables for name in each.reads}
    return [table for table in module.tables.values() if table.name not in feeders]


def unknown(name: tree.Name, module: Module) -> RuleError:
    last = name.text.rpartition(".")[2]
    known = [each for each, symbols in module.names.items() if not _is_on_line(symbols[0].span, name.span)]
    for table in module.tables.values():
        known += [f"{table.name}.{field}" if "." in name.text else field for field in table.fields]
    for alias, used in module.aliases.items():
        if name.text == last and used.offered(last):
            return refuse(name.span, f"unknown name `{last}`", f"did you mean `{alias}.{last}`?")
        known += [f"{alias}.{each}" for each in used.names if used.offered(each)]
    for used in postorder([module], lambda user: [each for _, each in user.uses]):
        if used is not module and last in used.own and not used.exported(last):
            hint = "a `let` can be used by other files only if it is written `export let`"
            if used.offered(last):
                hint = "an `internal let` is only for the files that `use` its file directly"
            return refuse(name.span, f"`{last}` is private to {used.source.label}", hint)
    if last.lower() in SCOPE:
        hint = "for its dates, use period_start(), period_end() or period_days(); to choose periods, --from and --to"
        hint = hint if last.lower() == "period" else "give each account its figure in a table with a column `account`"
        return refuse(name.span, f"a rule is written for one {last.lower()}, and cannot name it", hint)
    main = next(iter(module.tables), "NAME")
    hint = (
        suggest(name.text, known)
        or f"define it with `let`; if it is in your data, add `table {main} {{ {last}: ratio }}`"
    )
    return refuse(name.span, f"unknown name `{name.text}`", hint)


def _is_on_line(one: Span, other: Span) -> bool:
    return one.source is other.source and one.line == other.line


def placeholders(text: str) -> list[str]:
    return [piece.partition("}")[0] for piece in text.split("{")[1:] if "}" in piece]


def parts_of(formula: tree.Expr | None) -> Iterator[tree.Expr]:
    """The formula and all that is in it, with the names in a `fail` message."""
    if formula is None:
        return
    yield formula
    is_fail = isinstance(formula, tree.Call) and formula.function.text == "fail"
    for part in tree.operands(formula):
        yield from parts_of(part)
        if is_fail and isinstance(part, tree.Literal) and isinstance(part.value, str):
            yield from (tree.Name(text, part.span) for text in placeholders(part.value))


def names_in(formula: tree.Expr | None) -> Iterator[tree.Name]:
    return (part for part in parts_of(formula) if isinstance(part, tree.Name))
