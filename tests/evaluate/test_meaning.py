"""What the language's constructs compute. Every expected figure is worked by hand from the tables below."""

import math

import polars as pl
import pytest

import ksrules

BASE = """
table items { amount: ratio  bonus?: ratio = 0  kind?: text = "plain" }
table prices? key shop { shop: text  price: ratio  fee?: ratio = 0 }
"""
ITEMS = pl.DataFrame(
    {"segment": ["a", "a", "b"], "shop": ["x", "y", "x"], "amount": [1.0, 2.0, 4.0], "bonus": [None, 8.0, None]}
)
PRICES = pl.DataFrame({"shop": ["x", "y", "z"], "price": [10.0, 100.0, 1000.0]})
TWO_SEGMENTS = pl.DataFrame(
    {
        "segment": ["Equity", "Bonds"],
        "portfolio_weight": [0.6, 0.4],
        "benchmark_weight": [0.5, 0.5],
        "portfolio_return": [0.10, 0.01],
        "benchmark_return": [0.08, 0.02],
    }
)


@pytest.fixture
def figures(rule_file):
    def compute(formula, items=ITEMS, prices=PRICES, **options):
        rules = rule_file(f"{BASE}\neffect e = {formula}")
        return ksrules.run(rules, {"items": items, "prices": prices}, **options).to_polars()["e"].to_list()

    return compute


@pytest.mark.parametrize(
    ("formula", "total", "a", "b"),
    [
        ("amount", 7, 3, 4),
        ("amount + bonus", 15, 11, 4),
        ("-amount * 50% + 100bp", -3.47, -1.48, -1.99),
        ("amount - 1 - 1", 1, -1, 2),
        ("amount / 2 / 2", 1.75, 0.75, 1),
        ("amount * price", 250, 210, 40),
        ("amount / sum(amount)", 1, 3 / 7, 4 / 7),
        ("amount / sum(amount by shop)", 2, 1.2, 0.8),
        ("amount * sum(amount * price by segment) / sum(amount / sum(amount))", 790, 630, 160),
        ("sum(amount by segment) + 1", 9, 4, 5),
        ("sum(amount where amount > 1 by segment)", 6, 2, 4),
        ('sum(amount where shop == "Y" by segment) + sum(bonus by segment) + 1', 12, 11, 1),
        ('if segment in ["b", "c"] then amount else 0', 4, 0, 4),
        ('if kind == "plain" and not amount == 2 or bonus > 9 then amount else 0', 5, 1, 4),
        ("if given(bonus) then 1 else amount", 6, 2, 4),
        ("or_else(amount / bonus, 5)", 10.25, 5.25, 5),
        ("if present(amount / bonus) then amount else 0", 2, 2, 0),
        ("count(items by segment)", 3, 2, 1),
        ("count(amount / bonus by segment)", 1, 1, 0),
        ("lowest(amount by segment) + highest(amount * price by segment)", 245, 201, 44),
        ("min(amount, 3) + max(amount, 2, bonus) + abs(-amount)", 27, 16, 11),
        ("rank(sum(amount by segment))", 3, 2, 1),
        ("sqrt(power(amount, 2)) + ln(exp(amount))", 14, 6, 8),
        ('sum(amount by segment) * size(["p", "q"])', 14, 6, 8),
    ],
)
def test_formula(figures, formula, total, a, b):
    assert figures(formula) == pytest.approx([total, a, b])


def test_a_key_made_from_each_row(figures):
    formula = 'sum(amount by size = if amount * price > 30 then "big" else "small")'
    assert figures(formula, by="size") == [7, 6, 1]


def test_sums_from_two_tables_line_up_with_absent_as_zero(figures):
    assert figures("sum(amount by shop) + sum(price by shop)", by="shop") == [1117, 15, 102, 1000]


def test_a_value_is_empty_below_its_grain(rule_file):
    rules = rule_file(f"{BASE}\neffect each = amount\neffect once = sum(amount)\neffect both = each + once")
    table = ksrules.run(rules, {"items": ITEMS}).to_polars()
    assert table.select("each", "once", "both").rows() == [(7, 7, 14), (3, None, None), (4, None, None)]


def test_the_previous_period_is_each_accounts_own(rule_file):
    items = pl.DataFrame({"account": list("AAB"), "period": [1, 2, 2], "segment": "a", "amount": [1.0, 2.0, 4.0]})
    rules = rule_file(f"{BASE}\neffect e = or_else(previous(sum(amount by segment)), -1)")
    table = ksrules.run(rules, {"items": items}, every="period").to_polars()
    assert table.filter(level=0)["e"].to_list() == [-1, 1, -1]


@pytest.mark.parametrize(
    ("formula", "told"),
    [
        ("amount / bonus", r"`e` divides by zero \(segment a\), at .* row 1"),
        ("1 / (sum(amount by segment) - 4)", r"`e` divides by zero \(segment b\)"),
        ("if 1 / bonus > 0 then amount else 0", "divides by zero"),
        ("min(amount / bonus, 1)", "divides by zero"),
        ("highest(amount / bonus by segment)", "divides by zero"),
        ("sum(amount where 1 / bonus > 0 by segment)", "divides by zero"),
        ("ln(amount - 2)", "`e` has no value for -1"),
        ("amount * 1e308 * 10", "too large"),
        ('if amount > 3 then fail("{amount} is too much", "lower it") else amount', "4 is too much"),
        ("amount * lowest(amount where amount > 9 by segment)", "has no rows for segment a"),
    ],
)
def test_a_missing_value_never_reaches_a_report(figures, formula, told):
    with pytest.raises(ksrules.DataError, match=told):
        figures(formula)


@pytest.mark.parametrize("column", ["price", "fee"])
def test_a_missing_key_is_named_even_where_the_column_has_a_default(figures, column):
    with pytest.raises(ksrules.DataError, match=r"`prices` has no row for shop y, which .* row 2 needs"):
        figures(f"amount * {column}", prices=PRICES.filter(pl.col("shop") != "y"))


def test_a_doubled_key_is_named(figures):
    with pytest.raises(ksrules.DataError, match="gives shop x twice: also in row 1"):
        figures("amount * price", prices=pl.concat([PRICES, PRICES.head(1)]))


def test_an_infinite_input_is_refused(figures):
    with pytest.raises(ksrules.DataError):
        figures("amount", items=ITEMS.with_columns(amount=math.inf))


def test_a_text_that_matches_nothing_is_pointed_out(figures):
    with pytest.warns(ksrules.KsrulesWarning, match="no row has shop `xx`"):
        assert figures('if shop == "xx" then amount else 0') == [0, 0, 0]


def test_a_failed_check_names_rule_period_key_and_gap(rule_file):
    rules = rule_file(f'{BASE}\neffect e = amount\ncheck "three each": sum(amount by segment) == 3')
    with pytest.raises(ksrules.CheckError) as raised:
        ksrules.run(rules, {"items": ITEMS.with_columns(period=7)})
    assert "`three each` failed (period 7, segment b): 4 against 3, a gap of 1" in str(raised.value)
    assert raised.value.problems[0].place == "own.ksr:6:7"


def totals(rules, **options):
    return ksrules.run(rules, TWO_SEGMENTS, **options).to_polars().row(0, named=True)


SPLIT = """
use brinson_fachler
param share = 50%
let split = share * interaction
report r { column top = allocation + split  column bottom = selection + interaction - split  explains total }
"""


@pytest.mark.parametrize(("share", "top"), [(None, 0.0075), ("25%", 0.00675), (1, 0.009), ("5bp", 0.0060015)])
def test_parameters(rule_file, share, top):
    assert totals(rule_file(SPLIT), set={"share": share} if share else {})["top"] == pytest.approx(top)


def test_set_fixes_a_used_parameter(rule_file):
    rule_file(SPLIT, "house/common.ksr")
    rules = rule_file('use "house/common.ksr"\nset share = 0')
    assert totals(rules)["top"] == pytest.approx(0.006)
    with pytest.raises(ksrules.UsageError, match="cannot change `share`"):
        totals(rules, set={"share": 1})


def test_hiding_a_name_leaves_the_used_file_alone(rule_file):
    rules = rule_file(
        "use brinson_fachler\nlet wp = 9\neffect selection = 2 * interaction\n"
        "report r { column mine = selection  subtotal theirs = total }"
    )
    row = totals(rules)
    assert (row["mine"], row["theirs"]) == pytest.approx((0.006, 0.014))


def test_two_methods_side_by_side(rule_file):
    rules = rule_file(
        "use brinson_fachler\nuse brinson_hood_beebower as bhb\n"
        "report r { column fachler = allocation  subtotal hood = bhb.allocation }"
    )
    equity = ksrules.run(rules, TWO_SEGMENTS).to_polars().filter(segment="Equity")
    assert equity.select("fachler", "hood").row(0) == pytest.approx((0.003, 0.008))


def test_weights_returns_and_ratios_over_periods(rule_file):
    rules = rule_file(
        "use brinson_fachler\nreport r { weight w = wp  return r = portfolio_return weighted by portfolio_weight"
        "  ratio tilt = wp / wb  contribution c = cp }"
    )
    second = TWO_SEGMENTS.with_columns(period=2, portfolio_weight=pl.Series([0.8, 0.2]))
    table = ksrules.run(rules, pl.concat([TWO_SEGMENTS.with_columns(period=1), second])).to_polars()
    assert table.filter(segment="Equity").select("w", "r", "tilt").row(0) == pytest.approx((0.7, 0.21, 1.4))
    assert table.select("r", "c").row(0) == pytest.approx((1.064 * 1.082 - 1,) * 2)


def test_a_filter_hides_rows_after_linking(rule_file):
    data = pl.concat([TWO_SEGMENTS.with_columns(period=n) for n in (1, 2)])
    rules = rule_file('use brinson_fachler\nreport r { where segment == "Equity"  column total = total }')
    # Both periods are alike, so Equity keeps its share of the excess: 1.5 of 1.4.
    expected = (1.064**2 - 1.05**2) * 1.5 / 1.4
    assert ksrules.run(rules, data).to_polars()["total"].to_list() == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    "step", ["let r{n} = r{m} + wp", "effect r{n} = r{m} + wp * 0", "let r{n} = sum(r{m} + wp by segment)"]
)
@pytest.mark.sampled(1)
def test_a_long_chain_of_rules(rule_file, step):
    chain = [step.format(n=n, m=n - 1) for n in range(1, 1200)]
    chain = [line.replace("+ wp * 0", "+ allocation") for line in chain]
    first = "effect r0 = allocation" if step.startswith("effect") else "let r0 = wp"
    rules = rule_file("\n".join(["use brinson_fachler", first, *chain, "report r { weight last = r1199 }"]))
    assert totals(rules)["last"] == pytest.approx(1200 * (0.006 if step.startswith("effect") else 1))


def test_a_formula_on_a_filtered_sum_has_a_value_where_no_row_matches(figures):
    only_a = 'sum(amount where shop == "y" by segment)'
    assert figures(f"10 - {only_a}") == [18, 8, 10]
    assert figures(f"amount * sum(10 - {only_a})") == [126, 54, 72]
    with pytest.raises(ksrules.DataError, match=r"divides by zero \(segment b\)"):
        figures(f"1 / {only_a}")


def test_a_periods_length_does_not_depend_on_where_the_run_starts(figures):
    items = pl.concat([ITEMS.with_columns(period=pl.lit(month)) for month in ("2024-01", "2024-02", "2024-03")])
    assert figures("sum(amount by segment) * period_days()", items, from_="2024-02", to="2024-02")[0] == 7 * 29
    with pytest.warns(ksrules.KsrulesWarning, match="does not see the periods before --from"):
        figures("amount * or_else(previous(sum(amount)), 0)", items, from_="2024-03")


TWO_PERIODS = pl.concat([TWO_SEGMENTS.with_columns(period=n) for n in (1, 2)])


def test_a_files_own_total_is_not_said_to_be_the_excess_return(rule_file):
    rules = rule_file(
        "use brinson_fachler\neffect total = allocation\nreport r { column a = allocation  explains total }"
    )
    assert "but own.ksr defines another total" in " ".join(str(ksrules.run(rules, TWO_SEGMENTS)).split())


def test_terms_that_break_what_a_report_explains_stop_the_run(rule_file):
    rules = rule_file(
        "use brinson_fachler\neffect mine = selection + interaction terms cp\n"
        "report r { column a = allocation  column b = mine  explains total }"
    )
    with pytest.raises(ksrules.CheckError, match="once linked, the columns of `r` miss `total`"):
        ksrules.run(rules, TWO_PERIODS, link="singer")


def test_effects_that_compound_are_not_linked_as_if_they_added(rule_file):
    rules = rule_file("use brinson_fachler\nuse geometric as g\nreport r { subtotal g = g.selection }")
    assert totals(rules)["g"] == pytest.approx(1.064 / 1.056 - 1)
    with pytest.raises(ksrules.UsageError, match="whose linking is compound"):
        ksrules.run(rules, TWO_PERIODS)


def test_aggregates_that_are_nearly_alike_keep_their_own_values(figures):
    digits = [
        "sum(amount)",
        "sum(bonus)",
        "highest(amount)",
        'sum(amount where key.shop == "y")',
        "highest(sum(amount by shop))",
        "lowest(sum(amount by segment))",
        "sum(amount)",
    ]
    assert figures(" + ".join(f"{10**at} * {each}" for at, each in enumerate(digits[::-1])))[0] == 7_842_537
