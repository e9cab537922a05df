"""Make blocks, report defaults and after-linking formulas, in `diff` and `doc`."""

import pytest
from auditing import command, replaced, write

RULES = """\
use brinson_fachler

table statement key id { opening: number  closing: number  index_weight: ratio  index_return: ratio }
table flows? dated day { day: date  settled: date  amount: number }
require "a value is below zero": opening >= 0

let capital = sum(opening) + sum(amount)
## Weights from opening values.
make holdings from statement {
  portfolio_weight = opening / capital
  portfolio_return = closing / opening - 1 where opening != 0
  benchmark_weight = index_weight
  benchmark_return = index_return
  warn "there is no capital": capital > 0
}

report r {
  default top = 5
  column all_of_it = total
  after doubled = 2 * all_of_it
}
"""


def diff(tmp_path, new):
    return command("diff", write(tmp_path / "old.ksr", RULES), write(tmp_path / "new.ksr", new))


def test_a_renamed_step_is_no_change(tmp_path):
    assert (
        diff(
            tmp_path,
            RULES.replace("= opening / capital", "= opening / base").replace(
                "let capital", "let base = capital\nlet capital"
            ),
        ).status
        == 0
    )


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("opening / capital", "closing / capital", "changed make holdings.portfolio_weight"),
        ("closing / opening - 1", "(closing - opening) / opening", "rounded otherwise"),
        (" where opening != 0", "", "changed make holdings.portfolio_return"),
        ("from statement", "from statement where opening > 0", "changed make holdings "),
        (" + sum(amount)", " - sum(amount)", "changed let capital"),
        ("opening >= 0", "opening > 0", 'changed require "a value is below zero"'),
        ("capital > 0", "capital > 1", 'changed warn "there is no capital"'),
        ("dated day", "dated settled", "changed table flows"),
        ("closing: number", "closing: number = 0", "changed input statement.closing"),
        ("top = 5", "top = 6", "default top = 6"),
        ("2 * all_of_it", "3 * all_of_it", "changed column r.doubled"),
    ],
)
def test_a_change_is_named(tmp_path, old, new, said):
    ran = diff(tmp_path, replaced(RULES, old, new))
    assert (ran.status, said in ran.out) == (1, True), ran


def test_the_statement_shows_them(tmp_path):
    ran = command("doc", write(tmp_path / "rules.ksr", RULES))
    assert ran.err == ""
    for text in (
        "Weights from opening values.",
        "make holdings from statement {",
        "  portfolio_return = closing / opening - 1 where opening != 0",
        "capital = sum(opening) + sum(amount)",
        "### `flows` (optional)",
        "in the period that contains its `day`",
        "a value is below zero",
        "there is no capital",
        "`default top = 5`",
        "| after linking | `2 * all_of_it`",
    ):
        assert text in ran.out
