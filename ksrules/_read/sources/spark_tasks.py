"""Python tasks on a cluster's workers. Their input and output stay on the cluster, in parcels of rows."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial, reduce
from typing import Any

import narwhals.stable.v2 as nw
import polars as pl

from ksrules._read.sources.spark import SparkEngine, computing, spark_type

Parcel = tuple[str, bytes]  # a name, and some of what goes by it
Task = Callable[[int, dict[str, pl.DataFrame]], Iterable[Parcel]]
_PARCELS = "task long, name string, content binary"


def versions_on_workers(engine: SparkEngine, packages: Iterable[str]) -> dict[str, str]:
    """Empty if they cannot run Python on Arrow's batches."""
    names = list(packages)

    def found(batches: Iterator[Any]) -> Iterator[Any]:  # It is sent whole, so it must use nothing of ours.
        from importlib import metadata

        import pyarrow

        there = [(each.name, each.version) for name in names for each in metadata.distributions(name=name)][::-1]
        columns = (pyarrow.array([each[at] for each in there], pyarrow.string()) for at in (0, 1))
        yield pyarrow.record_batch(list(columns), ["name", "version"])

    try:
        return dict(engine.session.range(0, 1, 1, 1).mapInArrow(found, "name string, version string").collect())
    except Exception:
        return {}


def packed(rows: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    rows.write_ipc(buffer, compression="lz4")
    return buffer.getvalue()


class Tasks:
    """Runs `task` so many times. Each time it gets its number, and all the rows of `tables` that have any."""

    def __init__(
        self, engine: SparkEngine, task: Task, count: int, tables: Mapping[str, nw.LazyFrame[Any]], label: str
    ) -> None:
        self._label, session = label, engine.session
        with computing(label):
            parts = [rows.to_native().mapInArrow(partial(_pack, name), _PARCELS) for name, rows in tables.items()]
            empty = session.createDataFrame([(0, "", b"")], _PARCELS)
            parcels = reduce(lambda one, other: one.union(other), parts, empty).drop("task").repartition(1)
            numbers = session.range(0, count, 1, count).toDF("task")
            given = numbers.crossJoin(parcels.hint("shuffle_replicate_nl"))  # A broadcast would pass the driver.
            self._parcels = given.mapInArrow(partial(_perform, task), _PARCELS).localCheckpoint()

    def fetched(self, name: str) -> list[bytes]:
        """In the order of the tasks."""
        with computing(self._label):
            found = self._named(name).collect()
        return [bytes(row.content) for row in sorted(found, key=lambda row: row.task)]

    def frame(self, name: str, schema: Mapping[str, pl.DataType]) -> nw.LazyFrame[Any]:
        """Of parcels that were `packed`. A column that some lack is empty there."""
        types = ", ".join(f"`{column}` {spark_type(kind)}" for column, kind in schema.items())
        rows: nw.LazyFrame[Any] = nw.from_native(self._named(name).mapInArrow(partial(_unpack, dict(schema)), types))
        return rows

    def _named(self, name: str) -> Any:
        return self._parcels.filter(self._parcels["name"] == name)


def _batch(task: int, name: str, content: bytes) -> Any:
    import pyarrow

    return pyarrow.record_batch(
        [[task], [name], pyarrow.array([content], pyarrow.binary())], ["task", "name", "content"]
    )


def _pack(name: str, batches: Iterator[Any]) -> Iterator[Any]:
    return (_batch(0, name, packed(pl.DataFrame(batch))) for batch in batches)


def _perform(task: Task, batches: Iterator[Any]) -> Iterator[Any]:
    given: dict[int, dict[str, list[bytes]]] = {}
    for parcel in (parcel for batch in batches for parcel in batch.to_pylist()):
        given.setdefault(parcel["task"], {}).setdefault(parcel["name"], []).append(parcel["content"])
    while given:
        number, parcels = given.popitem()
        tables = {name: pl.concat(map(pl.read_ipc, parcels.pop(name)), rechunk=True) for name in [*parcels] if name}
        yield from (_batch(number, *parcel) for parcel in task(number, tables))


def _unpack(schema: Mapping[str, pl.DataType], batches: Iterator[Any]) -> Iterator[Any]:
    import pyarrow

    blank = pl.DataFrame(schema=schema)
    for content in (content for batch in batches for content in batch["content"].to_pylist()):
        rows = pl.concat([blank, pl.read_ipc(content)], how="diagonal").to_arrow(compat_level=pl.CompatLevel.oldest())
        fields = [f.with_type(pyarrow.string()) if f.type == pyarrow.large_string() else f for f in rows.schema]
        yield from rows.cast(pyarrow.schema(fields)).to_batches()
