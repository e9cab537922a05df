import re
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import ksrules
from ksrules._audit.prove.check import check_program
from ksrules._errors import Log
from ksrules._registry import registry
from ksrules._resolve.compiler import load_rules
from ksrules._run.demos import demo_data
from ksrules._scaffold.rule_file import write_rule_file

SHIPPED = [name for name in registry().methodologies if registry().methodologies.supplier(name).package == "ksrules"]
RUNNABLE = [name for name in SHIPPED if load_rules(name, Log()).method]
HOLDINGS = """\
segment,portfolio_weight,benchmark_weight,portfolio_return,benchmark_return
Equity,0.6,0.5,0.10,0.08
Bonds,0.4,0.5,0.01,0.02
"""


def written(path, use):
    write_rule_file(Path(path), use, Log())
    return Path(path).read_text(encoding="utf-8")


def assert_checks_cleanly(path):
    log = Log()
    findings = check_program(load_rules(path, log), log)
    assert (findings.problems, list(log.entries)) == ((), [])
    assert all(proof is None or proof.verdict == "proved" for proof in findings.reports.values())


@pytest.fixture
def holdings(site):
    Path("holdings.csv").write_text(HOLDINGS)
    return "holdings.csv"


@pytest.mark.parametrize("name", RUNNABLE)
@pytest.mark.sampled(2)
def test_the_file_checks_cleanly_and_gives_the_figures_of_what_it_uses(name, site):
    text = written("desk.ksr", name)
    assert_checks_cleanly("desk.ksr")
    data = demo_data(name)
    mine = ksrules.run("desk.ksr", data)
    assert mine.reports == ("my_report",)
    assert_frame_equal(mine.to_polars(), ksrules.run(name, data).to_polars(), rel_tol=0, abs_tol=1e-12)

    # Every setting that it offers can be switched on.
    Path("desk.ksr").write_text(text.replace("# set ", "set "), encoding="utf-8")
    assert len(load_rules("desk.ksr", Log()).fixed) >= text.count("# set ")


def test_it_lists_the_effects_and_settings(site):
    text = written("desk.ksr", "brinson_fachler")
    assert '# set weights = "strict"' in text
    listed = text.partition("effects that you can use")[2].partition("\n\n")[0]
    assert set(re.findall(r"^#   (\w+)", listed, re.MULTILINE)) == {"allocation", "selection", "interaction", "total"}


def test_a_vendor_s_private_and_hidden_names_keep_their_meaning(site, holdings):
    site.add(
        "house",
        rules="""
        use brinson_fachler as bf
        param share = 25%
        let part = share * bf.interaction
        let selection = bf.selection + part
        report house {
          column picks = selection
          column rest = bf.total - selection
          weight held = portfolio_weight
          explains bf.total
        }
        """,
    )
    assert site.ksrules("new", "rules", "desk.ksr", "--use", "house").stdout == "Wrote desk.ksr\n"
    assert_checks_cleanly("desk.ksr")
    total = ksrules.run("desk.ksr", holdings).to_polars().row(0, named=True)
    # Selection is 0.5 × (2% - 1%), interaction 0.1 × (2% + 1%), and the excess return 1.4%.
    assert [total["picks"], total["rest"], total["held"]] == pytest.approx([0.00575, 0.00825, 1], abs=1e-14)


def test_it_can_build_on_a_file_in_another_folder(holdings):
    Path("house.ksr").write_text("use brinson_fachler\neffect picks = selection + interaction\n")
    Path("desks").mkdir()
    assert 'use "../house.ksr"' in written("desks/desk.ksr", "house.ksr")
    assert ksrules.run("desks/desk.ksr", holdings).to_polars()["picks"][0] == pytest.approx(0.008)


def test_it_never_overwrites(site):
    Path("desk.ksr").write_text("mine")
    assert "this file exists" in site.ksrules("new", "rules", "desk.ksr", "--use", "geometric", expect=2).stderr
    assert Path("desk.ksr").read_text() == "mine"


@pytest.mark.parametrize(
    ("file", "use", "message"),
    [
        ("desk.txt", "geometric", "ends in .ksr"),
        ("desk.ksr", "geometrc", "did you mean `geometric`"),
        ("desk.ksr", "brinson_base", "a base for other files"),
        ("absent/desk.ksr", "geometric", "there is no folder"),
    ],
)
def test_what_cannot_be_written_is_refused(site, file, use, message):
    with pytest.raises(ksrules.UsageError, match=message):
        written(file, use)
    assert not Path(file).exists()
