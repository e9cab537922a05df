"""Seeded portfolios with what real exports have in them, and the whole outcome of a run on one."""

import random

import polars as pl
import pytest

import ksrules
from ksrules._read.sources import scans
from ksrules._read.streaming import blocks, text

SECTORS = ["Energy", "Health care", "Banks, large", "Bäckerei"]


def pretend_big(patch, block=1500):
    patch.setattr(scans, "SCAN_FROM_BYTES", 1000)
    patch.setattr(scans, "SCAN_FROM_ROWS", 10)
    patch.setattr(blocks, "END_BYTES", 700)
    patch.setattr(blocks, "BLOCK_BYTES", block)
    patch.setattr(text, "_SHORTEST_RUN", 3)


def positions(dice):
    return [
        {
            "account": account,
            "period": f"2024-{month:02}-28",
            "id": f"{number:04}",
            "sector": SECTORS[number % 4],
            "market_value": dice.randint(1_000, 900_000_000) / 100,
            "return": dice.randint(-90_000, 90_000) / 1e6,
            "contribution": None,
        }
        for account in ["A", "B"]
        for month in range(1, 7)
        for number in range(dice.choice([8, 8, 8, 9]))
    ]


def benchmark():
    rows = [(f"2024-{m:02}-28", name, 0.25, (m - n) / 100) for m in range(1, 7) for n, name in enumerate(SECTORS)]
    return pl.DataFrame(rows, ["period", "sector", "weight", "return"], orient="row")


def _total(rows, at, labels, sector=None):
    own = [row for row in rows if all(row[key] == rows[at][key] for key in ("account", "period"))]
    parts = [row for row in own if sector in (None, row["sector"])]
    value = sum(row["market_value"] for row in parts)
    earned = sum(row["market_value"] * row["return"] for row in parts)
    total = own[0] | {"market_value": round(value, 2), "return": round(earned / value, 6)} | labels
    rows.insert(rows.index(own[-1]) + 1, total)


def _repeat_respelled(rows, at):
    rows.insert(at, rows[at] | {"period": rows[at]["period"].replace("-", "")})


BLEMISHES = {
    "none": lambda rows, at: None,
    "total": lambda rows, at: _total(rows, at, {"id": "Total", "sector": None}),
    "subtotal": lambda rows, at: _total(rows, at, {"id": "Energy total", "sector": "Energy"}, "Energy"),
    "fund's name": lambda rows, at: _total(rows, at, {"id": "Alpha Fund", "sector": None}),
    "a holding called Total": lambda rows, at: rows[at].update(id="Total"),
    "repeat": lambda rows, at: rows.insert(at, dict(rows[at])),
    "repeat under another spelling": lambda rows, at: _repeat_respelled(rows, at),
    "cash with no id": lambda rows, at: rows[at].update(id=None),
    "no return": lambda rows, at: rows[at].update({"return": None}),
    "no figures": lambda rows, at: rows[at].update({"return": None, "market_value": None}),
    "infinite": lambda rows, at: rows[at].update({"return": float("inf"), "market_value": 0.0}),
    "no account": lambda rows, at: rows[at].update(account=None),
    "no period": lambda rows, at: rows[at].update(period=None),
    "bad period": lambda rows, at: rows[at].update(period="soon"),
    "no sector": lambda rows, at: rows[at].update(sector=None),
    "padded": lambda rows, at: rows[at].update(sector=" Energy ", id=rows[at]["id"] + " "),
    "other case": lambda rows, at: rows[at].update(sector="HEALTH CARE"),
    "blank row": lambda rows, at: rows.insert(at, dict.fromkeys(rows[0])),
    "one contribution": lambda rows, at: rows[at].update(contribution=0.001),
}


def portfolio(seed, blemish):
    dice = random.Random(seed)
    rows = positions(dice)
    BLEMISHES[blemish](rows, dice.randrange(30, 70))
    return pl.DataFrame(rows, schema_overrides={"contribution": pl.Float64})


def outcome(data, **options):
    """The figures, and all that was said."""
    try:
        result = ksrules.run("brinson_fachler", {"portfolio": data, "benchmark": benchmark()}, by="sector", **options)
    except ksrules.KsrulesError as error:
        return None, str(error)
    return result.to_polars().rows(), sorted(map(str, result.warnings))


def assert_same(one, other):
    assert one[1] == other[1]
    for own, theirs in zip(one[0] or (), other[0] or (), strict=True):
        assert own == pytest.approx(theirs, abs=1e-12)
