"""--every, --cumulative, --from and --to, gaps between periods, and many accounts in one run."""

from random import Random

import pytest
from plain_linking import linked
from random_books import ADDITIVE, MONTHS, fund, history, holdings, plainly, stacked, stacked_accounts
from running import assert_figures, figures, run, warnings_of

import ksrules

TABLES = history(Random(1), holdings, 6)
PERIODS = plainly("brinson_fachler", TABLES, ["segment"])


def labelled(spans, linker="carino"):
    return {(label, *key): row for label, periods in spans.items() for key, row in linked(periods, linker).items()}


@pytest.mark.parametrize(
    ("options", "spans"),
    [
        ({"every": "period"}, {month: PERIODS[at : at + 1] for at, month in enumerate(MONTHS)}),
        ({"every": "month"}, {month[:7]: PERIODS[at : at + 1] for at, month in enumerate(MONTHS)}),
        ({"every": "quarter"}, {"2024-Q1": PERIODS[:3], "2024-Q2": PERIODS[3:]}),
        ({"every": "year"}, {"2024": PERIODS}),
        ({"every": "year", "from_": MONTHS[1], "to": MONTHS[3]}, {"2024": PERIODS[1:4]}),
        ({"cumulative": True}, {month: PERIODS[: at + 1] for at, month in enumerate(MONTHS)}),
        ({"every": "quarter", "cumulative": True}, {"2024-Q1": PERIODS[:3], "2024-Q2": PERIODS}),
    ],
)
def test_each_span_is_linked_on_its_own(options, spans):
    result = run("brinson_fachler", stacked(TABLES), link="menchero", **options)
    assert_figures(figures(result, "period", "segment"), labelled(spans, "menchero"))


def with_periods(labels):
    rows = [
        {"period": label} | row for label, tables in zip(labels, TABLES, strict=False) for row in tables["holdings"]
    ]
    return {"holdings": rows}


def test_labels_sort_by_their_number():
    found = figures(run("brinson_fachler", with_periods(["P10", "P8", "P9"]), link="grap"), "segment")
    assert_figures(found, linked([PERIODS[1], PERIODS[2], PERIODS[0]], "grap"))


@pytest.mark.parametrize(
    ("labels", "gap"),
    [
        ("2024-01-31 2024-02-29 2024-04-30 2024-05-31", "2024-02-29 and period 2024-04-30"),
        ("2024-01-05 2024-01-12 2024-01-26", "2024-01-12 and period 2024-01-26"),
        ("2024-03-26 2024-03-27 2024-03-28 2024-04-02 2024-04-03", None),
        ("2024-01-31 2024-02-29 2024-03-28 2024-04-30", None),
        ("2023-12-31 2024-01-31 2024-02-05", None),
        ("2024-01-20 2024-01-31 2024-02-29", None),
    ],
    ids=["a month", "a week", "Easter", "last working days", "month to date", "a short first period"],
)
def test_a_gap_between_periods_draws_a_warning(labels, gap):
    warnings = warnings_of(run("brinson_fachler", with_periods(labels.split())))
    assert [f"a gap between period {gap}" in each for each in warnings] == [True] * bool(gap)


@pytest.mark.parametrize(("method", "shared"), [("ks_brinson", "rates"), ("karnosky_singer", "currencies")])
def test_accounts_with_their_own_periods_share_a_table(method, shared):
    (maker, by), rng = ADDITIVE[method], Random(2)
    common = history(rng, maker, 6)
    own = {account: [maker(rng) | {shared: each[shared]} for each in common] for account in "ABC"}
    months = {"A": slice(0, 2), "B": slice(1, 6), "C": slice(4, 5)}
    tables = {
        name: [row for row in rows if row["period"] in MONTHS[months[row["account"]]]]
        for name, rows in stacked_accounts(own).items()
    }
    result = run(method, tables | {shared: stacked(common)[shared]}, by=by)
    expected = labelled({account: plainly(method, own[account][months[account]]) for account in own})
    assert_figures(figures(result, "account", *by), expected)


def test_an_account_with_no_hedges_draws_no_warning():
    hedged = fund(Random(4))
    result = run("ks_decomposition", stacked_accounts({"A": [hedged], "B": [hedged | {"hedges": []}]}))
    assert figures(result, "account", "currency")["B",]["total_hedge"] == 0
    assert [each for each in warnings_of(result) if "net flow" not in each] == []


def test_a_table_with_no_period_applies_to_all():
    tables = history(Random(3), fund)
    tables = [each | {"hedges": tables[0]["hedges"], "rates": tables[0]["rates"]} for each in tables]
    result = run("ks_decomposition", tables[0] | {"assets": stacked(tables)["assets"]})
    assert_figures(figures(result, "currency"), linked(plainly("ks_decomposition", tables, ["currency"])))


def test_keep_going_leaves_out_faulty_accounts_and_says_why():
    def spoilt(**cells):
        row = {
            "segment": "A",
            "portfolio_weight": 1,
            "benchmark_weight": 1,
            "portfolio_return": 0,
            "benchmark_return": 0,
        }
        return [TABLES[0], {"holdings": [row | cells]}]

    faults = {
        "no return": (spoilt(portfolio_return=None), "`portfolio_return` has no value"),
        "ruined": (spoilt(portfolio_return=-1), "cannot be linked"),
        "short": (spoilt(benchmark_weight=0.9), "add up to 0.9"),
    }
    tables = stacked_accounts({"sound": TABLES} | {account: periods for account, (periods, _) in faults.items()})
    with pytest.raises(ksrules.DataError, match="account short"):
        run("brinson_fachler", tables)
    result = run("brinson_fachler", tables, keep_going=True)
    assert_figures(figures(result, "account", "segment"), labelled({"sound": PERIODS}))
    assert result.skipped.keys() == faults.keys()
    for account, (_, reason) in faults.items():
        assert reason in result.skipped[account][0].message
