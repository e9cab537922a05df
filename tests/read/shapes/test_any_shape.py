"""Random tables give the same rows in every shape, and lose none but their totals."""

import random
from datetime import date, timedelta

import polars as pl
import pytest
from dated import POSITIONS, files, read_as
from reading import read, table


@pytest.mark.parametrize("seed", range(8))
def test_long_wide_and_in_pieces(tmp_path, seed):
    pick = random.Random(seed)
    days = sorted({date(2024, 1, 13) + timedelta(pick.randrange(400)) for _ in range(pick.randint(2, 6))})
    ids = pick.sample(["OAK", "007", "BRK.B", "NA", "7203 JT", "MAR", "Cash", "US0378331005"], pick.randint(2, 6))
    rows = [(day, name, round(pick.uniform(-1, 1), 4)) for day in days for name in ids]
    rows = [row for row in rows if row[1] == ids[0] or row[0] == days[0] or pick.random() < 0.8]
    long = pl.DataFrame(rows, ["date", "id", "weight"], orient="row")
    files(tmp_path, **{f"held_{day}": long.filter(date=day).drop("date").write_csv() for day in days})
    down, across = long.pivot("id", index="date"), long.pivot("date", index="id")
    for source in (long.write_csv(), down.write_csv(), across.write_csv(), down, across, tmp_path):
        assert sorted(read_as(POSITIONS, positions=source).rows("date id weight")) == sorted(rows)


@pytest.mark.parametrize("seed", range(12))
def test_only_total_rows_are_set_aside(seed):
    pick = random.Random(seed)
    figure, scale = pick.choice([("weight:ratio", 1), ("market_value:number", 1234567.89)])
    name, on_top = pick.choice(["Total", "Alpha Growth", "Alpha Fund"]), pick.random() < 0.5
    plain, totalled = [], []
    for period in range(1, pick.randint(2, 40)):
        sizes = [pick.random() for _ in range(pick.randint(2, 5))]
        rows = [(period, f"S{i}", scale * size / sum(sizes), pick.gauss(0, 0.03)) for i, size in enumerate(sizes)]
        total = (period, name, scale, sum(row[2] * row[3] for row in rows) / scale + pick.uniform(-0.002, 0.002))
        plain += rows
        totalled += [total, *rows] if on_top else [*rows, total]
    specs = [table("holdings", f"{figure} return:ratio id?:text", optional=False)]
    for rows in (plain, totalled):
        text = pl.DataFrame(rows, ["period", "id", figure.split(":")[0], "return"], orient="row").write_csv(
            float_precision=6
        )
        assert read(text, specs=specs)["id"] == [row[1] for row in plain]
