"""Runs a command line on a local cluster of two workers. Prints its output and the driver's peaks."""

import io
import json
import os
import re
import resource
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path

from pyspark.sql import SparkSession

from ksrules._cli import app

if __name__ == "__main__":
    os.environ.setdefault("SPARK_SCALA_VERSION", "2.13")  # a worker cannot tell it from a PySpark installation
    os.environ["PYSPARK_PYTHON"] = sys.executable
    settings = {"spark.driver.memory": "512m", "spark.sql.shuffle.partitions": "2", "spark.ui.enabled": "false"}
    settings |= {"spark.driver.host": "127.0.0.1", "spark.ui.showConsoleProgress": "false"}
    session = SparkSession.builder.master("local-cluster[2,1,1024]").config(map=dict(settings)).getOrCreate()
    java = session.sparkContext._jvm.java.lang.management.ManagementFactory.getRuntimeMXBean().getPid()  # type: ignore[union-attr, unused-ignore]
    start = time.perf_counter()
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), write_through=True)) as output:
        app([*sys.argv[1:], "--engine", "spark"], standalone_mode=False)
    found = {
        "seconds": time.perf_counter() - start,
        "python": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "java": int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{java}/status").read_text())[0]) / 1024,
        "output": output.buffer.getvalue().decode(),
    }
    print(json.dumps(found), flush=True)
    session.stop()
