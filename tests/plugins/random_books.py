"""Random, awkward and legal inputs: shorts, pairs, futures, overlays, empty segments and zero weights.

Each maker takes a `random.Random` and gives one period's tables, as lists of rows.
"""

from collections import defaultdict

import plain_methods

MONTHS = ["2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30", "2024-05-31", "2024-06-30"]
BOOKS = ("benchmark", "strategic", "tactical", "portfolio")
CURRENCIES = ("USD", "EUR", "JPY", "CHF")


def _move(rng, percent=15):
    return rng.randint(-percent * 100, percent * 100) / 10_000


def _weights(rng, count, total=1):
    """In whole fortieths, so that a segment's net weight is either nothing or large enough to divide by."""
    parts = [rng.choice([0, 0, 0, -4, -1, 1, 4, 4, 7, 10]) for _ in range(count - 1)]
    parts.insert(rng.randint(0, count - 1), 40 * total - sum(parts))
    return [part / 40 for part in parts]


def holdings(rng):
    count, rows = rng.randint(2, 9), []
    for at, (wp, wb) in enumerate(zip(_weights(rng, count), _weights(rng, count), strict=True)):
        local, currency, segment = _move(rng), _move(rng, 5), rng.choice("ABCD")
        rows.append(
            {
                "id": f"S{at}",
                "region": "East" if segment in "AB" else "West",
                "segment": segment,
                "portfolio_weight": wp,
                "benchmark_weight": wb,
                "portfolio_return": local + currency if wp or rng.choice([True, False]) else None,
                "benchmark_return": _move(rng) if wb or rng.choice([True, False]) else None,
                "local_return": local,
                "currency_return": currency,
            }
        )
    return {"holdings": rows}


def hedged_holdings(rng):
    rows = holdings(rng)["holdings"]
    for row, hp, hb in zip(rows, _weights(rng, len(rows), 0), _weights(rng, len(rows), 0), strict=True):
        spot = rng.choice([0.007, 1.1, 1.3])
        row.update(segment=row["id"], portfolio_hedge=hp, benchmark_hedge=hb, spot_start=spot)
        row.update(spot_end=spot * (1 + _move(rng, 5)), forward=spot * (1 + _move(rng, 1)))
    return {"holdings": rows}


def _asset(rng, book, at):
    exposure, flow = rng.choice([0, -200, -50, 50, 200, 350]), rng.choice([None, 0, -40, 70])
    return {
        "book": book,
        "id": f"S{at}",
        "currency": rng.choice(CURRENCIES[:3]),
        "asset_class": rng.choice(["Bonds", "Equity", "Futures"]),
        "exposure": exposure,
        "market_value": rng.choice([None, exposure, 0]),
        "gain": 100 * _move(rng),
        "flow": flow,
        "flow_base": rng.choice([None, flow * (1 + _move(rng))]) if flow else None,
    }


def _hedge(rng, book, at):
    is_proxy, values = rng.choice([True, False]), ("gain", "value_start", "value_rolled")
    return (
        {"book": book, "id": f"F{at}", "currency": rng.choice(CURRENCIES[1:]), "exposure": rng.choice([-300, 0, 80])}
        | {name: 100 * _move(rng) for name in values}
        | {f"native_{name}": 100 * _move(rng) if is_proxy else None for name in values}
    )


def fund(rng):
    """CHF has no assets, so a hedge in it is an overlay."""
    rates = [{"currency": "USD", "spot_start": 1.0, "spot_end": 1.0, "cash_return": 0.004}]
    for currency, spot in zip(CURRENCIES[1:], (1.1, 0.7, 1.2), strict=True):
        end, cash = spot * (1 + _move(rng, 1)), _move(rng, 1)
        rates.append({"currency": currency, "spot_start": spot, "spot_end": end, "cash_return": cash})
    assets, hedges = [], []
    for book in BOOKS:
        core = {"currency": "USD", "asset_class": "Cash", "exposure": 2000, "market_value": None}
        assets += [_asset(rng, book, 0) | core, *(_asset(rng, book, at + 1) for at in range(rng.randint(0, 5)))]
        hedges += [_hedge(rng, book, at) for at in range(rng.randint(book == "portfolio", 2))]
    return {"assets": assets, "rates": rates, "hedges": hedges}


def markets(rng):
    """Two markets share the euro, and CHF has none."""
    places = [("US", "USD"), ("France", "EUR"), ("Italy", "EUR"), ("Japan", "JPY")][: rng.randint(2, 4)]
    rows = []
    for (market, currency), wp, wb in zip(places, _weights(rng, len(places)), _weights(rng, len(places)), strict=True):
        empty = rng.choice(["", *["portfolio"] * (wp == 0), *["benchmark"] * (wb == 0)])
        returns = {f"{side}_return": None if side == empty else _move(rng) for side in ("portfolio", "benchmark")}
        rows.append({"market": market, "currency": currency, "portfolio_weight": wp, "benchmark_weight": wb} | returns)
    currencies = [
        {
            "currency": currency,
            "cash_return": _move(rng, 1),
            "fx_return": 0.0 if currency == "USD" else _move(rng, 5),
            "portfolio_cash_return": rng.choice([None, _move(rng, 1)]),
            "portfolio_hedge": hp,
            "benchmark_hedge": hb,
        }
        for currency, hp, hb in zip(CURRENCIES, _weights(rng, 4, 0), _weights(rng, 4, 0), strict=True)
    ]
    return {"markets": rows, "currencies": currencies}


# Each additive methodology's inputs, and what to group them by.
ADDITIVE = {
    "brinson_fachler": (holdings, ["region", "segment"]),
    "brinson_hood_beebower": (holdings, ["segment"]),
    "four_effect": (holdings, ["segment"]),
    "ankrim_hensel": (hedged_holdings, ["segment"]),
    "ks_decomposition": (fund, ["asset_class", "currency"]),
    "ks_brinson": (fund, ["currency", "asset_class"]),
    "process": (fund, ["step", "currency"]),
    "karnosky_singer": (markets, ["currency", "market"]),
}


def plainly(method, periods, by=None, **parameters):
    return [getattr(plain_methods, method)(tables, by or ADDITIVE[method][1], **parameters) for tables in periods]


def history(rng, maker, periods=3):
    return [maker(rng) for _ in range(periods)]


def stacked(periods):
    """One account's periods as the engine's tables."""
    return _stack(dict(zip(MONTHS, periods, strict=False)), "period")


def stacked_accounts(histories):
    """Several accounts in one run, which is far quicker than a run for each."""
    return _stack({account: stacked(periods) for account, periods in histories.items()}, "account")


def _stack(parts, column):
    tables = defaultdict(list)
    for label, part in parts.items():
        for name, rows in part.items():
            tables[name] += [{column: label} | row for row in rows]
    return dict(tables)
