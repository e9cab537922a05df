"""What vendors are promised. A change here breaks their plugins, and needs a new API version."""

import inspect

import pytest

from ksrules import plugin, testing


def shape(thing):
    signature = inspect.signature(thing)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def methods(protocol):
    return {name: shape(each) for name, each in vars(protocol).items() if not name.startswith("_")}


def test_the_exports():
    descriptors = {"Function", "Linker", "Methodology", "Preparer", "TermLinker"}
    assert set(plugin.__all__) == {"API_VERSION", "Tables", "hookimpl", *descriptors}
    assert set(testing.__all__) == {"check_linker", "check_methodology"}
    assert (plugin.API_VERSION, plugin.hookimpl.project_name) == (1, "ksrules")


@pytest.mark.parametrize(
    ("thing", "promised"),
    [
        (plugin.Methodology, "(name, path, *, demo=None, featured=False)"),
        (plugin.Function, "(name, apply, *, arguments=1, unit='ratio', description='')"),
        (plugin.Linker, "(name, factor, *, exact=True, description='')"),
        (plugin.TermLinker, "(name, compound, *, pooled=False, description='')"),
        (plugin.Preparer, "(name, prepare, *, makes, reads, needs=(), description='')"),
        (testing.check_methodology, "(rules, data=None, *, seed=0, **options)"),
        (testing.check_linker, "(name, *, seed=0)"),
    ],
)
def test_the_signatures(thing, promised):
    """Keywords with a default may be added at the end."""
    assert shape(thing).startswith(promised[:-1])
    assert all("=" in added for added in shape(thing)[len(promised) : -1].split(",") if added)


def test_the_hooks():
    names = ("api_version", "methodologies", "functions", "linkers", "preparers")
    assert methods(plugin._Hooks) == {f"ksrules_{name}": "()" for name in names}


def test_what_a_preparer_is_given():
    assert methods(plugin.Tables) == {
        "frame": "(table)",
        "groups": "(table)",
        "periods": "(table)",
        "refuse": "(rows, message, hint='')",
        "warn": "(rows, message, hint='')",
    }
