import os
import sys
import warnings

import pytest


@pytest.fixture(scope="session")
def spark():
    """Two executors in processes of their own, on loopback."""
    sql = pytest.importorskip("pyspark.sql", reason="Spark is not installed")
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    builder = sql.SparkSession.builder.master("local-cluster[2,1,1024]")
    settings = {"ui.enabled": "false", "sql.shuffle.partitions": "2", "ui.showConsoleProgress": "false"}
    for name, value in (settings | {"driver.host": "127.0.0.1", "driver.bindAddress": "127.0.0.1"}).items():
        builder = builder.config(f"spark.{name}", value)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        session = builder.getOrCreate()
    yield session
    session.stop()


@pytest.fixture
def rule_file(tmp_path, monkeypatch):
    """Writes a rule file in a fresh working folder, and gives its name."""
    monkeypatch.chdir(tmp_path)

    def write(text, name="own.ksr"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return name

    return write
