"""The review in docs/audit.md, done as it is written."""

import re
import shlex

from auditing import REPOSITORY, command, replaced, write

PAGE = (REPOSITORY / "docs" / "audit.md").read_text(encoding="utf-8")


def test_the_commands_print_what_the_page_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, example = re.findall(r"(?s)```ksr\n(.*?)```", PAGE)
    mended = replaced(first, "naive_fx + ", "naive_fx + cross_product + ")
    later = replaced(first, "= ks_local_market", "= ks_local_market + cross_product")
    write(tmp_path / "desk_new.ksr", replaced(later, "= proxy_hedge", "= proxy_roll + proxy_fx_change"))
    assert command("demo", "ks_currency", "--save-data", "fund").status == 0
    steps = re.findall(r"(?ms)^\$ ksrules ([^\n]*)\n(.*?)(?=^\$ |^```|^\.\.\.)", PAGE)
    assert len(steps) == 7
    for at, (line, shown) in enumerate(steps):
        write(tmp_path / "desk.ksr", mended if at else first)
        ran = command(*shlex.split(line))
        assert ran.status == (1 if at == 0 or line.startswith("diff") else 0)
        assert _steady(shown) in _steady(ran.err + ran.out)
    assert "passed (2 figures)" in command("check", write(tmp_path / "desk.ksr", mended + example)).out


def _steady(text):
    """Without what a comment in a shipped file, or another platform, would change."""
    return re.sub(r"(?<=ks_decomposition\.ksr:)\d+", "", text.replace("\\", "/"))
