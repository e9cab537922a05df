"""Big tables stay scans, and give what the careful path gives."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest
from reading import BRINSON, SIMPLE, has, read, refusal, table
from untidy import pretend_big

from ksrules import KsrulesError
from ksrules._read.streaming import blocks, survey

NAMES = "_row period id segment weight return"
SIZE = 3000
DISTINCT = [replace(SIMPLE[0], distinct=("id",)), *SIMPLE[1:]]
BIG = pl.DataFrame(
    {
        "Date": ["31/01/2024"] * (SIZE // 2) + ["29/02/2024"] * (SIZE // 2),
        "id": [f"{i % 1500:05}" for i in range(SIZE)],
        "Segment": ["UK", "UK ", "uk", None, "US"] * (SIZE // 5),
        "Weight (%)": [0.5] * SIZE,
        "return": [0.25, float("nan"), None] * (SIZE // 3),
        "remark": ["none"] * SIZE,
    }
)


@pytest.fixture(autouse=True)
def small_is_big(monkeypatch):
    pretend_big(monkeypatch, block=20_000)
    monkeypatch.setattr(survey, "HELD_IN_DOUBT_ROWS", 0)


def written(tmp_path, frame=BIG, form="csv"):
    path = tmp_path / f"big.{form}"
    getattr(frame, f"write_{form}")(path)
    return path


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_scan_agrees_with_the_careful_path(tmp_path, form):
    path = written(tmp_path, form=form)
    scanned, careful = read(path), read(path, careful=["holdings"])
    assert is_streamed(scanned)
    assert scanned.inputs.tables["holdings"].count() == SIZE
    assert careful.inputs.tables["holdings"].small is not None
    assert scanned.rows(NAMES) == careful.rows(NAMES)


def test_blank_lines_at_the_end_do_not_stop_a_scan(tmp_path):
    path = written(tmp_path)
    path.write_bytes((path.read_text() + "\n\n").replace("\n", "\r\n").encode("utf-8-sig"))
    found = read(path)
    assert found.inputs.tables["holdings"].small is None
    assert found.rows(NAMES) == read(path, careful=["holdings"]).rows(NAMES)


def test_a_scan_of_other_types():
    frame = BIG.with_columns(
        pl.col("Date").str.to_datetime("%d/%m/%Y", time_zone="Asia/Tokyo"),
        pl.col("Segment").cast(pl.Categorical),
        pl.col("id").cast(pl.Float64),
        pl.col("Weight (%)").cast(pl.Decimal(9, 2)),
        remark=pl.concat_list("id"),
    )
    assert read(frame).rows(NAMES) == read(frame, careful=["holdings"]).rows(NAMES)
    assert read(frame).rows(NAMES)[1] == (2, date(2024, 1, 31), "1", "UK", 0.005, None)


def test_a_total_at_the_end_is_seen_before_scanning(tmp_path):
    path = written(tmp_path)
    path.write_text(path.read_text() + "29/02/2024,Total,,750,,\n")
    found = read(path)
    assert len(found["weight"]) == SIZE
    assert "set aside as a total" in found.said


def test_a_scan_is_matched_to_other_tables(tmp_path):
    path = written(tmp_path, BIG.with_columns(Date=pl.col("Date").str.replace(r"\d\d/(\d\d)/2024", "2024-$1-01")))
    found = read(path, rates="period,currency,spot\n2024-01-31,EUR,1\n2024-02-29,EUR,1\n")
    assert set(found["period"]) == {date(2024, 1, 31), date(2024, 2, 29)}


def test_classes_and_skipped_accounts_on_a_scan(tmp_path):
    path = written(tmp_path, BIG.with_columns(account=pl.Series(["A", "B "] * (SIZE // 2))), "parquet")
    found = read(path, classes="id,region\n00000,Europe\n", groups=["region"], skip_accounts=["B"])
    assert found.inputs.tables["holdings"].small is None
    assert found["region"].count("Europe") == 2
    assert found["account"] == ["A"] * (SIZE // 2)


def test_a_preparer_starts_again_when_its_scan_gives_up(tmp_path):
    weights = ["0.5"] * SIZE
    weights[1000] = "half"
    path = written(tmp_path, BIG.with_columns(pl.Series("Weight (%)", weights)))
    assert has(refusal(specs=BRINSON, portfolio=path, benchmark=path), "`half` is not a number", "row 1002")


def test_an_empty_last_cell_or_cash_with_no_id_does_not_stop_a_scan(tmp_path):
    path = written(tmp_path, BIG.with_columns(remark=pl.Series([None, "a, b", "x"] * (SIZE // 3))))
    path.write_text(path.read_text() + "29/02/2024,,Cash,3,0.01,\n\n\n")
    found = read(path)
    assert found.inputs.tables["holdings"].small is None
    assert len(found["weight"]) == SIZE + 1


def test_subtotals_with_no_id_are_seen_before_scanning(tmp_path):
    block = "{0},a,UK,0.1,0.1\n{0},b,UK,0.3,0.2\n{0},,UK,0.4,0.175\n"
    path = tmp_path / "big.csv"
    path.write_text("period,id,segment,weight,return\n" + "".join(block.format(period) for period in range(500)))
    assert read(path)["id"] == ["a", "b"] * 500


def with_line(path, line, at=1000):
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:at], line, *lines[at:]]))
    return path


def is_streamed(found):
    return found.inputs.tables["holdings"].held is None


def test_a_slid_row_whose_last_cell_is_blank(tmp_path):
    path = with_line(written(tmp_path), "31/01/2024,x,UK,1,500.00,0.01,")
    assert has(refusal(path), "7 cells", "row 1001")


def test_a_short_row_is_warned_of(tmp_path):
    found = read(with_line(written(tmp_path), "31/01/2024,x,UK,5"))
    assert is_streamed(found)
    assert has(found.said, "4 cells", "row 1001")
    assert found.rows("_row weight return")[999] == (1001, 0.05, None)


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_repeated_position(tmp_path, form):
    found = read(written(tmp_path, pl.concat([BIG[:2000], BIG[1700], BIG[2000:]]), form), specs=DISTINCT)
    assert is_streamed(found)
    first = 1701 + (form == "csv")
    assert has(found.said, f"id 00200 is listed twice, first in row {first}", f"row {first + 300}")


@pytest.mark.parametrize("at", [5, 1500, SIZE])
def test_a_repeated_position_among_dates_in_order_or_not(tmp_path, at):
    dated = BIG.with_columns(pl.col("Date").str.to_date("%d/%m/%Y"))
    found = read(written(tmp_path, pl.concat([dated[:at], dated[2], dated[at:]]), "parquet"), specs=DISTINCT)
    assert is_streamed(found)
    assert has(found.said, "id 00002 is listed twice, first in row 3", f"row {at + 1}")


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_blank_column_gives_way_to_its_stand_in(tmp_path, form):
    frame = pl.DataFrame({"return": [0.25] * 500}).with_columns(portfolio_return=pl.lit(None, pl.Float64))
    found = read(written(tmp_path, frame, form), specs=[table("holdings", "portfolio_return:ratio return?:ratio")])
    assert is_streamed(found)
    assert found["portfolio_return"] == [0.25] * 500


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_subtotals_are_set_aside_while_streaming(tmp_path, monkeypatch, form):
    monkeypatch.setattr(survey, "CHUNK_ROWS", 200)
    rows = [("a", "UK", 10.0, 0.1), ("b", "UK", 30.0, 0.2), ("UK total", "UK", 40.0, 0.175), ("c", "US", 7.0, 0.0)]
    kept = [(period, *row) for period in range(200) for row in rows if 50 < period < 150 or "total" not in row[0]]
    frame = pl.DataFrame(kept, ["period", "id", "segment", "weight", "return"], orient="row")
    found = read(written(tmp_path, frame, form))
    assert is_streamed(found)
    assert found["id"] == ["a", "b", "c"] * 200


def test_a_file_that_needs_cleaning_is_streamed_through_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "HELD_BYTES", 10_000)
    body = "".join(f'{n};"Zürich; Nord";1,5 %;(0,25%);1.234.567,8{n % 10}\r\n' for n in range(SIZE))
    text = f"Holdings\r\n\r\nid;segment;weight;return;value\r\n{body}\r\nSource: the custodian\r\n"
    (tmp_path / "big.csv").write_bytes(text.encode("cp1252"))
    found = read(tmp_path / "big.csv")
    assert is_streamed(found)
    assert len(found["id"]) == SIZE
    assert found.rows("_row segment weight return value")[1503] == (1507, "Zürich; Nord", 0.015, -0.0025, 1234567.83)
    assert has(found.said, "cp1252", "footnote")


def test_a_cell_that_is_no_number_is_refused_without_the_file_being_held(tmp_path, monkeypatch):
    path = with_line(written(tmp_path), "31/01/2024,x,UK,half,0.1,none")
    careful = refusal(path, careful=["holdings"])
    monkeypatch.delattr("ksrules._read.load.blocks_of")
    assert refusal(path) == careful
    assert has(careful, "`half` is not a number", "row 1001")


@pytest.mark.parametrize("line", ["1,x,UK,0.5", "1,x,UK,0.5,0.1,", "1,x,UK,0.5,0.1,7", "", "1,x,U\rK,0.5,0.1"])
def test_an_odd_line_among_plain_numbers_is_judged_as_in_a_small_file(tmp_path, line):
    rows = {"period": 1, "id": [f"S{n}" for n in range(SIZE)], "segment": "UK", "weight": 0.5, "return": 0.25}
    path = with_line(written(tmp_path, pl.DataFrame(rows)), line)

    def outcome(**how):
        try:
            found = read(path, **how)
        except KsrulesError as error:
            return str(error)
        return found.rows(NAMES), found.said

    assert outcome() == outcome(careful=["holdings"])
