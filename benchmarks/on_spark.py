"""Runs the command line on a local cluster of two workers, and writes what the driver needed to a file."""

import json
import os
import re
import resource
import sys
import time
from pathlib import Path

from pyspark.sql import SparkSession

from ksrules._cli import app

if __name__ == "__main__":
    report, *arguments = sys.argv[1:]
    os.environ.setdefault("SPARK_SCALA_VERSION", "2.13")  # a worker cannot tell it from a PySpark installation
    os.environ["PYSPARK_PYTHON"] = sys.executable
    settings = {"spark.driver.memory": "512m", "spark.sql.shuffle.partitions": 4, "spark.ui.enabled": "false"}
    settings |= {"spark.driver.host": "127.0.0.1", "spark.ui.showConsoleProgress": "false"}
    session = SparkSession.builder.master("local-cluster[2,1,1024]").config(map=settings).getOrCreate()
    start = time.perf_counter()
    app([*arguments, "--engine", "spark"], standalone_mode=False)
    seconds, java = time.perf_counter() - start, session.sparkContext._jvm.java.lang  # type: ignore[union-attr]
    status = Path(f"/proc/{java.management.ManagementFactory.getRuntimeMXBean().getPid()}/status").read_text()
    figures = {"seconds": seconds, "python": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}
    figures["java"] = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024
    Path(report).write_text(json.dumps(figures))
    session.stop()
