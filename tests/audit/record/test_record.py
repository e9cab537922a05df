import hashlib
import json
import math
import shutil
from pathlib import Path

import polars as pl
import pytest
from auditing import HOLDINGS, command, replaced, write

from ksrules._audit.record.writing import record_bytes
from ksrules._errors import Log
from ksrules._options import Options
from ksrules._run.job import execute, load_rules

STORED = Path(__file__).parents[2] / "release" / "record_v1"
HOUSE = "use brinson_fachler\nparam share = 50%\nexport let part = share * interaction\n"
DESK = """use "house/common.ksr"
report desk { column timing = allocation + part  column picks = selection + interaction - part  explains total }
"""


@pytest.fixture
def record(tmp_path, monkeypatch):
    """A run recorded in one folder, which is then moved; the working folder is a third."""
    first = tmp_path / "first"
    write(first / "house" / "common.ksr", HOUSE)
    write(first / "desk.ksr", DESK)
    write(first / "data" / "holdings.csv", HOLDINGS)
    (first / "records").mkdir()
    monkeypatch.chdir(first)
    assert command("run", "desk.ksr", "data", "--set", "share=1", "--record", "records/q1.json").status == 0
    monkeypatch.chdir(tmp_path)
    return first.rename(tmp_path / "moved") / "records" / "q1.json"


def edit(record, change):
    content = json.loads(record.read_bytes())
    change(content)
    record.write_text(json.dumps(content))
    return command("verify", record)


def reword(file, old, new):
    file["text"] = replaced(file["text"], old, new)
    file["sha256"] = hashlib.sha256(file["text"].encode()).hexdigest()


def named(content, name):
    return next(file for file in content["rules"] if file["name"] == name)


def test_a_record_holds_the_run(record):
    content = json.loads(record.read_bytes())
    assert (content["format"], content["version"]) == ("ksrules-record", 1)
    assert [(file["path"], file["text"]) for file in content["rules"][:2]] == [
        ("../desk.ksr", DESK),
        ("../house/common.ksr", HOUSE),
    ]
    sha256 = hashlib.sha256(HOLDINGS.encode()).hexdigest()
    assert content["inputs"] == [{"path": "../data/holdings.csv", "tables": ["holdings"], "sha256": sha256}]
    assert content["reports"][0]["table"]["rows"][0][2:4] == pytest.approx([0.009, 0.005], abs=1e-15)
    assert "ksrules" in content["versions"]
    assert content["checks"]


def test_it_verifies_after_a_move(record):
    ran = command("verify", record)
    assert (ran.status, ran.err) == (0, "")
    assert ran.out.startswith("verified")


@pytest.mark.parametrize(
    ("file", "text", "said"),
    [
        ("data/holdings.csv", HOLDINGS.replace("0.10", "0.11"), "the input ../data/holdings.csv differs"),
        ("data/holdings.csv", HOLDINGS.replace("0.10", "0.11"), "the figure `picks` (segment = Equity) differs"),
        ("data/holdings.csv", "nonsense", "the input ../data/holdings.csv differs"),
        ("data/holdings.csv", None, "the input ../data/holdings.csv is missing"),
        ("data/returns.csv", "portfolio_return,benchmark_return\n0.064,0.05\n", "the input ../data/returns.csv is new"),
        ("house/common.ksr", HOUSE + "# a comment", "the rule file ../house/common.ksr differs"),
        ("desk.ksr", None, "the rule file ../desk.ksr is missing"),
    ],
)
def test_a_changed_file_is_named(record, file, text, said):
    path = record.parents[1] / file
    path.unlink() if text is None else write(path, text)
    ran = command("verify", record)
    assert ran.status == 1
    assert said in ran.err


def test_line_ends_of_a_rule_file_are_no_difference(record):
    write(record.parents[1] / "desk.ksr", DESK.replace("\n", "\r\n"))
    assert command("verify", record).status == 0


@pytest.mark.parametrize(
    ("change", "status"),
    [(lambda x: math.nextafter(x, 1), 0), (lambda x: x + 1e-9, 1), (lambda x: None, 1), (lambda x: math.nan, 2)],
)
def test_only_the_last_bits_of_a_figure_may_differ(record, change, status):
    def alter(content):
        row = content["reports"][0]["table"]["rows"][1]
        row[2] = change(row[2])

    assert edit(record, alter).status == status


@pytest.mark.parametrize(("cents", "status"), [(0.001, 0), (100, 1)])
def test_the_tolerance_scales_for_money(tmp_path, cents, status):
    assets = write(tmp_path / "assets.csv", "currency,exposure,gain\nUSD,90000000000,1000000000\n")
    rates = write(tmp_path / "rates.csv", "currency,spot_start,spot_end,cash_return\nUSD,1,1,0\n")
    assert command("run", "ks_decomposition", assets, rates, "--money", "--record", tmp_path / "r.json").status == 0

    def alter(content):
        table = content["reports"][0]["table"]
        table["rows"][0][table["columns"].index("cross_product")] += cents / 100

    assert edit(tmp_path / "r.json", alter).status == status


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda r: r["rules"][1].update(text=HOUSE + " "), "does not have the recorded hash"),
        (lambda r: reword(r["rules"][1], "50%", "40%"), "../house/common.ksr differs"),
        (lambda r: r["reports"][0]["table"]["rows"].pop(), "(segment = Equity) is not in the record"),
        (lambda r: (rows := r["reports"][0]["table"]["rows"]).insert(0, rows[0]), "a row twice"),
        (lambda r: r["reports"].clear(), "the run gives [desk]"),
        (lambda r: r["options"].update(set={}), "the figure `timing`"),
        (lambda r: r["checks"].pop(0), "only one of the record and the run"),
        (lambda r: r["inputs"].clear(), "is new"),
    ],
)
def test_an_altered_record_is_caught(record, change, said):
    ran = edit(record, change)
    assert ran.status == 1
    assert said in ran.err


def test_another_release_with_the_same_meaning_is_only_noted(record):
    def age(content):
        content["versions"]["ksrules"] = "0.0.1"
        reword(named(content, "brinson_fachler"), "## Reward for", "## A reward for")
        reword(named(content, "brinson_selection"), "wb * (rp - rb) + weightless", "weightless + wb * rp - wb * rb")

    ran = edit(record, age)
    assert ran.status == 0
    assert "note: the run was recorded with ksrules 0.0.1" in ran.err
    assert "give the same figures for this run" in ran.err


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda r: r.update(version=2), "upgrade ksrules"),
        (lambda r: r["options"].update(teleport=True), "upgrade ksrules"),
        (lambda r: r.pop("format"), "not the record of a run"),
        (lambda r: r.pop("inputs"), "damaged at inputs"),
        (lambda r: r["options"].update(by=3), "damaged at options.by"),
        (lambda r: r["rules"][0]["uses"][0].update(file=99), "damaged"),
        (lambda r: r["reports"][0]["table"]["rows"][0].pop(), "damaged"),
    ],
)
def test_what_is_no_usable_record_is_refused(record, change, said):
    ran = edit(record, change)
    assert ran.status == 2
    assert said in ran.err


@pytest.mark.parametrize("content", [b"", b"a,b\n1,2", b"[1]", b"\xff\xfe\x00", b"[" * 100_000, None], ids=range(6))
def test_another_file_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "x.json").write_bytes(content)
    ran = command("verify", tmp_path / "x.json")
    assert ran.status == 2
    assert "--record" in ran.err


def test_a_run_on_a_frame_says_that_it_cannot_be_replayed(tmp_path):
    program, data = load_rules("brinson_fachler", Log()), [("holdings", pl.read_csv(HOLDINGS.encode()))]
    path = tmp_path / "r.json"
    path.write_bytes(record_bytes(program, data, Options(), execute(program, data, Options(), Log()), path))
    ran = command("verify", path)
    assert ran.status == 2
    assert "cannot be replayed: the table `holdings` came from a frame" in ran.err


@pytest.mark.parametrize(
    "arguments",
    [
        ("process", "--every", "quarter"),
        ("karnosky_singer", "--report", "all"),
        ("ks_opportunities",),
        ("ks_hedging", "--cumulative"),
        ("geometric",),
    ],
    ids=lambda arguments: arguments[0],
)
@pytest.mark.sampled(2)
def test_shipped_methods_replay(tmp_path, arguments):
    assert command("demo", arguments[0], "--save-data", tmp_path / "data").status == 0
    ran = command("run", *arguments, *(tmp_path / "data").iterdir(), "--record", tmp_path / "r.json")
    assert ran.status == 0, ran.err
    assert command("verify", tmp_path / "r.json")[::2] == (0, "")


def test_the_stored_version_1_record_still_verifies(tmp_path):
    """Never write this record again: it stands for those that users keep."""
    folder = shutil.copytree(STORED, tmp_path / "stored")
    write(folder / "rows.csv", (STORED / "rows.csv").read_text())  # whatever line ends git gave it
    ran = command("verify", folder / "record.json")
    assert ran.status == 0, ran.err
    # By hand: 0.6 × 10% and 0.4 × 1%, halved.
    rows = json.loads((folder / "record.json").read_bytes())["reports"][0]["table"]["rows"]
    assert [row[2] for row in rows] == pytest.approx([0.032, 0.002, 0.03])
