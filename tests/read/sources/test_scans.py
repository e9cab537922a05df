"""Big tables stay scans, and give what the careful path gives."""

from datetime import date

import polars as pl
import pytest
from reading import BRINSON, has, read, refusal

from ksrules._read.model import NeedsCare
from ksrules._read.sources import scans

NAMES = "_row period id segment weight return"
SIZE = 3000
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
    monkeypatch.setattr(scans, "SCAN_FROM_BYTES", 10_000)
    monkeypatch.setattr(scans, "SCAN_FROM_ROWS", 1000)
    monkeypatch.setattr(scans, "_SAMPLE_BYTES", 2000)


def written(tmp_path, frame=BIG, form="csv"):
    path = tmp_path / f"big.{form}"
    getattr(frame, f"write_{form}")(path)
    return path


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_scan_agrees_with_the_careful_path(tmp_path, form):
    path = written(tmp_path, form=form)
    scanned, careful = read(path), read(path, careful=["holdings"])
    table = scanned.inputs.tables["holdings"]
    assert table.small is None
    assert table.count() == pytest.approx(SIZE, rel=0.1)
    assert careful.inputs.tables["holdings"].small is not None
    assert scanned.rows(NAMES) == careful.rows(NAMES)


@pytest.mark.parametrize(
    "line",
    [
        "31/01/2024,x,UK,5%,0.1,none",
        ",x,UK,5,0.1,none",
        "31/01/2024,,Total,5,0.1,none",
        "31/01/2024,x,UK,1,000.5,0.1,none",
    ],
)
def test_a_scan_gives_up_on_what_is_not_clean(tmp_path, line):
    path = written(tmp_path)
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:1000], line, *lines[1000:]]))
    found = read(path)
    with pytest.raises(NeedsCare):
        found.rows(NAMES)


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


@pytest.mark.parametrize(
    "line", ["31/01/2024,UK,5,0.1,0", "31/01/2024,,Total UK,5,0.1,x", '31/01/2024,x, "UK",5,0.1,x']
)
def test_a_scan_gives_up_on_a_short_row_or_an_odd_label(tmp_path, line):
    path = written(tmp_path)
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:1000], line, *lines[1000:]]))
    with pytest.raises(NeedsCare):
        read(path).rows(NAMES)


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
