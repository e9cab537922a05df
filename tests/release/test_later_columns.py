"""A stored rule file may have added a column to a shipped table before we did."""

import polars as pl
import pytest

import ksrules

RULES = """
use brinson_fachler
table portfolio? { gain?: ratio = 0 }
table holdings { gain?: ratio = 0 }
report r { contribution g = sum(gain * portfolio_weight by segment) }
"""


def test_its_own_declaration_stands(rule_file):
    side = pl.DataFrame({"segment": ["A", "B"], "weight": [0.5, 0.5], "return": [0.1, 0.02]})
    data = {"portfolio": side.with_columns(gain=pl.Series(["2%", "4%"])), "benchmark": side}
    assert ksrules.run(rule_file(RULES), data, by="segment").to_polars()["g"][0] == pytest.approx(0.03)


def test_a_column_of_the_first_release_cannot_be_declared_otherwise(rule_file):
    with pytest.raises(ksrules.RuleError, match="declared otherwise"):
        ksrules.check(rule_file(RULES.replace("portfolio? { gain", "portfolio? { market_value")))
