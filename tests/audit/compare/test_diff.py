import re
import shutil

import pytest
from auditing import HOLDINGS, REPOSITORY, command, compiled, replaced, write

from ksrules._audit.algebra import atoms
from ksrules._audit.compare.diff import compare
from ksrules._registry import registry

RULES = """\
table t "Rows" { w: ratio = 0  r: ratio  b: ratio  id?: text = "none" }
table u? { h: ratio }
spread u over w by id
param share = 50%
let weight = sum(w by segment)
let earned = sum(if w == 0 then 0 else w * r by segment)
let due = sum(w * b by segment)
let gain = earned - due
effect first "First" = share * gain  terms share * earned - share * due
effect second = (1 - share) * gain
effect hedge = sum(h by segment)
effect total = first + second + hedge
method { portfolio = sum(earned) + sum(h)  benchmark = sum(due) }
require "weights add up": sum(w) == 1 within 0.01
report main "Main" {
  by segment
  column one = first
  column two = second + hedge
  ratio yield = earned / weight
  subtotal total = total
  explains total
}
report other { column all_of_it = total }
"""


def diff(tmp_path, old, new, *more):
    return command("diff", write(tmp_path / "old.ksr", old), write(tmp_path / "new.ksr", new), *more)


@pytest.mark.parametrize("name", list(registry().methodologies))
def test_a_shipped_file_equals_its_copy(tmp_path, name):
    copy = shutil.copy(registry().methodologies[name].path, tmp_path / "copy.ksr")
    assert command("diff", name, copy)[:2] == (0, "No change of meaning.\n")


def test_layout_comments_order_and_files_do_not_matter(tmp_path):
    lines = RULES.splitlines()
    write(tmp_path / "house" / "inputs.ksr", "\n".join(lines[:4]))
    moved = "\n\n# why\n".join(['use "house/inputs.ksr"', *lines[13:3:-1], *lines[14:]]).replace(" = ", "   =\n")
    assert diff(tmp_path, RULES, moved)[:2] == (0, "No change of meaning.\n")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("(1 - share) * gain", "gain - gain * share"),
        ("(1 - share) * gain", "(1 - share) * (earned - due)"),
        ("gain", "excess"),
        ("second + hedge\n  ratio", "total - first\n  ratio"),
        ("if w == 0 then 0 else w * r", "if w != 0 then r * w else 0"),
        ("terms share * earned - share * due", "terms -(due * share) + earned * share"),
        ("sum(w) == 1", "1 == sum(w)"),
        ("if w == 0 then 0 else w * r", "if not (0 != w) then 0 else w * r"),
        ("let gain", "let unused = 1\nlet gain"),
        ("let due = sum(w * b by segment)", "let row = b * w\nlet due = sum(row by segment)"),
    ],
)
def test_an_equal_rewrite_is_no_change(tmp_path, old, new):
    ran = diff(tmp_path, RULES, replaced(RULES, old, new))
    assert ran.status == 0, ran.out
    assert ran.out.startswith("Rewritten, with the same meaning")


@pytest.mark.parametrize("old", ['"First"', '"Main"', '"Rows"', '"weights add up"'])
def test_a_label_is_wording(tmp_path, old):
    ran = diff(tmp_path, RULES, replaced(RULES, old, '"Other words"'))
    assert ran.status == 0
    assert ran.out.startswith("Wording only")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("50%", "60%", "changed parameter share"),
        ("50%", "50% set share = 50%", "changed parameter share"),
        ("w * b by", "b by", "changed let due"),
        ("earned - due\n", "earned - due + 1e-12\n", "changed let gain"),
        ("if w == 0 then 0 else w * r", "w * r", "changed let earned"),
        ("(1 - share) * gain", "(1 - share) * gain * weight / weight", "can lack a value"),
        ("sum(h by segment)", "sum(h by segment, id)", "changed effect hedge"),
        ("sum(h by segment)", "sum(h where h > 0 by segment)", "changed effect hedge"),
        ("terms share * earned - share * due", "terms share * gain", "changed effect first"),
        ("terms share * earned - share * due", "terms share * due - share * earned", "changed effect first"),
        ("w: ratio = 0", "w: ratio", "changed input t.w"),
        ("r: ratio", "r: number", "changed input t.r"),
        ('= "none"', '= "other"', "changed input t.id"),
        ("h: ratio", "h: ratio  k: ratio", "added input u.k"),
        ("u?", "u", "changed table u"),
        ("over w by", "over abs(w) by", "changed table u"),
        ("within 0.01", "within 0.02", 'changed require "weights add up"'),
        ("require", "warn", 'removed require "weights add up"'),
        ("benchmark = sum(due)", 'benchmark = sum(due) linking = "sum"', "changed method"),
        ("  by segment", "  by id", "changed report main"),
        ("  explains total", "", "changed report main"),
        ("  by segment", '  by segment where segment != "Cash"', "changed report main"),
        ("subtotal total", "column total", "changed column main.total"),
        ("column one", "column uno", "removed column main.one"),
        ("earned / weight", "(earned * due) / (weight * due)", "changed column main.yield"),
        ("report main", "report early { column x = first }\nreport main", "default report: early"),
        ("let gain", "export let gain", "changed let gain"),
    ],
)
def test_a_change_of_meaning_is_named(tmp_path, old, new, said):
    ran = diff(tmp_path, RULES, replaced(RULES, old, new))
    assert ran.status == 1, ran
    assert said in ran.out


def edge(formula, declared="w: ratio  x?: ratio or y  y?: ratio"):
    return f"table t {{ {declared} }}\nlet part = w - 10%\neffect e = sum({formula} by segment)"


@pytest.mark.parametrize(
    ("old", "new", "row"),
    [
        (edge("if w - 10% >= 20% then 1 else 0"), edge("if w >= 30% then 1 else 0"), "0.3"),
        (edge("1 where part >= 20% and w > 0"), edge("1 where w >= 30% and w > 0"), "0.3"),
        (edge("if w * 3 == 0.3 then 1 else 0"), edge("if w == 0.1 then 1 else 0"), "0.1"),
        (edge("or_else(w / (part - 20%), 1)"), edge("or_else(w / (w - 30%), 1)"), "0.3"),
        (edge("or_else(sqrt(part - 20%), 1)"), edge("or_else(sqrt(w - 30%), 1)"), "0.3"),
        (edge("w / (part - 20%)"), edge("w / (w - 30%)"), "0.3"),
        (edge("w * y / y"), edge("w"), "1"),
        (edge("w + 1e20 - 1e20"), edge("w"), "1"),
        (edge("if w > 0.3 then 1 else 0"), edge("if w > 0.30000000000000004 then 1 else 0"), "0.30000000000000004"),
        (edge("if given(x) then w else 0"), edge("if given(x) then w else 0").replace("or y", "or y * 1"), "1"),
        (
            "param p = 0.3\n" + edge("if w > p then 1 else 0"),
            "param p = 0.3000000000001\n" + edge("if w > p then 1 else 0"),
            "0.3000000000001",
        ),
        (edge("w") + '\nrequire "r": w == 0.3', edge("w") + '\nrequire "r": not (w != 0.3)', "0.3000000000001"),
    ],
)
def test_what_a_run_can_tell_apart_is_a_change(tmp_path, old, new, row):
    assert diff(tmp_path, old, new).status == 1
    data = write(tmp_path / "t.csv", f"segment,w,y\nA,{row},0\n")
    before, after = (command("run", tmp_path / name, data, "--format", "csv") for name in ("old.ksr", "new.ksr"))
    assert before[:2] != after[:2]
    assert 0 in (before.status, after.status)


def test_a_whole_may_be_written_as_its_parts_if_they_need_no_more(tmp_path):
    def desk(formula):
        return f"use ks_decomposition\nreport r {{ column c = {formula} }}"

    assert diff(tmp_path, desk("total_hedge"), desk("native_hedge + proxy_hedge")).status == 0
    # The rolls read `value_rolled`, which may be empty.
    assert "can lack a value" in diff(tmp_path, desk("proxy_hedge"), desk("proxy_roll + proxy_fx_change")).out


def test_a_change_in_a_used_file_is_named_once_with_the_columns_that_it_reaches(tmp_path):
    for version, text in (("old", RULES), ("new", replaced(RULES, "sum(h by", "sum(-h by"))):
        write(tmp_path / version / "base.ksr", text)
        write(tmp_path / version / "top.ksr", 'use "base.ksr"')
    ran = command("diff", tmp_path / "old" / "top.ksr", tmp_path / "new" / "top.ksr")
    assert re.findall(r"changed (\w+ \w+)", ran.out) == ["effect hedge"]
    assert "reaches: main.two, main.total, other.all_of_it\n" in ran.out


def test_the_same_text_with_another_meaning_is_a_change(tmp_path):
    write(tmp_path / "a.ksr", "use brinson_fachler\neffect mine = selection")
    write(tmp_path / "b.ksr", "use brinson_fachler\neffect mine = allocation")
    text = 'use "a.ksr" as a\nuse "b.ksr" as b\nreport r { column c = a.mine }'
    ran = diff(tmp_path, text, text.replace("a.mine", "b.mine"))
    assert ran.status == 1
    assert "changed column r.c" in ran.out


def test_effects_that_compound_cannot_be_regrouped(tmp_path):
    text = """use geometric
    effect twice = 2 * (cp - wp * rb) / (1 + sum(wp * rb))
    report r { column c = 2 * selection }"""
    ran = diff(tmp_path, text, text.replace("2 * selection", "twice"))
    assert ran.status == 1
    assert "equal in each period" in ran.out


def test_what_cannot_be_decided_is_a_change(tmp_path, monkeypatch):
    monkeypatch.setattr(atoms, "STEPS", 20_000)
    chain = "".join(f"let {{0}}{n + 1} = {{0}}{n} * {{0}}{n}\n" for n in range(40))
    text = "table t {{ x: ratio y: ratio }}\nlet {0}0 = {1}\n" + chain + "effect e = {0}40"
    ran = diff(tmp_path, text.format("p", "x / (x + y)"), text.format("q", "1 - y / (x + y)"))
    assert ran.status == 1
    assert "too large to decide" in ran.out


@pytest.mark.slow
def test_a_change_at_the_foot_of_a_long_chain(tmp_path):
    text = "table t { x: ratio }\neffect e0 = x\n" + "".join(f"effect e{n + 1} = e{n} + e0\n" for n in range(2000))
    text += "report r { column c = e2000 }"
    changes = compare(compiled(tmp_path / "a.ksr", text), compiled(tmp_path / "b.ksr", text.replace("= x", "= 2 * x")))
    assert [(change.title, change.reaches) for change in changes] == [("effect e0", ("r.c",))]


def test_with_data_each_column_moves_in_basis_points(tmp_path):
    old = (REPOSITORY / "rulesets" / "brinson_top_down.ksr").read_text(encoding="utf-8")
    new = replaced(replaced(old, "selection + interaction", "selection"), "= allocation", "= allocation + interaction")
    ran = diff(tmp_path, old, new, write(tmp_path / "holdings.csv", HOLDINGS))
    lines = [line.split() for line in ran.out.splitlines()]
    assert ran.status == 1
    assert ["allocation", "60.00", "90.00", "+30.00", "+20.00", "segment", "=", "Equity"] in lines
    assert ["selection", "80.00", "50.00", "-30.00", "-20.00", "segment", "=", "Equity"] in lines
    assert ["total", "140.00", "140.00", "+0.00"] in lines


def test_an_option_without_data_is_refused():
    ran = command("diff", "brinson_fachler", "brinson_fachler", "--set", "weights=rescale")
    assert ran.status == 2
    assert "--set applies only to a run on data" in ran.err
