"""A record against a plugin's rule files as a later version has them."""

import pytest
from auditing import command, replaced

TABLE = "table rows { weight: number  gain: number }\n"
EFFECT = "effect earned = sum(weight * gain by segment)\n"
REPORT = "report parts { column earned = earned }\n"
FIRST = TABLE + EFFECT + REPORT


@pytest.fixture
def verify_with(site, tmp_path):
    def verify(later, first=FIRST, header="segment,weight,gain", table="rows", **hooks):
        site.add("house", rules=first, **hooks)
        (site.folder / "tables.ksr").write_text(TABLE)
        (tmp_path / "data.csv").write_text(f"{header}\na,0.6,0.1\nb,0.4,0.01\n")
        ran = command("run", "house", f"{table}=data.csv", "--report", "all", "--record", "r.json")
        assert ran.status == 0, ran.err
        (site.folder / "house.ksr").write_text(later)
        return command("verify", "r.json")

    return verify


HARMLESS = {
    "table": FIRST + "table fees? { fee: number }",
    "parameter": "param scale = 1\n" + replaced(FIRST, "segment)", "segment) * scale"),
    "check": FIRST + 'require "a weight is negative": weight >= 0',
    "effect": TABLE + EFFECT + "effect half = earned / 2\nreport parts { column half = half  column earned = earned }",
    "report": TABLE + EFFECT + "report other { column twice = 2 * earned }\n" + REPORT,
    "split": 'use "tables.ksr"\n' + EFFECT + REPORT,
    "other meaning on other data": replaced(FIRST, "weight * gain", "abs(weight) * gain"),
}
HARMFUL = {
    "figure": (replaced(FIRST, "segment)", "segment) * 1.000001"), "give other figures", "the figure `earned`"),
    "column": (replaced(FIRST, "column earned", "column won"), "give other figures", "the columns differ"),
    "report": (replaced(FIRST, "parts", "pieces"), "give other figures", "the run gives [pieces]"),
    "check": (FIRST + 'require "too heavy": weight < 0.5', "refuse this run", "too heavy"),
    "required column": (replaced(FIRST, "gain: number", "gain: number  fee: number"), "refuse this run", "`fee`"),
    "broken": (EFFECT + REPORT, "no longer fits", "`weight`"),
}


@pytest.mark.parametrize("change", HARMLESS)
def test_a_change_that_leaves_the_figures_is_a_note(verify_with, change):
    ran = verify_with(HARMLESS[change])
    assert ran.status == 0, ran.err
    assert "note: the installed rules differ from the record" in ran.err


@pytest.mark.parametrize("change", HARMFUL)
def test_any_other_is_a_difference(verify_with, change):
    later, *said = HARMFUL[change]
    ran = verify_with(later)
    assert ran.status == 1
    assert all(words in ran.err for words in said), ran.err


def test_recorded_rules_keep_a_preparer_that_the_installed_ones_do_without(verify_with):
    raw = "table raw? { share: number  move: number }\n"
    make = "lambda tables: tables.frame('raw').rename({'share': 'weight', 'move': 'gain'})"
    preparers = f"[Preparer('cooked', {make}, makes='rows', reads=('raw',))]"
    later = raw.replace("?", "") + "effect earned = sum(share * move by segment)\n" + REPORT
    ran = verify_with(later, FIRST + raw, "segment,share,move", "raw", preparers=preparers)
    assert ran.status == 0, ran.err
    assert "give the same figures for this run" in ran.err
