"""What `ksrules new plugin` refuses. test_installing.py installs what it writes."""

from pathlib import Path

import pytest

import ksrules
from ksrules._scaffold.plugin_package import write_plugin


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((name, "small letters, digits") for name in ("", "My-Method", "2way", "a__b", "a_", "../up", "é", "a" * 41)),
        ("class", "a keyword of Python"),
        ("geometric", r"the methodology `geometric` is already supplied by ksrules \d"),
        ("json", "would shadow the Python module `json`"),
        ("polars", "would shadow the Python module `polars`"),
        ("brinson", "would shadow the Python module `ksrules_brinson`"),
    ],
)
def test_a_bad_or_taken_name_is_refused(site, name, message):
    with pytest.raises(ksrules.UsageError, match=message):
        write_plugin(name)
    assert list(Path().iterdir()) == [Path("site")]


def test_a_derived_name_that_is_taken_is_refused(site):
    site.add("other", linkers="[Linker('house_link', lambda p, b: p)]")
    with pytest.raises(ksrules.UsageError, match="the linker `house_link` is already supplied by other-package"):
        write_plugin("house")


def test_an_existing_folder_is_left_alone(site):
    Path("house").mkdir()
    assert "this exists" in site.ksrules("new", "plugin", "house", expect=2).stderr
    assert list(Path("house").iterdir()) == []


def test_a_failed_write_leaves_nothing(site, monkeypatch):
    def full(path, content):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(ksrules.UsageError, match="No space left"):
        write_plugin("house")
    assert not Path("house").exists()
