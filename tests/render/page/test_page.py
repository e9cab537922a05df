import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from outcomes import AWKWARD, COLUMNS, accounts, flat, listing, outcome, pivoted, report

import ksrules
from ksrules._errors import Problem
from ksrules._link.outcome import PassedCheck
from ksrules._render.formats import render
from ksrules._run.demos import demo_data

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files"
)
# Works the page from a frame around it, so that the page is tested unchanged and under its own security policy.
READER = """<meta charset="utf-8"><pre id="seen"></pre><script>
function read(page) {
  const names = (n) => [...page.querySelectorAll(`#report-${n} tbody th`)]
    .filter((cell) => cell.checkVisibility()).map((cell) => cell.textContent);
  const formulas = () => [...page.querySelectorAll(".formula")].filter((box) => box.checkVisibility());
  const seen = {open: names(1), typed: names(2), before: formulas().length, scripts: page.scripts.length};
  page.querySelector(".fold").click();
  seen.folded = names(1);
  page.querySelector("[data-depth='1']").click();
  seen.top = names(1);
  page.querySelector("[data-depth='2']").click();
  seen.reopened = names(1);
  page.querySelectorAll("thead button")[1].click();
  seen.formula = formulas().map((box) => box.innerText).join();
  seen.overflow = page.documentElement.scrollWidth - page.documentElement.clientWidth;
  seen.charts = [...page.querySelectorAll("svg")].filter((svg) => svg.getBoundingClientRect().height > 80).length;
  document.getElementById("seen").textContent = JSON.stringify(seen);
}
</script><iframe src="page.html" width="1100" height="800" onload="read(this.contentDocument)"></iframe>"""
MEASURER = """<pre id="seen"></pre><iframe src="page.html" width="1200" height="800" onload="seen.textContent =
JSON.stringify([...this.contentDocument.querySelectorAll('html, .ksr-scroll')]
.map((box) => box.scrollWidth - box.clientWidth))"></iframe>"""


def page(*reports, **changes):
    return render(outcome(*reports, **changes), "html").decode()


def in_browser(tmp_path, text, reader):
    (tmp_path / "page.html").write_text(text, encoding="utf-8")
    (tmp_path / "reader.html").write_text(reader)
    flags = [*QUIET.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if os.name == "posix" and os.geteuid() == 0 else []
    command = [CHROMIUM, *flags, "--dump-dom", (tmp_path / "reader.html").as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)
    if "No usable sandbox" in done.stderr:
        pytest.skip("Chromium cannot start its sandbox here")
    found = re.search(r'<pre id="seen">(.+?)</pre>', done.stdout)
    assert found, done.stderr
    return json.loads(html.unescape(found[1]))


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_in_a_browser(tmp_path):
    seen = in_browser(tmp_path, page(report(), flat(AWKWARD)), READER)
    assert seen["open"] == seen["reopened"] == ["Americas", "Canada", "US", "Europe", "France", "Total"]
    assert seen["folded"] == ["Americas", "Europe", "France", "Total"]
    assert seen["top"] == ["Americas", "Europe", "Total"]
    assert seen["typed"] == [*AWKWARD, "Total"]
    assert "mix = (wp - wb) * rb" in seen["formula"]
    assert (seen["before"], seen["scripts"], seen["overflow"], seen["charts"]) == (0, 1, 0, 7)


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
@pytest.mark.parametrize(("rules", "windows"), [("process", None), ("brinson_detail", "mtd,qtd,3m,itd")])
def test_wide_tables_fit_a_window_of_1200_pixels(tmp_path, rules, windows):
    text = render(ksrules.run(rules, demo_data(rules), windows=windows)._outcome, "html").decode()
    assert set(in_browser(tmp_path, text, MEASURER)) == {0}


def test_the_page_stands_alone_and_is_the_same_each_time():
    text = page(report(), pivoted())
    assert set(re.findall(r'(?:href="|src="|url\(|@import)(.)', text)) == {"#"}
    ids = re.findall(r' id="([^"]*)"', text)
    assert len(ids) == len(set(ids))
    assert text == page(report(), pivoted())


def test_users_text_is_escaped_wherever_it_comes_from():
    tag = "<i>\"'"
    fields = dict.fromkeys(("label", "heading", "formula", "doc", "place"), tag)
    columns = tuple(replace(column, workings=(tag,), **fields) for column in COLUMNS)
    made = flat([tag], columns=columns, title=tag, doc=tag, where=tag, explains=tag)
    problem = Problem(tag, tag, tag)
    text = page(made, warnings=(problem,), skipped={tag: (problem,)}, options={"to": tag}, parameters={tag: [tag]})
    assert "<i>" not in text
    assert "&amp;lt;" not in text


def test_the_footer_records_the_run():
    footer = page(listing()).split("<footer>")[1]
    for said in ("weights were rescaled", "largest gap 1.0e-17", outcome().sources[0].sha256, "--from", "share"):
        assert said in footer


def test_many_accounts_keep_every_table_but_not_every_chart():
    text = page(accounts(70))
    assert (text.count("<table"), text.count("<svg")) == (70, 1)
    assert "Only the 60 with the largest effects are charted, of 70." in text
    assert "Each gets charts of its own only when" in text


def test_a_requirement_that_was_met_is_not_reported_in_the_words_of_its_failure():
    text = page(listing(), checks=(PassedCheck("require", "a rate is missing", "a.ksr:4"),))
    assert "the inputs meet 1 requirement" in text
    assert "a rate is missing" not in text
