"""The cache changes the speed, and nothing else."""

import os

import pytest

import ksrules
from ksrules import _cache
from ksrules._errors import Log
from ksrules._operations.node import show
from ksrules._registry import registry
from ksrules._resolve import compiler
from ksrules._resolve.compiler import load_rules

TABLE = "table rows { x: ratio }\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Starts with only the parser's tables in memory."""
    load_rules("brinson_base", Log())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "ksrules"


@pytest.fixture
def compiled(monkeypatch):
    labels, compile_rules = [], compiler.compile_rules
    monkeypatch.setattr(compiler, "compile_rules", lambda *a: (labels.append(a[0].label), compile_rules(*a))[1])
    return labels


def formula(rules, name="gain"):
    return show(load_rules(rules, Log()).root.names[name][0].formula)


@pytest.mark.sampled(4)
@pytest.mark.parametrize("name", list(registry().methodologies))
def test_every_shipped_file_is_compiled_once(name, compiled):
    first, second = (load_rules(name, Log()) for _ in range(2))
    assert compiled == [f"{name}.ksr"]
    assert [show(check.condition) for check in first.checks] == [show(check.condition) for check in second.checks]


def test_an_edit_to_a_used_file_counts_though_its_size_and_time_stay(site):
    site.add("inner", rules=TABLE + "effect gain = sum(x * 2)\n")
    site.add("outer", rules="use inner\n")
    assert formula("outer") == "sum(x * 2)"
    file = site.folder / "inner.ksr"
    before = file.stat()
    file.write_text(file.read_text().replace("2", "3"))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert formula("outer") == "sum(x * 3)"


def test_a_used_file_that_has_gone_is_missed(site):
    site.add("outer", rules='use "part.ksr"\n')
    (site.folder / "part.ksr").write_text(TABLE + "effect gain = sum(x)\n")
    assert formula("outer") == "sum(x)"
    (site.folder / "part.ksr").unlink()
    with pytest.raises(ksrules.RuleError, match="there is no file"):
        formula("outer")


def test_a_plugin_that_takes_over_a_function_counts(site):
    site.add("outer", rules=TABLE + "effect gain = sum(twice(x))\n", functions="[Function('twice', lambda x: x * 2)]")
    assert formula("outer") == "sum(twice(x))"
    site.add("rival", functions="[Function('twice', lambda x: x + x)]")
    with pytest.raises(ksrules.PluginError, match="claimed by both"):
        formula("outer")


def test_a_preparer_that_changes_what_a_name_means_counts(site):
    def feeding(table, source):
        return f"[Preparer(name='to_{table}', makes='{table}', reads=('{source}',), prepare=print)]"

    site.add("outer", rules=TABLE + "table raw { x: ratio }\neffect gain = sum(x)\n", preparers=feeding("rows", "raw"))
    assert formula("outer") == "sum(x)"
    site.add("rival", preparers=feeding("raw", "rows"))
    with pytest.raises(ksrules.RuleError, match="`x`"):
        formula("outer")


def test_other_code_compiles_afresh(compiled, monkeypatch):
    load_rules("geometric", Log())
    monkeypatch.setattr(_cache, "_VERSION", b"the next")
    load_rules("geometric", Log())
    assert len(compiled) == 2


def test_a_warning_is_given_each_time(site):
    site.add("outer", rules='use brinson_fachler\nuse brinson_base as base\nset base.weights = "rescale"\n')
    for log in (Log(), Log()):
        load_rules("outer", log)
        assert any("this sets `weights`" in entry.message for entry in log.entries)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b.replace(b"gain", b"loss")])
def test_a_damaged_entry_is_made_again(site, folder, compiled, damage):
    site.add("outer", rules=TABLE + "effect gain = sum(x)\n")
    formula("outer")
    for file in folder.iterdir():
        file.write_bytes(damage(file.read_bytes()))
    assert [formula("outer"), formula("outer")] == ["sum(x)"] * 2
    assert len(compiled) == 2


def test_a_folder_that_cannot_be_written_does_no_harm(folder):
    folder.parent.write_text("a file is in the way")
    assert load_rules("geometric", Log()).root.name == "geometric"


def test_nothing_of_a_users_own_file_is_kept(rule_file, folder):
    rules = rule_file("use brinson_fachler\nlet secret = 1\n")
    assert [formula(rules, "secret"), formula(rules, "secret")] == ["1"] * 2
    kept = [file.read_bytes() for file in folder.iterdir()]
    assert kept and not any(b"secret" in each for each in kept)
