"""Each linker against its author's formula."""

from random import Random

import plain_methods
import pytest
from plain_linking import compounded, compounded_terms, excess, frongello_path, linked
from plain_methods import Period
from random_books import ADDITIVE, MONTHS, fund, history, holdings, markets, plainly, stacked, stacked_accounts
from running import HOLDINGS, assert_figures, assert_row, figures, run, warnings_of

import ksrules

EXACT = ["carino", "menchero", "grap", "frongello"]


def earning(method, tables, target):
    """The period, with one holding's return moved so that the portfolio earns `target`."""
    name = next(iter(tables))
    rows = [dict(row) for row in tables[name]]
    if name == "assets":
        row, columns, step = next(row for row in rows if row["book"] == "portfolio"), ["gain"], 1000
    else:
        row, step = max(rows, key=lambda row: row["portfolio_weight"]), 1
        columns = [column for column in ("portfolio_return", "local_return") if column in row]
    moved, start = tables | {name: rows}, plainly(method, [tables])[0].portfolio
    row.update({column: row[column] + step for column in columns})
    slope = plainly(method, [moved])[0].portfolio - start
    row.update({column: row[column] + step * ((target - start) / slope - 1) for column in columns})
    return moved


def ties(method, rng):
    """Histories by name. In most the portfolio and the benchmark tie, or nearly do."""
    tables = history(rng, ADDITIVE[method][0], 4)
    periods = plainly(method, tables)
    closing = (1 + compounded(p.benchmark for p in periods)) / (1 + compounded(p.portfolio for p in periods[:-1])) - 1
    histories = {f"no tie {at}": history(rng, ADDITIVE[method][0], 6) for at in range(3)}
    for gap in (0, 1e-15, 1e-12, 1e-9, 1e-6):
        tied = [earning(method, each, period.benchmark + gap) for each, period in zip(tables, periods, strict=True)]
        histories[f"one period {gap}"] = [tables[0], tied[1], *tables[2:]]
        histories[f"span {gap}"] = [*tables[:-1], earning(method, tables[-1], closing + gap)]
        histories[f"every period {gap}"] = tied
    return histories


@pytest.mark.parametrize("linker", EXACT)
@pytest.mark.parametrize("method", ADDITIVE)
@pytest.mark.sampled(5)
def test_linked_effects_add_up_even_in_ties(method, linker):
    histories, by = ties(method, Random(f"{method} {linker}")), ADDITIVE[method][1]
    found = figures(run(method, stacked_accounts(histories), by=by, link=linker), "account", *by)
    for account, tables in histories.items():
        periods = plainly(method, tables)
        assert found[account,]["total"] == pytest.approx(excess(periods), abs=1e-10), account
        assert "residual" not in found[account,]
        # Menchero's correction follows the ratios of the gaps, and gaps this small have few true digits.
        if not (linker == "menchero" and account.startswith("every") and 1e-15 < float(account.split()[-1]) < 1e-5):
            own = {key[1:]: row for key, row in found.items() if key[0] == account}
            assert_figures(own, linked(periods, linker), 1e-10)


def test_frongello_follows_its_recursion_and_accrues_for_a_segment_that_has_gone():
    tables = history(Random(1), holdings, 5)
    tables[0]["holdings"][0]["segment"] = "Gone"
    result = run("brinson_fachler", stacked(tables), link="frongello", cumulative=True)
    path = frongello_path(plainly("brinson_fachler", tables, ["segment"]))
    expected = {(month, *key): row for month, rows in zip(MONTHS, path, strict=False) for key, row in rows.items()}
    assert expected[MONTHS[0], "Gone"] != expected[MONTHS[4], "Gone"]
    assert_figures(figures(result, "period", "segment"), expected)


@pytest.mark.parametrize("linker", EXACT)
def test_a_users_own_effect_is_linked(linker, tmp_path):
    rules = tmp_path / "own.ksr"
    rules.write_text(
        "use brinson_fachler\neffect bets = allocation + interaction / 4\n"
        "report own {\n column bets = bets\n column rest = total - bets\n explains total\n}\n"
    )
    tables = history(Random(2), holdings)
    whole = linked(plainly("brinson_fachler", tables), linker)[()]
    found = figures(run(rules, stacked(tables), link=linker), "segment")[()]
    bets = whole["allocation"] + whole["interaction"] / 4
    assert_row(found, bets=bets, rest=whole["total"] - bets)


def test_none_is_the_plain_sum_and_shows_what_it_leaves():
    tables = history(Random(3), holdings)
    periods = plainly("brinson_fachler", tables, ["segment"])
    result, expected = run("brinson_fachler", stacked(tables), link="none"), linked(periods, "none")
    for key, row in expected.items():
        row["residual"] = None if key else excess(periods) - row["total"]
    assert_figures(figures(result, "segment"), expected)
    assert result.to_polars().columns[-1] == "residual"


def brinson_terms(tables):
    found, p, b = plain_methods.segments(tables["holdings"], ["segment"])
    terms = {
        key: {
            "allocation": [(1, wp * rb), (-1, cb), (-1, wp * b), (1, wb * b)],
            "selection": [(1, wb * rp), (-1, cb)],
            "interaction": [(1, cp), (-1, wb * rp), (-1, wp * rb), (1, cb)],
        }
        for key, (wp, wb, cp, cb, rp, rb) in found.items()
    }
    return Period(terms, p, b)


@pytest.mark.parametrize("linker", ["singer", "davies_laker"])
@pytest.mark.parametrize(
    ("method", "maker", "terms", "by"),
    [
        ("brinson_fachler", holdings, brinson_terms, ["segment"]),
        ("karnosky_singer", markets, plain_methods.karnosky_singer_terms, ["currency", "market"]),
    ],
)
def test_terms_are_compounded(method, maker, terms, by, linker):
    tables = history(Random(4), maker, 4)
    periods = [terms(each) for each in tables]
    expected = compounded_terms(periods, pooled=linker == "davies_laker")
    total = sum(expected[()].values())
    expected[()] |= {"total": total, "residual": excess(periods) - total}
    assert_figures(figures(run(method, stacked(tables), by=by, link=linker), *by), expected)


def test_singer_compounds_each_segment_before_adding_them_up():
    tables = history(Random(5), holdings, 4)
    segments = compounded_terms([brinson_terms(each) for each in tables], pooled=False)
    found = figures(run("brinson_fachler", stacked(tables), by="region", segment="segment", link="singer"), "region")
    assert_row(found["East",], selection=segments["A",]["selection"] + segments["B",]["selection"])
    assert_row(found[()], **segments[()])


@pytest.mark.parametrize("linker", ["singer", "davies_laker"])
@pytest.mark.parametrize("method", ["four_effect", "ankrim_hensel", "ks_decomposition", "ks_brinson", "process"])
def test_effects_with_no_terms_refuse_a_linker_of_terms(method, linker):
    with pytest.raises(ksrules.UsageError, match=f"--link {linker} compounds the terms .* declares none"):
        run(method, stacked(history(Random(6), ADDITIVE[method][0])), link=linker)


def official(sides):
    returns = {"portfolio_return": [0.03, -0.02, 0.01], "benchmark_return": [0.02, 0.01, 0.01]}
    return [{"period": MONTHS[at]} | {side: returns[side][at] for side in sides} for at in range(3)]


@pytest.mark.parametrize("linker", [*EXACT, "none"])
@pytest.mark.parametrize("sides", [["portfolio_return"], ["portfolio_return", "benchmark_return"]])
def test_official_returns_drive_the_linking(linker, sides):
    tables, returns = history(Random(7), holdings), official(sides)
    periods = [
        Period(period.effects, row["portfolio_return"], row.get("benchmark_return", period.benchmark))
        for period, row in zip(plainly("brinson_fachler", tables, ["segment"]), returns, strict=True)
    ]
    expected = linked(periods, linker)
    expected[()]["residual"] = excess(periods) - expected[()]["total"]
    result = run("brinson_fachler", stacked(tables) | {"returns": returns}, link=linker)
    assert_figures(figures(result, "segment"), expected)


@pytest.mark.parametrize("linker", ["singer", "davies_laker"])
def test_the_gap_to_official_returns_joins_a_linkers_own_residual(linker):
    tables, returns = history(Random(7), holdings), official(["portfolio_return", "benchmark_return"])
    total = sum(compounded_terms([brinson_terms(each) for each in tables], linker == "davies_laker")[()].values())
    found = figures(run("brinson_fachler", stacked(tables) | {"returns": returns}, link=linker), "segment")
    assert_row(found[()], total=total, residual=1.03 * 0.98 * 1.01 - 1.02 * 1.01 * 1.01 - total)


def test_official_returns_serve_a_method_with_no_benchmark():
    tables, returns = history(Random(8), fund), official(["portfolio_return"])
    periods = [
        period._replace(portfolio=row["portfolio_return"])
        for period, row in zip(plainly("ks_decomposition", tables), returns, strict=True)
    ]
    total = linked(periods)[()]["total"]
    found = figures(run("ks_decomposition", stacked(tables) | {"returns": returns}), "currency")
    assert_row(found[()], total=total, residual=1.03 * 0.98 * 1.01 - 1 - total)


RUINED = f"period,{HOLDINGS}\n1,A,1,1,0.1,0.05\n2,A,1,1,{{}}"


@pytest.mark.parametrize("linker", [*EXACT, "singer", "davies_laker"])
@pytest.mark.parametrize("returns", ["-1,0.1", "0.1,-1.2"])
def test_a_whole_side_at_minus_100_percent_cannot_be_linked(linker, returns):
    with pytest.raises(ksrules.DataError, match=r"cannot be linked \(period 2\)"):
        run("brinson_fachler", {"holdings": RUINED.format(returns)}, link=linker)


def test_a_total_loss_can_be_shown_period_by_period():
    result = run("brinson_fachler", {"holdings": RUINED.format("-1,0.1")}, every="period")
    assert_row(figures(result, "period", "segment")["2",], selection=-1.1, total=-1.1)
    assert warnings_of(result) == []
