"""Folders of Parquet parts: which files count, and what their folders' names say."""

import json
from datetime import date

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading import has, read, refusal

PROTOCOL = [{"protocol": {"minReaderVersion": 1}}, {"metaData": {"configuration": {}}}]


def part(folder, name, weight=1.0, **more):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    pl.DataFrame({"weight": [weight], "return": 0.1, **more}).write_parquet(folder / name)


def commit(folder, version, *actions):
    (folder / "_delta_log").mkdir(exist_ok=True)
    (folder / "_delta_log" / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def add(path, **more):
    return {"add": {"path": path, "partitionValues": {}, **more}}


@pytest.fixture
def delta(tmp_path):
    part(tmp_path, "old.parquet", 0.1)
    part(tmp_path, "new one.parquet", 0.2)
    part(tmp_path, "never committed.parquet", 0.3)
    commit(tmp_path, 0, *PROTOCOL, add("old.parquet"))
    commit(tmp_path, 1, {"remove": {"path": "old.parquet"}}, add("new%20one.parquet"))
    return tmp_path


@pytest.mark.parametrize("tail", ["", "*/*.parquet", "**/*.parquet"])
def test_partition_values_are_text(tmp_path, tail):
    for account in ("00123", "1001.1", "1001.10", "A%2FB", "true"):
        part(tmp_path, f"account={account}/a.parquet")
    assert read(tmp_path / tail)["account"] == ["00123", "1001.1", "1001.10", "A/B", "true"]


def test_a_partition_with_no_value(tmp_path):
    part(tmp_path, "segment=UK/a.parquet")
    part(tmp_path, "segment=__HIVE_DEFAULT_PARTITION__/a.parquet")
    assert read(tmp_path)["segment"] == ["UK", "(unclassified)"]


@pytest.mark.parametrize("tail", ["", "*.parquet", "a.parquet"])
def test_folders_above_the_table_give_no_columns(tmp_path, tail):
    folder = tmp_path / "account=X" / "period=2024-12-31" / "p"
    part(folder, "a.parquet", period="2024-01-31")
    found = read(folder / tail)
    assert found["period"] == [date(2024, 1, 31)]
    assert "account" not in found.inputs.tables["holdings"].columns


def test_one_partition_can_be_given_alone(tmp_path):
    part(tmp_path, "period=2024-01-31/a.parquet")
    assert read(tmp_path / "period=2024-01-31")["period"] == [date(2024, 1, 31)]


def test_a_column_in_the_files_stands(tmp_path):
    part(tmp_path, "period=2024-01/a.parquet", Period="2024-01-15")
    assert read(tmp_path)["period"] == [date(2024, 1, 15)]


def test_parts_that_are_not_alike(tmp_path):
    part(tmp_path, "account=A/a.parquet")
    part(tmp_path, "b.parquet")
    assert has(refusal(tmp_path), "b.parquet is in no folder `account=...`")
    (tmp_path / "b.parquet").unlink()
    part(tmp_path, "account=B/b.parquet", value=1.0)
    assert has(refusal(tmp_path), "b.parquet", "same columns")


@pytest.mark.parametrize("tail", ["", "**/*.parquet"])
def test_what_a_job_left_behind(tmp_path, tail):
    part(tmp_path, "a.parquet")
    part(tmp_path, "_temporary/0/b.parquet", 0.5)
    found = read(tmp_path / tail)
    assert found["weight"] == [1]
    assert "has not finished" in found.said


@pytest.mark.parametrize("tail", ["", "*.parquet", "**/*.parquet"])
def test_a_delta_table_is_read_from_its_log(delta, tail):
    assert read(delta / tail)["weight"] == [0.2]


def test_a_delta_checkpoint_stands_for_the_commits_before_it(tmp_path):
    part(tmp_path, "xy/a.parquet", 0.1)
    part(tmp_path, "xy/b.parquet", 0.2)
    part(tmp_path, "xy/c.parquet", 0.3)
    commit(tmp_path, 11, add("xy/c.parquet", partitionValues={"account": "02"}))
    texts = pa.map_(pa.string(), pa.string())
    types = {
        "protocol": pa.struct({"minReaderVersion": pa.int32()}),
        "metaData": pa.struct({"configuration": texts}),
        "add": pa.struct({"path": pa.string(), "partitionValues": texts}),
    }
    state = pa.Table.from_pylist([*PROTOCOL, add("xy/b.parquet", partitionValues={"account": "01"})], pa.schema(types))
    pq.write_table(state, tmp_path / "_delta_log" / f"{10:020}.checkpoint.parquet")
    assert read(tmp_path).rows("account weight") == [("01", 0.2), ("02", 0.3)]


@pytest.mark.parametrize(
    ("version", "action", "cause"),
    [
        (2, add("old.parquet", deletionVector={"cardinality": 1}), "deletion vectors"),
        (2, {"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "column mapping"),
        (2, {"protocol": {"readerFeatures": ["v2Checkpoint"]}}, "v2Checkpoint"),
        (2, add("gone.parquet"), "`gone.parquet` is not in its folder"),
        (3, add("old.parquet"), "lacks version 2"),
        (2, "text", "damaged"),
    ],
)
def test_a_delta_table_that_cannot_be_read_rightly(delta, version, action, cause):
    commit(delta, version, action)
    assert has(refusal(delta), "Delta", cause, "export")


@pytest.mark.parametrize(("mark", "name"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/a.commit", "Hudi")])
@pytest.mark.parametrize("tail", ["", "data", "data/*.parquet"])
def test_other_table_formats_are_refused(tmp_path, mark, name, tail):
    part(tmp_path, "data/a.parquet")
    (tmp_path / mark).parent.mkdir()
    (tmp_path / mark).touch()
    assert name in refusal(tmp_path / tail)


def test_replaced_parts_that_are_named_after_dates(tmp_path):
    names = ["2024-01-31.parquet", "2024-02-29.parquet", "2024-03-31.parquet"]
    for name in names:
        part(tmp_path, name)
    commit(tmp_path, 0, *PROTOCOL, *map(add, names[:2]))
    assert read(tmp_path)["period"] == [date(2024, 1, 31), date(2024, 2, 29)]
