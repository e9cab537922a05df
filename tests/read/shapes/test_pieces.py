from datetime import date

import polars as pl
import pytest
from dated import FEB, FX, JAN, POSITIONS, PRICES, TRADES, files, read_as, refusal_as, workbook
from reading import SIMPLE, has, read, refusal

from ksrules._errors import Log
from ksrules._options import Options
from ksrules._read.inputs import read_inputs
from ksrules._read.shapes.titles import dates_in_titles

FIRST, SECOND = "id,quantity\nOAK,1\nPINE,2\n", "Quantity,Id\n3,OAK\n"
ROWS = [(JAN, "OAK", 1), (JAN, "PINE", 2), (FEB, "OAK", 3)]
NAMES = "date id quantity"
HELD = "segment,weight,return\nUK,1,0.1\n"


@pytest.mark.parametrize(
    "names",
    [
        ("2024-01-31", "2024-02-29"),
        ("fund_20240131", "fund_20240229"),
        ("S&P 500_2024_01_31", "S&P 500_2024_02_29"),
        ("Russell 2000 31.01.2024", "Russell 2000 29.02.2024"),
        ("h 01-31-2024", "h 02-29-2024"),
        ("h31012024", "h29022024"),
        ("h_31Jan2024", "h_29Feb2024"),
        ("h Jan 31, 2024", "h Feb 29, 2024"),
        ("h_2024-01", "h_2024-02"),
        ("h_2024_01", "h_2024_02"),
        ("fund Jan 2024", "fund February 2024"),
        ("Jan-24", "Feb-24"),
        ("h_20240131_173000", "h_20240229173000"),
        ("2024-01-31/h", "2024-02-29/h"),
        ("2024/01/31", "2024/02/29"),
    ],
)
def test_dates_from_names(tmp_path, names):
    files(tmp_path, **dict(zip(names, (FIRST, SECOND), strict=True)))
    found = read_as(POSITIONS, str(tmp_path / "**" / "*.csv"))
    assert sorted(found.rows(NAMES)) == ROWS
    assert "`date` is taken from the name" in found.said


def test_a_folder_a_table_named_twice_and_a_shells_list(tmp_path):
    paths = files(tmp_path / "positions", **{"2024-01-31": FIRST, "2024-02-29": SECOND})
    for found in (
        read_as(POSITIONS, positions=paths[0].parent),
        read_as(POSITIONS, *paths),
        read_as(POSITIONS, tmp_path),
    ):
        assert found.rows(NAMES) == ROWS
    inputs = read_inputs([POSITIONS], [("positions", path) for path in paths], Options(), Log())
    last = inputs.tables["positions"].small.row(-1, named=True)
    assert inputs.origins[last["_source"]].place(last["_row"], "quantity") == f"{paths[1]}, row 2, column `Quantity`"
    assert "given twice" in refusal_as(POSITIONS, paths[0], paths[0])


def test_files_named_after_their_table_and_date(tmp_path):
    files(
        tmp_path, **{"positions_2024-01-31": FIRST, "positions_2024-02-29": SECOND, "prices 2024": ",OAK\n2024-01-31,5"}
    )
    found = read(tmp_path, specs=[POSITIONS, PRICES], groups=())
    assert (found.rows(NAMES), found["prices.price"]) == (ROWS, [5])


def test_old_files_beside_a_table_stay_unread(tmp_path):
    files(tmp_path, holdings=HELD, holdings_2023=HELD, rates_2023="currency,spot\nEUR,1\n")
    found = read(tmp_path)
    assert (list(found.inputs.tables), found["weight"]) == (["holdings"], [1])


def test_a_sheet_for_each_date(tmp_path):
    first, second = [("Id", "Quantity"), ("OAK", 1), ("PINE", 2)], [("Id", "Quantity"), ("OAK", 3)]
    named = workbook(tmp_path / "a.xlsx", Cover=[["Statements"]], **{"2024-01-31": first, "Feb 2024": second})
    titled = workbook(tmp_path / "b.xlsx", A=[("As of", JAN), *first], B=[("Holdings as at 29 Feb 2024",), *second])
    for path in (named, titled):
        assert read_as(POSITIONS, positions=path).rows(NAMES) == ROWS
    broken = workbook(
        tmp_path / "c.xlsx", **{"2024-01-31": first, "2024-02-29": second, "2024-03-31": [("x", "y"), (1, 2)]}
    )
    assert has(refusal_as(POSITIONS, broken), "no column `id`", "sheet `2024-03-31`")


def test_a_sheet_and_its_copy_are_not_pieces(tmp_path):
    rows = [("date", "id", "quantity"), (JAN, "OAK", 1)]
    assert has(refusal_as(POSITIONS, workbook(tmp_path / "a.xlsx", Data=rows, Old=rows)), "also in", "name that sheet")


def test_pieces_of_a_table_with_periods(tmp_path):
    paths = files(tmp_path, **{"h_2024-01": HELD, "h_2024-02": HELD})
    assert read(*paths)["period"] == [JAN, FEB]
    assert "period" not in read(paths[0]).inputs.tables["holdings"].columns
    for path in paths:
        pl.read_csv(path).write_parquet(path.with_suffix(".parquet"))
    assert read(str(tmp_path / "*.parquet"))["period"] == [JAN, FEB]


def test_pieces_without_dates(tmp_path):
    files(tmp_path / "parts", equities=HELD, bonds=HELD.replace("UK", "US"))
    assert read(holdings=tmp_path / "parts")["segment"] == ["US", "UK"]
    files(tmp_path / "twice", a=HELD, b=HELD)
    assert has(refusal(holdings=tmp_path / "twice"), "no dates", "b.csv, row 2")
    files(tmp_path / "months", jan=HELD, feb=HELD.replace("UK", "US"))
    assert "whole date in the name" in refusal(holdings=tmp_path / "months")
    files(tmp_path / "some", **{"2024-01-31": FIRST, "latest": SECOND})
    assert has(refusal_as(POSITIONS, positions=tmp_path / "some"), "no column `date`", "latest.csv")


def test_one_piece_shows_the_others_how_to_read(tmp_path):
    files(tmp_path, a="date;id;price\n01/02/2024;OAK;1,234\n", b="date;id;price\n29/02/2024;OAK;1,5\n")
    assert read_as(PRICES, prices=tmp_path).rows("date price") == [(date(2024, 2, 1), 1.234), (FEB, 1.5)]
    paths = files(tmp_path / "named", **{"01-02-2024": FIRST, "01-03-2024": SECOND})
    assert "--dates" in refusal_as(POSITIONS, *paths)
    assert read_as(POSITIONS, *paths, dates="mdy")["date"][-1] == date(2024, 1, 3)


def test_pieces_that_overlap(tmp_path):
    files(tmp_path / "fx", a=",USD\n2024-01-31,1.1\n", b=",USD\n2024-01-31,1.1\n2024-02-29,1.2\n")
    assert read_as(FX, fx=tmp_path / "fx")["rate"] == [1.1, 1.2]
    trade = "date,type,amount\n2024-01-31,deposit,5\n"
    files(tmp_path / "trades", a=trade, b=trade)
    assert has(read_as(TRADES, transactions=tmp_path / "trades").said, "warning", "also in", "if it is a copy")


def test_pieces_with_other_columns(tmp_path):
    files(tmp_path / "a", **{"2024-01": HELD, "2024-02": "weight,return\n1,0\n"})
    found = read(holdings=tmp_path / "a", specs=SIMPLE)
    assert found["segment"] == ["UK", "(unclassified)"]
    assert has(found.said, "no column `segment`", "2024-02.csv")
    files(tmp_path / "b", **{"2024-01": HELD, "2024-02": "account,segment,weight,return\nA,UK,1,0\n"})
    assert has(refusal(holdings=tmp_path / "b"), "no column `account`", "2024-01.csv")


def test_folders_that_name_accounts(tmp_path):
    files(tmp_path, **{"account=007/2024-01-31": FIRST, "account=B/2024-01-31": SECOND})
    assert read_as(POSITIONS, positions=tmp_path)["account"] == ["007", "007", "B"]


@pytest.mark.parametrize(
    ("row", "dates"),
    [
        (["Fund Holdings as of", "Apr 06, 2023"], ["Apr 06, 2023"]),
        (["Holdings:", "As of 10-May-2024"], ["10-May-2024"]),
        (["Equity", "as of 09/30/2020"], ["09/30/2020"]),
        (["Valuation date:", "2024-01-31", "Printed:", "2024-02-05"], ["2024-01-31"]),
        (["31 March 2024"], ["31 March 2024"]),
        (["Inception Date", "May 15, 2000"], []),
        (["Run date: 2024-02-05"], []),
        (["Target 2030 Fund"], []),
    ],
)
def test_titles(row, dates):
    assert dates_in_titles([row]) == dates


def test_a_title_comes_before_a_name(tmp_path):
    (path,) = files(tmp_path, **{"download_2024-02-05": "As of 31 Jan 2024\n" + FIRST})
    found = read_as(POSITIONS, path)
    assert found["date"] == [JAN, JAN]
    assert has(found.said, "warning", "not `2024-02-05` of the name")
    assert "several dates" in refusal_as(POSITIONS, "As of 2024-01-31\nPrices as of 2024-01-30\n" + FIRST)


def test_a_name_does_not_hide_a_column_of_dates(tmp_path):
    (path,) = files(tmp_path, **{"2024-03-05": "Stichtag,id,quantity\n2024-01-31,OAK,1\n2024-02-29,OAK,1\n"})
    assert "--map date=Stichtag" in refusal_as(POSITIONS, path)


def test_a_providers_export():
    text = (
        'Made-up Index ETF\nFund Holdings as of,"Jan 31, 2024"\nInception Date,"May 15, 2000"\n'
        'Shares Outstanding,"1,000.00"\nStock,"-"\n\xa0\nTicker,Name,Market Value,Weight (%),Shares,Price\n'
        '"OAK","OAK PLC","1,500.00","75.00","1,000.00","1.50"\n"PINE","PINE INC","500.00","25.00","50.00","10.00"\n'
        '\xa0\n"Holdings are subject to change, and are no advice."\n'
    )
    found = read_as(POSITIONS, text)
    assert found.rows("date id quantity price weight") == [(JAN, "OAK", 1000, 1.5, 0.75), (JAN, "PINE", 50, 10, 0.25)]
    assert has(found.said, "`Ticker` as `id`", "`Shares` as `quantity`", "from the title", "footnote")
    assert "warning" not in found.said


def test_an_export_in_sections():
    text = (
        "Holdings details\n\nEquity,as of 01/31/2024\n\n,SEDOL,HOLDINGS,TICKER,% OF FUNDS*,MARKET VALUE*,SHARES\n"
        ',111,Oak,OAK,90%,"$9,000.00",10\n,B22,Pine,---,<0.01%,$0.50,1\n\n\nFixed income,as of 01/31/2024\n\n'
        ",SEDOL,HOLDINGS,TICKER,% OF FUNDS*,MARKET VALUE*,FACE AMOUNT\n\n\nShort-term reserves,as of 01/31/2024\n\n"
        ',SEDOL,HOLDINGS,TICKER,% OF FUNDS*,MARKET VALUE*\n,---,Liquidity,LIQ,10%,"$1,000.00"\n\n*Rounded.\n'
    )
    found = read_as(POSITIONS, text)
    assert found.rows("_row id market_value weight") == [
        (6, "OAK", 9000, 0.9),
        (7, "B22", 0.5, None),
        (18, "LIQ", 1000, 0.1),
    ]
    assert found["date"] == [JAN] * 3


def test_statements_one_under_another():
    assert read_as(POSITIONS, f"As of 2024-01-31\n{FIRST}\nAs of 2024-02-29\nid,quantity\nOAK,3\n").rows(NAMES) == ROWS
