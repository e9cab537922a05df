"""Hints are followed as a user would: pasted, and run again."""

import re
import shlex

import pytest
from reading import BRINSON, has, read, refusal

import ksrules

BODY = "\nA,0.6,0.5,0.02,0.01\nB,0.4,0.5,0.01,0.03\n"
NAMES = "portfolio_weight benchmark_weight portfolio_return benchmark_return"


def offered(text):
    words = shlex.split(re.search(r"help: .*?(--map [^;\n]*)", text)[1].removesuffix(" in place of yours"))
    return dict(pair.split("=") for pair in words[1::2])


@pytest.mark.parametrize(
    "headers",
    [
        "w_portfolio,w_benchmark,r_portfolio,r_benchmark",
        "wp,wb,rp,rb",
        "PW,BW,PR,BR",
        "Port Wt,Bench Wt,Port Ret,Bench Ret",
        "PortWgt,BmkWgt,PortRtn,BmkRtn",
        "ptfwt,bmwt,ptfret,bmret",
        "Fund weight,Index weight,Fund performance,Index performance",
        "Port. Avg. Weight,Bench. Avg. Weight,Port. Total Return,Bench. Total Return",
        "Weight (Portfolio),Weight (Benchmark),Return (Portfolio),Return (Benchmark)",
        "portfolio_weights,benchmark_wieght,portfolio_returns,benchmark_retrun",
        "portfolio_weight,benchmark_weight,portfolio_return,bm_ret",
        "wp,wb,return,rb",
        "wp,wb,ret,bm_ret",
    ],
)
def test_one_hint_names_every_column(headers):
    text = f"segment,{headers}{BODY}"
    found = read(text, specs=BRINSON, map=offered(refusal(text, specs=BRINSON)))
    assert found.rows(NAMES)[0] == (0.6, 0.5, 0.02, 0.01)
    assert found.said == ""


@pytest.mark.parametrize(
    "other", ["portfolio_contribution", "portfolio_end_weight", "portfolio_risk", "Port", "active_return"]
)
def test_another_figure_is_never_offered(other):
    said = refusal(f"segment,portfolio_weight,benchmark_weight,{other},benchmark_return{BODY}", specs=BRINSON)
    assert offered(said) == {"portfolio_return": "COLUMN"}


def test_of_two_that_fit_neither_is_offered():
    assert offered(refusal("w,wt,return\n1,1,0\n")) == {"weight": "COLUMN"}


def test_the_period_is_in_the_same_hint():
    assert offered(refusal("Month,wt,ret\n2024-01,1,0\n")) == {"period": "Month", "weight": "wt", "return": "ret"}


def test_a_mistyped_map_is_not_offered_again():
    assert offered(refusal("Anteil,return\n1,0\n", map={"weight": "Antiel"})) == {"weight": "Anteil"}


def test_a_stand_in_does_not_silently_hide_a_column():
    found = read(f"segment,portfolio_weight,benchmark_weight,return,Index Ret{BODY}", specs=BRINSON)
    assert offered(found.said) == {"benchmark_return": "Index Ret"}


def test_weights_mapped_as_returns():
    text = f"segment,wp,wb,rp,rb{BODY}"
    maps = dict(zip(NAMES.split(), ["wp", "wb", "wp", "rb"], strict=True))
    assert offered(refusal(text, specs=BRINSON, map=maps)) == {"portfolio_return": "rp"}
    maps = dict(zip(NAMES.split(), ["rp", "wb", "wp", "rb"], strict=True))
    assert has(read(text, specs=BRINSON, map=maps).said, "warning", "`wp`, which looks like `portfolio_weight`")
    maps = dict(zip(NAMES.split(), ["wp", "wb", "rb", "rb"], strict=True))
    assert read(text, specs=BRINSON, map=maps).said == ""


def test_official_returns_are_offered_and_can_be_taken(tmp_path):
    path = tmp_path / "h.csv"
    path.write_text(f"segment,{NAMES.replace(' ', ',')}{BODY}Total,1,1,0.0171,0.0212\n")
    note = ksrules.run("brinson_fachler", path).warnings[-1]
    name, _, file = note.hint.split()[-1].partition("=")
    tied = ksrules.run("brinson_fachler", {"holdings": path, name: file})
    # The official excess is -0.41%, and the rows explain -0.40% of it.
    assert tied.to_polars()["residual"].drop_nulls().to_list() == pytest.approx([-0.0001])
    assert not any(entry.hint.startswith("to tie") for entry in tied.warnings)
