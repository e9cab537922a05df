"""The methodologies once more, in plain Python that shares nothing with the engine.

Each takes one period's tables, as lists of rows, and gives a Period.
"""

from collections import Counter, defaultdict
from math import fsum
from typing import NamedTuple


class Period(NamedTuple):
    effects: dict  # key tuple to {effect: figure}
    portfolio: float
    benchmark: float


def grouped(rows, by):
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in by)].append(row)
    return groups


def _net(values):
    total = fsum(values)
    return 0 if abs(total) < 1e-12 else total


def _stated(*values):
    return next(value for value in values if value is not None)


def _earned(row, side):
    weight = row[f"{side}_weight"]
    if row.get(f"{side}_contribution") is not None:
        return row[f"{side}_contribution"]
    return weight * row[f"{side}_return"] if weight else 0


def segments(holdings, by, off_benchmark="allocation"):
    """Each segment's wp, wb, cp, cb, rp and rb; then P and B."""
    p, b = (fsum(_earned(row, side) for row in holdings) for side in ("portfolio", "benchmark"))
    found = {}
    for key, rows in grouped(holdings, by).items():
        wp, wb = (_net(row[f"{side}_weight"] for row in rows) for side in ("portfolio", "benchmark"))
        cp, cb = (fsum(_earned(row, side) for row in rows) for side in ("portfolio", "benchmark"))
        if wb:
            rb = cb / wb
        elif not wp:
            rb = 0
        elif off_benchmark == "selection":
            rb = b
        else:
            held = [row for row in rows if row["portfolio_weight"]]
            rb = fsum(r["portfolio_weight"] * _stated(r["benchmark_return"], r["portfolio_return"]) for r in held) / wp
        found[key] = (wp, wb, cp, cb, cp / wp if wp else rb, rb)
    return found, p, b


def _with_total(effects):
    return effects | {"total": fsum(effects.values())}


def brinson_fachler(tables, by, off_benchmark="allocation", against_zero=False):
    found, p, b = segments(tables["holdings"], by, off_benchmark)
    effects = {}
    for key, (wp, wb, cp, cb, rp, rb) in found.items():
        interaction = (wp - wb) * (rp - rb)
        allocation = (wp - wb) * (rb if against_zero else rb - b)
        selection = cp - cb - (wp - wb) * rb - interaction
        effects[key] = _with_total({"allocation": allocation, "selection": selection, "interaction": interaction})
    return Period(effects, p, b)


def brinson_hood_beebower(tables, by, off_benchmark="allocation"):
    return brinson_fachler(tables, by, off_benchmark, against_zero=True)


def geometric(tables, by, off_benchmark="allocation"):
    found, p, b = segments(tables["holdings"], by, off_benchmark)
    s = fsum(wp * rb for wp, *_, rb in found.values())
    effects = {
        key: {"allocation": (wp * rb - cb - (wp - wb) * b) / (1 + b), "selection": (cp - wp * rb) / (1 + s)}
        for key, (wp, wb, cp, cb, _, rb) in found.items()
    }
    return Period(effects, p, b)


def four_effect(tables, by, off_benchmark="allocation"):
    holdings = tables["holdings"]
    local = [
        row
        | {
            "portfolio_return": row["local_return"],
            "benchmark_return": None if (rb := row["benchmark_return"]) is None else rb - row["currency_return"],
        }
        for row in holdings
    ]
    markets = brinson_fachler({"holdings": local}, by, off_benchmark).effects
    whole = fsum(row["benchmark_weight"] * row["currency_return"] for row in holdings)
    effects = {}
    for key, rows in grouped(holdings, by).items():
        bets = ((r["portfolio_weight"] - r["benchmark_weight"]) * (r["currency_return"] - whole) for r in rows)
        effects[key] = _with_total(
            {
                "market_allocation": markets[key]["allocation"],
                "security_selection": markets[key]["selection"],
                "interaction": markets[key]["interaction"],
                "currency_allocation": fsum(bets),
            }
        )
    return Period(effects, *segments(holdings, by)[1:])


def ankrim_hensel(tables, by):
    found, p, b = segments(tables["holdings"], by)
    brinson = brinson_fachler(tables, by).effects
    rows = {key: row for key, (row,) in grouped(tables["holdings"], by).items()}
    s = {key: (row["spot_end"] - row["forward"]) / row["spot_start"] for key, row in rows.items()}
    d = {key: row["forward"] / row["spot_start"] - 1 for key, row in rows.items()}
    market = {key: found[key][5] - s[key] - d[key] for key in rows}
    s_bar, d_bar, market_bar = (fsum(found[key][1] * each[key] for key in rows) for each in (s, d, market))
    effects = {}
    for key, row in rows.items():
        bet, f = found[key][0] - found[key][1], s[key] / (1 + d[key])
        hp, hb = row["portfolio_hedge"], row["benchmark_hedge"]
        p, b = p + hp * f, b + hb * f
        effects[key] = _with_total(
            {
                "allocation": bet * (market[key] - market_bar),
                "selection": brinson[key]["selection"],
                "interaction": brinson[key]["interaction"],
                "currency_management": bet * (s[key] - s_bar) + (hp - hb) * (f - s_bar),
                "forward_premium": bet * (d[key] - d_bar),
            }
        )
    return Period(effects, p, b)


def book_amounts(tables, by, book):
    """A book's effects and weights in money by key, its capital, and its gain worked out directly."""
    rates = {row["currency"]: row for row in tables["rates"]}
    assets = [row for row in tables["assets"] if row["book"] == book]
    amounts, capital, gain = defaultdict(Counter), 0, 0
    for row in assets:
        x0, x1, cash = (rates[row["currency"]][name] for name in ("spot_start", "spot_end", "cash_return"))
        v, g, flow = _stated(row["market_value"], row["exposure"]), row["gain"], row["flow"] or 0
        cost = _stated(row["flow_base"], flow * x1)
        capital, gain = capital + v * x0, gain + (v + g + flow) * x1 - v * x0 - cost
        amounts[tuple(row[name] for name in by)].update(
            naive_local_market=g * x0,
            naive_fx=v * (x1 - x0),
            cross_product=g * (x1 - x0),
            local_rate=v * x0 * cash,
            ks_local_market=g * x0 - v * x0 * cash,
            ks_fx=v * (x1 - x0) + v * x0 * cash,
            trading_fx=flow * x1 - cost,
            _exposure=row["exposure"] * x0,
            _value=v * x0,
        )
    for hedge in (row for row in tables["hedges"] if row["book"] == book):
        capital, gain = capital + hedge["value_start"], gain + hedge["gain"]
        native = _stated(hedge["native_gain"], hedge["gain"])
        start, rolled = (_stated(hedge[f"native_{name}"], hedge[name]) for name in ("value_start", "value_rolled"))
        proxy_roll = hedge["value_rolled"] - hedge["value_start"] - (rolled - start)
        parts = {
            "total_hedge": hedge["gain"],
            "native_hedge": native,
            "proxy_hedge": hedge["gain"] - native,
            "native_roll": rolled - start,
            "native_fx_change": native - (rolled - start),
            "proxy_roll": proxy_roll,
            "proxy_fx_change": hedge["gain"] - native - proxy_roll,
        }
        followed = [
            (row, abs(_stated(row["market_value"], row["exposure"])))
            for row in assets
            if row["currency"] == hedge["currency"]
        ]
        followed = [(row, size) for row, size in followed if size] or [({}, 1)]
        for row, size in followed:
            share = size / fsum(size for _, size in followed)
            key = tuple((row | hedge).get(name, "(unallocated)") for name in by)
            amounts[key].update({name: share * amount for name, amount in parts.items()})
    return amounts, capital, gain


_FX = ("ks_fx", "cross_product", "trading_fx")
_DECOMPOSITION = (
    *("naive_local_market", "naive_fx", "local_rate", "ks_local_market", *_FX, "total_hedge"),
    *("native_hedge", "proxy_hedge", "native_roll", "native_fx_change", "proxy_roll", "proxy_fx_change"),
)


def ks_decomposition(tables, by, book="portfolio", money=False):
    amounts, capital, gain = book_amounts(tables, by, book)
    scale = 1 if money else capital
    effects = {
        key: {name: row[name] / scale for name in _DECOMPOSITION}
        | {"total": fsum(row[name] for name in ("ks_local_market", *_FX, "total_hedge")) / scale}
        for key, row in amounts.items()
    }
    return Period(effects, gain / scale, 0)


def book_parts(tables, by, book):
    """Weights and the three parts, over the book's own capital; and its return."""
    amounts, capital, gain = book_amounts(tables, by, book)
    parts = defaultdict(Counter)
    for key, row in amounts.items():
        parts[key].update(
            local_weight=row["_exposure"] / capital,
            fx_weight=row["_value"] / capital,
            local=row["ks_local_market"] / capital,
            fx=fsum(row[name] for name in _FX) / capital,
            hedging=row["total_hedge"] / capital,
        )
    return parts, gain / capital


def ks_brinson(tables, by):
    (ours, p), (theirs, b) = (book_parts(tables, by, book) for book in ("portfolio", "benchmark"))
    effects = {}
    for key in {*ours, *theirs}:
        row = {"hedging": ours[key]["hedging"] - theirs[key]["hedging"]}
        for part in ("local", "fx"):
            wp, wb = (_net([side[key][f"{part}_weight"]]) for side in (ours, theirs))
            cp, cb = ours[key][part], theirs[key][part]
            allocation = (wp - wb) * (cb / wb if wb else cp / wp if wp else 0)
            row |= {f"allocation_{part}": allocation, f"selection_{part}": cp - cb - allocation}
        effects[key] = _with_total(row)
    return Period(effects, p, b)


def process(tables, by, stages=("benchmark", "strategic", "tactical", "portfolio")):
    """`by` starts with `step`."""
    books = [book_parts(tables, by[1:], book) for book in stages]
    effects = {}
    for step, (before, _), (after, _) in zip(stages[1:], books, books[1:], strict=False):
        for key in {*before, *after}:
            change = {name: after.get(key, Counter())[name] - before.get(key, Counter())[name] for name in _PARTS}
            effects[step, *key] = _with_total({_PARTS[name]: value for name, value in change.items()})
    return Period(effects, books[-1][1], books[0][1])


_PARTS = {"local": "local_market", "fx": "fx", "hedging": "hedging"}


def karnosky_singer_terms(tables, returns="periodic"):
    """Each effect as (sign, value) terms, keyed by (currency,) or (currency, market); then P and B."""

    def in_base(local, fx):
        return local + fx if returns == "continuous" else (1 + local) * (1 + fx) - 1

    def brinson(names, wp, wb, rp, rb, whole):
        allocation = [(1, wp * rb), (-1, wb * rb), (-1, wp * whole), (1, wb * whole)]
        selection = [(1, wb * rp), (-1, wb * rb)]
        interaction = [(1, wp * rp), (-1, wp * rb), (-1, wb * rp), (1, wb * rb)]
        return dict(zip(names, (allocation, selection, interaction), strict=True))

    markets, currencies, p, b = {}, {}, 0, 0
    for c in tables["currencies"]:
        e, cb, hp, hb = c["fx_return"], c["cash_return"], c["portfolio_hedge"], c["benchmark_hedge"]
        cp = _stated(c["portfolio_cash_return"], cb)
        kp, kb = in_base(cp, e), in_base(cb, e)
        own = [m for m in tables["markets"] if m["currency"] == c["currency"]]
        vp, vb = (fsum(m[f"{side}_weight"] for m in own) for side in ("portfolio", "benchmark"))
        currencies[c["currency"],] = (vp + hp, vb + hb, kp, kb)
        p, b = p + hp * kp, b + hb * kb
        for m in own:
            wp, wb = m["portfolio_weight"], m["benchmark_weight"]
            rp = _stated(m["portfolio_return"], m["benchmark_return"])
            rb = _stated(m["benchmark_return"], m["portfolio_return"])
            markets[c["currency"], m["market"]] = (wp, wb, rp - cp, rb - cb, 0 if returns == "continuous" else e)
            p, b = p + wp * in_base(rp, e), b + wb * in_base(rb, e)
    premium, cash = (fsum(each[1] * each[3] for each in side.values()) for side in (markets, currencies))
    names = ("currency_allocation", "hedge_selection", "currency_interaction")
    terms = {key: brinson(names, *each, cash) for key, each in currencies.items()}
    for key, (wp, wb, rp, rb, e) in markets.items():
        terms[key] = brinson(("market_allocation", "security_selection", "market_interaction"), wp, wb, rp, rb, premium)
        terms[key]["cross_product"] = [(1, e * wp * rp), (-1, e * wb * rb)]
    return Period(terms, p, b)


def karnosky_singer(tables, by, returns="periodic"):
    """`by` is currency, market."""
    terms, p, b = karnosky_singer_terms(tables, returns)
    effects = {
        key: {name: fsum(sign * value for sign, value in each) for name, each in row.items()}
        for key, row in terms.items()
    }
    return Period(effects, p, b)
