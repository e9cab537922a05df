"""The pages on methods and on the books name all that the built-in rule files offer."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/*.md") if path.stem in ("methods", "books"))


@pytest.mark.parametrize(
    "path", sorted([*ROOT.glob("plugins/*/*.ksr"), *ROOT.glob("rulesets/*.ksr")]), ids=lambda p: p.stem
)
def test_the_page_names_every_method_effect_and_parameter(path):
    text = path.read_text(encoding="utf-8")
    names = re.findall(r"^(?:effect|param) (\w+)", text, re.MULTILINE) + [path.stem] * ("\nreport " in text)
    assert [name for name in names if not re.search(rf"`(--set )?{name}[`=]", PAGE)] == []
