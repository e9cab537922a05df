"""The values of parameters: defaults, `set` statements and --set."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from ksrules._errors import UsageError, suggest
from ksrules._operations.node import show_value
from ksrules._parse.numbers import parse_number
from ksrules._parse.tree import Value
from ksrules._resolve.model import Param, Program


def misfit(param: Param, value: Value) -> tuple[str, str] | None:
    """Why a value does not suit a parameter, with a hint."""
    if type(value) is not type(param.default):
        kind = {float: "a number, such as 0.5, 50% or 5bp", str: "a text", tuple: "a list"}[type(param.default)]
        return f"`{param.name}` cannot be {show_value(value)}", f"it is {kind}"
    for item in value if isinstance(value, tuple) else [value]:
        if param.choices and str(item).lower() not in map(str.lower, param.choices):
            return f"`{param.name}` cannot be {show_value(item)}", f"it can be: {', '.join(param.choices)}"
    return None


def find_param(program: Program, name: str) -> Param:
    """The one that the name means in the root file, or else the only one so called."""
    *path, last = name.split(".")
    home = program.root
    for step in path:
        home = home.aliases.get(step, home)
    found = [symbol for symbol in home.names.get(last, []) if isinstance(symbol, Param)]
    found = found or [param for param in program.params if param.name == name]
    if not found:
        hint = suggest(name, (param.name for param in program.params), "the parameters")
        raise UsageError(f"there is no parameter `{name}` to set", hint=hint)
    if len(found) > 1:
        places = " and ".join(str(param.span) for param in found)
        raise UsageError(
            f"`{name}` is a parameter at both {places}", hint="`use` one `as` a name, and set NAME." + last
        )
    return found[0]


def parameter_values(program: Program, settings: Mapping[str, Any]) -> dict[Param, Value]:
    values = {param: program.fixed[param][0] if param in program.fixed else param.default for param in program.params}
    named: dict[Param, str] = {}
    for name, given in settings.items():
        param = find_param(program, name)
        value = _converted(param, given)
        if problem := misfit(param, value):
            raise UsageError(f"--set: {problem[0]}", hint=problem[1])
        if param in program.fixed and value != values[param]:
            raise UsageError(program.fixed[param][1].problem(f"--set cannot change `{name}`", "it is fixed here"))
        if named.setdefault(param, name) != name and value != values[param]:
            raise UsageError(f"--set gives one parameter twice, as `{named[param]}` and `{name}`", hint="keep one")
        values[param] = value
    return values


def _converted(param: Param, given: Any) -> Value:
    if isinstance(given, list | tuple):
        return tuple(map(str, given))
    if isinstance(given, Real) and math.isfinite(given):
        return float(given)
    text = str(given).strip()
    if isinstance(param.default, tuple):
        return tuple(filter(None, (item.strip(" \"'") for item in text.strip("[]").split(","))))
    number = parse_number(text) if isinstance(param.default, float) else None
    return text.strip('"') if number is None else number
