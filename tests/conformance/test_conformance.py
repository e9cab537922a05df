"""Our own plugins pass `ksrules.testing`, and each of its checks can fail."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

from ksrules._conformance import methodologies
from ksrules._errors import Log
from ksrules._registry import registry
from ksrules._resolve.compiler import load_rules
from ksrules.testing import check_linker, check_methodology


def ours(shelf):
    return [name for name in shelf if shelf.supplier(name).package == "ksrules"]


SAMPLE = pl.DataFrame(
    {
        "segment": ["A", "B", "C", "D"],
        "wp": [0.4, 0.3, 0.2, 0.1],
        "wb": [0.25, 0.25, 0.25, 0.25],
        "r": [0.05, 0.02, 0.01, 0.03],
    }
)
SOUND = '''
table holdings { wp: ratio  wb: ratio  r: ratio }
require "weights add up to 1": sum(wp) == 1 and sum(wb) == 1
let whole = sum(wb * r)
method { portfolio = sum(wp * r)  benchmark = whole }
effect tilt = sum((wp - wb) * (r - whole) by segment)
effect total = tilt
report effects { column tilt = tilt  explains total }
example "One bet" {
  table holdings """
    segment, wp, wb,  r
    A,       1,  0.5, 0.04
    B,       0,  0.5, 0.02
  """
  expect total = 1%
}
'''


def rules(text=SOUND, old="", new=""):
    assert old in text
    Path("house.ksr").write_text(text.replace(old, new))
    return "house.ksr"


@pytest.mark.parametrize("name", [name for name in ours(registry().methodologies) if load_rules(name, Log()).method])
@pytest.mark.sampled(2)
def test_our_methodologies_conform(name):
    assert check_methodology(name) is None


@pytest.mark.parametrize("name", ours(registry().linkers))
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.sampled(5)
def test_our_linkers_conform(name, seed):
    assert check_linker(name, seed=seed) is None


def test_a_sound_file_passes_on_given_data_with_options(site):
    theirs = SAMPLE.rename({"wp": "fund", "segment": "sector"}).with_columns(pl.col("fund", "wb", "r") * 100)
    assert check_methodology(rules(), theirs, map={"wp": "fund"}, percent=True, by="sector") is None


@pytest.mark.slow
def test_tables_for_a_preparer_are_varied_too(site):
    sides = {
        side: SAMPLE.select("segment", pl.col("r").alias("return"), weight=weight)
        for side, weight in (("portfolio", "wp"), ("benchmark", "wb"))
    }
    assert check_methodology("brinson_fachler", sides) is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("total = tilt", "total = tlit", r"does not compile[\s\S]*did you mean `tilt`"),
        ("column tilt = tilt", "column tilt = 2 * tilt", r"fails `ksrules check`[\s\S]*`tilt`"),
        ("expect total = 1%", "expect total = 2%", r"fails `ksrules check`[\s\S]*is 0.01, not 0.02"),
        ("r: ratio }", 'r: ratio }\nrequire "few": count(holdings) < 3', "does not run on the sample data"),
        ("method { portfolio = sum(wp * r)  benchmark = whole }", "", "nothing to add up to"),
        ("sum(wp) == 1 and ", "", r"fails `ksrules check`[\s\S]*the effects do not explain the return"),
    ],
)
def test_a_broken_methodology_fails(site, old, new, message):
    with pytest.raises(AssertionError, match=message):
        check_methodology(rules(SOUND, old, new), SAMPLE)


@pytest.fixture
def unproved(monkeypatch):
    """As for a method that is beyond the algebra, whose faults only data can show."""
    monkeypatch.setattr(methodologies, "check_program", lambda *_: SimpleNamespace(problems=[]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sum(wp) == 1 and ", "", r"fails on generated data \(seed 0\), once `holdings` has `wp` scaled"),
        ("(wp - wb) * (r", "(abs(wp) - wb) * (r", r"fails on generated data[\s\S]*total equals the excess return"),
        ("(r - whole)", "(abs(r) - whole)", r"fails on generated data .* has `r` scaled"),
    ],
)
def test_a_methodology_that_is_right_only_on_the_sample_fails(site, unproved, old, new, message):
    with pytest.raises(AssertionError, match=message):
        check_methodology(rules(SOUND, old, new), SAMPLE)


def test_the_same_seed_gives_the_same_data(site, unproved):
    def message(seed):
        with pytest.raises(AssertionError) as caught:
            check_methodology(rules(SOUND, "sum(wp) == 1 and ", ""), SAMPLE, seed=seed)
        return str(caught.value).partition("\n")[2]

    assert message(1) == message(1) != message(2)


def test_nothing_to_vary_is_no_pass(site):
    with pytest.raises(AssertionError, match="no demo data"):
        check_methodology(rules())
    fixed = (
        'table t { r: ratio }\nrequire "5%": r == 5%\nmethod { portfolio = sum(r) }\neffect total = sum(r by segment)'
    )
    with pytest.raises(AssertionError, match="refuses every variation"):
        check_methodology(rules(fixed), pl.DataFrame({"segment": ["A"], "r": [0.05]}))


def test_a_preparer_that_depends_on_order_fails(site):
    code = """
    def label(tables):
        return tables.frame("raw").with_columns(segment=(nw.col("_row") < 3).cast(nw.String))
    """
    site.add("ordered", code, preparers="[Preparer('label', label, makes='holdings', reads=('raw',))]")
    with pytest.raises(AssertionError, match=r"depends on the order of rows: .* for `tilt`"):
        check_methodology(rules(SOUND + "table raw? { wp: ratio  wb: ratio  r: ratio }"), {"raw": SAMPLE})


def test_every_exact_linker_is_tried_even_with_one_period_of_data(site):
    site.add("house", linkers="[Linker('flat', lambda p, b: p * 0 + 1)]")
    with pytest.raises(AssertionError, match=r"does not link with `flat`[\s\S]*should leave no residual"):
        check_methodology(rules(), SAMPLE)


TEXTBOOK = """
def whole(r):
    return (1 + r).product() - 1
def k(p, b):
    return (p.log1p() - b.log1p()) / (p - b)
def k_or_limit(p, b):
    import polars as pl
    return pl.when((p - b).abs() < 1e-9).then(1 / (1 + p)).otherwise(k(p, b))
"""


@pytest.mark.parametrize(
    ("linker", "message"),
    [
        ("Linker('bad', lambda p, b: p * 0 + 1)", "leaves a residual of .* with ordinary returns"),
        # Cariño's formula without its limits: for a period, and then for the span.
        (
            "Linker('bad', lambda p, b: k(p, b) / k_or_limit(whole(p), whole(b)))",
            "not finite.* tie in the first period",
        ),
        ("Linker('bad', lambda p, b: k_or_limit(p, b) / k(whole(p), whole(b)))", "tie over the whole span"),
        ("Linker('bad', lambda p, b: p / b, exact=False)", "not finite.* benchmark of 0"),
        ("Linker('bad', lambda p, b: 1 / 0)", "`bad` from house-package 2.5 .* failed: ZeroDivisionError"),
        ("TermLinker('bad', lambda term: (1 + term).product())", "a single period needs no linking"),
        ("TermLinker('bad', lambda term: term)", "one finite number is needed"),
        ("Linker('bed', lambda p, b: p)", "there is no linker `bad`.* did you mean `bed`"),
    ],
)
def test_a_broken_linker_fails(site, linker, message):
    site.add("house", TEXTBOOK, linkers=f"[{linker}]")
    with pytest.raises(AssertionError, match=message):
        check_linker("bad")


@pytest.mark.slow
def test_the_checks_need_no_test_library_and_survive_optimisation():
    code = """
import sys
sys.modules["pytest"] = sys.modules["hypothesis"] = None
from ksrules.testing import check_linker, check_methodology
check_methodology("geometric")
check_linker("absent")
"""
    done = subprocess.run([sys.executable, "-O", "-c", code], capture_output=True, text=True)
    assert "AssertionError: there is no linker `absent`" in done.stderr
