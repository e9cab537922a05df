import re
import threading
from contextlib import suppress
from fractions import Fraction
from itertools import product

import pytest
from auditing import CASES, REPOSITORY, command, compiled, write
from hypothesis import given, settings
from hypothesis import strategies as st

import ksrules
from ksrules._audit.algebra import atoms
from ksrules._audit.prove.proof import prove
from ksrules._audit.prove.witness import report_witnesses
from ksrules._errors import CheckError, Log
from ksrules._registry import registry
from ksrules._resolve.compiler import load_rules

TABLES = """
table t { x: ratio  y: ratio  z: ratio }
table u { v: ratio }
let a = sum(x by segment)
let b = sum(y by segment)
let c = sum(v by segment)
"""
UNDECIDED = "checked on data only"


def proof_of(tmp_path, text):
    program = compiled(tmp_path / "rules.ksr", text)
    return prove(program, program.reports["r"])


def split(whole, *parts, before=TABLES):
    effects = "".join(f"effect p{at} = {part}\n" for at, part in enumerate(parts))
    columns = " ".join(f"column c{at} = p{at}" for at in range(len(parts)))
    return f"{before}\neffect whole = {whole}\n{effects}report r {{ {columns} explains whole }}"


def brinson(*columns, before=""):
    listed = "\n".join(f"column c{at} = {formula}" for at, formula in enumerate(columns))
    return f"use brinson_fachler\n{before}\nreport r {{\n{listed}\nexplains total\n}}"


@pytest.mark.slow
@pytest.mark.parametrize("name", list(registry().methodologies))
def test_every_shipped_file_passes_and_its_claims_are_proved(name):
    ran = command("check", name)
    program = load_rules(name, Log())
    assert (ran.status, ran.err) == (0, "")
    assert ran.out.count(": proved:") == sum(report.explains is not None for report in program.reports.values())
    assert ("method: proved" in ran.out) == bool(program.method and program.method.total)
    assert "\nmethod " not in program.root.source.text or "passed" in ran.out


@pytest.mark.skipif(not CASES.is_dir(), reason="the shared cases are not here")
@pytest.mark.parametrize(
    ("name", "status", "said"),
    [
        ("desk", 0, ""),
        ("desk_gap", 1, "`cross_product` is left out"),
        ("desk_twice", 1, "`local_rate` is counted twice"),
    ],
)
def test_the_desk_reports(name, status, said):
    ran = command("check", CASES / f"{name}.ksr")
    assert ran.status == status
    assert said in ran.err


def mutants():
    for path in sorted((REPOSITORY / "rulesets").glob("*.ksr")):
        text = path.read_text(encoding="utf-8")
        for column in re.finditer(r"(?m)^\s*(?:column|remainder) .*= (.+)$", text):
            terms = column[1].split(" + ")
            for at, term in enumerate(terms):
                edits = {"is left out": [], "is counted twice": [term, term], "has the wrong sign": [f"-{term}"]}
                for fault, instead in edits.items():
                    formula = " + ".join([*terms[:at], *instead, *terms[at + 1 :]]) or "0"
                    mutant = text[: column.start(1)] + formula + text[column.end(1) :]
                    yield pytest.param(mutant, f"`{term}` {fault}", id=f"{path.stem}: {term} {fault}")


@pytest.mark.parametrize(("mutant", "said"), list(mutants()))
@pytest.mark.sampled(5)
def test_every_mutant_of_a_presentation_is_rejected_by_name(tmp_path, mutant, said):
    ran = command("check", write(tmp_path / "mutant.ksr", mutant))
    assert ran.status == 1
    assert said in ran.err


def test_every_presentation_has_mutants():
    stems = {mutant.id.partition(":")[0] for mutant in mutants()}
    assert stems == {path.stem for path in (REPOSITORY / "rulesets").glob("*.ksr")}
    assert len(stems) >= 7


@pytest.mark.parametrize(
    "parts",
    [
        ("(a + b) * (a - b)", "a * a", "-b * b"),
        ("a", "a * a / (a + b)", "a * b / (a + b)"),
        ("0.3 * a", "0.1 * a", "0.2 * a"),
        ("a", "if b > 0 then a else 0", "if b <= 0 then a else 0"),
        ("sum(x + 2 * y by segment)", "a", "b * 2"),
        ("sum(x / sum(y) by segment)", "a / sum(y)"),
        ("sum(x * b by segment)", "a * b"),
        ("a", "sum(x where y > 0 by segment)", "sum(x where not y > 0 by segment)"),
        ("a", 'sum(x where region == "EM" by segment)', 'sum(x where region != "EM" by segment)'),
        ("a + c", "a", "c"),
        ("ln(a + b) * a", "a * ln(b + a)"),
        ("a", "max(a, 0)", "min(a, 0)"),
        ("sum(x)", "sum(a)"),
        ("abs(a)", "if a < 0 then -a else a"),
        ("a", "if b > 1 then a else 0", "if b > 0 and b <= 1 then a else 0", "if b <= 0 then a else 0"),
    ],
)
def test_identities_are_proved(tmp_path, parts):
    assert proof_of(tmp_path, split(*parts)).verdict == "proved"


@pytest.mark.parametrize(
    "parts",
    [
        ("a * b", "sum(x * y by segment)"),
        ("abs(a + b - 1)", "abs(a)", "abs(b - 1)"),
        ("a", "if b > 0 then a else 0", "if b > 5 then a else 0"),
        ("a", "sum(x where y > 0 by segment)"),
        ("ln(a + b)", "ln(a)", "ln(b)"),
        ("a", "0.333333 * a", "0.666666 * a"),
        ("sum(x)", "sum(x) + 0 * a"),
    ],
)
def test_falsehoods_are_disproved(tmp_path, parts):
    assert proof_of(tmp_path, split(*parts)).verdict == "disproved"


@pytest.mark.parametrize(
    "parts",
    [
        # `a + 1` is 0 in a segment that only the table `u` has.
        ("a + c + 1", "a + 1", "c"),
        ("sum(a + c + 1)", "sum(a + 1)", "sum(c)"),
        # One is missing where y is 0, and so takes the fallback.
        ("or_else(x, 1)", "or_else(x * y / y, 1)"),
        ("a", "a + b / (b - b) - b / (b - b) + 1"),
        # A sum is 0 in a segment where it has no rows.
        ("c", "c * sum(x / a by segment)"),
        ("a", "if b > 0 then a * b / (if b > 0 then b else 0) else 0"),
    ],
)
def test_what_fails_only_on_odd_data_is_not_proved(tmp_path, parts):
    assert proof_of(tmp_path, split(*parts)).verdict != "proved"


@pytest.mark.parametrize(
    "text",
    [
        split("z", "x", "y", before=TABLES + 'require "z is x + y": z == x + y'),
        split("a", "a / sum(x)", before=TABLES + 'require "x adds up to 1": sum(x) == 1'),
    ],
)
def test_a_truth_that_algebra_misses_is_not_called_wrong(tmp_path, text):
    ran = command("check", write(tmp_path / "rules.ksr", text))
    assert ran.status == 0
    assert UNDECIDED in ran.out
    assert "proved" not in ran.out


@pytest.mark.parametrize(
    "required",
    [
        "x > -1000",
        "sum(x) == 1 and sum(v) == 1",
        "z == x + y",
        "a == 2 * b",
        "sum(x) == 1 or sum(x) > 1000000",
    ],
)
def test_a_real_run_on_a_witness_meets_what_is_required_and_misses_the_whole(tmp_path, required):
    text = split("a + b", "a", before=TABLES + f'require "as agreed": {required}')
    program = compiled(tmp_path / "rules.ksr", text)
    report = program.reports["r"]
    found = report_witnesses(program, report, report.explains, {report.explains.grain})
    witness = next(each for each in found if each.admissible)
    with pytest.raises(CheckError, match="whole"):
        ksrules.run(tmp_path / "rules.ksr", witness.tables)


def test_a_proof_goes_through_the_cases_of_a_methodology(tmp_path):
    text = brinson("allocation", "picks", before="effect picks = wp * (rp - rb) + weightless")
    assert proof_of(tmp_path, text).verdict == "proved"


def test_a_parameter_stands_for_every_value(tmp_path):
    share = "param share = 100%"
    shared = brinson("allocation + share * interaction", "selection + (1 - share) * interaction", before=share)
    assert str(proof_of(tmp_path, shared)) == "proved: c0 + c1 = total"
    by_default = proof_of(tmp_path, brinson("allocation + share * interaction", "selection", before=share))
    assert by_default.verdict == "disproved"
    assert "`interaction` is counted `share` times" in by_default.problems[0].message
    assert by_default.remark.startswith("for instance with share = ")


def test_a_proof_that_needs_a_fixed_value_says_so(tmp_path):
    write(tmp_path / "house.ksr", "param share = 50%\nparam other = 10%")
    before = 'use "house.ksr"\nset share = 100%\nset other = 20%'
    text = brinson("(1 - other) * allocation + share * interaction", "selection + other * allocation", before=before)
    assert str(proof_of(tmp_path, text)) == "proved: c0 + c1 = total (with share = 1, as `set` fixes it)"


def test_a_wrong_share_is_stated_at_its_place(tmp_path):
    (problem,) = proof_of(tmp_path, brinson("allocation", "selection + interaction / 4")).problems
    assert problem.message.endswith("`interaction` is counted 0.25 times, not 1")
    assert problem.place.endswith("rules.ksr:5:25")


def test_a_total_beside_its_parts_is_pointed_to_subtotal(tmp_path):
    (problem,) = proof_of(tmp_path, brinson("allocation", "selection + interaction", "total")).problems
    assert "subtotal c2" in problem.hint


HARD = {
    "expansion": ("(a + b + c + 1)", "(a + b + 2 * c + 1)", "{0} * {0}"),
    "huge numbers": ("(3 + 0 * a)", "(5 + 0 * a)", "{0} * {0}"),
    "huge powers": ("(a / (a + b))", "(1 - b / (a + b))", "{0} * {0}"),
    "cases": ("(a * (b + c) / (b + c))", "a", "(if {0} > 1 then {0} + a / {0} else b / ({0} + 1))"),
}


@pytest.mark.parametrize("kind", HARD)
def test_a_hard_formula_ends_without_a_false_verdict_on_any_thread(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(atoms, "STEPS", 50_000)
    left, right, step = HARD[kind]
    chains = "".join(
        f"let {name}0 = {start}\n" + "".join(f"let {name}{n + 1} = {step.format(f'{name}{n}')}\n" for n in range(60))
        for name, start in (("l", left), ("r", right))
    )
    found = []
    text = split("l60", "r60", before=TABLES + chains)
    worker = threading.Thread(target=lambda: found.append(proof_of(tmp_path, text)), daemon=True)
    worker.start()
    worker.join(120)
    # The two expansions do differ, and data shows it where the algebra gives up.
    assert [proof.verdict for proof in found] == ["disproved" if kind == "expansion" else UNDECIDED]


@pytest.mark.parametrize(
    ("kind", "last", "verdict"), [("effect", 2001, "proved"), ("let", 2001, "proved"), ("effect", 2000, "disproved")]
)
@pytest.mark.sampled(1)
def test_a_chain_of_two_thousand_rules(tmp_path, kind, last, verdict):
    chain = f"{kind} e0 = a\n" + "".join(f"{kind} e{n + 1} = e{n} + e0\n" for n in range(2000))
    assert proof_of(tmp_path, split("e2000", f"{last} * e0", before=TABLES + chain)).verdict == verdict


def test_unused_rules_and_parameters_are_warned_of(tmp_path):
    before = """
    param idle = 1  param busy = 1
    let spare = wp  let only_for_spare = 2  let spare_too = only_for_spare
    export let shared = wb  effect unreported = busy * selection
    let quoted = sum(wp)  warn "there is {quoted}": wp >= 0
    let whole = total  effect again = sum(whole)
    """
    ran = command("check", write(tmp_path / "rules.ksr", brinson("total", before=before)))
    assert ran.status == 0
    assert re.findall(r"`(\w+)` is not used", ran.err) == ["idle", "spare", "only_for_spare", "spare_too"]


def test_a_file_that_does_not_compile_does_not_stop_the_others(tmp_path):
    broken, wrong = write(tmp_path / "a.ksr", "effect x = nothing"), write(tmp_path / "b.ksr", brinson("allocation"))
    ran = command("check", broken, wrong, "ks_currency")
    assert ran.status == 2
    assert "unknown name `nothing`" in ran.err
    assert "`selection` is left out" in ran.err
    assert "ks_currency.ksr: ok" in ran.out


def both(ksr, python=None):
    """Builds a formula twice over: in the rule language, and in Python."""
    return lambda *parts: (ksr.format(*(p[0] for p in parts)), (python or ksr).format(*(p[1] for p in parts)))


def combined(inner):
    arithmetic = [st.builds(both(f"({{}} {sign} {{}})"), inner, inner) for sign in "+-*/"]
    ksr, python = "(if {0} TEST 0 then {1} else {2})", "({1} if {0} TEST 0 else {2})"
    choices = [both(ksr.replace("TEST", test), python.replace("TEST", test)) for test in (">", "==", "<=")]
    return st.one_of(*arithmetic, *(st.builds(choice, inner, inner, inner) for choice in choices))


FORMULAS = st.recursive(st.sampled_from([("a", "a"), ("b", "b"), ("c", "c"), ("2", "two")]), combined, max_leaves=6)
REWRITES = {
    "equal": both("{0} * ({1} + 1) - {1} * {0}"),
    "equal by cases": both("if {1} == 0 then {0} + {1} else {0}", "{0} + {1} if {1} == 0 else {0}"),
    "nearly equal": both("if {1} == 0 then {0} + 1 else {0}", "{0} + 1 if {1} == 0 else {0}"),
    "unrelated": both("{1}"),
}


@settings(max_examples=200, deadline=None, derandomize=True)
@given(FORMULAS, FORMULAS, st.sampled_from(list(REWRITES)))
def test_verdicts_agree_with_exact_arithmetic(tmp_path_factory, first, second, rewrite):
    other = REWRITES[rewrite](first, second)
    text = split(f"0 * a + {first[0]}", f"0 * a + ({other[0]})", before="table t { a: ratio  b: ratio  c: ratio }")
    verdict = proof_of(tmp_path_factory.getbasetemp(), text).verdict
    gaps = set()
    for values in product(map(Fraction, (-1, 0, 3)), repeat=3):
        with suppress(ZeroDivisionError):
            gaps.add(eval(f"{first[1]} - ({other[1]})", dict(zip("abc", values, strict=True), two=Fraction(2))))
    assert verdict != "proved" or gaps <= {0}
    assert verdict != "disproved" or not rewrite.startswith("equal")


@pytest.mark.parametrize(
    ("row", "is_right"),
    [("x * b", True), ("x * y", False), ("x * b + y - y", True), ("(if x > 0 then x else 0) * b", False)],
)
def test_effects_on_rows_are_added_up_to_meet_coarser_ones(tmp_path, row, is_right):
    proof = proof_of(tmp_path, split("a * b", row))
    assert (proof.verdict == "proved", proof.remark == "for each segment") == (is_right, is_right)


def test_a_whole_on_rows_is_added_up_to_meet_its_coarser_parts(tmp_path):
    assert str(proof_of(tmp_path, split("x", "a"))) == "proved: c0 = whole (for each segment)"


def test_a_guard_on_a_value_that_is_scaled_down_is_no_proof_in_sum(tmp_path):
    assert proof_of(tmp_path, split("a", "if abs(x / 1e12) < 1e-12 then 0 else x")).verdict == "disproved"
