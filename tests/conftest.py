import importlib
import os
import sys
import warnings

import pytest
from vendoring import Site

from ksrules._evaluate import long
from ksrules._registry import registry


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a `sampled(n)` test's cases, n evenly spaced ones are quick and the others `slow`."""
    cases = {}
    for item in items:
        if marker := item.get_closest_marker("sampled"):
            cases.setdefault((item.function, *marker.args), []).append(item)
    for (_, kept), alike in cases.items():
        quick = {at * len(alike) // kept for at in range(kept)}
        for at, item in enumerate(alike):
            if at not in quick:
                item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def spark():
    """One small session on loopback, for all tests. Compiling and replanning a query cost more than its few rows."""
    sql = pytest.importorskip("pyspark.sql", reason="Spark is not installed")
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    builder = sql.SparkSession.builder.master("local[2]")
    settings = {"ui.enabled": "false", "sql.shuffle.partitions": "2", "ui.showConsoleProgress": "false"}
    settings |= {"sql.adaptive.enabled": "false", "sql.codegen.wholeStage": "false"}
    settings |= {"driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"}
    for name, value in (settings | {"driver.host": "127.0.0.1", "driver.bindAddress": "127.0.0.1"}).items():
        builder = builder.config(f"spark.{name}", value)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        session = builder.getOrCreate()
    yield session
    session.stop()


@pytest.fixture(params=["short", "long"])
def any_length(request, monkeypatch):
    """Runs a test a second time, with every table taken the way that those of 100,000 rows are."""
    if request.param == "long":
        monkeypatch.setattr(long, "LONG", 1)


@pytest.fixture
def rule_file(tmp_path, monkeypatch):
    """Writes a rule file in a fresh working folder, and gives its name."""
    monkeypatch.chdir(tmp_path)

    def write(text, name="own.ksr"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return name

    return write


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A place for throwaway plugins, which this process and `site.ksrules` both see."""
    made = Site(tmp_path / "site")
    monkeypatch.syspath_prepend(made.folder)
    monkeypatch.chdir(tmp_path)
    yield made
    made.forget()
    importlib.invalidate_caches()
    registry.cache_clear()
