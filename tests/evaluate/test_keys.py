"""When labels are the same, their order, which table gives a group, and what matches nothing."""

import pytest
from running import figures, run, warnings_of

import ksrules


@pytest.fixture
def compute(rule_file):
    def figures_by(text, by, segment=(), **tables):
        result = run(rule_file(text), tables, by=by, segment=segment, link="none")
        found = {key: row["e"] for key, row in figures(result, *by.split(",")).items()}
        return {"/".join(key): value for key, value in found.items()}, warnings_of(result)

    return figures_by


@pytest.mark.parametrize("declared", ["", "tenor: number"])
def test_a_number_is_a_key_by_its_value_and_sorts_by_it(compute, declared):
    text = f"table h {{ w: ratio  {declared} }}\ntable c key tenor {{ tenor: number  y: ratio }}\neffect e = w * y"
    held = [{"tenor": tenor, "w": 1} for tenor in ("10", "2.50", "2.0", "2")]
    found, _ = compute(text, "tenor", h=held, c="tenor,y\n2,1\n2.5,10\n10,100")
    assert list(found.items()) == [("", 112), ("2", 2), ("2.5", 10), ("10", 100)]


def test_a_date_is_a_key_however_it_is_written(compute):
    text = "table h { w: ratio }\ntable c key due { due: date  y: ratio }\neffect e = w * y"
    assert compute(text, "due", h="due,w\n31/01/2030,2", c="due,y\n2030-01-31,3")[0] == {"": 6, "2030-01-31": 6}


def test_terms_sort_by_their_length(compute):
    held = [{"term": term, "w": 1} for term in ("10Y", "1Y", "6M", "2Y")]
    assert list(compute("table h { w: ratio }\neffect e = w", "term", h=held)[0]) == ["", "6M", "1Y", "2Y", "10Y"]


def test_a_made_key_meets_the_data_and_other_formulas(compute):
    text = """table h { w: ratio }  table t key style { target: ratio }
    let held = sum(w by style = if sector == "Tech" then "growth " else "other")
    effect e = abs(held - sum(target by style) - sum(w where sector != "Tech" by style = "OTHER"))"""
    found, _ = compute(text, "style", h="sector,w\nTech,0.25\nOil,0.75", t="style,target\nGrowth,0.25")
    assert sorted(found.values()) == [0, 0, 0]


def test_a_change_of_region_is_no_trade(compute):
    text = "table h { w: ratio }\nlet s = sum(w by segment)\neffect e = abs(s - or_else(previous(s), s))"
    held = "period,country,region,w\n1,GR,EM,0.25\n1,TR,EM,0.25\n1,US,DM,0.5\n2,GR,DM,0.25\n2,US,DM,0.75"
    assert compute(text, "region", "country", h=held)[0] == {"": 0.5, "DM": 0.25, "EM": 0.25}


def test_a_table_that_has_only_the_segment_takes_its_region_from_another(compute):
    text = "table h { w: ratio }  table b { v: ratio }\neffect e = abs(sum(w by segment) - sum(v by segment))"
    held = "country,region,w\nGR,EM,1\nUS,DM,3"
    assert compute(text, "region", "country", h=held, b="country,v\nGR,3")[0] == {"": 5, "DM": 3, "EM": 2}
    with pytest.raises(ksrules.DataError, match=r"`h` gives the region EM, and `b` gives DM \(country GR\)"):
        compute(text, "region", "country", h=held, b="country,region,v\nGR,DM,3")


def test_keyed_tables_must_agree_on_a_group_that_rows_take_from_them(compute):
    text = "table h { w: ratio }  table a key country { x: ratio }  table b key currency { y: ratio }\neffect e = "
    tables = {"h": "country,currency,w\nHK,USD,1", "a": "country,region,x\nHK,Asia,2"}
    assert compute(text + "w * x * y", "region", b="currency,region,y\nUSD,ASIA,3", **tables)[0][""] == 6
    tables["b"] = "currency,region,y\nUSD,Americas,3"
    with pytest.raises(ksrules.DataError, match="`a` gives the region Asia, and `b` gives Americas"):
        compute(text + "w * x * y", "region", **tables)
    assert compute(text + "w * sum(sum(x by region) + sum(y by region))", "country", **tables)[0][""] == 5


@pytest.mark.parametrize(("label", "total"), [("Equity", 3), ("Oil", 5)])
def test_segment_in_a_condition_is_the_column_that_has_the_label(compute, label, total):
    text = f'table h {{ w: ratio }}\neffect e = sum(w where segment == "{label}" by segment)'
    found, warnings = compute(text, "sector", h="segment,sector,w\nEquity,Oil,1\nEquity,Tech,2\nBonds,Oil,4")
    assert (found[""], warnings) == (total, [])


def test_an_optional_key_that_the_data_lacks_applies_to_all(compute):
    text = "table h { w: ratio }\ntable c key currency, kind { currency?: code  y: ratio }\neffect e = w * y"
    assert compute(text, "kind", h="kind,w\na,2", c="kind,y\na,3")[0][""] == 6


SPREAD = "table h { w: ratio }  table fees { fee: ratio }  spread fees over w by fund\neffect e = sum(fee by segment)"
FUND = "fund,country,region,source,w\nF,DE,Core,bank,3\nF,GR,Rest,bank,1"


@pytest.mark.parametrize(
    ("fees", "by", "expected"),
    [
        ("fund,fee\nF,8", "region", {"Core": 6, "Rest": 2}),
        ("fund,source,fee\nF,manager,8", "region", {"Core": 6, "Rest": 2}),
        ("fund,country,fee\nF,GR,8", "region", {"Rest": 8}),
        ("fund,country,fee\nF,GR,8", "region,country", {"Rest": 8, "Rest/GR": 8}),
        ("fund,country,fee\nF,FR,8", "region,country", {"(unallocated)": 8, "(unallocated)/FR": 8}),
    ],
)
def test_spread_rows_keep_to_the_groups_that_they_have(compute, fees, by, expected):
    assert compute(SPREAD, by, h=FUND, fees=fees)[0] == {"": 8} | expected


@pytest.mark.parametrize(("weight", "told"), [("", "`w` has no value"), ("-1", "`w` is negative")])
def test_nothing_is_spread_over_an_empty_or_negative_weight(compute, weight, told):
    held = f"{FUND}\nF,DE,Core,bank,{weight}"
    with pytest.raises(ksrules.DataError, match=told) as raised:
        compute(SPREAD, "region", h=held, fees="fund,fee\nF,8")
    assert "row 3" in raised.value.problems[0].place
    assert compute(SPREAD, "fund", h=held, fees="fund,fee\nF,8")[0][""] == 8


def test_a_spread_table_that_no_figure_reads_is_left_alone(compute):
    assert compute(SPREAD.replace("sum(fee", "sum(w"), "region", h=FUND, fees="fund,fee\nF,8")[0][""] == 4


@pytest.mark.parametrize(
    ("tables", "formula"),
    [
        ("table h { w: ratio }  table f { x: ratio }", "w + sum(x by id)"),
        ("table h key id { w: ratio }  table f { x: ratio }", "x * sum(w by id)"),
        ("table h { w: ratio }  table f { x: ratio }", "sum(w by id) * sum(x by id)"),
        ("table h { w: ratio }  table f key id { x: ratio }", "w + or_else(x, 0)"),
    ],
)
def test_a_row_that_matches_nothing_is_warned_of(compute, tables, formula):
    text, held = f"{tables}\neffect e = {formula}", "id,w\nS1,1\nS2,1"
    assert compute(text, "id", h=held, f="id,x\nS1,1")[1] == []
    (warning,) = compute(text, "id", h=held, f="id,x\nS1,1\nS9,1")[1]
    assert "id S9 of `f` matches no row of `h`" in warning
    assert "row 2" in warning


@pytest.mark.parametrize("formula", ["x * w", "sum(w by id) * sum(x by id)"])
def test_a_position_that_a_keyed_table_lacks_is_warned_of(compute, formula):
    text = f"table h key id {{ w: ratio }}  table f key id {{ x: ratio }}\neffect e = {formula}"
    (warning,) = compute(text, "id", h="id,w\nS1,1\nS2,1", f="id,x\nS1,1")[1]
    assert "id S2 of `h` matches no row of `f`" in warning


@pytest.mark.parametrize(("ours", "theirs"), [("S3", "s3"), ("00123", "123")])
def test_ids_that_are_nearly_the_same_stay_apart_with_a_warning(compute, ours, theirs):
    text = "table h { w: ratio }  table f { x: ratio }\neffect e = sum(w by id) - sum(x by id)"
    found, (warning,) = compute(text, "id", h=[{"id": ours, "w": 1}], f=[{"id": theirs, "x": 1}])
    assert found == {"": 0, ours: 1, theirs: -1}
    assert f"`{theirs}` and `{ours}` count as different" in warning
