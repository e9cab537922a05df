"""`define` and `internal let`. Every expected figure is worked by hand from ITEMS."""

import polars as pl
import pytest
from typer.testing import CliRunner

import ksrules
from ksrules._cli import app
from ksrules._errors import Log
from ksrules._resolve.compiler import load_rules

TABLE = "table items { amount: ratio  bonus?: ratio = 0 }\n"
ITEMS = pl.DataFrame(
    {"segment": ["a", "a", "b"], "shop": ["x", "y", "x"], "amount": [1.0, 2.0, 5.0], "bonus": [None, 8.0, None]}
)
SHARES = """
## A value as a share of its sum.
define share(x) = x / sum(x)
define half(x) = x / 2
effect big = half(share(amount))
effect rest = share(amount) - big
effect whole = share(amount)
report parts { column big = big  column rest = half(2 * rest)  explains whole }
"""
CAPPED = """
define capped(column, what, most) {
  require "the {what} add up to {stated}, over {most}": stated <= most hint "lower the {what}"
  let stated = sum(column)
  check filled(column, what)
}
define filled(column, what) { warn "some {what} are empty": given(column) }
effect e = amount
"""


@pytest.fixture
def write(tmp_path):
    def file(text, name="own"):
        (tmp_path / f"{name}.ksr").write_text(text, encoding="utf-8")
        return str(tmp_path / f"{name}.ksr")

    return file


def figures(rules, items=ITEMS):
    return ksrules.run(rules, items).to_polars()["e"].to_list()


def command(*words):
    result = CliRunner().invoke(app, list(words))
    return result.exit_code, result.output


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("define share(x) = x / sum(x)  effect e = share(amount)", [1, 3 / 8, 5 / 8]),
        ("effect e = twice(amount + 1)  define twice(amount) = amount * 2", [22, 10, 12]),
        ("define f(x) = g(x) + g(bonus)  define g(x) = x * k  let k = 2  effect e = f(amount)", [32, 22, 10]),
        ("define share(x, k) = x / sum(x by k)  effect e = share(amount, key.shop)", [2, 7 / 6, 5 / 6]),
        ('define at(name) = if shop == name then amount else 0  effect e = at("x") - at("y")', [4, -1, 5]),
        ("define filled(x) = if given(x) then 1 else 0  effect e = filled(bonus)", [1, 1, 0]),
        ("define n(items) = count(items where items > 1)  effect e = amount * n(amount)", [16, 6, 10]),
        ("define abs(x) = -x  define sqrt() = 3  effect e = abs(amount) * sqrt()", [-24, -9, -15]),
        ("define f(x) = x  effect e = amount * (f(1.0000000000002) - f(1)) * 5e12", [8, 3, 5]),
    ],
)
def test_a_function_computes_its_body(text, expected, write):
    assert figures(write(TABLE + text)) == pytest.approx(expected, rel=1e-3 if "5e12" in text else 1e-12)


def test_arguments_belong_to_the_caller_and_the_body_to_its_own_file(write):
    write("let k = 10  define scaled(x) = x * k", "lib")
    rules = write(
        f'use "lib.ksr"  use "lib.ksr" as lib {TABLE} let k = 2  effect e = scaled(k) * amount + lib.scaled(amount)'
    )
    assert figures(rules) == [240, 90, 150]


@pytest.mark.parametrize(("formula", "hint"), [("f(1)", "defined in .*lib.ksr"), ("k", "internal let")])
def test_definitions_and_internal_names_are_not_passed_on(formula, hint, write):
    write("internal let k = 3  define f(x) = 3 * x", "lib")
    assert figures(write(f'use "lib.ksr" {TABLE} effect e = amount * {formula}', "middle")) == [24, 9, 15]
    with pytest.raises(ksrules.RuleError, match=hint):
        load_rules(write(f'use "middle.ksr"  let y = {formula}'), Log())


def test_an_internal_name_does_not_hide_a_column_further_on(write):
    write("internal let amount = 100", "lib")
    write('use "lib.ksr" as lib  use "lib.ksr"  export let k = lib.amount / amount', "middle")
    assert figures(write(f'use "middle.ksr" {TABLE} effect e = amount * k')) == [8, 3, 5]


def test_a_set_of_checks_is_applied_to_each_call(write):
    rules = (
        TABLE + CAPPED + 'check capped(amount, "amounts", 8)  check capped(bonus, "bonuses", {})'.replace("{}", "MOST")
    )
    with pytest.warns(ksrules.KsrulesWarning, match="some bonuses are empty") as warned:
        assert figures(write(rules.replace("MOST", "8"))) == [8, 3, 5]
    assert "amounts" not in " ".join(str(each.message) for each in warned)
    with pytest.raises(ksrules.DataError, match=r"the bonuses add up to 8, over 7(.|\n)*lower the bonuses"):
        figures(write(rules.replace("MOST", "7")))


@pytest.mark.parametrize("word", ["define", "internal"])
def test_the_keywords_are_still_names(word, write):
    text = (
        """
    unit W by W
    table W { amount: ratio = 0  W: ratio = 0  other?: ratio or amount }
    param k = 1
    let W = W.W * k
    effect e = sum(W by W = key.shop) report W { by W column W2 = e  column e = e }
    """.replace("by W column", "column")
        .replace("by W = key.shop", "by segment")
        .replace("W", word)
    )
    assert figures(write(text), ITEMS.with_columns(pl.col("amount").alias(word))) == [8, 3, 5]
    text = (
        f'{TABLE} effect {word} = sum(amount where {word}s == "x" by {word}) report r {{ by {word} column e = {word} }}'
    )
    assert figures(write(text.replace(f"{word}s", "shop")), ITEMS.rename({"segment": word})) == [6, 1, 5]


@pytest.mark.parametrize(
    ("body", "limit"), [("f{n}(x) + f{n}(x + 1)", "characters"), ("f{n}(x * x)", "characters"), ("f{n}(x)", "deeply")]
)
def test_every_compile_ends(body, limit, write, monkeypatch):
    monkeypatch.setattr("ksrules._limits.EXPANDED_SIZE", 20_000)
    levels = 400 if limit == "deeply" else 18
    chain = "\n".join(f"define f{n + 1}(x) = {body.format(n=n)}" for n in range(levels))
    with pytest.raises(ksrules.RuleError, match=limit) as error:
        load_rules(write(f"{TABLE} define f0(x) = x\n{chain}\neffect e = f{levels}(amount)"), Log())
    assert len(error.value.problems) == 1


def test_the_audit_tools_see_through_calls(write, tmp_path):
    rules, data = write(TABLE + SHARES), tmp_path / "items.csv"
    ITEMS.write_csv(data)
    assert "half(share(amount))" in command("show", rules)[1]
    code, said = command("check", rules)
    assert (code, "proved" in said, "not used" in said) == (0, True, False)
    assert "amount / sum(amount)" in command("explain", rules, str(data), "--value", "big", "--where", "segment=b")[1]
    for page in (tmp_path / "doc.md", tmp_path / "doc.html"):
        command("doc", rules, "-o", str(page))
        assert "define share(x) = x / sum(x)" in page.read_text("utf-8")
    assert command("diff", rules, write(TABLE + SHARES.replace("x / 2", "x * 50%"), "same"))[0] == 0
    assert command("diff", rules, write(TABLE + SHARES.replace("x / 2", "x / 3"), "other"))[0] == 1
    assert command("new", "rules", str(tmp_path / "desk.ksr"), "--use", rules)[0] == 0
    assert ksrules.run(tmp_path / "desk.ksr", ITEMS).to_polars()["rest"].to_list() == [0.5, 3 / 16, 5 / 16]
