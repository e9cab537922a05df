"""Declared units and tables. A table's name is shared by all files, and a later file may add columns to it."""

from __future__ import annotations

from collections.abc import Iterator

from ksrules._errors import Problem, RuleError, suggest
from ksrules._operations.shapes import DATE, ENTRY, SCOPE, TEXT, Type, Unit, product_unit, refuse
from ksrules._parse import tree
from ksrules._registry import registry
from ksrules._resolve.model import DISPLACED, Field, Module, Rule, Table
from ksrules._resolve.modules import defined_twice

Units = dict[str, str | None]  # each unit, and the key that its amounts differ by
PLAIN_TYPES = ("ratio", "number", "text", "code", "date")
ENGINE_TABLES = ("returns", "accounts", "classes")


def declare_tables(module: Module, tables: dict[str, Table], units: Units) -> list[Problem]:
    problems: list[Problem] = []
    for _, used in module.uses:
        module.tables.update(used.tables)
    for name, by in module.file.all(tree.Unit):
        key = by.text if by else None
        if name.text in PLAIN_TYPES or units.setdefault(name.text, key) != key:
            problems.append(name.span.problem(f"`{name.text}` already means something else", "choose another name"))
    for declared in module.file.all(tree.Table):
        try:
            table = _table(declared, tables)
        except RuleError as error:
            problems += error.problems
            continue
        module.tables[table.name] = table
        for field in declared.fields:
            try:
                _add_field(table, field, module, units)
            except RuleError as error:
                problems += error.problems
        for word in declared.key or ():
            if word.text in SCOPE:
                problems.append(word.span.problem(f"`{word.text}` is part of every key already", "leave it out"))
            elif word.text not in table.fields:  # a key is a text, unless it is declared otherwise
                implied = tree.Field(word, False, (word._replace(text="text"),), "", None, None)
                table.fields[word.text] = Field(word.text, table, "text", TEXT, implied)
        problems += _misnamed(declared, table)
    return problems


def _misnamed(declared: tree.Table, table: Table) -> Iterator[Problem]:
    kinds = {name: field.kind for name, field in table.fields.items() if field.required}
    if declared.dated and kinds.get(declared.dated.text) != "date":
        name, span = declared.dated
        yield span.problem(f"`{table.name}` has no required column of dates `{name}`", f"add `{name}: date`")
    for name, span in declared.wide:
        if name not in (*table.fields, "period"):
            yield span.problem(f"`{table.name}` has no column `{name}`", "write `wide DATE, KEY, FIGURE`")


def _table(declared: tree.Table, tables: dict[str, Table]) -> Table:
    name, span = declared.name
    key = tuple(word.text for word in declared.key) if declared.key else None
    key = (ENTRY,) if declared.dated else key
    if name in ENGINE_TABLES and not (name == "classes" and declared.optional and not key):
        raise refuse(span, f"the table `{name}` is one that any run may bring", "choose another name")
    if name not in tables:
        distinct = tuple(word.text for word in declared.distinct)
        tables[name] = Table(name, declared.label, declared.optional, key, distinct, span)
        tables[name].dated = declared.dated.text if declared.dated else None
        tables[name].wide = tuple(word.text for word in declared.wide)
    elif tables[name].span.source is span.source:
        raise RuleError(defined_twice(name, span, tables[name].span))
    elif key and key != tables[name].key:
        raise refuse(span, f"`{name}` has another key at {tables[name].span}", "leave the key out to add columns")
    return tables[name]


def _add_field(table: Table, declared: tree.Field, module: Module, units: Units) -> None:
    name, span = declared.name
    if name in SCOPE:
        raise refuse(span, f"`{name}` need not be declared", "any table may have it; remove this line")
    if name != name.lower() or "__" in name or name.endswith("_"):
        raise refuse(span, "a column's name is written in lower case, with single underscores between words")
    word = declared.type[0].text
    kind = word if len(declared.type) == 1 and word in PLAIN_TYPES else "number"
    field_type = {"text": TEXT, "code": TEXT, "date": DATE}.get(kind) or Type("number", unit_of(declared.type, units))
    if earlier := table.fields.get(name):
        first = earlier.syntax.name.span
        if first.source is span.source:
            raise RuleError(defined_twice(name, span, first))
        defaults = [(declared.if_absent, earlier.syntax.if_absent), (declared.if_empty, earlier.syntax.if_empty)]
        if (earlier.kind, earlier.type) == (kind, field_type) and all(_agrees(*pair) for pair in defaults):
            return
        if not registry().gives_way(first.source.path, f"{table.name}.{name}"):
            raise refuse(span, f"`{table.name}.{name}` is declared otherwise at {first}", "remove or rename this one")
        earlier.name += DISPLACED
        table.fields[earlier.name] = earlier
    field = table.fields[name] = Field(name, table, kind, field_type, declared)
    if field_type == TEXT:
        field.if_absent, field.if_empty = _text(declared.if_absent), _text(declared.if_empty)
    else:
        field.rule = Rule(name, "field", declared.label, "", span, module)


def _agrees(default: tree.Expr | None, earlier: tree.Expr | None) -> bool:
    if isinstance(default, tree.Literal) and isinstance(earlier, tree.Literal):
        return default.value == earlier.value
    return default is None


def _text(default: tree.Expr | None) -> str | None:
    if default is None:
        return None
    if isinstance(default, tree.Literal) and isinstance(default.value, str):
        return default.value
    raise refuse(default.span, "the default of a text column must be a text in double quotes")


def unit_of(words: tuple[tree.Word, ...], units: Units) -> Unit:
    unit: Unit = ()
    for sign, word in zip(["*", *(word.text for word in words[1::2])], words[::2], strict=True):
        if word.text in units:
            unit = product_unit(unit, ((word.text, 1),), 1 if sign == "*" else -1)
        elif word.text not in ("ratio", "number"):
            hint = suggest(word.text, [*PLAIN_TYPES, *units]) or f"write `ratio` or `number`, or add `unit {word.text}`"
            raise refuse(word.span, f"unknown unit `{word.text}`", hint)
    return unit
