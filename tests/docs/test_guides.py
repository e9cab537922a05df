"""The tutorial and the vendors' page, followed as they are written."""

import csv
import math
import re
import shlex
from pathlib import Path

import polars as pl
import pytest
from vendoring import ROOT, Environment, copy_of_tree

import ksrules
from ksrules.testing import check_methodology

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
PLUGINS = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")
SPREADSHEET = ROOT / "examples" / "my_fund.csv"


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)


def edited(text, new):
    """A whole report replaces the file's; a single column replaces the one of its name."""
    old = r"^report .*^\}\n" if new.startswith("report") else rf"^ *column {new.split()[1]} [^\n]*\n"
    text, count = re.subn(old, lambda _: new, text, flags=re.MULTILINE | re.DOTALL)
    assert count == 1
    return text


@pytest.mark.slow
def test_the_tutorial_shows_what_its_commands_print(tmp_path):
    environment, folder, ran = Environment(tmp_path / "venv"), copy_of_tree(tmp_path / "ksrules"), 0
    for language, block in blocks(TUTORIAL):
        if language == "ksr":
            path = folder / "house.ksr"
            path.write_text(edited(path.read_text(encoding="utf-8"), block), encoding="utf-8")
            continue
        assert language == "console"
        for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command, _, shown = step.partition("\n")
            words, ran = shlex.split(command), ran + 1
            if words[0] == "cd":
                folder /= words[1]
                continue
            done = environment.run(*words, cwd=folder, expect=1 if "FAILED" in shown else 0)
            # Three dots stand for anything.
            pattern = ".*".join(re.escape(piece.strip()) for piece in shown.split("..."))
            assert re.fullmatch(pattern, (done.stdout + done.stderr).strip(), re.DOTALL), done.stdout + done.stderr
    assert ran == TUTORIAL.count("\n$ ")
    assert "Stock picks" in (folder / "report.html").read_text(encoding="utf-8")


def test_the_tutorial_s_figures_follow_from_its_spreadsheet():
    lines = SPREADSHEET.read_text().splitlines()[2:]
    assert all(f"| {line.replace(',', ' | ')} |" in TUTORIAL for line in lines[:4])
    rows = list(csv.DictReader(lines))
    months = {row["Period"] for row in rows}

    def held(side, month, sector=None):
        """Weight and contribution."""
        chosen = [row for row in rows if row["Period"] == month and sector in (None, row["Sector"])]
        pairs = [(float(row[f"{side} Weight"][:-1]) / 100, float(row[f"{side} Return"][:-1]) / 100) for row in chosen]
        return sum(weight for weight, _ in pairs), sum(weight * gain for weight, gain in pairs)

    def carino(p, b):
        return math.log((1 + p) / (1 + b)) / (p - b)

    p, b = (math.prod(1 + held(side, month)[1] for month in months) - 1 for side in ("Portfolio", "Benchmark"))
    assert f"Portfolio {p:.2%}   Benchmark {b:.2%}   Excess {p - b:.2%}" in TUTORIAL
    for sector in {row["Sector"] for row in rows}:
        bets = picks = 0
        for month in months:
            (wp, cp), (wb, cb) = held("Portfolio", month, sector), held("Benchmark", month, sector)
            whole = held("Benchmark", month)[1]
            in_bp = 10_000 * carino(held("Portfolio", month)[1], whole) / carino(p, b)
            bets += (wp - wb) * (cb / wb - whole) * in_bp
            picks += (cp - wp * cb / wb) * in_bp
        assert f"{sector} {bets:.1f} {picks:.1f} {bets + picks:.1f}" in " ".join(TUTORIAL.split())


def test_the_tutorial_s_options_for_other_files_work(site):
    table = TUTORIAL.partition("| your file has")[2].partition("\n\n")[0]
    options = [word for cell in re.findall(r"`(--.*?)`", table) for word in shlex.split(cell)]
    text = SPREADSHEET.read_text().replace("Period", "Month").replace("Portfolio Weight", "Fund Weight")
    for month, day in {"Jan 2025": "03/01/2025", "Feb 2025": "03/02/2025", "Mar 2025": "03/03/2025"}.items():
        text = text.replace(month, day)
    Path("theirs.csv").write_text(text.replace("%", ""))
    done = site.ksrules("run", "brinson_fachler", "theirs.csv", "--by", "sector", "--format", "csv", *options)
    totals = {
        row["period"]: float(row["total"]) for row in csv.DictReader(done.stdout.splitlines()) if row["level"] == "0"
    }
    # Σ weight × return: -0.106% against 0.040% in February, and 0.643% against 0.020% in March.
    assert totals == pytest.approx({"2025-02": -0.00106 - 0.0004, "2025-03": 0.00643 - 0.0002})


@pytest.mark.slow
def test_the_preparer_on_the_vendors_page_works(site):
    rules, code = (next(text for kind, text in blocks(PLUGINS) if kind == wanted) for wanted in ("ksr", "python"))
    (site.folder / "house_prices.ksr").write_text(rules)
    site.add("house_prices", code, api=None)
    priced = pl.DataFrame(
        {
            "segment": ["Equity", "Bonds"],
            "portfolio_weight": [0.6, 0.4],
            "benchmark_weight": [0.5, 0.5],
            "opening": [50.0, 100.0],
            "closing": [54.0, 102.0],
        }
    )
    # 10 points moved from a return of 2% to one of 8%.
    assert ksrules.run("house_prices", {"priced": priced}).to_polars()["allocation"][0] == pytest.approx(0.006)
    check_methodology("house_prices", {"priced": priced})
    with pytest.raises(ksrules.DataError, match=r"the opening price is 0\n.*row 2"):
        ksrules.run("house_prices", {"priced": priced.with_columns(opening=pl.Series([50.0, 0.0]))})
