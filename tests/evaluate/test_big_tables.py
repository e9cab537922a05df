"""Shortcuts and streaming change how long a big table takes, and nothing else."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ksrules
from ksrules._errors import Log
from ksrules._evaluate.folding import Folder
from ksrules._evaluate.tables.passes import one_pass
from ksrules._evaluate.tables.passes.degrees import degree
from ksrules._read.engine import PolarsEngine
from ksrules._read.sources import scans
from ksrules._resolve.compiler import load_rules

SIZE = 400


def holdings():
    random = np.random.default_rng(3)
    frame = pl.DataFrame({"period": np.repeat([1, 2], SIZE // 2), "segment": np.resize(["a", "b", "c"], SIZE)})
    weights = {f"{side}_weight": 2 / SIZE for side in ("portfolio", "benchmark")}
    returns = {f"{side}_return": random.normal(0, 0.02, SIZE) for side in ("portfolio", "benchmark")}
    return frame.with_columns(**weights, **returns)


def late(**values):
    """Changes two rows of one segment, far past the sample."""
    frame = holdings()
    return frame.with_columns(frame[name].scatter([390, 393], pair) for name, pair in values.items())


@pytest.fixture
def streamed(tmp_path, monkeypatch):
    def run(frame):
        frame.write_parquet(tmp_path / "h.parquet")
        passes, collect = [], PolarsEngine.collect

        def counting(engine, query, label):
            passes.append("AGGREGATE" in query.to_native().explain())
            return collect(engine, query, label)

        with monkeypatch.context() as patch:
            patch.setattr(one_pass, "SHORTCUTS_FROM_ROWS", 30)
            patch.setattr(scans, "SCAN_FROM_ROWS", 100)
            patch.setattr(PolarsEngine, "collect", counting)
            return ksrules.run("brinson_fachler", tmp_path / "h.parquet"), sum(passes)

    return run


@pytest.mark.parametrize(
    ("frame", "passes"),
    [
        (holdings(), 1),
        (late(portfolio_weight=[0.01, 0], portfolio_return=[0.1, None]).reverse(), 1),
        (late(portfolio_weight=[0.01, 0], portfolio_return=[0.1, None]), 2),
        (late(portfolio_weight=[0.01, 0], portfolio_return=[0.1, float("nan")]), 2),
        (late(portfolio_weight=[0.01, None]), 2),
        (late(portfolio_weight=[50.01, -50]), 2),
    ],
    ids=["clean", "gap in the sample", "late gap", "late NaN", "late empty weight", "late short"],
)
def test_the_figures_and_warnings_are_those_of_the_plain_route(streamed, frame, passes):
    (quick, count), plain = streamed(frame), ksrules.run("brinson_fachler", frame)
    assert count == passes
    assert_frame_equal(quick.to_polars(), plain.to_polars(), rel_tol=0, abs_tol=1e-13)
    assert [each.message for each in quick.warnings] == [each.message for each in plain.warnings]


@pytest.mark.parametrize(("value", "told"), [(None, "row 394, column `portfolio_return`"), (float("inf"), "row 394")])
def test_a_late_bad_return_is_named(streamed, value, told):
    with pytest.raises(ksrules.DataError, match=told):
        streamed(late(portfolio_return=[0.1, value]))


@pytest.mark.parametrize(
    ("formula", "power"),
    [
        ("or_else(w * r, if w == 0 then 0 else c)", 1),
        ("or_else(w * r, if w == 0 then 0 else r)", None),
        ("or_else(w * r, if w > 5% then 0 else c)", None),
    ],
)
def test_how_a_formula_scales_where_a_column_is_absent(rule_file, formula, power):
    program = load_rules(rule_file(f"table t {{ w: ratio  r: ratio  c?: ratio }}\neffect e = {formula}"), Log())
    folder = Folder({}, {"t": SimpleNamespace(columns=("w", "r"))})
    assert degree(program.root.own["e"].formula, "w", folder) == power
