"""What the README and the reference pages show is run as it stands."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from ksrules._registry import registry
from ksrules._resolve.formulas import BUILT_IN
from ksrules._resolve.reporting.reports import KINDS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.DOTALL | re.MULTILINE)


def ksrules(*arguments):
    done = subprocess.run([sys.executable, "-m", "ksrules", *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.slow
def test_the_readmes_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (commands,) = blocks("README.md", "console")
    output = [ksrules(*shlex.split(line)[1:]) for line in ["ksrules demo", *commands.splitlines()]]
    assert output[0].count("Reconciled") >= 4
    assert (tmp_path / "report.xlsx").stat().st_size
    assert "proved" in output[-1]


@pytest.mark.parametrize(
    "text", [*blocks("README.md", "ksr"), *blocks("docs/language.md", "ksr")], ids=lambda text: text.split()[1]
)
@pytest.mark.sampled(2)
def test_rule_files_pass_their_check(rule_file, text):
    said = ksrules("check", rule_file(text))
    assert "warning" not in said
    assert "data only" not in said


def test_the_python_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = blocks("docs/commands.md", "python")
    names = {}
    exec(code, names)
    assert names["trace"].value == pytest.approx(0.003)
    assert (tmp_path / "report.html").exists()


def test_the_reference_has_every_function_and_kind_of_column():
    text = (ROOT / "docs/language.md").read_text("utf-8")
    assert [name for name in [*BUILT_IN, *registry().functions] if f"`{name}(" not in text] == []
    assert [kind for kind in KINDS if f"| `{kind}` |" not in text] == []


def test_the_reference_has_every_option():
    text = (ROOT / "docs/commands.md").read_text("utf-8")
    options = set(re.findall(r"--[a-z-]+", ksrules("run", "--help"))) - {"--help", "--output"}
    assert [option for option in options if f"`{option}" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
