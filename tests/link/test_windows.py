"""--windows and --annualise."""

import math
from datetime import date, timedelta

import polars as pl
import pytest

import ksrules
from ksrules._audit.record.verify import verify
from ksrules._errors import Log


def month_ends(first, count):
    return pl.date_range(first, date(2099, 1, 1), "1mo", eager=True).head(count).dt.month_end().to_list()


def weekdays(first, last):
    return [day for day in pl.date_range(first, last, eager=True) if day.weekday() < 5]


def steady(periods, portfolio=0.01, benchmark=0.005, **more):
    figures = {"portfolio_return": portfolio, "benchmark_return": benchmark}
    return pl.DataFrame(
        {"period": periods, "segment": "A", "portfolio_weight": 1.0, "benchmark_weight": 1.0, **figures, **more}
    )


def totals(data, rules="brinson_fachler", **options):
    rows = ksrules.run(rules, data, **options).to_polars().filter(level=0)
    return {row["window"]: row for row in rows.iter_rows(named=True)}


def lengths(periods, windows, **more):
    """With 1% a period against nothing, the excess shows how many periods a window has."""
    found = totals(steady(periods, benchmark=0.0, **more), windows=windows)
    return {name: round(math.log1p(row["total"]) / math.log(1.01)) for name, row in found.items()}


MONTHS = month_ends(date(2022, 1, 1), 29)  # to May 2024
ALL = "mtd,qtd,ytd,3m,1y,2y,3y,itd"


@pytest.mark.parametrize("day", ["end", 1, 2, 15, "name"])
def test_months_count_as_calendar_months_whichever_day_labels_them(day):
    labels = [each if day == "end" else f"{each:%Y-%m}" if day == "name" else each.replace(day=day) for each in MONTHS]
    assert lengths(labels, ALL) == {"mtd": 1, "qtd": 2, "ytd": 5, "3m": 3, "1y": 12, "2y": 24, "itd": 29}


@pytest.mark.parametrize(
    ("periods", "windows", "expected"),
    [
        (MONTHS[2::3], ALL, {"qtd": 1, "ytd": 1, "3m": 1, "1y": 4, "2y": 8, "itd": 9}),
        ([date(2024, month, 1) for month in (1, 4, 7)], "mtd,qtd,ytd,1y", {"qtd": 1, "ytd": 3}),
        (MONTHS[-4:], "qtd,ytd", {"qtd": 2}),
        ([*MONTHS[:-3], *MONTHS[-2:]], "qtd,3m,itd", {"qtd": 2, "itd": 28}),  # March is missing
        (weekdays(date(2024, 1, 2), date(2024, 2, 9)), "mtd,ytd,1m,3m", {"mtd": 7, "ytd": 29, "1m": 23}),
        (weekdays(date(2024, 1, 3), date(2024, 2, 9)), "mtd,ytd", {"mtd": 7}),
        (weekdays(date(2023, 1, 3), date(2023, 1, 6)), "ytd", {"ytd": 4}),  # after the holiday Monday
        (weekdays(date(2024, 5, 1), date(2024, 6, 28)), "1m,qtd", {"1m": 20}),  # June's last trading day
        ([date(2023, 12, 1) + timedelta(7 * at) for at in range(9)], "mtd,qtd,1y", {"mtd": 4, "qtd": 4}),
        ([*MONTHS[:-1], date(2024, 5, 10)], "mtd,ytd,1y", {"mtd": 1, "ytd": 5}),  # a part month
        ([1, 2, 3], "itd", {"itd": 3}),
    ],
)
def test_a_window_is_covered_or_left_out(periods, windows, expected):
    assert lengths(periods, windows) == expected


def test_an_account_that_opened_within_a_month_does_not_cover_it():
    ends = month_ends(date(2024, 1, 1), 3)
    assert lengths(ends, "mtd,ytd", period_start=[date(2024, 1, 17), *ends[:2]]) == {"mtd": 1}


def test_each_account_has_its_own_windows_and_notes():
    data = pl.concat([steady(MONTHS, account="old"), steady(MONTHS[-3:], account="new")])
    result = ksrules.run("brinson_fachler", data, windows=["ytd", "qtd"])
    rows = result.to_polars().filter(level=0)
    assert rows.select("account", "window").rows() == [("new", "qtd"), ("old", "ytd"), ("old", "qtd")]
    assert [(each.account, "ytd is left out" in each.message) for each in result.warnings] == [("new", True)]


def test_only_more_than_twelve_months_are_annualised():
    found = totals(steady(MONTHS), windows="qtd,1y,2y,itd", annualise=True)
    year = 1.01**12 - 1.005**12
    expected = {"qtd": 1.01**2 - 1.005**2, "1y": year, "2y": year, "itd": year}
    assert {name: row["total"] for name, row in found.items()} == pytest.approx(expected, abs=1e-14)


def test_days_are_counted_from_the_first_periods_start():
    days = weekdays(date(2023, 6, 1), date(2024, 12, 31))
    found = totals(steady(days, 0.0002, 0.0), windows="ytd,1y,itd", annualise=True)
    years = (days[-1] - date(2023, 5, 31)).days / 365.25
    assert found["itd"]["total"] == pytest.approx(1.0002 ** (len(days) / years) - 1, abs=1e-13)
    # A leap year that starts after a weekend is over 365.25 days, and still only twelve months.
    assert found["ytd"]["total"] == found["1y"]["total"] == pytest.approx(1.0002**262 - 1, abs=1e-13)


def two_segments(a, b):
    sides = [steady(MONTHS[:24], *returns, segment=name) for name, returns in (("A", a), ("B", b))]
    return pl.concat(sides).with_columns(portfolio_weight=0.5, benchmark_weight=0.5)


def test_equal_returns_are_scaled_by_the_limit():
    rows = ksrules.run("brinson_fachler", two_segments((0.02, 0.01), (0.0, 0.01)), annualise=True).to_polars()
    linked = 24 * 0.005 * 1.01**23
    assert rows["total"].to_list() == pytest.approx([0, linked / 1.01**12 / 2, -linked / 1.01**12 / 2], abs=1e-13)


def test_geometric_effects_still_compound_per_year():
    data = two_segments((0.03, 0.02), (0.0, 0.0)).with_columns(portfolio_weight=pl.Series([0.7] * 24 + [0.3] * 24))
    row = ksrules.run("geometric", data, annualise=True).to_polars().row(0, named=True)
    assert row["allocation"] == pytest.approx((1.014 / 1.01) ** 12 - 1)
    assert row["selection"] == pytest.approx((1.021 / 1.014) ** 12 - 1)
    assert row["total"] == pytest.approx((1.021 / 1.01) ** 12 - 1)


def test_a_row_held_for_part_of_the_span_keeps_its_cumulative_return():
    weights = pl.Series([0.5] * 18 + [1.0] * 6 + [0.5] * 18 + [0.0] * 6)
    data = two_segments((0.01, 0.0), (0.01, 0.0)).with_columns(portfolio_weight=weights)
    result = ksrules.run("contribution", data, annualise=True)
    rows = result.to_polars()
    assert rows["return"].to_list() == pytest.approx([1.01**12 - 1, 1.01**12 - 1, 1.01**18 - 1])
    assert rows["contribution"].to_list() == pytest.approx([(1.01**12 - 1) * share for share in (1, 15 / 24, 9 / 24)])
    assert "not annualised" in result.warnings[-1].message


DEFAULTS = """use brinson_fachler
report mine { default windows = ["qtd", "2y"]  default annualise = yes  column total = total }"""


def test_a_reports_defaults_give_way_to_options(rule_file):
    name, data = rule_file(DEFAULTS), steady(MONTHS, benchmark=0.0)
    assert totals(data, name)["2y"]["total"] == pytest.approx(1.01**12 - 1)
    assert totals(data, name, annualise=False)["2y"]["total"] == pytest.approx(1.01**24 - 1)
    assert list(totals(data, name, windows="mtd")) == ["mtd"]
    for options in ({"windows": "none"}, {"every": "year"}):
        assert "window" not in ksrules.run(name, data, **options).to_polars().columns


def test_window_is_reserved_only_with_windows():
    data = steady(MONTHS, window="bay")
    assert ksrules.run("brinson_fachler", data, by="window").to_polars()["window"].to_list() == [None, "bay"]
    with pytest.raises(ksrules.KsrulesError, match="`window` is a column of the result"):
        ksrules.run("brinson_fachler", data, by="window", windows="ytd")


@pytest.mark.parametrize(
    ("periods", "options", "said"),
    [
        (MONTHS, {"windows": "2w"}, "not a window"),
        (MONTHS, {"windows": "ytd,YTD"}, "twice"),
        (MONTHS, {"windows": "5y"}, "covers none"),
        (MONTHS, {"windows": "ytd", "cumulative": True}, "cannot be used with"),
        ([1, 2], {"windows": "ytd"}, "periods that are dates"),
        ([1, 2], {"annualise": True}, "periods that are dates"),
    ],
)
def test_what_cannot_be_done_is_refused(periods, options, said):
    with pytest.raises(ksrules.KsrulesError, match=said):
        ksrules.run("brinson_fachler", steady(periods), **options)


def test_a_record_replays_them_all(rule_file, tmp_path):
    two_segments((0.02, 0.01), (0.0, 0.01)).write_csv(tmp_path / "fund.csv")
    options = {"windows": "ytd,2y", "annualise": True, "sort": "selection", "top": 1, "report": "detail,summary"}
    ksrules.run("brinson_detail", "fund.csv", record="run.json", **options)
    assert verify(tmp_path / "run.json", Log()).ok
    text = (tmp_path / "run.json").read_text()
    (tmp_path / "run.json").write_text(text.replace('"annualise": true', '"annualise": false'))
    assert not verify(tmp_path / "run.json", Log()).ok
