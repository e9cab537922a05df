"""Whatever is in a rule file, the answer is a diagnostic or a result, and never a traceback."""

import random
import re
from contextlib import suppress

import pytest
from test_meaning import BASE, ITEMS, PRICES

import ksrules
from ksrules import _limits
from ksrules._errors import Log
from ksrules._registry import registry
from ksrules._resolve.compiler import load_rules

SHIPPED = [registry().methodologies[name].path.read_text("utf-8") for name in registry().methodologies]
TOKEN = re.compile(r'"[^"\n]*"|\w+|\s+|.')
NOISE = ['"', '"""', "(", ")", "{", "}", "[", "]", "=", ",", ".", "\0", "é", "1e999", "%", "\n", "if", "by", "as"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.sampled(1)
def test_damaged_files_get_diagnostics(rule_file, seed):
    chance, refused = random.Random(seed), 0
    for _ in range(100):
        tokens = TOKEN.findall(re.sub(r"#.*", "", chance.choice(SHIPPED)))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(tokens))
            tokens[at] = chance.choice(["", chance.choice(NOISE), chance.choice(tokens), chance.choice(tokens)])
        try:
            load_rules(rule_file("".join(tokens)), Log())
        except ksrules.RuleError as error:
            refused += 1
            assert error.problems
            assert all(problem.place.startswith("own.ksr") for problem in error.problems), str(error)
    assert refused > 50


def formula(chance, depth, kind="number"):
    leaves = {
        "number": ["amount", "bonus", "price", "fee", "0", "2", "p", "count(items)", "period_days()"],
        "text": ["kind", "shop", "key.segment", '"x"', 'item(["x", "y"], amount)'],
        "truth": ["given(bonus)", "given(prices)"],
    }
    forms = {
        "number": [
            *(f"(N {op} N)" for op in "+-*/"),
            *(f"{f}(N{rest})" for f in ("sum", "count", "lowest") for rest in ("", " by shop", " where B by segment")),
            *["-N", "(if B then N else N)", "or_else(N, N)", "min(N, N)", "ln(N)", "rank(N)", "previous(N)"],
            *["sum(N by made = T)", "pair(N, N)", 'index(["x", "q"] by shop)', 'fail("no {amount}")'],
        ],
        "text": ["(if B then T else T)", "lowest(T where B)", "or_else(T, T)"],
        "truth": ["(N > N)", "(T == T)", '(T in ["x"])', "(B and B)", "(B or B)", "(not B)", "present(N)"],
    }
    if not depth or chance.random() < 0.2:
        return chance.choice(leaves[kind])
    kinds = {"N": "number", "T": "text", "B": "truth"}
    return re.sub(r"\b[NTB]\b", lambda slot: formula(chance, depth - 1, kinds[slot[0]]), chance.choice(forms[kind]))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.sampled(1)
def test_random_formulas_give_figures_or_diagnostics(rule_file, seed):
    chance, computed = random.Random(seed), 0
    for _ in range(60):
        kind = chance.choice(["warn", "require", "check"])
        check = f'{kind} "so": {formula(chance, 2, "truth")}' if chance.random() < 0.3 else ""
        rules = rule_file(f"{BASE}\nparam p = 0\neffect e = {formula(chance, 3)} + sum(amount by segment)\n{check}")
        data = {"items": ITEMS} | ({"prices": PRICES} if chance.random() < 0.8 else {})
        with suppress(ksrules.RuleError, ksrules.DataError, ksrules.UsageError, ksrules.CheckError):
            total = ksrules.run(rules, data).to_polars()["e"][0]
            assert ksrules.explain(rules, data, value="e").value == pytest.approx(total)
            computed += 1
    assert computed > 5


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("#" * (_limits.RULE_FILE_BYTES + 1), "over the limit of 1,000,000 bytes"),
        ("let a = " + "(" * 5000 + "1" + ")" * 5000, "nested more deeply than the limit"),
        ("let a = " + "-" * 5000 + "b", "nested more deeply than the limit"),
    ],
    ids=["size", "brackets", "signs"],
)
def test_limits(rule_file, text, told):
    with pytest.raises(ksrules.RuleError, match=told):
        load_rules(rule_file(text), Log())


def test_nesting_just_within_the_limit_runs(rule_file):
    nested = "amount"
    for _ in range(_limits.FORMULA_DEPTH - 10):
        nested = f"if amount < 0 then 0 else {nested}"
    assert ksrules.run(rule_file(f"{BASE}\neffect e = {nested}"), {"items": ITEMS}).to_polars()["e"][0] == 7


def test_limit_on_use_depth(rule_file):
    for level in range(_limits.USE_DEPTH + 2):
        rule_file(f'use "f{level + 1}.ksr"', f"f{level}.ksr")
    with pytest.raises(ksrules.RuleError, match="deeper than the limit"):
        load_rules("f0.ksr", Log())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_rule_files_as_windows_saves_them(tmp_path, encoding):
    path = tmp_path / "own.ksr"
    path.write_bytes('use brinson_fachler\r\n## Doc\r\neffect a "Sélection" = selection\r\n'.encode(encoding))
    rule = load_rules(path, Log()).root.own["a"]
    assert (rule.label, rule.doc, rule.span.line) == ("Sélection", "Doc", 3)
