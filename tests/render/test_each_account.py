import io
import re
import zipfile
from pathlib import Path

import polars as pl
import pytest

import ksrules
from ksrules._render.destinations import account_paths

# Each account has its own name, sector, figures and faults. Zebra's weights need rescaling, and Yak has no return.
OWN = {"Alpha": ("Apples", 0.6, 0.1), "Zebra": ("Zinc", 0.603, 0.7777), "Yak": ("Yarn", 0.6, None)}
FOREIGN = re.compile(r"zebra|zinc|yak\b|yarn|7777|77\.77|1\.003", re.IGNORECASE)


def rows(account):
    sector, weight, gain = OWN[account]
    lines = [
        (account, period, *row)
        for period in ("2024-01-31", "2024-02-29")
        for row in [(sector, weight, 0.5, gain, 0.08), ("Cash", 0.4, 0.5, 0.01, 0.02)]
    ]
    names = [
        "account",
        "period",
        "segment",
        "portfolio_weight",
        "benchmark_weight",
        "portfolio_return",
        "benchmark_return",
    ]
    return pl.DataFrame(lines, names, orient="row").cast({"portfolio_return": pl.Float64})


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("holdings")
    for account in OWN:
        frame = rows(account)
        frame = frame.with_columns(segment=pl.Series(["Zinc", "Cash", "ZINC", "Cash"])) if account == "Zebra" else frame
        frame.write_parquet(folder / f"{account}.parquet")
    return ksrules.run("brinson_fachler", folder, keep_going=True)


def text_of(path):
    if path.suffix == ".parquet":
        return pl.read_parquet(path).write_csv()
    if path.suffix != ".xlsx":
        return re.sub(r' (d|x|y|id|transform|clip-path|xlink:href)="[^"]*"|[0-9a-f]{64}', "", path.read_text("utf-8"))
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as book:
        return re.sub("[0-9a-f]{64}", "", "".join(book.read(name).decode() for name in book.namelist()))


@pytest.mark.parametrize("extension", ["html", "xlsx", "json", "csv", "txt", "parquet"])
def test_a_file_holds_nothing_of_another_account(result, tmp_path, extension):
    result.save(tmp_path / "new" / f"{{account}}.{extension}")
    assert sorted(path.stem for path in (tmp_path / "new").iterdir()) == ["Alpha", "Zebra"]
    alpha, zebra = (text_of(tmp_path / "new" / f"{name}.{extension}") for name in ("Alpha", "Zebra"))
    assert "Apples" in alpha
    assert FOREIGN.findall(alpha) == []
    assert "Alpha" not in zebra
    assert ("rescaled to 1" in zebra) == (extension in ("html", "xlsx", "json"))


def test_an_account_has_the_figures_that_it_has_alone(result, tmp_path):
    result.save(tmp_path / "{account}" / "effects.parquet")
    alone = ksrules.run("brinson_fachler", rows("Alpha")).to_polars()
    assert pl.read_parquet(tmp_path / "Alpha" / "effects.parquet").equals(alone)


def test_the_title_can_name_the_account(result, tmp_path):
    result.save(tmp_path / "{account}.txt", title="Portfolio {account}")
    assert (tmp_path / "Alpha.txt").read_text().startswith("Portfolio Alpha\n")


def test_names_stay_in_the_folder_and_apart():
    names = [
        "..",
        ".",
        "../up",
        "/etc/x",
        "a\\b",
        "a/b",
        "a_b",
        "C:x",
        "NUL",
        "com1.x",
        "ab",
        "AB",
        "é",
        "e\u0301",
        "x.",
    ]
    names += ["y" * 300, "y" * 301, "line\nbreak", "{account}", "~", "-rf", "日本", "Smith & Co (2)"]
    paths = account_paths(Path("out/{account}/r.html"), names)
    folders = [path.parts[1] for path in paths.values()]
    assert {(len(path.parts), path.parts[0]) for path in paths.values()} == {(3, "out")}
    assert len({folder.casefold() for folder in folders}) == len(names)
    assert [
        name for name in folders if re.search(r'[\\:*?"<>|\n]|^[.~-]|\.$|^(NUL|com1)', name) or len(name) > 150
    ] == []
    assert [name for name in names if paths[name].parts[1] == name] == ["a_b", "é", "日本", "Smith & Co (2)"]
    assert account_paths(Path("out/{account}/r.html"), ["a/b"])["a/b"] == paths["a/b"]


def test_a_link_out_of_the_folder_is_refused_before_anything_is_written(result, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "Zebra.csv").symlink_to(tmp_path / "elsewhere.csv")
    with pytest.raises(ksrules.UsageError, match="outside"):
        result.save(tmp_path / "out" / "{account}.csv")
    assert [path.name for path in tmp_path.rglob("*.csv")] == ["Zebra.csv"]


def test_data_without_accounts_is_refused(tmp_path):
    with pytest.raises(ksrules.UsageError, match="no accounts"):
        ksrules.run("brinson_fachler", rows("Alpha").drop("account")).save(tmp_path / "{account}.csv")
