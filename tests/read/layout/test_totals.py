import pytest
from dated import POSITIONS, PRICES, TRADES, read_as
from reading import has, read, table

HEAD = "segment,weight,return\n"
BODY = "UK,0.6,0.02\nUS,0.4,0.01\n"
VALUES = [table("holdings", "market_value:number return:ratio id?:text book?:text", optional=False)]


@pytest.mark.parametrize("total", ["Total,1,0.0171", "Total,1,0.3", "Alpha Growth,1,0.016", "Alpha Growth,1,0.0171"])
def test_official_returns_and_the_funds_name(total):
    for text in (f"{HEAD}{BODY}{total}\n", f"{HEAD}{total}\n{BODY}"):
        found = read(text)
        assert found["segment"] == ["UK", "US"]
        assert "set aside as a total" in found.said


def test_a_total_of_one_over_rows_that_lack_the_cash():
    assert read(HEAD + "UK,0.6,0.02\nUS,0.37,0.01\nTotal,1,0.0171\n")["segment"] == ["UK", "US"]


def test_in_every_period():
    block = "{0},Alpha,1,0.0171\n{0},UK,0.6,0.02\n{0},US,0.4,0.01\n"
    assert read("period," + HEAD + block.format(1) + block.format(2))["segment"] == ["UK", "US"] * 2


def test_subtotals_with_their_own_returns():
    text = "UK,a,0.2,0.01\nUK,b,0.2,0.03\nUK total,,0.4,0.0212\nUS,c,0.6,0.01\nUS total,,0.6,0.0111\nTotal,,1,0.015\n"
    assert read("segment,id,weight,return\n" + text)["id"] == list("abc")


@pytest.mark.parametrize("total", ["Total,1000,0.0171", "Alpha Fund,1000,0.0171"])
def test_among_round_market_values(total):
    assert read(f"id,market_value,return\n{total}\na,600,0.02\nb,400,0.01\n", specs=VALUES)["id"] == ["a", "b"]


def test_a_total_that_is_rounded_more_than_its_rows():
    text = "id,market_value,return\na,612.34,0.02\nb,404.1,0.01\nTotal,1016,0.016\n"
    assert read(text, specs=VALUES)["id"] == ["a", "b"]


def test_an_odd_sum_is_no_chance():
    assert read("id,market_value,return\nAlpha,1046.3,0.0171\na,612.1,0.02\nb,434.2,0.01\n", specs=VALUES)["id"] == [
        "a",
        "b",
    ]
    assert read_as(
        POSITIONS, "date,id,market_value\n2024-01-31,a,612.15\n2024-01-31,b,434.2\n2024-01-31,Alpha,1046.35\n"
    )["id"] == ["a", "b"]


@pytest.mark.parametrize(
    "text",
    [
        "id,market_value,return\na,100,0.01\nb,100,0.03\nc,200,0.02\n",
        "id,market_value,return\na,5123.45,0.01\nCash,0,0\nb,5123.45,0.01\n",
        "id,market_value,return\nShell,250,0.1\nBP,250,0.1\nTotal,500,0.3\n",
        "id,sector,market_value,return\na,x,612.1,0.02\nb,x,434.2,0.01\nc,y,1046.3,0.0171\n",
        "book,id,market_value,return\nown,a,612.1,0.02\nown,b,434.2,0.01\nindex,Index fund,1046.3,0.0171\n",
    ],
)
def test_a_holding_that_is_half_of_the_fund_stays(text):
    assert len(read(text, specs=VALUES)["id"]) == 3


def test_half_by_weight_stays_and_half_by_value_is_doubted():
    assert read(HEAD + "a,0.1,0.01\nb,0.15,0.01\nc,0.25,0.01\nWorld Fund,0.5,0.01\n").said == ""
    found = read("id,market_value,return\na,100,0\nb,100,0\nc,200,0\nd,400,0\n", specs=VALUES)
    assert has(found.said, "warning", "totals of the others", "row 5")


def test_deposits_and_prices_are_no_totals():
    trades = "date,type,id,amount\n2024-01-31,buy,a,612.15\n2024-01-31,buy,b,434.2\n2024-01-31,deposit,,1046.35\n"
    assert read_as(TRADES, trades)["type"] == ["buy", "buy", "deposit"]
    assert len(read_as(PRICES, "date,id,price\n2024-01-31,A,1\n2024-01-31,AA,2\n2024-01-31,ALL,3\n")["id"]) == 3
