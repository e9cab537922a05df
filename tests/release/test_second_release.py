"""The records and job files of release 0.2 still replay, and give the same output."""

import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ksrules

HELD = Path(__file__).parent / "v0_2"
NAMES = ["bridge", "detail", "dietz"]


@pytest.mark.parametrize("name", NAMES)
def test_the_record_replays(name):
    found = ksrules.verify(HELD / "jobs" / f"{name}.json")
    assert found.ok, found


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.sampled(1)
def test_the_job_writes_the_same_csv(name, tmp_path):
    jobs = shutil.copytree(HELD, tmp_path / "copy") / "jobs"
    (jobs / f"{name}.csv").unlink()
    subprocess.run([sys.executable, "-m", "ksrules", "run", "--job", jobs / f"{name}.toml"], check=True)
    now, then = (pl.read_csv(folder / f"{name}.csv") for folder in (jobs, HELD / "jobs"))
    assert_frame_equal(now, then, rel_tol=1e-12, abs_tol=1e-9 if name == "bridge" else 1e-13)
