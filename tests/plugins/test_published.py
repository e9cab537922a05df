"""Published tables, to the digits printed. The sources are credited in data/README.md."""

import csv
import io
import shlex
import sys
import tomllib
from pathlib import Path

import pytest

from ksrules._cli import main

DATA = Path(__file__).parent / "data"
CASES = Path(__file__).parents[3] / "shared" / "cases"
# One unit in the last digit printed, and half of one.
LAST_DIGIT, ROUNDED = 1e-4, 5.1e-5


@pytest.fixture
def command(monkeypatch, capsys):
    def call(folder, arguments):
        monkeypatch.chdir(folder)
        monkeypatch.setattr(sys, "argv", ["ksrules", "run", *shlex.split(arguments), "--format", "csv"])
        monkeypatch.setattr("signal.signal", lambda *args: None)
        code = 0
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
        return code, *capsys.readouterr()

    return call


def assert_table(output, expected, keys, tolerance, renamed=None):
    rows = list(csv.DictReader(io.StringIO(output)))
    found = {tuple(row[key] for key in keys): row for row in rows}
    assert len(found) == len(rows)
    for wanted in csv.DictReader(expected.read_text(encoding="utf-8").splitlines()):
        key = tuple(wanted.pop(name) for name in keys)
        for name, value in wanted.items():
            cell = found[key][(renamed or {}).get(name, name)]
            if value == "empty":
                assert cell == "", (key, name)
            elif value:
                assert float(cell) == pytest.approx(float(value), abs=tolerance), (key, name)


CONTINUOUS = "laker --set returns=continuous"


@pytest.mark.parametrize(
    ("table", "arguments", "by", "tolerance"),
    [
        ("bacon_carino", "brinson_top_down bacon.csv", "segment", LAST_DIGIT),
        ("bacon_menchero", "brinson_top_down bacon.csv --link menchero", "segment", LAST_DIGIT),
        ("bacon_grap", "brinson_top_down bacon.csv --link grap", "segment", LAST_DIGIT),
        ("bacon_grap", "brinson_top_down bacon.csv --link frongello", "segment", LAST_DIGIT),
        ("bacon_davies_laker", "brinson_hood_beebower bacon.csv --link davies_laker", "segment", LAST_DIGIT),
        ("bacon_geometric", "geometric bacon.csv", "segment", LAST_DIGIT),
        ("ankrim_hensel", "ankrim_hensel ankrim_hensel.csv", "segment", ROUNDED),
        ("bacon_currency", "geometric_currency bacon_currency.csv", "segment", ROUNDED),
        # Worked from aggregates that are themselves rounded.
        ("campisi_2000", "campisi campisi_2000", "segment", 2 * LAST_DIGIT),
        ("four_effect", "four_effect four_effect.csv", "segment", 1e-10),
        ("laker_markets", f"karnosky_singer {CONTINUOUS}", "market", ROUNDED),
        ("laker_currencies", f"karnosky_singer {CONTINUOUS}", "currency", ROUNDED),
        ("laker_opportunities", f"ks_opportunities {CONTINUOUS}", "market,hedge_currency", 1e-10),
        ("singer_table_c", "karnosky_singer singer --link singer", "market", ROUNDED),
    ],
)
def test_a_published_table(command, table, arguments, by, tolerance):
    code, output, messages = command(DATA, f"{arguments} --by {by}")
    assert code == 0, messages
    assert "warning" not in messages
    keys = ["level", *by.split(",")]
    assert_table(output, DATA / "printed" / f"{table}.csv", keys, tolerance, {"stock_selection": "selection"})


def acceptance_cases():
    if not (listing := CASES / "cases.toml").exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason="the acceptance cases are not beside this checkout"))]
    return [pytest.param(case, id=case["name"]) for case in tomllib.loads(listing.read_text("utf-8"))["case"]]


@pytest.mark.parametrize("case", acceptance_cases())
def test_an_acceptance_case(command, case):
    code, output, messages = command(CASES, case["args"])
    if "refuses" in case:
        assert code in case["exits"]
        assert [word for word in case["refuses"] if word.lower() not in messages.lower()] == []
    else:
        assert code == 0, messages
        assert_table(output, CASES / case["expected"], case["keys"], case["tolerance"])
