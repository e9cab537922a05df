from dataclasses import replace

import pandas as pd
import polars as pl
import pytest
from dated import FEB, FX, JAN, POSITIONS, PRICES, RETURNS, read_as, refusal_as, workbook
from reading import LOOKUPS, SIMPLE, has, read

from ksrules._read.model import Wide

ROWS = [(JAN, "OAK", 10.5), (JAN, "PINE", 20), (FEB, "OAK", 11)]
DOWN = "2024-01-31,10.5,20\n2024-02-29,11,\n"
ACROSS = "OAK,10.5,11\nPINE,20,N/A\n"


@pytest.mark.parametrize(
    "text",
    [
        *(f"{corner},OAK,PINE\n{DOWN}" for corner in ("", "Date", "Tag", "Ticker", "Price")),
        *(f"{corner},2024-01-31,2024-02-29\n{ACROSS}" for corner in ("", "id", "Ticker", "Name", "Date")),
        "Ticker,31/01/2024,29/02/2024\n" + ACROSS,
        ",45322,45351\n" + ACROSS,
        "Name,Ticker,2024-01-31,2024-02-29,Average\nOak plc,OAK,10.5,11,10.75\nPine plc,PINE,20,#N/A,20\n",
        "Closing prices\nAs of:,2024-03-05\n\nDate,OAK,PINE\n" + DOWN + "\nSource: the exchange\n",
        "Date,OAK,PINE,\n2024-02-29,11,N/A,\n2024-01-31,10.5,20,\n",
        "Price,Close,Close\nTicker,OAK,PINE\nDate,,\n" + DOWN,
        ",OAK,PINE\nDates,PX_LAST,PX_LAST\n2024-01-31,10.5,20\n2024-02-29,11,#N/A N/A\n",
        ",Date,OAK,PINE\n0,2024-01-31,10.5,20\n1,2024-02-29,11,-\n",
        "OAK,PINE,Date\n10.5,20,2024-01-31\n11,,2024-02-29\n",
        "Datum;OAK;PINE\n31.01.2024;10,5;20\n29.02.2024;11;\n",
    ],
)
def test_either_way_round(text):
    found = read_as(PRICES, text)
    assert sorted(found.rows("date id price")) == ROWS
    assert "read as a wide table" in found.said


def test_sheets_frames_and_parquet(tmp_path):
    frame = pl.DataFrame({"Date": [JAN, FEB], "OAK": [10.5, 11], "PINE": [20, None]})
    frame.write_parquet(tmp_path / "a.parquet")
    indexed = pd.DataFrame({"OAK": [10.5, 11], "PINE": [20, None]}, index=pd.to_datetime([JAN, FEB]))
    down = workbook(tmp_path / "a.xlsx", data=[[None, "OAK", "PINE"], *frame.rows()])
    across = workbook(tmp_path / "b.xlsx", data=[[None, JAN, FEB], ["OAK", 10.5, 11], ["PINE", 20, "#N/A"]])
    for source in (frame, tmp_path / "a.parquet", indexed, indexed.T.rename_axis("id"), down, across):
        assert sorted(read_as(PRICES, source).rows("date id price")) == ROWS


@pytest.mark.parametrize(
    ("text", "absent"),
    [
        ("date,price\n2024-01-31,1\n2024-02-29,2\n", "`id`"),
        ("Date,Open,High,Low,Close\n2024-01-31,1,2,1,2\n2024-02-29,1,2,1,2\n", "`id`"),
        ("date,code,px\n2024-01-31,OAK,1\n2024-02-29,OAK,2\n", "`price`"),
        ("date,permno,prc\n2024-01-31,10001,1\n2024-01-31,10002,2\n", "`price`"),
        ("code,when,px\nOAK,2024-01-31,1\nPINE,2024-01-31,2\n", "`price`"),
        ("code,px\nOAK,45322\nPINE,45351\n", "`price`"),
    ],
)
def test_a_long_table_with_unknown_headers_is_not_taken_for_a_wide_one(text, absent):
    assert has(refusal_as(PRICES, text), "has no column", absent)


def test_tickers_that_are_also_headers_or_numbers():
    keys = ["ID", "NAV", "ALL", "SUM", *(f"T{i}" for i in range(30))]
    text = f"date,{','.join(keys)}\n" + "".join(f"{day},{','.join('2' * len(keys))}\n" for day in (JAN, FEB))
    assert read_as(PRICES, text)["id"] == keys * 2
    assert read_as(PRICES, ",45322,45351\n" + DOWN)["id"] == ["45322", "45351", "45322"]


def test_a_bad_cell_is_named_by_its_row_and_column():
    assert "row 3, column `PINE`" in refusal_as(PRICES, "date,OAK,PINE\n2024-01-31,1,2\n2024-02-29,1,#REF!\n")
    assert "row 2, column `2024-02-30`" in refusal_as(PRICES, "id,2024-01-31,2024-02-30\nOAK,1,2\n")
    assert has(refusal_as(PRICES, f"date,OAK,PINE\n{DOWN},1,2\n"), "date is empty", "row 4")
    assert "`OAK` is there more than once" in refusal_as(PRICES, "date,OAK,OAK\n" + DOWN)
    assert "column 3 has figures and no header" in refusal_as(PRICES, "date,OAK,,ELM\n2024-01-31,1,2,3\n")
    assert "4 cells" in refusal_as(PRICES, f"date,OAK,PINE\n{DOWN}2024-03-31,1,000.5,2\n")


def test_positions_hold_weights_unless_told():
    text = ",OAK,PINE\n2024-01-31,60,40\n"
    assert read_as(POSITIONS, text, percent=True)["weight"] == [0.6, 0.4]
    assert "--map positions.quantity=cells" in read_as(POSITIONS, text).said
    for told in ({"positions.quantity": "cells"}, {"quantity": "weight"}, {"positions.weight": "quantity"}):
        assert read_as(POSITIONS, text, map=told, percent=True)["quantity"] == [60, 40]
    assert read_as(POSITIONS, "Market value" + text)["market_value"] == [60, 40]
    assert read_as(POSITIONS, "Weight (%)" + text)["weight"] == [0.6, 0.4]


@pytest.mark.parametrize(
    "text",
    [",A,B,Total\n2024-01-31,0.6,0.4,1\n2024-02-29,1,,1\n", ",2024-01-31,2024-02-29\nA,0.6,1\nB,0.4,\nTotal,1,1\n"],
)
def test_a_total_along_either_edge(text):
    assert sorted(read_as(POSITIONS, text)["id"]) == ["A", "A", "B"]


def test_accounts():
    down = "account,date,OAK\nA,2024-01-31,1\nB,2024-01-31,2\n"
    for text in (down, "account,id,2024-01-31\nA,OAK,1\nB,OAK,2\n"):
        assert read_as(POSITIONS, text).rows("account date id weight") == [("A", JAN, "OAK", 1), ("B", JAN, "OAK", 2)]


def test_a_central_banks_rate_history():
    found = read_as(FX, "Date,USD,CYP,JPY,\n2024-02-29,1.0826,N/A,162.53,\n2024-01-31,1.0837,N/A,160.19,\n")
    rates = [(FEB, "USD", 1.0826, 2), (FEB, "JPY", 162.53, 2), (JAN, "USD", 1.0837, 3), (JAN, "JPY", 160.19, 3)]
    assert sorted(found.rows("date currency rate _row")) == sorted(rates)
    assert "warning" not in found.said


def test_returns_by_month_number_or_group():
    assert read_as(RETURNS, "Month,OAK\nJan-24,1%\nFeb-24,2%\n").rows("period return") == [(JAN, 0.01), (FEB, 0.02)]
    assert read_as(RETURNS, "period,OAK\n1,0.1\n2,0.2\n")["period"] == [1, 2]
    assert read_as(RETURNS, "id,P1,P2\nOAK,0.1,0.2\n")["period"] == [1, 2]
    found = read_as(RETURNS, "Sector,2024-01,2024-02\nEnergy,0.1,0.2\n", groups=["sector"])
    assert found.rows("sector period") == [("Energy", JAN), ("Energy", FEB)]


@pytest.mark.parametrize(
    "classes", [",2024-01-31,2024-02-29\nOAK,Tech,NA\n", "date,OAK\n2024-01-31,Tech\n2024-02-29,NA\n"]
)
def test_dated_classes(classes):
    specs = [SIMPLE[0], replace(LOOKUPS[1], wide=Wide("from", "id"))]
    held = "period,id,weight,return\n2024-01-31,OAK,1,0\n2024-02-29,OAK,1,0\n"
    assert read(held, classes=classes, specs=specs, groups=["sector"])["sector"] == ["Tech", "NA"]
