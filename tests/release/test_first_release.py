"""What users stored with the first release still replays, and their scripts get the same output."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

HELD = Path(__file__).parent / "v0_1"
RUNS = {name: arguments for name, *arguments in map(str.split, (HELD / "runs.txt").read_text().splitlines())}


def ksrules(*arguments):
    env = os.environ | {"PYTHONPATH": str(HELD / "site"), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-m", "ksrules", *arguments]
    done = subprocess.run(command, cwd=HELD, env=env, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def cells(text, number=float):
    def typed(cell):
        try:
            return number(cell)
        except ValueError:
            return cell

    return [list(map(typed, row)) for row in csv.reader(io.StringIO(text))]


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.sampled(8)
def test_the_record_replays(name):
    assert ksrules("verify", f"records/{name}.json").startswith("verified")


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.sampled(3)
def test_the_csv_has_the_same_columns_rows_and_figures(name):
    held = (HELD / "csv" / f"{name}.csv").read_text(encoding="utf-8")
    then = cells(held, lambda cell: pytest.approx(float(cell), rel=1e-12, abs=1e-13))
    assert cells(ksrules("run", *RUNS[name], "--format", "csv")) == then
