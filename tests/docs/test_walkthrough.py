"""The review in docs/audit.md, done as it is written."""

import re
import shlex

import pytest
from auditing import REPOSITORY, command, replaced, write

PAGE = (REPOSITORY / "docs" / "audit.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_commands_print_what_the_page_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, example = re.findall(r"(?s)```ksr\n(.*?)```", PAGE)
    mended = replaced(first, "naive_fx + ", "naive_fx + cross_product + ")
    later = replaced(first, "= ks_local_market", "= ks_local_market + cross_product")
    write(tmp_path / "desk_new.ksr", replaced(later, "= proxy_hedge", "= total_hedge - native_hedge"))
    assert command("demo", "ks_currency", "--save-data", "hedged").status == 0
    steps = re.findall(r"(?ms)^\$ ksrules ([^\n]*)\n(.*?)(?=^\$ |^```)", PAGE)
    assert len(steps) == 9
    fachler = (REPOSITORY / "plugins/ksrules_brinson/brinson_fachler.ksr").read_text("utf-8").partition("## The bench")
    write(tmp_path / "two.ksr", re.sub(r" \+ interaction|  column interaction.*\n", "", fachler[0]))
    for at, (line, shown) in enumerate(steps):
        write(tmp_path / "desk.ksr", mended if at else first)
        ran = command(*shlex.split(line))
        assert ran.status == (1 if at == 0 or line.startswith(("diff", "check two")) else 0)
        # Three dots stand for anything.
        pattern = ".*".join(map(re.escape, re.split(r"\.\.\.\n?", _steady(shown))))
        assert re.search(pattern, _steady(ran.err + ran.out), re.DOTALL), ran.err + ran.out
    assert "passed (2 figures)" in command("check", write(tmp_path / "desk.ksr", mended + example)).out


def _steady(text):
    """Without what a comment in a shipped file, or another platform, would change."""
    text = re.sub(r"(?m)^( +[AB],| +error: the check .*? failed).*", r"\1", text)  # made-up figures
    return re.sub(r"(ks_\w+\.ksr:)\d+", r"\1", text.replace("\\", "/"))
