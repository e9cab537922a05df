import re
from html.parser import HTMLParser
from itertools import combinations

import pytest
from auditing import command, write

from ksrules._registry import registry

HOSTILE = """\
## <script>alert(1)</script> [link](https://example.org)

use brinson_fachler
param note "<b>bold</b>" = "a|b`<i>"
## <img src=x onerror=alert(1)>
## Source: <u>me</u>
effect mine "<em>Mine</em>" = if note == "```" then selection else 0
report r "</title><h1>" { column c "x | y" = mine }
"""


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def page(tmp_path, rules):
    assert command("doc", rules, "-o", tmp_path / "out.html").status == 0
    return Page((tmp_path / "out.html").read_text(encoding="utf-8"))


def test_a_statement_has_every_part(tmp_path):
    for text in (page(tmp_path, "brinson_fachler").text, command("doc", "brinson_fachler").out):
        for part in (
            "allocation = (wp - wb) * (rb - benchmark_total)",
            "Reward for overweighting segments that beat the benchmark.",
            "Source: Brinson and Fachler (1985).",
            "Weight in the portfolio at the start",
            "if absent: return",
            "strict, rescale",
            "an empty weight was taken as 0",
            "proved",
            "passed (4 figures)",
            "Equity,  0.6,",
        ):
            assert part in text


ONLY_DECLARATIONS = {"books_records", "forward_contracts", "input_checks"}


@pytest.mark.parametrize("name", sorted({*registry().methodologies} - ONLY_DECLARATIONS))
@pytest.mark.sampled(2)
def test_the_picture_is_whole_and_nothing_comes_from_outside(tmp_path, name):
    tags = page(tmp_path, name).tags
    links = {attrs[key] for _, attrs in tags for key in ("href", "src") if key in attrs}
    assert links <= {f"#{attrs['id']}" for _, attrs in tags if "id" in attrs}
    boxes = [[float(attrs[key]) for key in ("x", "y", "width")] for tag, attrs in tags if tag == "rect"]
    assert len(boxes) > 3
    page_width = float(next(attrs for tag, attrs in tags if tag == "svg")["viewbox"].split()[2])
    assert all(x >= 0 and x + width <= page_width for x, _, width in boxes)
    assert not any(a[1] == b[1] and a[0] < b[0] + b[2] and b[0] < a[0] + a[2] for a, b in combinations(boxes, 2))


def test_the_graph_has_the_dependencies(tmp_path):
    rules = write(
        tmp_path / "r.ksr", "table t { x: ratio }\nparam k = 2\nlet a = k * x\neffect e = a\nreport r { column c = e }"
    )
    graph = command("doc", rules).out.partition("```mermaid")[2].partition("```")[0]
    names = dict(re.findall(r'(\w+)\W+"(\w+)"', graph))
    assert {names[a] + names[b] for a, b in re.findall(r"(\w+) --> (\w+)", graph)} == {"xa", "ka", "ae", "ec"}


def test_users_text_stays_text(tmp_path):
    rules = write(tmp_path / "rules.ksr", HOSTILE)
    html = page(tmp_path, rules)
    assert not {"script", "img", "em", "u", "i"} & {tag for tag, _ in html.tags}
    assert "<script>alert(1)</script>" in html.text
    markdown = command("doc", rules).out
    prose = re.sub(r"(?s)(?<!\\)(`+).*?(?<!`)\1(?!`)", "", markdown)
    assert "<" not in prose
    assert r"\[link\]" in prose
    assert r"x \| y" in prose
    assert '````\nmine = if note == "```"' in markdown


def test_a_disproof_is_stated(tmp_path):
    rules = write(
        tmp_path / "r.ksr", "use brinson_fachler\nreport r { column c = allocation + selection explains total }"
    )
    ran = command("doc", rules)
    assert "**disproved**" in ran.out
    assert "is left out" in ran.out
    assert "fail their check" in ran.err


def test_a_long_chain_is_documented_without_its_picture(tmp_path):
    chain = "".join(f"let s{n + 1} = s{n} + 1\n" for n in range(2000))
    ran = command("doc", write(tmp_path / "r.ksr", f"table t {{ s0: ratio }}\n{chain}effect e = s2000"))
    assert "s2000 = s1999 + 1" in ran.out
    assert "too many to draw" in ran.out


def test_a_rule_file_is_not_overwritten_and_other_formats_are_refused(tmp_path):
    rules = write(tmp_path / "rules.md", "use brinson_fachler")
    assert "would overwrite" in command("doc", rules, "-o", rules).err
    assert rules.read_text() == "use brinson_fachler"
    assert command("doc", rules, "-o", tmp_path / "out.pdf").status == 2
