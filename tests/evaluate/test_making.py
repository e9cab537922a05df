"""A rule file makes a used file's input from other tables."""

import re
from pathlib import Path

import pytest
from running import assert_row, figures, frame, run, warnings_of

import ksrules
from ksrules._registry import registry

MANUAL = (Path(__file__).parents[2] / "docs" / "language.md").read_text("utf-8")
(DIETZ,) = (block for block in re.findall(r"```ksr\n(.*?)```", MANUAL, re.DOTALL) if "make holdings" in block)
TABLES = {
    "statement": """period,period_start,id,sector,opening,closing,index_weight,index_return
        2024-04-30,2024-03-31,OAK,Wood,600,960,0.5,0.04
        2024-04-30,2024-03-31,ORE,Rock,400,390,0.5,-0.02""",
    "flows": "date,id,amount\n2024-04-10,OAK,300",
}
BOOKS = {
    "positions": "date,id,quantity\n2024-01-31,OAK,10\n2024-01-31,Cash,1000",
    "transactions": "date,type,amount\n2024-02-10,deposit,100",
    "prices": "date,id,price\n2024-01-31,OAK,100\n2024-02-29,OAK,110",
}


def traces(trace):
    yield trace
    for child in trace.children:
        yield from traces(child)


def test_dietz_weights_feed_brinson_fachler(rule_file):
    """The 300 is there for 20 days of 30, so wood has 800 of a capital of 1,200, and gains 60."""
    found = figures(run(rule_file(DIETZ), TABLES, by="sector"), "sector")
    assert_row(found["Wood",], allocation=(2 / 3 - 0.5) * (0.04 - 0.01), selection=0.5 * (60 / 800 - 0.04))
    assert_row(found[()], total=50 / 1200 - 0.01)


def test_rows_by_key_take_their_groups_from_the_tables_read(rule_file):
    text = DIETZ.replace("from statement", "by id").replace(" key id {", " {\n  id: text")
    for name in ("opening", "closing", "index_weight", "index_return"):
        text = re.sub(rf"(?<![(\w]){name}\b(?!:)|(?<=\(){name}(?= -)", f"sum({name} by id)", text)
    assert_row(figures(run(rule_file(text), TABLES, by="sector"), "sector")["Wood",], selection=0.0175)


def test_an_event_in_no_period_is_warned_of(rule_file):
    result = run(rule_file(DIETZ), TABLES | {"flows": TABLES["flows"] + "\n2024-05-02,OAK,1"}, by="sector")
    assert "no period has 2024-05-02" in str(warnings_of(result))


def test_a_missing_cell_is_traced_to_its_row(rule_file):
    with pytest.raises(ksrules.DataError, match=r"`amount` has no value[\s\S]*row 2"):
        run(rule_file(DIETZ), TABLES | {"flows": TABLES["flows"] + "\n2024-04-12,OAK,"}, by="sector")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("make holdings", "make holding", "no file declares a table `holding`"),
        ("  benchmark_weight = index_weight\n", "", "needs a column `benchmark_weight`"),
        ("= index_return", "= amount", "varies by row of `flows`"),
        ("= index_return", "= sum(portfolio_weight)", "made from one another"),
        (" from statement", "", "say which rows"),
        ("= index_return", "= as_of(amount * invested, period_end() by id)", "belongs to a period"),
    ],
)
def test_a_make_that_cannot_work_does_not_compile(rule_file, old, new, message):
    with pytest.raises(ksrules.RuleError, match=message):
        run(rule_file(DIETZ.replace(old, new)), TABLES, by="sector")


def test_a_team_times_its_flows_its_own_way_by_editing_one_line(rule_file):
    text = registry().methodologies["books"].path.read_text("utf-8")
    line = "else min(max((last - moment) / (last - first), 0), 1)"
    assert line in text
    rule_file(text.replace(line, "else 50%"), "mid_period.ksr")
    result = run(rule_file('use contribution\nuse "mid_period.ksr"'), BOOKS, by="id")
    assert figures(result, "id")[()]["contribution"] == pytest.approx(100 / 2050)


def test_a_users_own_method_over_holdings_runs_from_the_books_unchanged(rule_file):
    text = """table holdings { portfolio_weight: ratio  benchmark_weight: ratio }
        let prices = 2
        effect tilt = prices * sum(portfolio_weight - benchmark_weight by segment)"""
    tables = BOOKS | {"benchmark_positions": "id,weight\nOAK,1"}
    found = figures(run(rule_file(text), tables, by="id", set={"flow_timing": "end"}), "id")
    assert found["OAK",]["tilt"] == pytest.approx(2 * (1000 / (2000 + 100 * 19 / 29) - 1))


def test_a_folder_with_holdings_is_run_on_those_whatever_else_it_has(tmp_path):
    (tmp_path / "holdings.csv").write_text("segment,portfolio_weight,benchmark_weight,return\nA,1,0,0.1\nB,0,1,0")
    for name, text in BOOKS.items():
        (tmp_path / f"{name}.csv").write_text(text)
    assert figures(ksrules.run("brinson_fachler", tmp_path), "segment")[()]["total"] == pytest.approx(0.1)


def test_explain_goes_on_to_the_trade_the_price_and_the_rate():
    tables = {
        "positions": "date,id,currency,quantity\n2024-01-31,Cash,EUR,1000",
        "transactions": "date,type,id,currency,quantity,price\n2024-02-29,buy,OAK,EUR,7,103",
        "prices": BOOKS["prices"],
        "fx": "date,currency,rate\n2024-01-31,EURUSD,1.05\n2024-02-29,EURUSD,1.15",
    }
    frames = {name: frame(text) for name, text in tables.items()}
    options = {"where": {"id": "OAK"}, "by": "id", "set": {"base_currency": "USD"}}
    trace = ksrules.explain("contribution", frames, value="contribution", **options)
    inputs = {(each.place.split("`")[1], each.value) for each in traces(trace) if each.place.startswith("the frame")}
    assert {("transactions", 103), ("prices", 110), ("fx", 1.15)} <= inputs
