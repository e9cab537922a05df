import shlex
import sys

import pytest

from ksrules._cli import main

HEADER = "account,period,segment,portfolio_weight,benchmark_weight,portfolio_return,benchmark_return\n"
GOOD = "A,1,Equity,0.6,0.5,0.10,0.08\nA,1,Bonds,0.4,0.5,0.01,0.02\n"


@pytest.fixture
def command(monkeypatch, capsys, rule_file):
    rule_file(HEADER + GOOD, "h.csv")
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.setattr("gc.set_threshold", lambda count: None)
    monkeypatch.setattr("signal.signal", lambda number, handler: None)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["ksrules", *shlex.split(line)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return (stopped.value.code, *capsys.readouterr())

    return run
