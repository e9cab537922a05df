"""A using file may have added a column before the used one had it."""

import polars as pl
import pytest

import ksrules

OWN = 'use "base.ksr"\ntable t { fee?: ratio = DEFAULT }\nreport r { weight x = sum(w - fee by segment) }'


def test_only_the_same_default_may_be_repeated(rule_file):
    rule_file("table t { w: ratio  fee?: ratio = 1% }", "base.ksr")
    rows = pl.DataFrame({"segment": ["A"], "w": [0.5]})
    assert ksrules.run(rule_file(OWN.replace("DEFAULT", "0.01")), rows).to_polars()["x"][0] == pytest.approx(0.49)
    with pytest.raises(ksrules.RuleError, match="declared otherwise"):
        ksrules.run(rule_file(OWN.replace("DEFAULT", "0")), rows)
