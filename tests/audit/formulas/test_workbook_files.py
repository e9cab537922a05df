"""What a workbook of formulas holds as it is written, and when it is refused."""

import re

import polars as pl
import pytest
from auditing import command
from recalculating import Trial, Workbook, needs_libreoffice, recalculate

import ksrules
from ksrules._audit.formulas import pages
from ksrules._audit.formulas.ranges import ARRAY
from ksrules._audit.formulas.text import bracketed, literal
from ksrules._errors import UsageError

HOLDINGS = pl.DataFrame(
    {
        "period": ["2024-01-31", "2024-01-31", "2024-02-29", "2024-02-29"],
        "segment": ["=1+1", "Bonds", "=1+1", "Bonds"],
        "portfolio_weight": [0.6, 0.4, 0.7, 0.3],
        "benchmark_weight": [0.5, 0.5, 0.5, 0.5],
        "portfolio_return": [0.1, 0.01, -0.02, 0.03],
        "benchmark_return": [0.08, 0.02, -0.01, 0.02],
    }
)
# Excel 2007 has them all, so that none needs a prefix in the file.
FUNCTIONS = "ABS AND COUNT IF IFERROR ISERROR ISNUMBER LN MAX NA OR PRODUCT ROW SQRT SUM SUMPRODUCT"
CAPPED = "use brinson_fachler\neffect capped = cap(wp) * rb\nreport r { column capped = capped }"


def saved(tmp_path, rules="brinson_fachler", **options):
    result = ksrules.run(rules, HOLDINGS, **options)
    result.save(tmp_path / "live.xlsx", formulas=True)
    return result, Workbook.read(tmp_path / "live.xlsx"), Workbook.read(tmp_path / "live.xlsx", formulas=True)


def test_a_rule_has_a_column_under_its_label_and_name(tmp_path):
    result, values, book = saved(tmp_path)
    sheet, at = (
        book.sheets["By segment"],
        {name: book.letter("By segment", name) for name in ("allocation", "wp", "wb", "rb")},
    )
    total = book.letter("By period", "benchmark_total")
    label, _, rule, formula = (sheet[f"{at['allocation']}{row}"] for row in range(4, 8))
    assert (label, rule) == ("Allocation", "(wp - wb) * (rb - benchmark_total)")
    assert formula == f"=({at['wp']}7-{at['wb']}7)*({at['rb']}7-'By period'!{total}7)"
    assert values.sheets["By segment"][f"{at['allocation']}7"] == pytest.approx(0.1 * 0.03)
    assert list(values.misses(result)) == []
    assert all(book.sheets["Report"][f"{letter}{row}"].startswith("=SUM(") for letter in "BCDE" for row in (11, 12, 13))


def test_it_needs_no_recent_excel(tmp_path):
    *_, book = saved(tmp_path)
    texts = [text for name in book.sheets for text in book.sheets[name].values() if str(text)[0] == "="]
    assert {name for text in texts for name in re.findall(r"([A-Za-z_.]+)\(", text)} <= set(FUNCTIONS.split())
    assert not any(ARRAY in text for text in texts)


def test_a_column_that_serves_both_sides_is_typed_once(tmp_path):
    HOLDINGS.drop("benchmark_return").rename({"portfolio_return": "return"}).write_csv(tmp_path / "one.csv")
    ksrules.run("brinson_fachler", tmp_path / "one.csv").save(tmp_path / "live.xlsx", formulas=True)
    book = Workbook.read(tmp_path / "live.xlsx", formulas=True)
    sheet, typed = book.sheets["holdings"], book.letter("holdings", "return") + "7"
    assert len(book.inputs) == 12
    for side in ("portfolio_return", "benchmark_return"):
        assert sheet[book.letter("holdings", side) + "7"] == f"=IF(ISNUMBER({typed}),{typed},NA())"


def test_a_label_is_never_a_formula(tmp_path):
    _, values, _ = saved(tmp_path)
    assert values.sheets["Report"]["A12"] == values.sheets["holdings"]["B7"] == "=1+1"


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1e-12, "1E-12"),
        (-2.0, "-2"),
        ('say "no"', '"say ""no"""'),
        ("a\tb", '("a"&CHAR(9)&"b")'),
        ("_x0041_", '("_"&"x0041_")'),
        ("a" * 130, f'("{"a" * 120}"&"{"a" * 10}")'),
    ],
)
def test_literals(value, text):
    assert literal(value) == text


@pytest.mark.parametrize(("text", "needs"), [("A1-B1", 6), ("-A1*B1", 7), ("A1*-2", 7), ("-1E-12", 8), ("A1<=2", 5)])
def test_brackets(text, needs):
    assert (bracketed(text, needs - 1), bracketed(text, needs)) == (text, f"({text})")


@pytest.fixture
def vendor(site, rule_file):
    flat = "lambda p, b: p * 0 + 2"
    site.add(
        "house",
        functions="[Function('cap', lambda x: x.clip(0, 0.5)), Function('half', lambda x: x / 2, excel='{0}/2')]",
        linkers=f"""[
            Linker('flat', {flat}, exact=False),
            Linker('spelt', {flat}, exact=False, excel=(('factor', '2+0*{{p}}'),)),
            Linker('misspelt', {flat}, exact=False, excel=(('factor', '3+0*{{p}}'),)),
            Linker('garbled', {flat}, exact=False, excel=(('factor', 'WHAT({{q}}'),)),
            TermLinker('adding', lambda term: term.sum()),
        ]""",
    )
    return rule_file


@pytest.mark.parametrize(
    ("rules", "link", "why"),
    [
        (CAPPED, None, "`cap(wp)` has no formula in Excel"),
        ("use brinson_fachler", "flat", "the linker `flat` has no formula in Excel"),
        ("use brinson_fachler", "misspelt", "has a formula that misses its factors"),
        ("use brinson_fachler", "garbled", "has a formula that cannot be read"),
        ("use brinson_fachler", "adding", "the linker `adding` has no formula in Excel"),
    ],
    ids=["function", "linker", "misspelt", "garbled", "terms"],
)
def test_what_has_no_formula_is_marked_as_pasted(vendor, tmp_path, rules, link, why):
    with pytest.warns(ksrules.KsrulesWarning, match=re.escape(why)):
        result, values, _ = saved(tmp_path, vendor(rules), link=link)
    assert list(values.misses(result)) == []
    assert "pasted values" in values.state
    assert any(why in text for text in values.sheets["Guide"].values())
    assert any("Pasted values" in sheet.values() for name, sheet in values.sheets.items() if name != "Guide")


@pytest.mark.slow
@needs_libreoffice
def test_a_plugins_formulas_follow_and_pasted_values_say_that_they_do_not(vendor, tmp_path):
    other = HOLDINGS.with_columns(portfolio_weight=pl.Series([0.3, 0.7, 0.7, 0.3]))
    cases = {"pasted": (CAPPED, None), "spelt": (CAPPED.replace("cap(wp)", "1 / half(wp + 1)* wp"), "spelt")}
    trials = {
        name: Trial.of(
            *(ksrules.run(vendor(text), data, link=link) for data in (HOLDINGS, other)), tmp_path / f"{name}.xlsx"
        )
        for name, (text, link) in cases.items()
    }
    recalculate(trials, tmp_path)
    trials["spelt"].assert_follows()
    trials["pasted"].assert_is_the_run()
    assert trials["pasted"].after.state.startswith("STALE")


@pytest.mark.parametrize(
    ("limit", "size", "message"),
    [
        ("MOST_ROWS", 15, "needs 4 rows and their headings, and Excel allows 15"),
        ("MOST_COLUMNS", 8, "needs more than the 8 columns"),
        ("MOST_CELLS", 50, "needs over 50 cells"),
        ("LONGEST_FORMULA", 20, "is longer than the 20"),
    ],
)
def test_past_a_limit_it_is_refused(tmp_path, monkeypatch, limit, size, message):
    monkeypatch.setattr(pages, limit, size)
    with pytest.raises(UsageError, match=message) as caught:
        saved(tmp_path)
    assert caught.value.problems[0].hint
    assert not list(tmp_path.iterdir())


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    HOLDINGS.write_csv(data := tmp_path / "holdings.csv")
    for output, hint in (
        ([], "add -o FILE.xlsx"),
        (["-o", "a.html"], "a.xlsx"),
        (["-o", "{account}.xlsx"], "{account}"),
    ):
        ran = command("run", "brinson_fachler", data, "--formulas", *output)
        assert (ran.status, hint in ran.err) == (2, True)
    assert command("run", "brinson_fachler", data, "--formulas", "-o", "a.xlsx", "--title", "Fund A").status == 0
    book = Workbook.read("a.xlsx")
    assert book.sheets["Report"]["A1"].startswith("Fund A")
    assert len(book.inputs) == 16
    assert not [text for sheet in book.sheets.values() for text in sheet.values() if str(tmp_path) in str(text)]
