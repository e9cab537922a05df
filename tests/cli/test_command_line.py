import json
import os
import signal
import subprocess
import sys
import time

import polars as pl
import pytest

import ksrules
from ksrules._registry import registry
from ksrules._run.demos import demo_data

HEADER = "account,period,segment,portfolio_weight,benchmark_weight,portfolio_return,benchmark_return\n"
GOOD = "A,1,Equity,0.6,0.5,0.10,0.08\nA,1,Bonds,0.4,0.5,0.01,0.02\n"
RUNNABLE = sorted(
    name for name in registry().methodologies if "\nreport " in registry().methodologies[name].path.read_text("utf-8")
)


def test_csv_is_the_table_that_python_gives(command):
    code, out, err = command("run brinson_fachler h.csv --format csv")
    assert (code, err) == (0, "")
    assert out.splitlines()[0] == "level,account,segment,allocation,selection,interaction,total"
    assert pl.read_csv(out.encode()).equals(ksrules.run("brinson_fachler", "h.csv").to_polars())


@pytest.mark.parametrize("name", RUNNABLE)
def test_every_demo_runs_without_a_warning(command, name):
    code, out, err = command(f"demo {name} --report all --format json")
    said = "note: the window 5y is left out: the data starts too late" if name == "summary" else ""
    assert (code, err.strip()) == (0, said)
    assert json.loads(out)["reports"][0]["rows"]


def test_list_and_show(command):
    assert "carino" in command("list")[1]
    out = command("show ks_hedging")[1]
    assert all(word in out for word in ("assets", "spot_start", "base/local", "base_currency", "hedge_ratio"))


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("brinson_fachlr h.csv", "did you mean `brinson_fachler`"),
        ("h.csv brinson_fachler", "name the rules first"),
        ("brinson_base h.csv", "base for other files"),
        ("brinson_fachler nowhere.csv", "nowhere.csv"),
        ("brinson_fachler h.csv --by segmnt", "did you mean `segment`"),
        ("brinson_fachler h.csv --by period", "--every period"),
        ("brinson_fachler h.csv --link carinho", "did you mean `carino`"),
        ("brinson_fachler h.csv --report efects", "did you mean `effects`"),
        ("brinson_fachler h.csv --set weigths=rescale", "did you mean `weights`"),
        ("brinson_fachler h.csv --set weights=loose", "strict, rescale"),
        ("brinson_fachler h.csv --set weights", "PARAM=VALUE"),
        ("brinson_fachler h.csv --every week", "`quarter`"),
        ("brinson_fachler h.csv --every month", "periods that are dates"),
        ("brinson_fachler h.csv --from 5", "the data runs from 1 to 1"),
        ("brinson_fachler h.csv --money", "one capital"),
        ("brinson_fachler h.csv --format xml", "table, csv or json"),
        ("brinson_fachler h.csv -o h.csv", "h.csv"),
        ("brinson_fachler h.csv -o a.json --record a.json", "the same file"),
    ],
)
def test_bad_usage_says_what_to_do(command, line, told):
    code, out, err = command(f"run {line}")
    assert (code, out) == (2, "")
    assert told in err


def test_a_setting_that_changes_nothing_is_pointed_out(command):
    assert "--set book has no effect" in command("demo process --set book=tactical")[2]
    assert command("demo ks_currency --set book=tactical")[2] == ""


def test_keep_going_writes_the_good_accounts_and_lists_the_others(command, rule_file):
    faults = {"B": ("0.10", ""), "C": ("0.6", "0.7"), "D": ("0.08", "soon")}
    rule_file(
        HEADER + GOOD + "".join(GOOD.replace("A", name).replace(*fault) for name, fault in faults.items()), "m.csv"
    )
    assert command("run brinson_fachler m.csv")[:2] == (2, "")
    code, out, err = command("run brinson_fachler m.csv --keep-going --format csv")
    assert code == 2
    assert pl.read_csv(out.encode()).filter(level=0).select("account", "total").rows() == [("A", pytest.approx(0.014))]
    assert all(told in err for told in ("m.csv, row 4", "add up to 1.1", "soon", "3 accounts left out"))


def test_keep_going_with_no_good_account_gives_the_reasons(command, rule_file):
    rule_file(HEADER + GOOD.replace("0.6", "0.7"), "m.csv")
    code, out, err = command("run brinson_fachler m.csv --keep-going")
    assert (code, out) == (2, "")
    assert "add up to 1.1" in err


def test_help_loads_nothing_heavy():
    code = "import sys, ksrules._cli; print(*{'polars', 'lark', 'networkx', 'pydantic', 'sympy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


def test_a_second_run_loads_no_compiler(tmp_path):
    heavy = "{'lark', 'networkx', 'pydantic', 'numpy', 'jinja2'}"
    code = f"import sys, ksrules._cli as c; c.app(standalone_mode=False); print(*sorted({heavy} & set(sys.modules)))"
    words = [sys.executable, "-c", code, "demo", "brinson_fachler", "--by", "segment", "-o", tmp_path / "out.csv"]
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    loaded = [subprocess.run(words, capture_output=True, text=True, check=True, env=env).stdout for _ in range(2)]
    assert loaded == ["lark networkx\n", "\n"]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_a_long_run_shows_progress_and_stops_cleanly(tmp_path):
    stalled = "import time, ksrules._run.job as r, ksrules._cli as c;"
    stalled += "r.read_inputs = lambda *a, **k: time.sleep(90); c.main()"
    (tmp_path / "out.csv").write_text("earlier")
    arguments = ["run", "brinson_fachler", demo_data("brinson_fachler"), "-o", "out.csv"]
    screen, terminal = os.openpty()
    heeds = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(
        [sys.executable, "-c", stalled, *arguments], stderr=terminal, cwd=tmp_path, **heeds
    ) as process:
        os.close(terminal)
        shown = b""
        while b"Opening the inputs" not in shown:
            shown += os.read(screen, 1000)
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
    os.close(screen)
    assert process.returncode == 130
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "earlier")]
