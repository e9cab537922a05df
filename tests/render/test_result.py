import subprocess
import sys
from pathlib import Path

import pytest
from outcomes import accounts, flat, outcome, report

from ksrules._errors import UsageError
from ksrules._link.outcome import Column
from ksrules._parse.source import Source
from ksrules._read.model import Origin
from ksrules._render import result
from ksrules._render.result import Result


def test_the_public_surface():
    public = {name for name in dir(Result(outcome())) if not name.startswith("_")}
    assert public == {"to_polars", "to_pandas", "plot", "save", "reports", "warnings", "skipped"}


def test_reports_are_chosen_by_name():
    both = Result(outcome(report(), flat(["a"], name="second")))
    assert both.reports == ("main", "second")
    assert (both.to_polars().height, both.to_polars("second").height) == (6, 2)
    with pytest.raises(UsageError, match="did you mean `second`"):
        both.to_polars("secnd")


def test_changing_a_frame_does_not_change_the_result():
    one = Result(outcome())
    one.to_polars().drop_in_place("mix")
    assert "mix" in one.to_polars().columns


def test_to_pandas():
    pytest.importorskip("pandas")
    frame = Result(outcome()).to_pandas()
    assert frame["mix"].tolist() == report().table["mix"].to_list()
    assert frame["region"].isna().tolist() == [True] + [False] * 5


def test_to_pandas_without_pandas(monkeypatch):
    monkeypatch.setattr(result, "find_spec", lambda _: None)
    with pytest.raises(UsageError, match="pip install pandas"):
        Result(outcome()).to_pandas()


@pytest.mark.parametrize("name", ["holdings.csv", "rules.txt"])
def test_save_protects_inputs_and_rules_after_a_change_of_folder(tmp_path, monkeypatch, name):
    (tmp_path / name).write_text("input")
    monkeypatch.chdir(tmp_path)
    origin = Origin("holdings", "holdings.csv", (Path("holdings.csv"),), {})
    run = Result(outcome(origins=(origin,), sources=(Source("rules.txt", "", Path("rules.txt")),)))
    monkeypatch.chdir(tmp_path.parent)
    with pytest.raises(UsageError, match="an input of this run"):
        run.save(tmp_path / name)


def test_saved_text_is_what_print_shows(tmp_path):
    run = Result(outcome())
    run.save(str(tmp_path / "out.txt"))
    assert (tmp_path / "out.txt").read_text() == f"{run}\n" == f"{run!r}\n"


def test_a_notebook_gets_a_table_with_scoped_styles():
    html = Result(outcome(flat(["<b>x"])))._repr_html_()
    assert "&lt;b&gt;x" in html
    assert "<script" not in html
    selectors = [line.split("{")[0] for line in html.splitlines() if "{" in line]
    assert selectors
    assert all(part.strip().startswith(".ksr-") for selector in selectors for part in selector.split(","))


def test_a_notebook_is_told_when_rows_are_left_out():
    assert "Only the first 300 of 600 rows" in Result(outcome(accounts(200)))._repr_html_()


def test_text_formats_import_no_heavy_library():
    code = (
        "import sys, outcomes; from ksrules._render.formats import render\n"
        "for format in ('table', 'csv', 'json'): render(outcomes.outcome(), format)\n"
        "print(sorted({'matplotlib', 'jinja2', 'xlsxwriter', 'rich', 'pandas'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr


@pytest.mark.parametrize(("size", "counted"), [(0.0, False), (0.01, True)])
def test_a_hidden_column_leaves_the_table_but_never_a_sum(size, counted):
    columns = (*report().columns, Column("spare", "Spare", "column", "percent", hidden=True))
    run = Result(outcome(report(columns=columns, table=report().table.with_columns(spare=size))))
    table, reconciled = str(run).split("Reconciled")
    assert "Spare" not in table
    assert "spare" in run.to_polars().columns
    assert ("Spare" in reconciled) == ("Spare" in run.plot()._repr_svg_()) == counted
