"""docs/pages.md, followed as it is written."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "pages.md").read_text(encoding="utf-8")


def blocks(language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE))


@pytest.mark.slow
def test_the_commands_run_and_write_the_job_that_is_shown(tmp_path):
    for line in blocks("console").splitlines():
        done = subprocess.run([sys.executable, "-m", *shlex.split(line)], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert tomllib.loads((tmp_path / "monthly.toml").read_text(encoding="utf-8")) == tomllib.loads(blocks("toml"))
    assert (tmp_path / "december.xlsx").exists()
