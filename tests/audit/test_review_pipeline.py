"""check, diff and verify from Python, and as JSON."""

import json

import pytest
from auditing import HOLDINGS, command, write

import ksrules

METHOD = """\
table t { w: ratio  r: ratio }
effect total = sum(w * r by segment)
method { portfolio = sum(w * r) }
report main { column all_of_it = total  explains total }
"""
VIEW = "use brinson_hood_beebower\nreport r {{ column picks = {} }}"


def test_check(tmp_path):
    good = write(tmp_path / "good.ksr", METHOD)
    bad = write(tmp_path / "bad.ksr", METHOD.replace("sum(w * r by", "sum(w by"))
    found = ksrules.check(good)
    assert found and found.ok
    assert (found.method.verdict, found.reports["main"].verdict) == ("proved", "proved")
    assert json.loads(found.to_json()) == json.loads(command("check", good, "--format", "json").out)

    wrong = ksrules.check(bad)
    assert not wrong
    with pytest.raises(ksrules.CheckError):
        ksrules.run(bad, write(tmp_path / "t.csv", wrong.method.counterexample.tables["t"]))

    ran = command("check", good, bad, write(tmp_path / "broken.ksr", "effect x = y"), "--format", "json")
    said = json.loads(ran.out)
    assert (ran.status, said["format"], said["ok"]) == (2, "ksrules-check", False)
    assert [(each["ok"], each["compiles"]) for each in said["files"]] == [(True, True), (False, True), (False, False)]
    assert said["files"][1]["method"]["counterexample"]["command"].startswith("ksrules run ")
    assert "unknown name `y`" in said["files"][2]["problems"][0]["message"]
    with pytest.raises(ksrules.RuleError):
        ksrules.check(tmp_path / "broken.ksr")


def test_diff(tmp_path):
    old = write(tmp_path / "old.ksr", VIEW.format("selection"))
    new = write(tmp_path / "new.ksr", VIEW.format("selection + interaction"))
    data = write(tmp_path / "holdings.csv", HOLDINGS)
    assert not ksrules.diff(old, old).changed
    found = ksrules.diff(old, new, data, by="segment")
    assert found.changed
    assert [(change.kind, change.title) for change in found.changes] == [("changed", "column r.picks")]
    (figure,) = found.figures
    assert [figure[name] for name in ("old", "new", "largest_change")] == pytest.approx([0.005, 0.008, 0.002])
    ran = command("diff", old, new, data, "--by", "segment", "--format", "json")
    assert (ran.status, json.loads(ran.out)) == (1, json.loads(found.to_json()))
    assert json.loads(ran.out)["changes"][0]["details"] == {
        "formula": {"old": "selection", "new": "selection + interaction"}
    }
    with pytest.raises(ksrules.UsageError, match="only to a run on data"):
        ksrules.diff(old, new, by="segment")


def test_verify(tmp_path):
    data, record = write(tmp_path / "holdings.csv", HOLDINGS), tmp_path / "record.json"
    ksrules.run("brinson_hood_beebower", data, record=record)
    assert ksrules.verify(record)
    said = json.loads(command("verify", record, "--format", "json").out)
    assert (said["ok"], said["input_files"], said["figures"]) == (True, 1, 12)
    write(data, HOLDINGS.replace("0.10", "0.11"))
    found, ran = ksrules.verify(record), command("verify", record, "--format", "json")
    assert not found
    assert found.problems[0].message == "the input holdings.csv differs from the record"
    assert (ran.status, json.loads(ran.out)) == (1, json.loads(found.to_json()))


def test_another_format_is_refused():
    ran = command("check", "brinson_fachler", "--format", "csv")
    assert (ran.status, "choose `text` or `json`" in ran.err) == (2, True)
