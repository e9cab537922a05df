"""Hedges valued from contracts and curves."""

import pytest
from running import assert_row, figures, run, warnings_of

import ksrules

START, MIDDLE, END = "2024-03-31", "2024-04-10", "2024-04-30"
RATES = f"""period,period_start,currency,spot_start,spot_end,cash_return
    {END},{START},USD,1,1,0.004
    {END},{START},EUR,1.25,1.2,0.001
    {END},{START},DKK,0.2,0.19,0.001"""
# Spot, and what each day to delivery adds.
CURVES = {
    (START, "EUR"): (1.25, 1e-4),
    (MIDDLE, "EUR"): (1.22, 2e-4),
    (END, "EUR"): (1.2, 3e-4),
    (START, "DKK"): (0.2, 1e-5),
    (END, "DKK"): (0.19, 2e-5),
}


def curves(points=CURVES):
    return [
        {"date": day, "currency": currency, "days": days, "forward": spot + slope * days}
        for (day, currency), (spot, slope) in points.items()
        for days in (0, 45, 90)
    ]


def tables(contract, points=CURVES, assets="EUR,1000,0"):
    return {
        "assets": f"period,currency,exposure,gain\n{END},{assets}",
        "rates": RATES,
        "forwards": f"id,currency,contract_currency,notional,rate,trade_date,delivery_date\nF1,{contract}",
        "curves": curves(points),
    }


@pytest.mark.parametrize("spot_end", [0.9, 1.25, 1.6])
def test_a_fully_hedged_deposit_earns_the_base_cash_rate(spot_end):
    parity = 1.25 * 1.004 / 1.001
    points = {(START, "EUR"): (1.25, (parity - 1.25) / 30), (END, "EUR"): (spot_end, 0)}
    given = tables(f"EUR,,-1001,{parity!r},{START},{END}", points, "EUR,1000,1")
    result = run("ks_decomposition", given | {"rates": RATES.replace("1.25,1.2,", f"1.25,{spot_end},")})
    assert_row(figures(result, "currency")[()], ks_local_market=0, total=0.004, proxy_hedge=0)
    assert warnings_of(result) == []


@pytest.mark.parametrize(
    ("traded", "delivered", "opening", "gain", "roll"),
    [
        ("2024-03-01", "2024-05-30", -100 * (1.256 - 1.24), -100 * (1.209 - 1.256), -100 * (1.253 - 1.256)),
        ("2024-03-01", MIDDLE, -100 * (1.251 - 1.24), -100 * (1.22 - 1.251), -100 * (1.25 - 1.251)),
        (MIDDLE, "2024-05-30", 0, -100 * (1.209 - 1.24), -100 * (1.226 - 1.23)),
        (MIDDLE, "2024-04-15", 0, -100 * (1.22 - 1.24), -100 * (1.22 - 1.221)),
        (END, "2024-05-30", 0, -100 * (1.209 - 1.24), 0),
        ("2024-03-01", START, 0, 0, 0),
        ("2024-05-01", "2024-05-30", 0, 0, 0),
    ],
    ids=["held", "delivered", "opened", "opened and delivered", "opened at the end", "gone", "to come"],
)
@pytest.mark.sampled(3)
def test_a_contract_is_valued_for_the_days_it_is_held(traded, delivered, opening, gain, roll):
    found = figures(run("ks_decomposition", tables(f"EUR,,-100,1.24,{traded},{delivered}")), "currency")
    assert_row(found[()], total_hedge=gain / (1250 + opening), native_roll=roll / (1250 + opening), proxy_hedge=0)


def test_a_proxys_twin_has_the_same_base_notional():
    given = tables("DKK,EUR,-100,1.24,2024-03-01,2024-05-30", assets="DKK,1000,0")
    twin = -100 * 1.256 / 0.2006
    gain, roll = twin * (0.1906 - 0.2006), twin * (0.2003 - 0.2006)
    assert_row(
        figures(run("ks_hedging", given, money=True), "currency")["DKK",],
        hedge=4.7,
        hedge_ratio=125 / 200,
        native_roll=roll,
        native_fx_change=gain - roll,
        proxy_roll=0.3 - roll,
        proxy_fx_change=4.7 - gain - (0.3 - roll),
    )


@pytest.mark.parametrize(
    ("delivered", "message"),
    [("2024-08-30", "past its last point"), ("2024-04-18", "of 2024-04-10, is more than a week old")],
)
def test_a_curve_is_never_stretched(delivered, message):
    with pytest.raises(ksrules.DataError, match=f"`F1` needs .*{message}"):
        run("ks_decomposition", tables(f"EUR,,-100,1.24,2024-03-01,{delivered}"))


def test_a_period_with_no_open_contract_is_simply_unhedged():
    given = tables(f"EUR,,-100,1.24,2024-03-01,{MIDDLE}", assets="EUR,1000,0\n2024-05-31,EUR,1000,0")
    result = run("ks_decomposition", given | {"rates": f"{RATES}\n2024-05-31,{END},EUR,1.2,1.2,0.001"}, money=True)
    assert_row(figures(result, "currency")[()], total_hedge=3.1)
    assert warnings_of(result) == []


@pytest.mark.parametrize(
    ("table", "old", "new", "cause"),
    [
        ("curves", "EUR", "GBP", "there is none"),
        ("curves", ",90,", ",0,", "twice"),
        ("curves", "1.2,", "0,", "forward of 0"),
        ("rates", "period_start", "opened", "needs a column `period_start`"),
        ("rates", f"{END},{START}", f"1,{START}", "dates"),
        ("forwards", "2024-05-30", "2023-11-01", "before it is traded"),
        ("forwards", "-100", "", "`notional` is empty"),
    ],
)
def test_forwards_that_cannot_be_valued(table, old, new, cause):
    given = tables("EUR,,-100,1.24,2024-03-01,2024-05-30")
    given["curves"] = "date,currency,days,forward,note\n" + "\n".join(
        f"{day},EUR,{days},1.2,x" for day in (START, END) for days in (0, 90)
    )
    with pytest.raises(ksrules.DataError, match=cause):
        run("ks_decomposition", given | {table: given[table].replace(old, new)})


def test_forwards_are_valued_only_while_there_are_assets():
    given = tables("EUR,,-100,1.24,2024-03-01,2024-06-30")
    given["curves"] += [{"date": day, "currency": "EUR", "days": 100, "forward": 1.3} for day in (START, END)]
    alone = figures(run("ks_decomposition", given), "currency")
    longer = given | {"rates": f"{RATES}\n2024-05-31,{END},EUR,1.2,1.2,0.001"}
    assert figures(run("ks_decomposition", longer), "currency") == alone


def test_a_contract_left_out_of_a_period_that_it_is_open_in():
    given = tables("EUR,,-100,1.24,2024-03-01,2024-05-30")
    listed = given["forwards"].replace("id,", "date,id,").replace("F1,", f"{START},F1,")
    assert f"`F1` is open in the period {END}" in str(
        warnings_of(run("ks_decomposition", given | {"forwards": listed}))
    )


def test_an_overlay_is_two_forwards_against_base():
    """1,000 kroner are bought for 160 euros. The euro's forward for the 60 days to delivery is 1.256 at the start."""
    contract = "id,currency,against,notional,rate,trade_date,delivery_date\nF1,DKK,EUR,1000,0.16,2024-03-01,2024-05-30"
    found = figures(run("ks_decomposition", tables("") | {"forwards": contract}, money=True), "currency")
    assert_row(found["DKK",], total_hedge=1000 * (0.1906 - 0.2006))
    assert_row(found["EUR",], total_hedge=-160 * (1.209 - 1.256))
