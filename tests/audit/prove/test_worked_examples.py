import pytest
from auditing import HOLDINGS, command, write

TWO_PERIODS = """\
period,region,segment,portfolio_weight,benchmark_weight,portfolio_return,benchmark_return
1,Home,Equity,1,1,0.10,0
2,Home,Equity,1,1,0.20,0
"""
TWO_KEYS = """\
region,segment,portfolio_weight,benchmark_weight,portfolio_return,benchmark_return
Home,Equity,0.6,0.5,0.10,0.08
Home,Bonds,0.4,0.5,0.01,0.02
"""


def check(tmp_path, body, rows=HOLDINGS, before="use brinson_top_down"):
    text = f'{before}\nexample "mine" {{\ntable holdings """\n{rows}"""\n{body}\n}}\n'
    return command("check", write(tmp_path / "rules.ksr", text))


@pytest.mark.parametrize(
    ("body", "rows"),
    [
        ("expect total = 1.4%  expect selection = 80bp", HOLDINGS),
        ('expect selection[segment = "Bonds"] = -0.4%', HOLDINGS),
        ("expect interaction = 0.3%", HOLDINGS),
        ("report effects  expect selection = 0.5%", HOLDINGS),
        ("expect total = 1% within 0.5%", HOLDINGS),
        ("expect total = 32%", TWO_PERIODS),
        ("link none  expect selection = 30%", TWO_PERIODS),
        ('expect total[period = "2"] = 20%', TWO_PERIODS),
        ('expect allocation[region = "Home"] = 0', TWO_KEYS),
        ('by region, segment  expect allocation[region = "Home"] = 0.6%', TWO_KEYS),
        ('by region, segment  expect allocation[segment = "Bonds"] = 0.3%', TWO_KEYS),
        ('set weights = "rescale"  expect total = 1.4%', HOLDINGS.replace("0.6", "1.2").replace("0.4", "0.8")),
    ],
)
@pytest.mark.sampled(4)
def test_right_figures_pass(tmp_path, body, rows):
    ran = check(tmp_path, body, rows)
    assert (ran.status, ran.err) == (0, "")
    assert 'example "mine": passed' in ran.out


@pytest.mark.parametrize(
    ("body", "said", "line"),
    [
        ("expect total = 1.400001%", "`total` is 0.014, not 0.01400001", 8),
        ("expect total = 1% within 0.3%", "off by +0.004", 8),
        ("expect totl = 1.4%", "did you mean `total`?", 8),
        ('expect total[segment = "Bond"] = 0', "did you mean `Bonds`?", 8),
        ("set weight = 1  expect total = 0", "did you mean `weights`?", 8),
        ("report efects  expect total = 0", "did you mean `effects`?", 8),
        ("link carino link grap  expect total = 0", "already has `link`", 8),
        ("link nothing  expect total = 0", "does not run", 2),
        ("", "expects nothing", 2),
    ],
)
@pytest.mark.sampled(3)
def test_faults_point_at_the_example(tmp_path, body, said, line):
    ran = check(tmp_path, body)
    assert ran.status == 1
    assert said in ran.err
    assert f"rules.ksr:{line}:" in ran.err


def test_a_bad_cell_is_placed_by_its_line_in_the_rule_file(tmp_path):
    ran = check(tmp_path, "expect total = 0", HOLDINGS.replace("0.01", "oops"))
    assert ran.status == 1
    assert "rules.ksr, row 6" in ran.err


def test_an_empty_figure_is_not_zero(tmp_path):
    ran = check(tmp_path, 'expect total[segment = "Bonds"] = 0', before="use geometric")
    assert ran.status == 1
    assert "is empty, not 0" in ran.err
