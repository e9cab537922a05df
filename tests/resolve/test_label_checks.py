"""A check that reads only labels is about the rows of their table."""

import polars as pl
import pytest

import ksrules

RULES = """
table items { amount: ratio  kind: text  currency: code }
table rates key currency { currency: code  rate: number }
effect e = sum(amount * rate by segment)
"""
DATA = {
    "items": pl.DataFrame({"segment": ["a", "b"], "kind": ["Bond", "Swap"], "currency": "EUR", "amount": [1.0, 2.0]}),
    "rates": pl.DataFrame({"currency": ["EUR", "JPY"], "rate": [3.0, 5.0]}),
}


def run(tmp_path, check):
    (path := tmp_path / "own.ksr").write_text(RULES + check, encoding="utf-8")
    return ksrules.run(path, DATA)


@pytest.mark.parametrize("condition", ['kind in ["bond", "swap"]', 'items.currency == "EUR"'])
def test_rows_that_meet_it_are_run(tmp_path, condition):
    assert run(tmp_path, f'require "no": {condition}').to_polars()["e"].to_list() == [9.0, 3.0, 6.0]


@pytest.mark.parametrize(
    ("check", "said"),
    [
        ('require "no {kind}": kind == "Bond"', "no Swap"),
        ('let is_bond = kind == "Bond"  require "no {kind}": is_bond', "no Swap"),
        ('define only(x, text) { require "no {x}": x == text }  check only(kind, "Bond")', "no Swap"),
        ('require "no {currency}": rates.currency == "EUR"', "no JPY"),
    ],
)
def test_the_row_that_breaks_it_is_named(tmp_path, check, said):
    with pytest.raises(ksrules.DataError) as caught:
        run(tmp_path, check)
    (problem,) = caught.value.problems
    assert problem.message.startswith(said)


def test_a_label_of_two_tables_needs_its_table(tmp_path):
    with pytest.raises(ksrules.RuleError, match=r"as in items\.currency"):
        run(tmp_path, 'require "no": currency == "EUR"')
