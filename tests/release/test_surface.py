"""What every later release must keep. Add to these lists; never take from them."""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest
import typer

import ksrules
from ksrules import plugin
from ksrules._api import _Keywords
from ksrules._cli import app
from ksrules._errors import Log
from ksrules._options import Options
from ksrules._registry import registry
from ksrules._resolve.compiler import load_rules
from ksrules._resolve.formulas import BUILT_IN
from ksrules._resolve.reporting.reports import KINDS

HERE = Path(__file__).parent
RELEASES = {"0.1": "surface.json", "0.2": "surface_0_2.json"}


def public(thing):
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    return " ".join(sorted(name for name in {*vars(thing), *fields} if not name.startswith("_")))


def python_surface():
    surface = {"ksrules": " ".join(ksrules.__all__), "options": " ".join(_Keywords.__annotations__)}
    classes = ("Result", "Trace", "Problem", "Findings", "Comparison", "Verification")
    surface |= {name: public(getattr(ksrules, name)) for name in classes}
    surface |= {f"plugin.{name}": public(getattr(plugin, name)) for name in ("Function", "Linker", "TermLinker")}
    result, review = ksrules.Result, (ksrules.check, ksrules.diff, ksrules.verify)
    for function in (
        ksrules.run,
        ksrules.explain,
        *review,
        result.to_polars,
        result.to_pandas,
        result.plot,
        result.save,
    ):
        surface[function.__qualname__] = " ".join(inspect.signature(function).parameters)
    return surface


def command_surface(group=None, prefix=""):
    surface = {}
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            surface |= command_surface(command, f"{name} ")
        else:
            surface[prefix + name] = " ".join(flag for parameter in command.params for flag in parameter.opts)
    return surface


def rules_surface():
    found = registry()
    ours = [name for name in found.methodologies if found.methodologies.supplier(name).package == "ksrules"]
    surface = {"functions": " ".join(sorted(BUILT_IN)), "kinds": " ".join(KINDS)}
    for kind, shelf in (("linkers", found.linkers), ("plugin functions", found.functions)):
        surface[kind] = " ".join(name for name in shelf if shelf.supplier(name).package == "ksrules")
    for name in ours:
        program = load_rules(name, Log())
        surface[f"{name}: names"] = " ".join(sorted(each for each in program.root.names if program.root.exported(each)))
        surface[f"{name}: parameters"] = " ".join(param.name for param in program.params)
        surface |= {f"{name}: table {table.name}": " ".join(table.fields) for table in program.declared.values()}
        for report in program.reports.values():
            surface[f"{name}: report {report.name}"] = " ".join([*report.by, "|", *(c.name for c in report.columns)])
    return surface


SURFACES = {"python": python_surface, "commands": command_surface, "rules": rules_surface}


@pytest.mark.parametrize("part", SURFACES)
def test_the_promised_surface_is_kept(part):
    today = SURFACES[part]()
    pinned = [json.loads((HERE / file).read_text())[part] for file in RELEASES.values()]
    for name, promised in (each for release in pinned for each in release.items()):
        words = today[name].split()
        assert set(promised.split()) <= set(words), name
        if ": report " in name:
            assert words == promised.split(), name
        elif name in ("run", "explain", "check", "diff", "verify") or name.startswith("Result."):
            assert [word for word in words if word in promised.split()] == promised.split(), name


def test_python_has_every_option_of_the_command():
    assert list(_Keywords.__annotations__) == [field.name for field in dataclasses.fields(Options)]


@pytest.mark.parametrize("name", ["RuleError", "DataError", "UsageError", "PluginError", "CheckError"])
def test_every_error_is_a_ksrules_error(name):
    assert issubclass(getattr(ksrules, name), ksrules.KsrulesError)
