"""Each account's calendar: true starts, finer and coarser tables, --from and --to. Figures are worked by hand."""

from datetime import date

import polars as pl
import pytest
from running import figures, run, warnings_of

import ksrules

MONTHS = ["2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30", "2024-05-31", "2024-06-30"]
QUARTERS = MONTHS[2::3]
DAYS = "table h { w: ratio }\neffect days = sum(w by segment) * period_days()"


def rows(periods, **cells):
    return [{"period": period, **cells} for period in periods]


def by_period(result, column):
    return result.to_polars().filter(level=0)[column].to_list()


@pytest.mark.parametrize(
    ("periods", "days", "is_guessed"),
    [
        ("2024-01-31 2024-02-29", [31, 29], False),
        ("2024-02", [29], False),
        ("2024-Q1", [91], False),
        ("2024-03 2024-06", [91, 91], False),
        ("2023-12-31 2024-12-31", [365, 366], False),
        ("2024-03-28 2024-04-30", [28, 33], False),
        ("2024-01-05 2024-01-08 2024-01-09", [1, 3, 1], True),
        ("2024-01-08 2024-01-09", [3, 1], True),
        ("2024-01-05 2024-01-12", [7, 7], True),
        ("2024-01-01 2024-02-01", [31, 29], True),
    ],
)
def test_the_length_of_the_first_period(rule_file, periods, days, is_guessed):
    result = run(rule_file(DAYS), {"h": rows(periods.split(), segment="A", w=1)}, every="period")
    assert by_period(result, "days") == days
    assert ["rests on a guess" in each for each in warnings_of(result)] == [True] * is_guessed


@pytest.mark.parametrize("starts", ["2024-01-10 2024-01-31", "2024-01-11 2024-02-01", "10/01/2024 31/01/2024"])
@pytest.mark.parametrize("table", ["h", "other"])
def test_any_table_may_state_the_starts(rule_file, starts, table):
    tables = {"h": rows(MONTHS[:2], segment="A", w=1), "other": rows(MONTHS[:2], segment="A")}
    tables[table] = [row | {"period_start": day} for row, day in zip(tables[table], starts.split(), strict=True)]
    result = run(rule_file(DAYS + "\ntable other key segment { }"), tables, every="period")
    assert by_period(result, "days") == [21, 29]
    assert warnings_of(result) == []


def test_from_keeps_the_true_start(rule_file):
    held = rows(["2024-01-03", "2024-01-05", "2024-01-06"], segment="A", w=1)
    result = run(rule_file(DAYS), {"h": held}, from_="2024-01-05", every="period")
    assert (by_period(result, "days"), warnings_of(result)) == ([2, 1], [])


def test_days_since_on_plain_rows(rule_file):
    rules = rule_file("table h { w: ratio  bought: date }\neffect age = sum(w * days_since(bought) by segment)")
    held = rows(["2024-03-01"], segment="A", w=0.5, bought="2023-03-01")
    assert figures(run(rules, {"h": held}), "segment")[()]["age"] == 183


# The index starts half in each sector. A gains 10% a month, B nothing, and it is reset to halves each month.
INDEX = rows(MONTHS, sector="A", weight=0.5, **{"return": 0.1}) + rows(MONTHS, sector="B", weight=0.5, **{"return": 0})


def fund(periods, **cells):
    return rows(periods, sector="B", weight=1, **{"return": 0.0}, **cells)


@pytest.mark.parametrize("shared", [False, True], ids=["one benchmark", "by the table accounts"])
def test_a_finer_benchmark_is_compounded_for_each_account(shared):
    tables = {"portfolio": fund(QUARTERS, account="Q") + fund(MONTHS, account="M"), "benchmark": INDEX}
    if shared:
        tables["benchmark"] = [row | {"benchmark": "Halves"} for row in INDEX]
        tables["accounts"] = [{"account": name, "benchmark": "Halves"} for name in "QM"]
    found = figures(run("brinson_fachler", tables, by="sector"), "account", "sector")
    assert [found[name,]["total"] for name in "QM"] == pytest.approx([1 - 1.05**6] * 2)
    last = run("brinson_fachler", tables, by="sector", from_="2024-06")
    assert by_period(last, "total") == pytest.approx([-0.05, 1 - 1.05**3])


@pytest.mark.parametrize(
    ("periods", "index", "told"),
    [
        (QUARTERS, MONTHS[1:], "do not cover period 2024-03-31"),
        (QUARTERS, MONTHS[:3] + MONTHS[4:], "do not cover period 2024-06-30"),
        (QUARTERS, MONTHS[2:], "do not cover period 2024-03-31"),
        (MONTHS[0:3:2], MONTHS, "no rows for account F, period 2024-02-29"),
    ],
    ids=["starts late", "has a hole", "starts on a last day", "the account's only step may be a hole"],
)
def test_a_benchmark_is_not_compounded_over_a_hole(periods, index, told):
    tables = {"portfolio": fund(periods, account="F"), "benchmark": [row for row in INDEX if row["period"] in index]}
    with pytest.raises(ksrules.DataError, match=told):
        run("brinson_fachler", tables, by="sector")


@pytest.mark.parametrize("periods", [MONTHS, [1, 2, 3, 4, 5, 6]], ids=["months", "numbers"])
def test_an_account_with_a_gap_skips_the_shared_period_with_a_warning(periods):
    held = fund(periods[:2] + periods[3:], account="F") + fund(periods, account="G")
    index = rows(periods, sector="A", weight=1, **{"return": 0.05})
    result = run("brinson_fachler", {"portfolio": held, "benchmark": index}, by="sector")
    assert by_period(result, "total") == pytest.approx([1 - 1.05**5, 1 - 1.05**6])
    assert f"has rows for {periods[2]}, which is in no period of account F" in warnings_of(result)[0]


def test_rows_of_an_accounts_own_in_its_gap_are_refused(rule_file):
    rules = rule_file("table h { w: ratio }\ntable fx key segment { move: ratio }\neffect e = sum(w * move by segment)")
    tables = {"h": rows(MONTHS[:2] + MONTHS[3:], segment="A", w=1), "fx": rows(MONTHS, segment="A", move=0.01)}
    with pytest.raises(ksrules.DataError, match="no rows for period 2024-03-31"):
        run(rules, tables, link="none")


def test_a_gap_does_not_let_a_finer_benchmark_be_sampled():
    months = pl.date_range(date(2024, 2, 1), date(2025, 1, 1), "1mo", eager=True).dt.offset_by("-1d").to_list()
    index = rows(months[2:], sector="A", weight=1, **{"return": 0.05})
    tables = {"portfolio": fund([months[2], months[8], months[11]], account="F"), "benchmark": index}
    with pytest.raises(ksrules.DataError, match="no rows for account F, period 2024-04-30"):
        run("brinson_fachler", tables, by="sector", to="2024-09")


def test_a_finer_table_that_opens_on_the_last_day_of_the_only_period_is_warned_of():
    tables = {"portfolio": fund(["2024-Q1"], account="F"), "benchmark": INDEX[2:6] + INDEX[8:]}
    assert "shorter periods than 2024-03-31" in warnings_of(run("brinson_fachler", tables, by="sector"))[0]


def test_a_daily_benchmark_covers_months_that_end_on_a_holiday_or_a_weekend():
    days = pl.date_range(date(2024, 3, 1), date(2024, 6, 28), eager=True)
    days = days.filter((days.dt.weekday() < 6) & ~days.is_in([date(2024, 3, 29), date(2024, 4, 1)]))
    tables = {"portfolio": fund(MONTHS[2:]), "benchmark": rows(days, sector="A", weight=1, **{"return": 0.001})}
    result = run("brinson_fachler", tables, by="sector", every="period")
    assert by_period(result, "total") == pytest.approx([1 - 1.001**count for count in (20, 21, 23, 20)])
    with pytest.raises(ksrules.DataError, match="do not cover period 2024-03-31"):
        run("brinson_fachler", tables | {"benchmark": tables["benchmark"][2:]}, by="sector")


def test_a_finer_benchmark_book_among_the_positions_is_refused():
    position = {"segment": "A", "weight": 1, "return": 0.01}
    assets = rows(QUARTERS, account="Q", **position) + rows(MONTHS, benchmark="World", book="benchmark", **position)
    with pytest.raises(ksrules.DataError, match="inside period 2024-03-31 of account Q"):
        run("ks_brinson", {"assets": assets, "accounts": "account,benchmark\nQ,World"}, by="segment")


def test_a_streamed_file_is_cut_and_dated_as_a_small_one(rule_file, tmp_path):
    held = pl.DataFrame(rows(["2024-01", "2024-02", "2024-03"], segment="A", w=1.0))
    held.join(pl.DataFrame({"id": range(40_000)}), how="cross").write_parquet(tmp_path / "h.parquet")
    for month, days in (("2024-01", 31), ("2024-02", 29)):
        result = ksrules.run(rule_file(DAYS), tmp_path / "h.parquet", from_=month, to=month)
        assert (by_period(result, "days"), warnings_of(result)) == ([40_000 * days], [])


def test_a_stated_start_makes_an_odd_period_whole():
    starts = ["2023-12-31", "2024-01-31"]
    held = [row | {"period_start": day} for row, day in zip(fund(MONTHS[0:3:2]), starts, strict=True)]
    result = run("brinson_fachler", {"portfolio": held, "benchmark": INDEX}, by="sector")
    assert by_period(result, "total") == pytest.approx([1 - 1.05**3])


def test_one_period_of_unknown_length_is_warned_of():
    result = run("brinson_fachler", {"portfolio": fund(QUARTERS[:1], account="Q"), "benchmark": INDEX}, by="sector")
    assert "is taken to start from 2024-02-29" in warnings_of(result)[0]
    named = run("brinson_fachler", {"portfolio": fund(["2024-Q1"], account="Q"), "benchmark": INDEX}, by="sector")
    assert by_period(named, "total") == pytest.approx([1 - 1.05**3])


@pytest.mark.parametrize(("label", "is_doubtful"), [("2024-03", True), ("2024-Q1", False)])
def test_one_month_does_not_pass_for_a_quarter_in_silence(label, is_doubtful):
    side = {"sector": "A", "weight": 1.0, "return": 0.01}
    tables = {"portfolio": rows(["2024-Q1"], **side), "benchmark": rows([label], **side)}
    said = [problem.message for problem in run("brinson_fachler", tables, by="sector").warnings]
    assert any("from 2023-12-31 in `portfolio`, but from 2024-02-29 in `benchmark`" in m for m in said) == is_doubtful


def test_a_coarser_benchmark_does_not_pass_for_one_month():
    tables = {"portfolio": fund(MONTHS), "benchmark": [row for row in INDEX if row["period"] in QUARTERS]}
    with pytest.raises(ksrules.DataError, match="from 2024-05-31 in `portfolio`, but from 2024-03-31 in `benchmark`"):
        run("brinson_fachler", tables, by="sector", from_="2024-06")


@pytest.mark.parametrize("key", ["key segment", ""])
@pytest.mark.parametrize("options", [{}, {"from_": "2024-06"}])
def test_any_other_finer_table_is_refused(rule_file, key, options):
    rules = rule_file(f"table h {{ w: ratio }}\ntable fx {key} {{ move: ratio }}\neffect e = w * sum(move by segment)")
    held = rows(QUARTERS, account="Q", segment="A", w=1) + rows(MONTHS, account="M", segment="A", w=1)
    tables = {"h": held, "fx": rows(MONTHS, segment="A", move=0.01)}
    result = run(rules, tables, link="none", keep_going=True, **options)
    assert "inside period 2024-06-30 of account Q" in result.skipped["Q"][-1].message
    assert set(result.to_polars()["account"]) == {"M"}


def test_nothing_outside_the_span_is_judged():
    held = [row | {"weight": text} for row, text in zip(fund(MONTHS[:4]), ["lots", "1", "1", None], strict=True)]
    tables = {"portfolio": held, "benchmark": INDEX}
    result = run("brinson_fachler", tables, by="sector", from_="2024-02", to="2024-03")
    assert by_period(result, "total") == pytest.approx([1 - 1.05**2])
    with pytest.raises(ksrules.DataError, match="`lots`"):
        run("brinson_fachler", tables, by="sector", to="2024-03")


FLOWS = "table h { w: ratio }\ntable flows { DAY: date  amount: number }\neffect f = sum(amount by segment)"


def with_flows(rule_file, column, days, **options):
    flows = [{column: day, "segment": "A", "amount": 10**at} for at, day in enumerate(days)]
    tables = {"h": rows(MONTHS[:3], segment="A", w=1), "flows": flows}
    result = run(rule_file(FLOWS.replace("DAY", column)), tables, every="period", **options)
    return by_period(result, "f"), warnings_of(result)


def test_rows_with_a_date_fall_in_its_period(rule_file):
    days = ["2024-01-01", "2024-01-31", "2024-03-01"]
    assert with_flows(rule_file, "date", days) == ([11, 0, 100], [])
    assert with_flows(rule_file, "date", days, from_="2024-02") == ([0, 100], [])
    found, (warning,) = with_flows(rule_file, "date", [*days, "2024-04-01"])
    assert found == [11, 0, 100]
    assert "2024-04-01 are in no period" in warning


def test_other_dates_leave_a_row_in_every_period(rule_file):
    assert with_flows(rule_file, "date", ["2020-01-01"]) == ([1, 1, 1], [])
    found, (warning,) = with_flows(rule_file, "paid", ["2024-02-02"])
    assert found == [1, 1, 1]
    assert "table flows dated paid" in warning


# B is sold and C is bought.
HELD = "period,id,sector,w,price\n1,A,x,0.4,10\n1,B,y,0.6,20\n2,A,x,0.3,11\n2,C,x,0.7,30"


def second_period(rule_file, text, by="id"):
    rules = rule_file("table h key id { w: ratio  price: number }\n" + text)
    result = run(rules, {"h": HELD}, by=by, every="period")
    return dict(result.to_polars().filter(period="2").select(by, "e").rows()), warnings_of(result)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("or_else(previous(w), 0)", {None: 1, "A": 0.4, "B": 0.6, "C": 0}),
        ("abs(w - or_else(previous(w), 0))", {None: 1.4, "A": 0.1, "B": 0.6, "C": 0.7}),
        ("abs(sum(w by id) - or_else(previous(w), 0))", {None: 1.4, "A": 0.1, "B": 0.6, "C": 0.7}),
        ("if present(w) then 0 else previous(w)", {None: 0.6, "A": 0, "B": 0.6, "C": 0}),
        ("w * or_else(price / previous(price) - 1, 0)", {None: 0.03, "A": 0.03, "C": 0}),
    ],
)
def test_previous_sees_a_key_that_has_gone(rule_file, formula, expected):
    assert second_period(rule_file, f"effect e = {formula}") == (pytest.approx(expected), [])


def test_a_key_that_has_gone_keeps_its_group_and_adds_nothing_to_other_effects(rule_file):
    text = "effect a = or_else(previous(w), 0)\neffect b = w * 0 + 1\neffect e = a + b"
    assert second_period(rule_file, text, "sector")[0] == pytest.approx({None: 3, "x": 2.4, "y": 0.6})


def test_a_price_that_has_gone_is_not_taken_as_zero(rule_file):
    found, (warning,) = second_period(rule_file, "effect e = price / or_else(previous(price), price) - 1")
    assert found == pytest.approx({None: 0.1, "A": 0.1, "C": 0})
    assert "has gone (period 2, id B)" in warning
