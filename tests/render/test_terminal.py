import re
from dataclasses import replace

import polars as pl
import pytest
from outcomes import AWKWARD, COLUMNS, accounts, flat, listing, outcome, pivoted, report, with_residual

from ksrules._errors import Problem
from ksrules._render.figures import style_for
from ksrules._render.terminal import terminal_text, text_width

EXPECTED = """\
Sources of return
Method:        two_part (rules: house.ksr)
Periods:       2024-01-31 to 2024-03-31 (3 periods), linked with carino
Segment level: region, country

Portfolio 5.00%   Benchmark 3.00%   Excess 2.00%

                                Effects
                             -------------
                  Portfolio
Region / Country     weight     Mix  Picks  Total
-------------------------------------------------
Americas             60.00%   2.00%  0.00%  2.00%
  Canada             20.00%   0.50%  0.00%  0.50%
  US                 40.00%   1.50%  0.00%  1.50%
Europe               40.00%  -0.50%  0.50%  0.00%
  France                     -0.50%  0.50%  0.00%
-------------------------------------------------
Total               100.00%   1.50%  0.50%  2.00%

Reconciled: Mix + Picks = total, in every row and period; effects explain the excess return.
"""


def row(text, name):
    return next(line for line in text.splitlines() if line.startswith(name + " ")).split()[1:]


def test_layout():
    assert terminal_text(outcome()) == EXPECTED


def test_styling_adds_nothing_but_escapes():
    styled = terminal_text(outcome(), styled=True)
    assert styled != EXPECTED
    assert re.sub(r"\x1b\[\dm", "", styled) == EXPECTED


@pytest.mark.parametrize("width", [10, 30, 40, 48, 49])
@pytest.mark.parametrize("build", [report, pivoted])
def test_a_narrow_terminal_loses_no_figure(build, width):
    def figures(text):
        return sorted(re.findall(r"-?[\d.]+%", text))

    narrow = terminal_text(outcome(build()), width)
    assert figures(narrow) == figures(terminal_text(outcome(build())))
    assert max(map(len, narrow.splitlines())) <= max(width, 30)


def test_a_pivot_puts_each_figure_under_its_own_step():
    text = terminal_text(outcome(pivoted()))
    assert re.search(r"Tactical +Implementation +Total", text)
    assert row(text, "EUR") == ["1.00%", "1.00%", "2.00%", "0.00%", "3.00%", "1.00%"]
    assert row(text, "Total") == ["4.00%", "1.00%", "6.00%", "0.00%", "10.00%", "1.00%"]


def test_a_listing_has_a_column_for_each_key_and_no_total():
    text = terminal_text(outcome(listing()))
    assert row(text, "Market") == ["Target", "Gain", "(bp)", "Rank"]
    assert row(text, "Japan") == ["EUR", "123.0", "1"]
    assert "Total" not in text


def test_each_account_has_its_own_headline_and_total():
    two = accounts(2)
    reordered = two.headline.with_columns(portfolio=pl.Series([0.11, 0.22])).reverse()
    _, first, second = re.split("A000[01]: ", terminal_text(outcome(replace(two, headline=reordered))))
    assert "Portfolio 11.00%" in first
    assert "Portfolio 22.00%" in second
    assert first.index("Banks") < first.index("Total  ")


def test_users_text_is_shown_as_typed_and_lined_up():
    lines = terminal_text(outcome(flat(AWKWARD))).splitlines()
    shown = [next(line for line in lines if line.startswith(name)) for name in AWKWARD]
    assert len(set(map(text_width, shown))) == 1


def test_users_text_cannot_drive_the_terminal():
    assert "\\x1b[2Jx\\ny" in terminal_text(outcome(flat(["\x1b[2Jx\ny"])))


def test_an_ascii_terminal_gets_escapes_that_still_line_up():
    text = terminal_text(outcome(flat(["Côte", "Plain"])), encoding="ascii")
    assert text.isascii()
    assert len({len(line) for line in text.splitlines() if line.startswith(("C\\xf4te", "Plain"))}) == 1


@pytest.mark.parametrize(("size", "said"), [(0.001, "0.10%"), (-2.5e-7, "-0.000025%"), (1e-16, None)])
def test_a_residual_is_mentioned_unless_it_is_noise(size, said):
    found = re.search(r"A residual of (\S+)", terminal_text(outcome(with_residual(size))))
    assert (found and found[1]) == said


def test_nothing_is_claimed_that_was_not_checked():
    text = terminal_text(outcome(report(explains="", adds_up=False), checks=()))
    assert "Reconciled" not in text
    assert "plain sum was not checked" in text


def test_a_filter_and_skipped_accounts_are_stated():
    skipped = {"B7": (Problem("weights sum to 0.5"), Problem("no return"))}
    text = terminal_text(outcome(report(where="foreign"), skipped=skipped))
    assert "only where foreign" in text
    assert "Skipped 1 account:\n  B7: weights sum to 0.5 (and 1 more)" in text


def test_a_report_with_no_rows():
    assert "(no rows)" in terminal_text(outcome(report(table=report().table.clear(), columns=COLUMNS)))


@pytest.mark.parametrize(
    ("format", "value", "text"),
    [
        ("percent", 0.01234, "1.23%"),
        ("percent", 0.0001234, "0.0123%"),
        ("bp", -0.01234, "-123.4 bp"),
        ("bp", -1e-12, "0.00 bp"),
        ("money", -1234567.8, "-1,234,568"),
        ("money", 12.5, "12.50"),
        ("number", 1.23456, "1.2346"),
    ],
)
def test_figures(format, value, text):
    assert style_for(format, abs(value)).text(value) == text
