import json
import shutil
import tomllib
from pathlib import Path

import pytest

ROWS = "Sector,Mine,Index,portfolio_return,benchmark_return\nEquity,{},0.5,0.10,0.08\nBonds,{},0.5,0.01,0.02\n"
FIRST = (
    "run work/house.ksr 'work/data [1]/jan.csv' --by sector --map portfolio_weight=Mine "
    "--map holdings.benchmark_weight=Index "
    """--set weights=rescale --title 'Fund "Ü" \\ 1' -o work/out.json --save-job work/jobs/monthly.toml"""
)
AGAIN = "run --job work/jobs/monthly.toml"


@pytest.fixture
def saved(command, rule_file):
    Path("work/jobs").mkdir(parents=True)
    rule_file("use brinson_fachler\n", "work/house.ksr")
    rule_file(ROWS.format(0.6, 0.4), "work/data [1]/jan.csv")
    rule_file(ROWS.format(0.5, 0.5), "feb.csv")
    assert command(FIRST)[0] == 0
    return Path("work/jobs/monthly.toml")


def total(text):
    return json.loads(text)["reports"][0]["rows"][0]["total"]


def test_a_job_is_commented_and_has_paths_from_its_own_folder(saved):
    text = saved.read_text(encoding="utf-8")
    assert tomllib.loads(text) == {
        "rules": "../house.ksr",
        "data": ["../data [1]/jan.csv"],
        "by": ["sector"],
        "output": "../out.json",
        "title": 'Fund "Ü" \\ 1',
        "set": {"weights": "rescale"},
        "map": {"portfolio_weight": "Mine", "holdings.benchmark_weight": "Index"},
    }
    assert all(part.startswith("# ") for part in text.split("\n\n"))


def test_a_job_moves_with_its_folder(command, saved):
    first = Path("work/out.json").read_text()
    Path("work/out.json").unlink()
    shutil.move("work", "elsewhere")
    assert command("run --job elsewhere/jobs/monthly.toml")[0] == 0
    assert total(Path("elsewhere/out.json").read_text()) == total(first) == pytest.approx(0.064 - 0.05)


@pytest.mark.parametrize(
    ("typed", "excess"),
    [
        ("", 0.014),
        ("feb.csv", 0.055 - 0.05),
        ("holdings=feb.csv", 0.055 - 0.05),
        ("geometric", 1.064 / 1.05 - 1),
        ("geometric feb.csv", 1.055 / 1.05 - 1),
        ("--map Portfolio_Weight=Index", 0.055 - 0.05),
    ],
)
def test_the_command_line_wins(command, saved, typed, excess):
    code, out, err = command(f"{AGAIN} {typed} --format json")
    assert code == 0, err
    assert total(out) == pytest.approx(excess)
    assert json.loads(out)["parameters"]["weights"] == "rescale"


def test_a_switch_can_be_turned_off_and_the_job_saved_again(command, saved):
    saved.write_text("percent = true\n" + saved.read_text(encoding="utf-8"), encoding="utf-8")
    assert command(f"{AGAIN} --no-percent --save-job {saved}")[0] == 0
    assert tomllib.loads(saved.read_text(encoding="utf-8"))["percent"] is False
    assert total(Path("work/out.json").read_text()) == pytest.approx(0.014)


def test_explain_takes_a_job(command, saved):
    out = command(f"explain --job {saved} --value allocation --format json")[1]
    assert json.loads(out)["value"] == pytest.approx(0.006)


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ('lnk = "grap"', "did you mean `link`"),
        ('money = "yes"', "money = true"),
        ("top = 2.5", "whole number"),
        ('every = "week"', "`quarter`"),
        ('set = "a=b"', "[set]"),
        ('logo = "C:\\temp\\new.png"', "forward slashes"),
        ("by = sector", "line 3"),
    ],
)
def test_a_faulty_job_says_what_to_do(command, rule_file, line, told):
    code, out, err = command("run --job " + rule_file(f'rules = "brinson_fachler"\ndata = "h.csv"\n{line}\n', "j.toml"))
    assert (code, out) == (2, "")
    assert told in err
    assert "j.toml" in err


def test_a_run_that_fails_saves_no_job(command):
    assert command("run brinson_fachler h.csv --by nothing --save-job j.toml")[0] == 2
    assert not Path("j.toml").exists()
    assert ".toml" in command("run brinson_fachler h.csv --save-job h.csv")[2]
