"""Whether the effects explain the return: on shipped methods, and on small ones of a user's own."""

import re
import shlex
import textwrap

import pytest
from auditing import REPOSITORY, command, compiled, replaced, write
from mutating import methods

import ksrules
from ksrules._audit.prove.method import prove_method

FACHLER = (REPOSITORY / "plugins/ksrules_brinson/brinson_fachler.ksr").read_text("utf-8").partition("## The bench")[0]
OWN = """
table t { w: ratio  v: ratio  r: ratio  b: ratio }
table u? { h: ratio }
table fx? key currency { e: ratio }
let wp = sum(w by segment)
let wb = sum(v by segment)
let cp = sum(w * r by segment)
let cb = sum(v * b by segment)
let p = sum(w * r)
let q = sum(v * b)
"""
BRINSON = "(wp - wb) * (cb / wb - q) + wp * (cp / wp - cb / wb)"
WHOLE = 'require "w": sum(w) == 1  require "v": sum(v) == 1'
ZEROS = "(if abs(wp) < 1e-12 then 0 else wp) * (if abs(wp) < 1e-12 then 0 else cp / wp) + (if wp == 0 then cp else 0)"


def own(tmp_path, total, portfolio="p - q", more=""):
    text = f"{OWN}{more}\neffect total = {total}\nmethod {{ portfolio = {portfolio} }}"
    return prove_method(compiled(tmp_path / "own.ksr", text))


def test_the_manual_names_every_shipped_method():
    manual = (REPOSITORY / "docs/audit.md").read_text("utf-8")
    assert [name for name in methods() if f"`{name}`" not in manual] == []


def test_brinson_fachler_rests_on_its_weights_and_guards():
    ran = command("check", "brinson_fachler")
    assert "\n  method: proved\n" in ran.out
    assumed = [line.split()[:2] for line in re.findall("assumes: (.*)", ran.out)]
    assert assumed == [["require", "portfolio_stated"], ["require", "benchmark_stated"], ["the", "guards"]]


def test_without_interaction_it_is_disproved_by_data_that_can_be_pasted_and_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = replaced(replaced(FACHLER, " + interaction", ""), "  column interaction = interaction\n", "")
    ran = command("check", write(tmp_path / "my rules.ksr", text).name)
    assert ran.status == 1
    assert "\n  method: disproved\n" in ran.out
    assert "report effects: proved" in ran.out
    rows, line, said = re.search(r"holdings.csv:\n(.*?) +\$ (.*?)\n +(error: .*?)\n", ran.out, re.DOTALL).groups()
    assert len(rows.splitlines()) == 3
    write(tmp_path / "holdings.csv", textwrap.dedent(rows))
    run = command(*shlex.split(line)[1:])
    assert run.status == 1
    assert said in run.err


@pytest.mark.parametrize(
    ("total", "portfolio", "more", "assumed"),
    [
        ("cp - cb", "p - q", WHOLE, []),
        ("sum(sum(w * r by segment, region) by region)", "p", "", []),
        (BRINSON, "p - q", WHOLE, ["sum(w) == 1", "sum(v) == 1", "`wb` is not 0", "`wp` is not 0"]),
        ("sum(w * r / wp by segment) * wp", "p", "", ["`wp` is not 0"]),
        ("sum(w * e by segment)", "sum(sum(w by currency) * e)", "", []),
        ("sum(w * (r - q) by segment)", "p - q", WHOLE, ["sum(w) == 1"]),
        ("sum(w * (b + v) by segment)", "p", 'require "parts": w == 0 or r == b + v', ["r == b + v"]),
        ("sum(w * r where r > 0 by segment) + sum(min(r, 0) * w by segment)", "p", "", []),
        ('sum(w * r by size = if w > 5% then "large" else "small")', "p", "", []),
        ("sum(abs(w) * r by segment)", "p", 'require "long only": w >= 0', ["w >= 0"]),
        (ZEROS, "p", "", ["guards at 1e-12"]),
    ],
)
def test_a_true_method_is_proved_with_just_what_it_needs(tmp_path, total, portfolio, more, assumed):
    proof = own(tmp_path, total, portfolio, more)
    assert (proof.verdict, len(proof.assumptions)) == ("proved", len(assumed)), proof.assumptions
    assert all(words in assumption for words, assumption in zip(assumed, proof.assumptions, strict=True))


@pytest.mark.parametrize(
    ("total", "portfolio", "more"),
    [
        (BRINSON, "p - q", 'require "w": sum(w) == 1'),
        # Weights of 1.004 pass.
        ("sum(w * (r - q) by segment)", "p - q", 'require "w": sum(w) == 1 within 0.005'),
        ("sum(w * (r - q) by segment)", "p - q", 'warn "w": sum(w) == 1'),
        ("cp", "p - q", 'check "it adds up": sum(total) == p - q'),
        # A contribution with no net weight is lost.
        ("wp * (if wp == 0 then 0 else cp / wp)", "p", ""),
        ("if abs(wp) < 0.1 then 0 else cp", "p", ""),
        # `u` may have a segment that `t` lacks.
        ("sum(h by segment) * sum(w / wp by segment)", "sum(h)", ""),
        # One is charged for each segment, not once.
        ("cp - 1%", "p - 1%", ""),
        # What is required of the rows of `u` says nothing where it has none.
        ("cp * q", "p", 'require "q": h * 0 + q == 1'),
        ("sum(w * r * share by segment)", "p", "param share = 100%"),
        # There may be a third grade.
        ('sum(w * r where grade == "A" or grade == "B" by segment)', "p", ""),
        # Tolerances that ordinary data falls within.
        ("if abs(wp / 1e12) < 1e-12 then 0 else cp", "p", ""),
        ("sum(w * (r - q) by segment)", "p - q", 'require "w": sum(w) / 1e9 == 1e-9'),
    ],
)
def test_a_method_that_can_miss_is_disproved(tmp_path, total, portfolio, more):
    proof = own(tmp_path, total, portfolio, more)
    assert proof.verdict == "disproved"
    assert "total equals the return" in proof.counterexample.message


@pytest.mark.parametrize(
    ("total", "more", "why"),
    [
        ("cp", 'require "it adds up": sum(total) == p - q', "no proof"),
        ("cp", 'require "a": q == 0  require "b": q > 1', "no data can meet"),
        ("cp - cb + ln(exp(wp)) - wp", "", "no proof"),
        ("if wp == 0.123456 then 0 else cp - cb", "", "no proof"),
    ],
)
def test_neither_a_circle_nor_a_doubt_is_a_proof(tmp_path, total, more, why):
    proof = own(tmp_path, total, more=more)
    assert (proof.verdict, why in proof.remark) == ("checked on data only", True), proof


@pytest.mark.parametrize("unrelated", ["", 'check "another matter": p == p'])
def test_columns_that_do_not_compound_are_disproved_though_no_check_tests_it(tmp_path, monkeypatch, unrelated):
    monkeypatch.chdir(tmp_path)
    text = f"""{OWN}{unrelated}
    effect mix = (sum(w * b) - q) / (1 + q)
    effect picks = sum(w * (r - b) by segment) / (1 + q)
    effect total = (1 + p) / (1 + q) - 1
    method {{ portfolio = p  benchmark = q  linking = "compound" }}
    report both {{ column mix = mix  column picks = picks  subtotal total = total }}
    """
    findings = ksrules.check(write(tmp_path / "own.ksr", text))
    example = findings.method.counterexample
    assert (findings.ok, "error:" in str(example)) == (False, False)
    data = {name: write(tmp_path / f"{name}.csv", rows) for name, rows in example.tables.items()}
    row = ksrules.run("own.ksr", data).to_polars().row(0, named=True)
    compounded = (1 + row["mix"]) * (1 + row["picks"]) - 1
    assert abs(compounded - row["total"]) > 1e-9
    assert f"{compounded:.10g} against {row['total']:.10g}" in example.message


@pytest.mark.slow
def test_a_geometric_effect_that_does_not_compound_is_disproved(tmp_path):
    text = (REPOSITORY / "plugins/ksrules_brinson/geometric.ksr").read_text("utf-8")
    wrong = replaced(text, "/ (1 + semi_notional)", "/ (1 + benchmark_total)")
    assert "compound to the total" in prove_method(compiled(tmp_path / "g.ksr", wrong)).counterexample.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "old", "new"),
    [
        ("ksrules_brinson/ankrim_hensel.ksr", 'check hedges_cancel(portfolio_hedges, "portfolio")', ""),
        ("ksrules_karnosky_singer/process.ksr", "stage > 0 and stage < last", "stage > 0 and stage < last - 1"),
        ("ksrules_multi_level/multi_level.ksr", "parent(k) * (cb - wb * parent(rb))", "parent(k) * cb"),
        ("ksrules_factors/factor.ksr", "from_factor + specific", "from_factor"),
    ],
)
def test_a_shipped_method_with_a_fault_is_disproved(tmp_path, path, old, new):
    text = replaced((REPOSITORY / "plugins" / path).read_text("utf-8"), old, new)
    assert prove_method(compiled(tmp_path / "faulty.ksr", text)).verdict == "disproved"


def test_a_total_that_hides_the_method_s_is_not_covered_by_its_proof(tmp_path):
    proof = prove_method(compiled(tmp_path / "a.ksr", "use brinson_hood_beebower\neffect total = allocation"))
    assert proof.verdict == "checked on data only"
    assert "defines another" in proof.remark


def test_a_dated_table_gets_rows_in_the_search(tmp_path):
    assert own(tmp_path, "cp", "p - sum(fee)", "table fees dated day { day: date  fee: ratio }").verdict == "disproved"


def test_the_statement_leads_with_the_verdict():
    established = command("doc", "brinson_hood_beebower").out.partition("## What is established\n\n")[2]
    assert established.startswith("- Method, **proved**: `sum(total) = portfolio - benchmark`")


def test_rules_with_no_return_have_no_verdict():
    assert ksrules.check("ks_opportunities").method is None
