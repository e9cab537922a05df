from datetime import date

import pytest
from reading import has, read, refusal

from ksrules import UsageError

JANUARY, FEBRUARY, MARCH = date(2024, 1, 31), date(2024, 2, 29), date(2024, 3, 31)


def values(*cells):
    return "weight;return;value\n" + "".join(f"1;0;{cell}\n" for cell in cells)


def returns(*cells):
    return "weight;return\n" + "".join(f"1;{cell}\n" for cell in cells)


def periods(*cells):
    return "period;weight;return\n" + "".join(f"{cell};1;0\n" for cell in cells)


def rates(*cells):
    return "period,currency,spot\n" + "".join(f"{cell},EUR,1\n" for cell in cells)


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        *((cell, 1234567.5) for cell in ("1,234,567.5", "1.234.567,5", "1 234 567,5", "1'234'567.5", "12,34,567.5")),
        *(
            (cell, -1234.5)
            for cell in ("(1,234.50)", "−1234.5", "1234,5-", "-$1,234.50", "$ (1,234.50)", "-1\u202f234,5 €")
        ),
        *((cell, 12.5) for cell in ("+12.5", "1.25E+01", "１２．５", "USD 12.5", "12,50 CHF", "£12.5", "R$ 12,5")),
    ],
)
def test_numbers(cell, number):
    assert read(values(cell))["value"] == [number]


@pytest.mark.parametrize("cell", ["about 5", "1.2.3", "1,23,4", "(5", "-(5)", "--5", "5k", "inf", "1e999", "5²", "1 2"])
def test_what_is_not_a_number(cell):
    assert has(refusal(values(1, cell)), f"`{cell}` is not a number", "holdings.csv, row 3, column `value`")


def test_percentages_are_scaled_once():
    assert read(returns("8.3%", "(5 %)", "25bp", "0"))["return"] == [0.083, -0.05, 0.0025, 0]
    assert read("weight,return,value\n40,5%,40\n60,5,60\n", percent=True).rows("weight return value") == [
        (0.4, 0.05, 40),
        (0.6, 0.05, 60),
    ]
    assert read("weight,Return (%)\n100,5\n", percent=True)["return"] == [0.05]
    assert has(refusal(returns("5%", "4")), "no percent sign", "row 3")
    assert "not a number" in refusal(returns("$5"))


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#VALUE!", "#NV", "#WERT!", "-"])
def test_error_values_are_empty_unless_empty_has_a_meaning(cell):
    assert read(returns(cell))["return"] == [None]
    assert "empty cell has a meaning" in refusal(values(1, cell))


def test_the_decimal_mark_is_shown_by_the_column_or_the_file_or_asked_for():
    assert read(values("1.234", "5,5"))["value"] == [1234, 5.5]
    assert read("weight;return;value\n0,5;0;1.234\n")["value"] == [1234]
    assert read("weight;return;value\n0.5;0;1,234\n")["value"] == [1234]
    assert read("weight,return,value\n1,0,1.234\n")["value"] == [1.234]
    for cell in ("1.234", "1,234"):
        assert has(refusal(values(cell)), "--decimal", cell)
    assert read(values("1,234"), decimal=",")["value"] == [1.234]
    assert read(values("1,234"), decimal=".")["value"] == [1234]
    assert has(refusal(values("0.5", "0.25", "0,5")), "decimal mark", "row 4")


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-31", "2024/3/31", "20240331", "31/03/2024", "3/31/2024", "31.03.24", "2024年3月31日", "45382"),
        *("31 Mar 2024", "31-MAR-24", "March 31st, 2024", "31. März 2024", "Sun, 31 Mar 2024", "31MAR2024"),
        *("2024-03-31 00:00:00", "2024-03-31T23:59:59+09:00", "3/31/2024 12:00:00 AM"),
        *("2024-03", "202403", "03/2024", "Mar 2024", "Mar-24", "2024M03", "2024-Q1", "Q1 2024", "1Q24"),
    ],
)
def test_dates(cell):
    assert read(periods(cell))["period"] == [MARCH]


def test_the_order_of_day_and_month_is_decided_once():
    assert read(periods("01/02/2024", "13/02/2024"))["period"] == [date(2024, 2, 1), date(2024, 2, 13)]
    assert read(periods("01/02/2024", "01/13/2024"))["period"] == [date(2024, 1, 2), date(2024, 1, 13)]
    assert has(refusal(periods("01/01/2024", "01/02/2024")), "--dates", "row 3")
    assert read(periods("01/02/2024"), dates="mdy")["period"] == [date(2024, 1, 2)]
    assert has(refusal(periods("13/01/2024", "14/01/2024", "01/15/2024")), "order", "row 4")


def test_a_year_that_is_not_spelt_out():
    assert "`Mar-24` is 2024-03-31" in read(periods("Mar-24")).said
    assert "four-digit year" in refusal(periods("Mar-69"))


def test_numbered_periods():
    found = read(periods("P9", "P10"))
    assert found["period"] == [9, 10]
    assert found.inputs.period_label(10) == "P10"
    assert found.inputs.period("P10", "--to", True) == 10
    assert read(periods("2023", "2024"))["period"] == [2023, 2024]


@pytest.mark.parametrize(
    "cells", [("1", "first"), ("2024-01-31", "2024-02-30"), ("20240131", "20240230"), ("P1", "W1"), ("2024-01-31", "2")]
)
def test_periods_that_cannot_be_put_in_order(cells):
    assert has(refusal(periods(*cells)), f"`{cells[1]}` is not a period", "row 3")


def test_empty_periods_and_times_of_one_day():
    assert has(refusal(periods("1", "")), "period is empty", "row 3")
    assert "several times" in refusal(periods("2024-01-31 10:00", "2024-01-31 16:00"))


def test_bounds():
    inputs = read(periods("2024-01-31")).inputs
    assert inputs.period("2024-Q1", "--from", False) == date(2024, 1, 1)
    assert inputs.period("2024-02", "--to", True) == FEBRUARY
    assert inputs.period("2024", "--to", True) == date(2024, 12, 31)
    assert inputs.period_label(JANUARY) == "2024-01-31"
    for text in ("soon", "01/02/2024"):
        with pytest.raises(UsageError, match="--to"):
            inputs.period(text, "--to", True)


@pytest.mark.parametrize(
    ("own", "other", "days"),
    [
        (("31/01/2024", "29/02/2024"), ("2024-01", "Feb 2024"), [JANUARY, FEBRUARY]),
        (("2024-01-01", "2024-02-01"), ("2024-01-31", "2024-02-29"), [JANUARY, FEBRUARY]),
        (("2024-01", "2024-02"), ("2024-01-01", "2024-02-01"), [JANUARY, FEBRUARY]),
        (("2024-02", "2024-03"), ("2024-02-29", "2024-03-28"), [FEBRUARY, date(2024, 3, 28)]),
        (("1", "2"), ("P1", "P02"), [1, 2]),
    ],
)
def test_tables_that_spell_periods_differently_match(own, other, days):
    found = read(periods(*own), rates=rates(*other))
    assert found["period"] == found["rates.period"] == days


def test_a_first_day_that_may_end_the_month_before_is_not_matched():
    found = read(periods("2024-02-01"), rates=rates("2024-01-31", "2024-02-29"))
    assert found["period"] == [date(2024, 2, 1)]
    assert has(refusal(periods("1"), rates=rates("2024-01-31")), "dates", "numbers")


@pytest.mark.parametrize("days", [("31012024", "01022024"), ("1312024", "02012024"), ("31012024", "1022024")])
def test_dates_run_together_with_the_year_last(days):
    found = read("period,weight,return\n" + "".join(f"{day},1,0\n" for day in days))
    assert found["period"] == [date(2024, 1, 31), date(2024, 2, 1)]
