"""Workbooks of data and rules that the demos lack, worked out by LibreOffice. What cannot follow a change says so."""

import random

import polars as pl
import pytest
from recalculating import MISSING, Trial, needs_libreoffice, recalculate

import ksrules
from ksrules._audit.formulas.rules import inputs
from ksrules._run.demos import demo_data

pytestmark = [pytest.mark.slow, needs_libreoffice, pytest.mark.xdist_group(__name__)]
LABELS = ["*", "a?", "ab", ">0", "<>", "01", "1", "1e0", "=1+1", "TRUE", '"it\'s"', "~*", "_x0041_", "{=A1}", "Total"]
PERIODS = ["2024-01-31", "2024-02-29", "2024-03-31"]
SIZES = """
use brinson_base
param limit = 9%
method "Sizes" { portfolio = portfolio_total }
effect total = sum(cp by size = if wp > limit then "large" else "small")
report r { by size  column total = total }
"""
SHARES = """
use brinson_fachler
param share = 50%
effect most = selection + share * interaction
effect odd = sum(allocation where key.segment in ["*", "_x0041_"] by segment)
report r { column most = most  column odd = odd  ratio gain = cp / wp  return mean = rb weighted by wb }
report other { by country  column most = most  weight held = wp }
"""
KINDS = """
use brinson_fachler
param hurdle = 1%
report r {
  column total = total
  contribution part = cp
  weight held = wp
  average mean_return = rb
  opening at_start = wp
  closing at_end = wp
  amount earned = cp
  ratio over = cp / (wp - wb)
  held_return own = cp / wp
  return theirs = rb weighted by wb
  after share = total / overall(total)
  after risk = stdev(total) * sqrt(periods_per_year()) + mean(own) * years() / periods()
  after swing = best(own - theirs) - worst(total)
  after yearly = or_else(per_year(own), compounded(own)) - hurdle
  after moves_with = mean((total - mean(total)) * overall(total - mean(total)) * periods()) + worst(total - swing)
  after edge = if present(own) and own > method.excess then share - method.benchmark else 0
}
"""
TURNOVER = """
table t key segment { portfolio_weight: ratio }
effect total = sum(abs(portfolio_weight - or_else(previous(portfolio_weight), 0)) by segment)
"""
QUARTERS = [f"{year}-{day}" for year in (2023, 2024) for day in ("03-31", "06-30", "09-30", "12-31")][1:]
TRADES = """
table trades { currency: code  profit: number }
table fixings key currency { currency: code  price: number }
method "Trades" { portfolio = sum(total) }
effect total = sum(profit * price by segment) / 1000
"""


def holdings(seed, labels=LABELS, accounts=("",), periods=PERIODS):
    """Each label is in seven countries, so that its rows lie apart when they are sorted by country."""
    draw = random.Random(seed)
    keys = [(a, p, f"C{c}", label) for a in accounts for p in periods for c in range(7) for label in labels]
    frame = pl.DataFrame(keys, ["account", "period", "country", "segment"], orient="row")
    for side in ("portfolio", "benchmark"):
        weight = pl.lit(pl.Series([draw.uniform(1, 2) for _ in keys]))
        frame = frame.with_columns(weight.alias("w"), pl.Series(f"{side}_return", [draw.gauss(0, 0.05) for _ in keys]))
        frame = frame.with_columns((pl.col("w") / pl.col("w").sum().over("account", "period")).alias(f"{side}_weight"))
    return frame.drop("w", *["account"] * (accounts == ("",)))


def quarters(seed):
    """The portfolio is out of `b` for a quarter, and `d` comes late."""
    frame = holdings(seed, ["a", "b", "c", "d"], periods=QUARTERS).filter(pl.col("country") < "C2")
    period, segment = pl.col("period"), pl.col("segment")
    frame = frame.filter((segment != "d") | (period > "2024"))
    weights = pl.col("portfolio_weight") * ((segment != "b") | (period != QUARTERS[2])), pl.col("benchmark_weight")
    frame = frame.with_columns(each / each.sum().over("period") for each in weights)
    # So that --top keeps the same rows whatever the seed.
    return frame.with_columns(
        pl.col("portfolio_return") / 20 + segment.rank("dense") / 50, pl.col("benchmark_return") / 20
    )


def side(frame, name):
    return frame.select(pl.exclude("^(portfolio|benchmark)_.*$"), **{n: f"{name}_{n}" for n in ("weight", "return")})


def official(seed):
    frame = holdings(seed, ["a", "b"], ["X", "Y"])
    returns = pl.DataFrame({"period": PERIODS, "benchmark_return": [0.001 * seed, 0.0, -0.002]})
    return {"holdings": frame, "returns": returns.with_columns(portfolio_return=pl.col("benchmark_return") + 0.001)}


def fund(seed, accounts=("X", "Y")):
    """Accounts that share one table of rates."""
    tables = {
        name: pl.read_csv(demo_data("ks_decomposition") / f"{name}.csv") for name in ("assets", "hedges", "rates")
    }
    tables = {name: frame.filter(pl.col("period") < "2024-03") for name, frame in tables.items()}
    rates = tables.pop("rates").with_columns(pl.col("cash_return") * seed)
    named = pl.DataFrame({"account": accounts})
    return {name: frame.join(named, how="cross") for name, frame in tables.items()} | {"rates": rates}


def edges(return_of_b, weight_of_c):
    return pl.DataFrame(
        {
            "segment": ["a", "b", "c"],
            "portfolio_weight": [0.6, 0.4 - (weight_of_c or 0), weight_of_c],
            "benchmark_weight": [0.7, 0.0, 0.3],
            "portfolio_return": [0.1, 0.2, weight_of_c and 0.05],
            "benchmark_return": [0.08, return_of_b, 0.01],
        }
    )


def tied(gap):
    frame = holdings(1, ["a", "b"]).with_columns(portfolio_weight="benchmark_weight")
    return frame.with_columns(portfolio_return=pl.col("benchmark_return") + gap * pl.col("portfolio_return"))


def typing(sheet, name, value):
    return lambda book: {(sheet, f"{book.letter(sheet, name)}7"): value}


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("awkward"), {}

    def trial(name, rules, data, changed, after=None, **options):
        if "\n" in rules:
            (folder / f"{name}.ksr").write_text(rules, encoding="utf-8")
            rules = folder / f"{name}.ksr"
        if not callable(changed):
            changed = ksrules.run(rules, changed, **options | (after or {}))
        found[name] = Trial.of(ksrules.run(rules, data, **options), changed, folder / f"{name}.xlsx")

    one, two, few = holdings(1), holdings(2), [holdings(seed, ["a", "b"]) for seed in (1, 2)]
    trial("labels", "brinson_fachler", one, two, by="segment", segment="country,segment")
    trial("levels", "geometric", one, two, by="segment,country", to="2024-02")
    trial("official", "brinson_fachler", official(1), official(2))
    trial("shared_rates", "ks_currency", fund(1), fund(1.1), by="asset_class")
    sides = [
        {
            "portfolio": side(holdings(n, ["a", "b"], ["X", "Y"]), "portfolio"),
            "benchmark": side(few[n - 1], "benchmark"),
        }
        for n in (1, 2)
    ]
    trial("two_files", "brinson_fachler", *sides)
    trial("filled_in", "brinson_fachler", edges(None, None), edges(0.03, 0.1))
    trial("cleared", "brinson_fachler", edges(0.03, 0.1), edges(None, None))
    trial("carino_tie", "brinson_fachler", tied(1e-3), tied(1e-9))
    trial("menchero_tie", "brinson_fachler", tied(0), tied(1e-5), link="menchero")
    trial("parameter", SHARES, one, one, {"set": {"share": 0.2}}, report="all", to="2024-02")
    trial("made_keys", SIZES, one, two, {"set": {"limit": 0.065}}, set={"limit": 0.067}, segment="segment")
    trial("new_group", SIZES, one, typing("Parameters", "value", 0.067), segment="segment")
    trial("broken_check", "brinson_fachler", few[0], typing("holdings", "portfolio_weight", 0.5))
    trial("lost_return", "brinson_fachler", few[0], typing("holdings", "portfolio_return", None))
    plain = "table t { portfolio_return: ratio }\neffect e = sum(portfolio_return by segment)"
    rare = plain.replace(" by", " where portfolio_return > 1 by")
    trial("first_group", rare, few[0], typing("t", "portfolio_return", 2), every="period")
    trial("lost_unchecked", plain, few[0], typing("t", "portfolio_return", None), every="period")
    years = quarters(1), quarters(2)
    trial("kinds", KINDS, *years, by="country,segment", windows="qtd,1y,itd", annualise=True)
    trial("top", KINDS, *years, top=1, sort="part", link="grap", cumulative=True, every="year")
    trial("annual_terms", "brinson_fachler", *years, link="singer", annualise=True)
    trial("annual_compound", "geometric", *years, annualise=True, cumulative=True, to="2024-09")
    gone = years[0].filter(pl.col("country") == "C0", (pl.col("segment") != "a") | (pl.col("period") < "2024"))
    trial("turnover", TURNOVER, gone, lambda book: {}, every="period")
    steps = "".join(f"let x{n} = x{n - 1} + wp / 1e6\n" for n in range(1, 400))
    long = f"use brinson_fachler\nlet x0 = cp\n{steps}effect e = {' + '.join(f'x{n} * 2' for n in range(400))}"
    trial("long", long + "\nreport r { column e = e }", edges(0.03, 0.1), edges(0.03, 0.2))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(inputs, "MOST_INPUT_ROWS", 10)
        trial("big", "brinson_fachler", one, two)
        trial("big_fund", "process", fund(1, ["X"]), fund(1.1, ["X"]))
        trades = pl.concat([one] * 10).select("period", "segment", currency="country", profit="portfolio_return")
        fixings = pl.DataFrame({"currency": [f"C{c}" for c in range(8)], "price": 1.5})
        trial("big_look_up", TRADES, {"trades": trades, "fixings": fixings}, lambda book: {})
    return recalculate(found, folder)


FOLLOWING = "labels levels official shared_rates two_files filled_in cleared carino_tie menchero_tie parameter"


@pytest.mark.parametrize(
    "name",
    [*FOLLOWING.split(), "made_keys", "kinds", "top", "annual_terms", "annual_compound", "long", "big", "big_fund"],
)
def test_it_follows_a_change(trials, name):
    trials[name].assert_follows()


def test_labels_stay_text(trials):
    shown = [trials["labels"].before.sheets["Report"][f"A{row}"] for row in range(12, 12 + len(LABELS))]
    assert shown == trials["labels"].run.to_polars()["segment"].drop_nulls().to_list()
    assert {"=1+1", "01", "1", "TRUE", "{=A1}"} < set(shown)


def test_a_shared_figure_is_typed_once(trials):
    spots = [at for sheet, at in trials["shared_rates"].stored.inputs if sheet == "rates"]
    assert len(spots) == 3 * len(fund(1)["rates"])
    rows_a_side = len(holdings(1, ["a", "b"]))
    assert len({at[1:] for _, at in trials["two_files"].stored.inputs}) == 3 * rows_a_side


def test_big_data_has_its_sums_as_inputs(trials):
    book = trials["big"].stored
    assert "holdings" not in book.sheets
    assert {int(at[1:]) for _, at in book.inputs} == set(range(7, 7 + len(LABELS) * len(PERIODS)))


@pytest.mark.parametrize("name", ["big_look_up", "turnover"])
def test_sums_over_rows_that_are_not_there_are_pasted(trials, name):
    trials[name].assert_is_the_run()
    assert "pasted values" in trials[name].stored.state


@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("new_group", "STALE"),
        ("first_group", "STALE"),
        ("broken_check", "FAILED"),
        ("lost_return", "FAILED"),
        ("lost_unchecked", "FAILED"),
    ],
)
def test_it_says_when_it_cannot_be_trusted(trials, name, word):
    trials[name].assert_is_the_run()
    assert trials[name].after.state.startswith(word)


def test_a_cleared_return_is_not_taken_for_zero(trials):
    assert trials["lost_return"].after.sheets["Report"]["E11"] == MISSING
