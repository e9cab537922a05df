"""What is wrong with the records is said with its file and row, all in one go."""

import pytest
from running import figures, run, warnings_of

import ksrules

GOOD = {
    "positions": "date,id,quantity\n2024-01-31,OAK,10\n2024-01-31,Cash,500\n2024-02-29,OAK,12\n2024-02-29,Cash,300",
    "transactions": "date,type,id,quantity,price\n2024-02-10,buy,OAK,2,100",
    "prices": "date,id,price\n2024-01-31,OAK,100\n2024-02-29,OAK,110",
}


def said(tmp_path, tables, **options):
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    with pytest.raises(ksrules.DataError) as caught:
        ksrules.run("contribution", tmp_path, by="id", **options)
    return str(caught.value).replace(f"{tmp_path}/", "")


@pytest.mark.parametrize(
    ("table", "old", "new", "parts"),
    [
        ("positions", "OAK,12", "OAK,13", ["positions.csv, row 4", "OAK", "2024-02-29", "13", "12"]),
        ("positions", "Cash,300", "Cash,305", ["positions.csv, row 5", "305", "300"]),
        ("positions", "2024-02-29,OAK,12\n", "", ["has 0 of OAK", "12"]),
        ("positions", "OAK,10", "OAK,", ["positions.csv, row 2", "no `quantity`"]),
        ("transactions", "buy", "borrow", ["transactions.csv, row 2", "`borrow`", "withdrawal"]),
        ("transactions", ",100", ",", ["transactions.csv, row 2", "no amount"]),
        ("transactions", "2024-02-10", "", ["transactions.csv, row 2", "`date` is empty"]),
        ("prices", "2024-01-31", "2024-01-20", ["OAK", "2024-01-20", "2024-01-31", "stale_days"]),
        ("prices", "2024-01-31,OAK", "2024-01-31,oak", ["OAK has no price on or before 2024-01-31"]),
        ("prices", "110", "110\n2024-02-29,OAK,111", ["prices.csv, row 4", "110", "111"]),
    ],
)
def test_a_fault_is_named(tmp_path, table, old, new, parts):
    message = said(tmp_path, GOOD | {table: GOOD[table].replace(old, new)})
    assert [part for part in parts if part not in message] == [], message


def test_cash_may_differ_by_rounding():
    tables = GOOD | {"positions": GOOD["positions"].replace("Cash,300", "Cash,300.02")}
    assert figures(run("contribution", tables, by="id"), "id")[()]["contribution"] == pytest.approx(120 / 1500)


def test_faults_of_several_kinds_come_in_one_go_without_their_consequences(tmp_path):
    tables = GOOD | {"transactions": GOOD["transactions"].replace("buy", "borrow") + "\n2024-02-11,sell,,1,100"}
    message = said(tmp_path, tables | {"prices": GOOD["prices"].replace("01-31", "01-02")})
    assert all(part in message for part in ("`borrow`", "no `id`", "2024-01-02"))
    assert "transactions lead to" not in message


@pytest.mark.parametrize(
    "fault", ["B,2024-02-10,borrow,OAK,2,100", "B,2024-02-10,buy,ELM,2,100\nB,2024-02-11,deposit,FIR,1,"]
)
def test_keep_going_leaves_out_just_the_account(fault):
    tables = {
        "positions": "account,date,id,quantity\nA,2024-01-31,OAK,10\nB,2024-01-31,OAK,5",
        "transactions": f"account,date,type,id,quantity,price\n{fault}",
        "prices": GOOD["prices"],
    }
    result = run("contribution", tables, by="id", keep_going=True)
    assert list(result.skipped) == ["B"]
    assert figures(result, "account", "id")["A",]["contribution"] == pytest.approx(0.1)


@pytest.mark.parametrize(("quote", "gain"), [("price", 1.1 * 1.25 - 1), ("units", 1.1 / 1.25 - 1)])
def test_the_quote_is_asked_for_and_never_guessed(tmp_path, quote, gain):
    tables = {
        "positions": "date,id,currency,quantity\n2024-01-31,OAK,EUR,10",
        "prices": GOOD["prices"],
        "fx": "date,currency,rate\n2024-01-31,EUR,0.8\n2024-02-29,EUR,1",
    }
    assert f"--set fx_quote={quote}" in said(tmp_path, tables, set={"base_currency": "USD"})
    result = run("contribution", tables, by="id", set={"base_currency": "USD", "fx_quote": quote})
    assert figures(result, "id")[()]["contribution"] == pytest.approx(gain)


def test_a_return_that_is_lacking_is_not_taken_as_zero(tmp_path):
    returns = "period,id,return\n2024-02-01,OAK,0.01\n2024-02-02,ELM,0.01\n2024-02-05,OAK,0.01"
    tables = {"positions": "date,id,weight\n2024-01-31,OAK,1", "security_returns": returns}
    for valuation in ("prices", "month"):
        assert "lacks a return for OAK" in said(tmp_path, tables, set={"valuation": valuation})


@pytest.mark.parametrize(
    ("table", "old", "new", "warning"),
    [
        ("prices", "110", "50", "as if by a split"),
        ("transactions", "2024-02-10,buy,OAK,2,100", "2024-02-01,buy,OAK,2,10000", "far from that day's close"),
        ("transactions", "buy,OAK,2,100", "deposit,OAK,2,\n2024-03-05,buy,OAK,1,1", "are left out"),
        ("transactions", "buy,OAK,2", "sell,OAK,11", "leaves the book short"),
        ("transactions", "buy,OAK", "buy,ELM", "valued at its dealt price"),
    ],
)
def test_what_looks_wrong_is_warned_of(table, old, new, warning):
    tables = GOOD | {"positions": GOOD["positions"].split("\n2024-02-29")[0]}
    result = run("contribution", tables | {table: tables[table].replace(old, new)}, by="id", set={"stale_days": 10})
    assert warning in str(warnings_of(result))


def test_a_large_deposit_within_a_long_period_is_warned_of():
    tables = GOOD | {"transactions": "date,type,amount\n2024-02-10,deposit,400"}
    tables["positions"] = GOOD["positions"].split("\n2024-02-29")[0]
    assert "only an estimate" in str(warnings_of(run("contribution", tables, by="id")))


def test_a_stale_price_is_named_once_though_two_periods_need_it(tmp_path):
    prices = "date,id,price\n2024-01-31,OAK,100\n2024-02-29,ELM,5\n2024-03-28,OAK,110"
    message = said(tmp_path, GOOD | {"prices": prices})
    assert message.count("OAK needs a price for 2024-02-29") == 1
    assert "{" not in message


def test_an_account_that_changes_with_no_transactions_is_warned_of():
    held = {"A": 12, "B": 10, "C": 7}
    rows = "".join(f"\n{name},2024-01-31,OAK,10\n{name},2024-02-29,OAK,{later}" for name, later in held.items())
    tables = GOOD | {
        "positions": f"account,date,id,quantity{rows}",
        "transactions": "account,date,type,id,quantity,price\nA,2024-02-10,buy,OAK,2,100",
    }
    found = [each for each in run("contribution", tables, by="id").warnings if "has no row for" in each.message]
    assert [each.account for each in found] == ["C"]


def test_ordinary_records_draw_no_warning():
    """Deposits leave gaps among the ids, and monthly prices have none for the day of a split."""
    trades = "2024-02-10,buy,OAK,2,100,\n2024-02-11,deposit,,,,5\n2024-02-15,split,OAK,12,,\n2024-02-20,fee,,,,5"
    tables = {
        "positions": GOOD["positions"].replace("OAK,12", "OAK,24"),
        "transactions": f"date,type,id,quantity,price,amount\n{trades}",
        "prices": GOOD["prices"].replace("110", "55"),
    }
    assert not warnings_of(run("contribution", tables, by="id"))


def test_a_statement_of_the_weekend_after_the_last_prices_is_checked(tmp_path):
    tables = GOOD | {"positions": GOOD["positions"].replace("02-29", "03-02")}
    assert figures(run("contribution", tables, by="id"), "id")[()]["contribution"] == pytest.approx(120 / 1500)
    lacking = tables | {"positions": tables["positions"].replace("2024-03-02,OAK,12\n", "")}
    assert "the statement of 2024-03-02 has 0 of OAK, but the transactions lead to 12" in said(tmp_path, lacking)


def written(folder, tables):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    return "\n".join(map(str, ksrules.run("contribution", folder, by="id").warnings))


def test_a_negative_price_is_pointed_at(tmp_path):
    told = written(tmp_path, GOOD | {"prices": GOOD["prices"].replace("110", "-10")})
    assert "`OAK` on 2024-02-29 is -10" in told
    assert "prices.csv, row 3" in told


def test_records_beside_ready_weights_are_said_to_be_unused(tmp_path):
    assert "`positions` is not used" in written(tmp_path, GOOD | {"portfolio": "id,weight,return\nOAK,1,0.1"})


STALE_SPOT = {
    "positions": "account,date,id,currency,quantity\nA,2024-01-31,OAK,EUR,10\nA,2024-01-31,Cash,EUR,500",
    "transactions": "account,date,type,id,amount,fx_rate\nA,2024-02-09,income,OAK,1,2\nA,2024-02-20,income,OAK,1,",
    "prices": GOOD["prices"],
    "fx": "date,currency,rate\n2024-01-31,EUR/USD,2\n2024-02-29,EUR/USD,2",
}


def test_a_stale_spot_is_blamed_and_not_the_rate_that_a_trade_need_not_have(tmp_path):
    message = said(tmp_path, STALE_SPOT, set={"base_currency": "USD"})
    assert "EUR needs a rate in fx for 2024-02-20" in message
    assert "fx_rate" not in message


def test_keep_going_says_when_no_account_is_left(tmp_path):
    assert "no account is left" in said(tmp_path, STALE_SPOT, set={"base_currency": "USD"}, keep_going=True)
