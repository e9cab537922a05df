"""Each convention of the books, against a small ledger worked by hand."""

import pytest
from running import assert_row, figures, run, warnings_of

import ksrules

TRADES = "date,type,id,quantity,price,fees,amount"
OPENING = "date,id,quantity\n2024-01-31,OAK,10\n2024-01-31,Cash,1000"
PRICES = "date,id,price\n2024-01-31,OAK,100\n2024-02-29,OAK,110"


def returned(tables, by="id", **options):
    """Each holding's contribution, and under () the book's return."""
    found = figures(run("contribution", tables, by=by, **options), by)
    return {key[0] if key else (): row["contribution"] for key, row in found.items()}


def bridged(tables, **options):
    return figures(run("bridge", tables, **options), "id")


def ledger(trades, positions=OPENING, prices=PRICES, header=TRADES):
    return {"positions": positions, "transactions": f"{header}\n{trades}", "prices": prices}


def refusal(tables, rules="contribution", **options):
    with pytest.raises(ksrules.DataError) as caught:
        run(rules, tables, by="id", **options)
    return str(caught.value)


@pytest.mark.parametrize(("timing", "days"), [("mixed", 20), ("start", 20), ("end", 19)])
def test_a_deposit_counts_for_the_days_that_it_is_there(timing, days):
    found = returned(ledger("2024-02-10,deposit,,,,,580"), set={"flow_timing": timing})
    assert found[()] == pytest.approx(100 / (2000 + 580 * days / 29))


def test_the_gips_handbooks_modified_dietz_example():
    """Global Investment Performance Standards Handbook: 15.31%."""
    tables = {
        "positions": "date,id,market_value\n2020-05-31,Fund,100000\n2020-06-30,Fund,135000",
        "transactions": "date,type,id,amount\n2020-06-06,withdrawal,Fund,2000\n2020-06-11,deposit,Fund,20000",
    }
    assert returned(tables, set={"flow_timing": "end"})[()] == pytest.approx(0.1531, abs=5e-5)


def test_accrued_interest_is_in_the_price_and_in_the_trade():
    tables = ledger(
        "2024-02-15,buy,BOND,1000,99,12",
        "date,id,quantity,multiplier\n2024-01-31,BOND,2000,0.01\n2024-01-31,Cash,2000,",
        "date,id,price,accrued\n2024-01-31,BOND,98,1\n2024-02-29,BOND,100,1.5",
        "date,type,id,quantity,price,accrued",
    )
    assert_row(bridged(tables)["BOND",], 1e-9, opening_value=1980, dealings=1002, market_gain=3045 - 1980 - 1002)


def test_a_transfer_in_kind_moves_units_at_that_days_price():
    tables = ledger("2024-02-10,deposit,OAK,5,1,,", prices=f"{PRICES}\n2024-02-09,OAK,104")
    assert_row(bridged(tables, set={"valuation": "month"})["OAK",], 1e-9, deposits=520, closing_value=1650)
    assert returned(tables, set={"valuation": "month"})[()] == pytest.approx(130 / (2000 + 520 * 20 / 29))


def test_a_signed_export_is_the_same_ledger():
    plain = "2024-02-05,buy,OAK,4,101,2,\n2024-02-12,sell,OAK,6,105,3,\n2024-02-20,withdrawal,,,,,100"
    signed = "2024-02-05,BUY,OAK,4,101,-2,-406\n2024-02-12,Sold,OAK,-6,105,-3,627\n2024-02-20,Cash Out,,,,,-100"
    gain = 8 * 110 - 1000 - 406 + 627
    for trades in (plain, signed):
        assert returned(ledger(trades))[()] == pytest.approx(gain / (2000 - 100 * 9 / 29))


def test_a_sign_that_differs_is_refused_unless_it_is_a_reversal():
    trades = "2024-02-05,buy,OAK,4,101,,\n2024-02-05,buy,OAK,3,101,,\n2024-02-05,buy,OAK,-4,101,,"
    assert "sign differs" in refusal(ledger(trades))
    undone = ledger(trades.replace("buy,OAK,-4", "Buy reversal,OAK,-4"))
    assert bridged(undone)["OAK",]["closing_value"] == pytest.approx(13 * 110)


def test_a_trade_is_settled_in_another_currency_for_the_same_base_amount():
    tables = ledger(
        "2024-02-14,buy,RHEIN,EUR,10,50,USD",
        "date,id,currency,quantity\n2024-01-31,Cash,USD,1000",
        "date,id,price\n2024-01-31,RHEIN,49\n2024-02-29,RHEIN,52",
        "date,type,id,currency,quantity,price,settle_currency",
    )
    tables["fx"] = "date,currency,rate\n2024-01-31,EURUSD,1\n2024-02-14,EURUSD,1.1\n2024-02-29,EURUSD,1.2"
    found = bridged(tables, set={"base_currency": "USD"})
    assert_row(found["Cash",], 1e-9, closing_value=450, currency_gain=0)
    assert_row(found["RHEIN",], 1e-9, dealings=550, market_gain=20, currency_gain=624 - 550 - 20)


@pytest.mark.parametrize("pence", ["GBp", "GBX"])
def test_pence_are_hundredths(pence):
    tables = ledger(
        "2024-02-14,buy,ASH,100,260,500,",
        f"date,id,currency,quantity\n2024-01-31,ASH,{pence},400\n2024-01-31,Cash,GBP,1000",
        "date,id,price\n2024-01-31,ASH,250\n2024-02-29,ASH,275",
    )
    assert returned(tables)[()] == pytest.approx((500 * 2.75 - 1000 - 265) / 2000)


@pytest.mark.parametrize(
    "trades", ["2024-02-20,sell,OAK,4,54,,", "2024-02-20,sell,OAK,4,54,,\n2024-02-15,split,OAK,10,,,"]
)
def test_a_split_in_the_prices_counts_once(trades):
    prices = "date,id,price,split\n2024-01-31,OAK,100,\n2024-02-15,OAK,52,2\n2024-02-29,OAK,55,"
    result = run("bridge", ledger(trades, prices=prices))
    assert figures(result, "id")["OAK",]["closing_value"] == pytest.approx(16 * 55)
    assert warnings_of(result) == []


def test_a_book_that_opens_and_closes_within_a_month():
    trades = "2024-02-10,deposit,,,,,1000\n2024-02-10,buy,OAK,10,100,,\n2024-02-15,deposit,,,,,500"
    tables = {"transactions": f"{TRADES}\n{trades}", "prices": PRICES}
    assert returned(tables)[()] == pytest.approx(100 / (1000 + 500 * 15 / 20))
    tables["transactions"] += "\n2024-02-19,sell,OAK,10,108,,\n2024-02-19,withdrawal,,,,,1580"
    assert returned(tables)[()] == pytest.approx(80 / (1000 + 500 * 5 / 10))


def test_a_short_sale_is_inward():
    tables = ledger("2024-02-10,sell,OAK,5,100,,", "date,id,quantity\n2024-01-31,Cash,1000")
    found = figures(run("contribution", tables, by="id"), "id")
    assert_row(found["OAK",], weight=-0.5 * 20 / 29, contribution=-0.05)


def test_each_account_has_its_own_opening_and_cash():
    tables = {
        "positions": "account,date,id,quantity\nA,2024-01-31,OAK,10\nB,2024-02-29,OAK,1\nB,2024-02-29,Cash,110",
        "transactions": "account,date,type,id,quantity,price\nB,2024-03-05,buy,OAK,1,110",
        "prices": f"{PRICES}\n2024-03-31,OAK,121",
    }
    found = figures(run("contribution", tables, by="id"), "account", "id")
    assert (found["A",]["contribution"], found["B",]["contribution"]) == pytest.approx((0.21, 0.1))


def test_a_book_without_transactions_drifts_and_takes_dividends_from_the_prices():
    prices = """date,id,price,dividend
        2024-01-31,OAK,100,
        2024-02-29,OAK,120,6
        2024-03-31,OAK,132,"""
    tables = {"positions": "date,id,weight\n2024-01-31,OAK,0.5\n2024-01-31,Cash,0.5", "prices": prices}
    assert returned(tables)[()] == pytest.approx(1.13 * (1 + 0.1 * 0.6 / 1.1) - 1)


def test_implied_cash_drifts_too():
    tables = {"positions": "date,id,weight\n2024-01-31,OAK,0.5", "prices": f"{PRICES}\n2024-03-31,OAK,121"}
    assert "add up to 0.5" in refusal(tables)
    assert returned(tables, set={"weights": "cash"})[()] == pytest.approx(0.105)


def test_the_benchmarks_periods_are_used_where_it_comes_by_period():
    tables = ledger("2024-02-10,deposit,,,,,580", prices=f"{PRICES}\n2024-02-09,OAK,90")
    tables["benchmark"] = "period,id,weight,return\n2024-01-31,OAK,1,0.5\n2024-02-29,OAK,1,0.1"
    total = figures(run("brinson_fachler", tables, by="id"), "id")[()]["total"]
    assert total == pytest.approx(100 / 2400 - 0.1)


def test_the_portfolio_may_come_by_period_and_the_benchmark_from_prices():
    tables = {
        "portfolio": "period,id,weight,return\n2024-02-29,OAK,1,0.12\n2024-03-31,OAK,1,0",
        "benchmark_positions": "id,weight\nOAK,1",
        "prices": f"{PRICES}\n2024-03-15,OAK,50\n2024-03-28,OAK,121",
    }
    assert figures(run("brinson_fachler", tables, by="id"), "id")[()]["total"] == pytest.approx(0.12 - 0.21)


def test_a_gain_with_no_capital_has_an_amount_and_no_return():
    tables = {"transactions": f"{TRADES}\n2024-02-29,deposit,,,,,1000\n2024-02-29,buy,OAK,10,100,,", "prices": PRICES}
    options = {"set": {"flow_timing": "end"}}
    assert "2024-02-29" in refusal(tables, "ks_decomposition", **options)
    assert "2024-02-29" in refusal(tables, **options)
    in_money = run("ks_decomposition", tables, by="id", money=True, **options)
    assert figures(in_money, "id")[()]["total"] == pytest.approx(100)


def test_a_bond_takes_its_duration_from_the_classes_and_its_income_from_the_ledger():
    tables = ledger("2024-02-29,coupon,OAK,,,,20", "date,id,quantity\n2024-01-31,OAK,10")
    tables |= {
        "benchmark_positions": "id,weight\nCash,1",
        "classes": "id,sector,duration\nOAK,Bonds,4",
        "yield_curve": "tenor,change\n5,-0.01",
    }
    assert_row(figures(run("campisi", tables, by="sector"), "sector")[()], income=0.02, shift=0.04, total=0.12)


def test_the_timing_of_a_trade_is_judged_on_one_side_of_a_split():
    prices = "date,id,price,split\n2024-01-31,OAK,100,\n2024-02-15,OAK,52,2\n2024-02-29,OAK,55,"
    tables = ledger("2024-02-05,buy,OAK,3,101,7,", prices=prices)
    found = figures(run("ks_execution", tables, set={"valuation": "month"}, money=True), "currency")
    assert_row(found[()], 1e-9, dealing_cost=-7, trade_timing=3 * (110 - 101), holding=100)


def test_accrued_interest_that_the_amount_has_already_counts_once():
    """The amount is 990 + 12 of interest + a levy of 0.50 that has no column."""
    tables = ledger(
        "2024-02-15,buy,BOND,1000,99,12,1002.5",
        "date,id,quantity,multiplier\n2024-01-31,BOND,2000,0.01\n2024-01-31,Cash,2000,",
        "date,id,price\n2024-01-31,BOND,98\n2024-02-29,BOND,100",
        "date,type,id,quantity,price,accrued,amount",
    )
    assert_row(bridged(tables)["Cash",], 1e-9, closing_value=997.5)


def test_a_book_that_opens_empty_within_the_benchmarks_only_period():
    tables = {
        "transactions": f"{TRADES}\n2024-02-10,deposit,,,,,1000\n2024-02-10,buy,OAK,10,100,,",
        "prices": PRICES,
        "benchmark": "period,id,weight,return\n2024-02,OAK,1,0.04",
    }
    result = run("brinson_fachler", tables, by="id")
    assert figures(result, "id")[()]["total"] == pytest.approx(0.1 - 0.04)
    assert "opens on 2024-02-09" in str(warnings_of(result))


def test_a_month_in_another_table_is_the_period_that_ends_on_its_last_working_day():
    tables = {
        "positions": OPENING,
        "prices": f"{PRICES}\n2024-03-28,OAK,121",
        "returns": "period,portfolio_return\n2024-02,0.05\n2024-03,0.06",
    }
    total = figures(run("contribution", tables, by="id"), "id")[()]
    assert total["contribution"] + total["residual"] == pytest.approx(1.05 * 1.06 - 1)


HEDGED = {
    "positions": "date,id,quantity,currency\n2024-01-31,OAK,10,EUR\n2024-01-31,Cash,1010,USD",
    "benchmark_positions": "id,weight\nOAK,1",
    "transactions": "date,type,amount\n2024-01-31,deposit,1010",
    "prices": PRICES,
    "classes": "id,sector\nOAK,Trees",
    "fx": "date,currency,rate\n2024-01-31,EURUSD,1\n2024-02-29,EURUSD,0.9",
    "forwards": "id,currency,notional,rate,trade_date,delivery_date\nF1,EUR,-1000,0.99,2024-01-15,2024-04-30",
    "curves": "date,currency,days,forward\n2024-01-31,EUR,0,1\n2024-01-31,EUR,99,1\n"
    "2024-02-29,EUR,0,0.9\n2024-02-29,EUR,99,0.9",
}
IN_DOLLARS = {"by": "sector", "set": {"base_currency": "USD"}}


def test_forwards_are_shared_among_the_sectors_that_they_hedge():
    """The contract opens at -10 and gains 100, on a capital of 2000."""
    found = figures(run("ks_decomposition", HEDGED, **IN_DOLLARS), "sector")
    assert_row(found["Trees",], total_hedge=0.05, total=(990 - 1000 + 100) / 2000)


@pytest.mark.parametrize("sector_in", ["classes", "positions"])
def test_forwards_are_a_group_of_their_own_in_the_bridge(sector_in):
    tables = dict(HEDGED)
    if sector_in == "positions":
        del tables["classes"]
        tables["positions"] = tables["positions"].replace("currency", "currency,sector").replace("EUR", "EUR,Trees")
        tables["positions"] += ",Cash"
    found = figures(run("bridge", tables, **IN_DOLLARS), "sector")
    assert_row(found["Forwards",], 1e-9, opening_value=-10, currency_gain=100, closing_value=90)


def test_the_gain_on_forwards_is_currency_and_has_no_return():
    """The benchmark earns 9% locally and -10% on its currency, and the contract's weight is -0.5%."""
    found = figures(run("four_effect", HEDGED, **IN_DOLLARS), "sector")
    assert_row(found["Forwards",], market_allocation=0.005 * 0.09, currency_allocation=0.05 - 0.005 * 0.1)
    assert figures(run("contribution", HEDGED, **IN_DOLLARS), "sector")["Forwards",]["return"] is None
    assert "cannot use the contracts" in refusal(HEDGED, "ankrim_hensel", set={"base_currency": "USD"})


def test_what_the_figures_lack_is_said_once():
    tables = {"positions": "date,id,weight\n2024-01-31,OAK,1", "prices": f"{PRICES}\n2024-03-28,OAK,121"}
    assert str(warnings_of(run("bridge", tables))).count("a book worth 1") == 1
    assert str(warnings_of(run("ks_decomposition", tables, by="id"))).count("no table `cash_rates`") == 1
    assert not warnings_of(run("contribution", tables, by="id"))


def test_a_table_of_ones_own_may_share_a_name_with_one_that_the_books_make(tmp_path):
    rules = tmp_path / "charged.ksr"
    rules.write_text(
        "use brinson_fachler\ntable rates key id { charge: ratio }\n"
        "report charges { weight charged = sum(portfolio_weight * charge by segment) }"
    )
    tables = {"positions": OPENING, "prices": PRICES, "benchmark_positions": "id,weight\nOAK,1"}
    found = figures(run(rules, tables | {"rates": "id,charge\nOAK,0.01\nCash,0"}, by="id"), "id")
    assert found[()]["charged"] == pytest.approx(0.005)


def test_the_prices_may_state_the_currency():
    tables = {
        "positions": OPENING,
        "prices": "date,id,price,currency\n2024-01-31,OAK,100,EUR\n2024-02-29,OAK,110,EUR\n2024-02-29,ELM,5,JPY",
        "fx": "date,currency,rate\n2024-01-31,EURUSD,1\n2024-02-29,EURUSD,0.9",
    }
    assert returned(tables, set={"base_currency": "USD"})[()] == pytest.approx((990 - 1000) / 2000)
    in_pence = {"prices": tables["prices"].replace("EUR", "GBp"), "classes": "id,currency\nOAK,GBP"}
    assert "`OAK` has the currency GBp here, and GBP elsewhere" in refusal(tables | in_pence)


MONTHS = "period,id,return\n2024-03,INDEX,0.1\n2024-04,INDEX,0.02"


def test_a_statement_on_the_last_working_day_does_not_earn_that_months_return():
    tables = {"positions": "date,id,weight\n2024-03-28,INDEX,1", "security_returns": MONTHS}
    assert returned(tables)[()] == pytest.approx(0.02)
    within = tables | {"positions": "date,id,weight\n2024-03-15,INDEX,1"}
    assert "for the whole month" in str(warnings_of(run("contribution", within, by="id")))


def test_a_benchmark_of_monthly_returns_meets_prices_of_working_days():
    tables = {
        "positions": "date,id,quantity\n2024-02-29,OAK,10",
        "prices": "date,id,price\n2024-02-29,OAK,100\n2024-03-28,OAK,110\n2024-04-30,OAK,120",
        "benchmark_positions": "id,weight\nINDEX,1",
        "security_returns": MONTHS,
    }
    assert figures(run("brinson_fachler", tables, by="id"), "id")[()]["total"] == pytest.approx(1.2 - 1.1 * 1.02)


def test_a_shared_benchmark_of_one_holding_is_not_the_total_of_another():
    tables = {
        "positions": "account,date,id,quantity\nA,2024-01-31,OAK,1\nB,2024-01-31,OAK,1",
        "prices": f"{PRICES}\n2024-01-31,ELM,50\n2024-02-29,ELM,51\n2024-01-31,FIR,20\n2024-02-29,FIR,19",
        "accounts": "account,benchmark\nA,Mixed\nB,Plain",
        "benchmark_positions": "benchmark,id,weight\nMixed,OAK,0.5\nMixed,ELM,0.5\nPlain,FIR,1",
    }
    found = figures(run("brinson_fachler", tables, by="id"), "account", "id")
    assert [found[name,]["total"] for name in "AB"] == pytest.approx([0.1 - 0.06, 0.1 + 0.05])


def test_a_trade_may_state_the_multiplier_of_a_bond_that_no_statement_has():
    header, prices = "date,type,id,quantity,price,multiplier", f"{PRICES}\n2024-02-29,BOND,100"
    tables = ledger("2024-02-15,buy,BOND,1000,99,0.01", prices=prices, header=header)
    assert_row(bridged(tables)["BOND",], 1e-9, dealings=990, closing_value=1000)


def test_a_first_period_over_a_long_weekend_is_no_sign_of_a_finer_benchmark():
    tables = {
        "positions": "date,id,quantity\n2022-12-30,OAK,10",
        "benchmark_positions": "id,weight\nOAK,0.5\nELM,0.5",
        "prices": "date,OAK,ELM\n2022-12-30,100,100\n2023-01-03,110,100\n2023-01-04,110,102\n2023-01-05,110,102",
    }
    result = run("brinson_fachler", tables, by="id")
    assert warnings_of(result) == []
    assert_row(figures(result, "id")[()], total=0.1 - (1.05 * 1.01 - 1))


def test_a_benchmark_by_sector_cannot_be_shown_by_holding():
    tables = ledger("2024-02-10,deposit,,,,,1") | {"classes": "id,sector\nOAK,Wood"}
    tables["benchmark"] = "period,sector,weight,return\n2024-02-29,Wood,1,0.1"
    with pytest.raises(ksrules.DataError, match="group by columns that both sides have"):
        run("brinson_detail", tables, by=["sector", "id"])


@pytest.mark.parametrize(
    ("opening", "trade", "closing", "expected"),
    [
        ("-1000", "buy,S,1100", "0", -100 / 2000),  # covered at the day's end
        ("-1000", "buy,S,1100", "520", 420 / 2000),
        ("1000", "sell,S,1100", "-520", -420 / 4000),
        ("0", "sell,S,1000", "-1100", -100 / 2000),  # opened at the day's start
    ],
)
def test_a_holding_known_by_its_value_is_short_by_the_statement_before(opening, trade, closing, expected):
    lines = [f"2024-03-04,S,{opening}", "2024-03-04,L,3000", f"2024-03-05,S,{closing}", "2024-03-05,L,3000"]
    positions = "\n".join(["date,id,market_value", *(line for line in lines if not line.endswith(",0"))])
    tables = {"positions": positions, "transactions": f"date,type,id,amount\n2024-03-05,{trade}"}
    assert returned(tables)[()] == pytest.approx(expected)
