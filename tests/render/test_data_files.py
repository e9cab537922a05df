import codecs
import csv
import io
import json
from pathlib import Path

import polars as pl
import pytest
from outcomes import AWKWARD, flat, outcome, pivoted, report

from ksrules._errors import UsageError
from ksrules._render.formats import check_format, format_for, render


@pytest.mark.parametrize("build", [report, pivoted, lambda: flat(["a,b", 'say "x"', "two\nlines"])])
def test_csv_and_parquet_hold_the_table_exactly(build):
    table = build().table
    assert pl.read_csv(render(outcome(build()), "csv")).equals(table)
    assert pl.read_parquet(render(outcome(build()), "parquet")).equals(table)


def test_csv_has_plain_line_ends_empty_cells_and_no_signed_zero():
    lines = render(outcome(), "csv").split(b"\n")
    assert lines[:2] == [b"level,region,country,weight,mix,picks,total", b"0,,,1.0,0.015,0.005,0.02"]
    assert lines[4] == b"2,Americas,US,0.4,0.015,0.0,0.015"


def test_csv_text_cannot_run_as_a_formula():
    risky = ["=1+1", "+A1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", "-", "-1\n"]
    plain = ["-1", "+2.5", "-1e3", "a=b", "<b>"]
    rows = list(csv.DictReader(io.StringIO(render(outcome(flat(risky + plain)), "csv").decode(), newline="")))
    assert [row["sector"] for row in rows[1:]] == ["'" + name for name in risky] + plain
    assert rows[1]["picks"] == "-0.005"


def test_a_csv_header_cannot_run_as_a_formula():
    table = flat(["a"]).table.rename({"sector": "=cmd"})
    assert render(outcome(report(table=table)), "csv").startswith(b"level,'=cmd,")


@pytest.mark.parametrize(
    ("name", "to_file", "marked"), [("Côte", True, True), ("Côte", False, False), ("a", True, False)]
)
def test_only_a_saved_csv_beyond_ascii_has_a_byte_order_mark(name, to_file, marked):
    assert render(outcome(flat([name])), "csv", to_file).startswith(codecs.BOM_UTF8) == marked


def test_json_layout():
    run = outcome(flat([*AWKWARD, "two\nlines\u2028"]), pivoted())
    document = json.loads(render(run, "json"))
    assert (document["format"], document["version"]) == ("ksrules-result", 1)
    assert list(document)[2:] == [
        *("rules", "method", "reports", "checks", "warnings", "skipped"),
        *("options", "parameters", "rule_files", "versions"),
    ]
    for written, made in zip(document["reports"], run.reports, strict=True):
        assert written["rows"] == made.table.to_dicts()
        assert written["headline"] == made.headline.to_dicts()
        assert [column["name"] for column in written["columns"]] == [column.name for column in made.columns]
    assert document["rule_files"] == [{"name": "house.ksr", "sha256": run.sources[0].sha256}]
    assert document["options"] == {"by": ["region", "country"], "from": "2024-01"}
    assert document["warnings"][0]["message"] == "weights were rescaled"


@pytest.mark.parametrize(("name", "format"), [("a.TXT", "table"), ("a.b.Csv", "csv"), ("a.htm", "html")])
def test_the_extension_picks_the_format(name, format):
    assert format_for(Path(name)) == format


@pytest.mark.parametrize("name", ["report.xls", "report"])
def test_an_unknown_extension_is_refused(name):
    with pytest.raises(UsageError, match=r"end the name in \.html, \.xlsx"):
        format_for(Path(name))


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_one_table_formats_refuse_several_reports(format):
    with pytest.raises(UsageError, match="holds one table, but 2 reports"):
        check_format(format, 2)
