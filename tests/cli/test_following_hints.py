import shlex
import subprocess
import sys

import pytest

import ksrules


def command(folder, line):
    words = [sys.executable, "-c", "from ksrules._cli import main; main()", *shlex.split(line)[1:]]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)


def test_one_command_mends_both_files_and_a_mistyped_option(tmp_path):
    (tmp_path / "p.csv").write_text("Month,sector,Port Wt,Port Ret\n2024-01,A,0.6,0.02\n2024-01,B,0.4,0.01\n")
    (tmp_path / "b.csv").write_text("date,sector,w,r\n2024-01,A,0.5,0.01\n2024-01,B,0.5,0.03\n")
    typed = "ksrules run brinson_fachler portfolio=p.csv benchmark=b.csv --by sector --map=benchmark.return=rr"
    offered = command(tmp_path, typed).stderr.splitlines()[-1]
    assert "Portfolio 1.60%   Benchmark 2.00%" in command(tmp_path, offered).stdout


@pytest.mark.parametrize(
    ("weight", "options", "offer"),
    [
        ("10000", {"percent": True}, "pass --percent"),
        ("-1", {"set": {"weights": "rescale"}}, "weights=rescale"),
        ("2", {}, "rescale"),
        ("1.4", {}, "rescale"),
    ],
)
def test_what_was_typed_or_would_mislead_is_not_offered(tmp_path, weight, options, offer):
    path = tmp_path / "h.csv"
    path.write_text(f"segment,portfolio_weight,benchmark_weight,return\nA,{weight},{weight},0\n")
    with pytest.raises(ksrules.KsrulesError, match="weights add up to") as caught:
        ksrules.run("brinson_fachler", path, **options)
    assert all(problem.hint and offer not in problem.hint for problem in caught.value.problems)
