import base64
import hashlib
import html
import io
import re
import shutil
import zipfile

import polars as pl
import pytest
from outcomes import COLUMNS, flat, outcome
from PIL import Image

import ksrules
from ksrules._render import series
from ksrules._render.page import highlights
from ksrules._render.result import Result
from ksrules._run.demos import demo_data

# The benchmark returns 0.5 × 8% + 0.5 × 2% = 5%.
STOCKS = pl.DataFrame(
    [
        *(("Tech", f"T{n:02}", 0.6 / 30, 0.5 / 30, 0.08 + (n - 14.5) / 100) for n in range(30)),
        ("Banks", "B1", 0.4, 0.25, -0.02),
        ("Banks", "B2", 0.0, 0.25, 0.06),
    ],
    ["sector", "id", "portfolio_weight", "benchmark_weight", "return"],
    orient="row",
).with_columns(account=pl.lit("Smith & Co"))


def saved(result, path, **cover):
    result.save(path, **cover)
    return path.read_text(encoding="utf-8")


def words(page):
    """What is seen without opening a formula."""
    page = re.sub(r'(?s)<(style|script).*?</\1>|<div class="formulas">.*?</article>', "", page)
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", page)).split())


@pytest.fixture(scope="module")
def detail():
    return ksrules.run("brinson_detail", STOCKS, by="sector,id", top=2)


def test_the_top_has_title_account_and_logo_and_holdings_start_folded(detail, tmp_path):
    Image.new("RGB", (300, 100), "navy").save(tmp_path / "logo.png")
    page = saved(detail, tmp_path / "a.html", title="Fund <1>", logo=tmp_path / "logo.png")
    top = page[page.index("<header") : page.index("</header>")]
    assert words(top) == "Fund <1> Smith & Co"
    assert base64.b64encode((tmp_path / "logo.png").read_bytes()).decode() in top
    rows = re.findall(r'<tr data-level="(\d)"[^>]*?( hidden)?>', page)
    assert set(rows) == {("0", ""), ("1", ""), ("2", " hidden")}
    detail.save(tmp_path / "a.xlsx", title="Fund", logo=tmp_path / "logo.png")
    assert "xl/media/image1.png" in zipfile.ZipFile(io.BytesIO((tmp_path / "a.xlsx").read_bytes())).namelist()


@pytest.mark.parametrize(("content", "told"), [(None, "cannot read the logo"), (b"<html>", "not an image")])
def test_a_logo_that_cannot_be_shown_is_refused(detail, tmp_path, content, told):
    if content:
        (tmp_path / "logo.png").write_bytes(content)
    with pytest.raises(ksrules.UsageError, match=told):
        detail.save(tmp_path / "a.html", logo=tmp_path / "logo.png")


def test_the_best_and_worst_are_of_all_holdings_whatever_top_keeps(detail):
    report = detail._outcome.reports[0]
    chart = next(highlights.contributors(report, ("Smith & Co",), {}))
    assert chart.names[:10] == [f"T{n} (Tech)" for n in range(29, 19, -1)]
    assert (chart.names[-1], chart.series[0].values[-1]) == ("B1 (Banks)", pytest.approx(-0.008))


def test_active_weight_against_relative_return(detail):
    dots = next(line for line in detail.plot("positioning").axes[0].lines if line.get_marker() == "o")
    assert dots.get_xydata().tolist() == [pytest.approx([-0.1, -0.03]), pytest.approx([0.1, 0.03])]


def test_an_effect_has_one_colour_in_every_chart_and_report():
    first, second = flat(["a", "b"]), flat(["a", "b"], name="other", columns=(COLUMNS[2], COLUMNS[1]))
    result = Result(outcome(first, second))
    mix, picks = (bar.get_facecolor() for bar in result.plot("waterfall").axes[0].patches[:2])
    assert mix != picks
    assert [bar.get_facecolor() for bar in result.plot("segments").axes[0].patches] == [mix, mix, picks, picks]
    assert [bar.get_facecolor() for bar in result.plot("waterfall", "other").axes[0].patches[:2]] == [picks, mix]
    assert [line.get_color() for line in result.plot("cumulative", "other").axes[0].lines[:2]] == [
        *series.COLOURS[1::-1]
    ]


def test_a_page_speaks_labels_and_shows_inputs_by_name_and_hash(tmp_path):
    data = shutil.copytree(demo_data("ks_hedging"), tmp_path / "private folder")
    (data / "rates.csv").write_text((data / "rates.csv").read_text() + "\nSource: our own desk\n")
    (data / "house.ksr").write_text("use ks_hedging\n")
    result = ksrules.run(data / "house.ksr", data, link="carino")
    assert any("private folder" in warning.place for warning in result.warnings)
    page = saved(result, tmp_path / "a.html")
    assert "private folder" not in page
    said = words(page)
    assert f"rates.csv {hashlib.sha256((data / 'rates.csv').read_bytes()).hexdigest()}" in said
    assert all(label in said for label in ("Cariño", "currency is not home currency", "= Hedged"))
    assert re.findall("carino|home_currency|ks_fx|total_hedge", said) == []
