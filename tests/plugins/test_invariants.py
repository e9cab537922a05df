"""What must hold on any portfolio."""

from math import fsum

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from plain_linking import excess, linked
from random_books import ADDITIVE, history, holdings, plainly, stacked_accounts
from running import assert_figures, figures, run

# Each example is a run over several accounts. Shrinking one would take minutes.
quickly = settings(
    derandomize=True, max_examples=2, deadline=None, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
)
randoms = st.randoms(use_true_random=True)
AMOUNTS = ("portfolio_weight", "benchmark_weight", "portfolio_hedge", "benchmark_hedge", "exposure", "market_value")
AMOUNTS += ("gain", "flow", "flow_base", "value_start", "value_rolled")
AMOUNTS += ("native_gain", "native_value_start", "native_value_rolled")
PARTS = {
    "ks_decomposition": ["ks_local_market", "ks_fx", "cross_product", "trading_fx", "total_hedge"],
    "ks_brinson": ["allocation_local", "allocation_fx", "selection_local", "selection_fx", "hedging"],
    "process": ["local_market", "fx", "hedging"],
}


def accounts(rng, maker, count):
    return {f"A{at}": history(rng, maker, rng.randint(1, 4)) for at in range(count)}


def split_in_two(rng, row):
    share = rng.choice([0.25, 0.5, 0.9])
    amounts = [name for name in AMOUNTS if row.get(name) is not None]
    return [row | {name: row[name] * part for name in amounts} for part in (share, 1 - share)]


@pytest.mark.parametrize("method", ADDITIVE)
@quickly
@given(rng=randoms)
@pytest.mark.sampled(3)
def test_effects_match_plain_python_and_add_up(method, rng):
    maker, by = ADDITIVE[method]
    histories = accounts(rng, maker, 12)
    found = figures(run(method, stacked_accounts(histories), by=by), "account", *by)
    expected = {}
    for account, tables in histories.items():
        periods = plainly(method, tables)
        rows = linked(periods)
        expected |= {(account, *key): row for key, row in rows.items()}
        parts = PARTS.get(method) or [name for name in rows[()] if name != "total"]
        assert fsum(found[account,][name] for name in parts) == pytest.approx(excess(periods), abs=1e-10)
    assert_figures(found, expected)


@pytest.mark.parametrize("method", [*ADDITIVE, "geometric"])
@settings(quickly, max_examples=1)
@given(rng=randoms)
@pytest.mark.sampled(3)
def test_row_order_and_splitting_holdings_change_nothing(method, rng):
    maker, by = ADDITIVE.get(method, (holdings, ["segment"]))
    tables, changed = stacked_accounts(accounts(rng, maker, 20)), {}
    for name, rows in tables.items():
        can_split = name in ("holdings", "assets", "hedges")
        pieces = [piece for row in rows for piece in (split_in_two(rng, row) if can_split else [row])]
        changed[name] = rng.sample(pieces, len(pieces))
    before, after = (figures(run(method, each, by=by), "account", *by) for each in (tables, changed))
    assert list(after) == list(before)
    assert_figures(after, before)
