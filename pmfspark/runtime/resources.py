"""What the session has to work with."""

import os
import re
from typing import TYPE_CHECKING

import psutil

from pmfspark.runtime.machine import memory_limit
from pmfspark.runtime.spark_internals import is_connect

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_MOST_TASKS = 2048
_LARGER_WHEN_UNSURE = 4  # times; tasks that wait for a core gain nothing from being small


def cores(spark: "SparkSession") -> int | None:
    """How many tasks can run at once. None where the cluster grows on demand, or does not say, as under Connect."""
    if is_connect(spark):
        return None
    running = spark.sparkContext.defaultParallelism
    if is_local(spark):
        return running
    is_elastic = _setting(spark, "spark.dynamicAllocation.enabled").lower() == "true"
    executors = _setting(spark, "spark.dynamicAllocation.maxExecutors" if is_elastic else "spark.executor.instances")
    if is_elastic and not executors:
        return None
    return max(running, int(executors or 0) * int(_setting(spark, "spark.executor.cores") or 1))  # some may be starting


def tasks_for(spark: "SparkSession", work: int, worth_a_task: int) -> int:
    """How many tasks to share some work among, given the least of it that repays a task's start."""
    if most := cores(spark):
        return min(1 + work // worth_a_task, most)
    return min(1 + work // (_LARGER_WHEN_UNSURE * worth_a_task), _MOST_TASKS)


def on_databricks() -> bool:
    return "DATABRICKS_RUNTIME_VERSION" in os.environ


def is_local(spark: "SparkSession") -> bool:
    """Whether the tasks run in the driver's own JVM, and this process is beside it."""
    return not is_connect(spark) and str(spark.sparkContext.master).split("[")[0] == "local"


def is_cluster_mode(spark: "SparkSession") -> bool:
    """Whether this process runs in one of the cluster's containers, whose disk is gone when the job ends."""
    on_kubernetes = _setting(spark, "spark.kubernetes.submitInDriver") == "true"
    return not is_connect(spark) and (_setting(spark, "spark.submit.deployMode") == "cluster" or on_kubernetes)


def most_to_collect(spark: "SparkSession") -> float:
    """The bytes that one query may safely bring to the driver: half of what Spark allows."""
    return _bytes(_setting(spark, "spark.driver.maxResultSize") or "1g") / 2 or float("inf")


def free_memory(spark: "SparkSession") -> int:
    """The bytes that the driver's Python can still take. In a container, the machine's say nothing of that."""
    free = int(min(psutil.virtual_memory().available, memory_limit() / 2))
    if is_cluster_mode(spark):
        free = min(free, max(0, _driver_overhead(spark) - psutil.Process().memory_info().rss))
    return free


def _driver_overhead(spark: "SparkSession") -> int:
    """What the driver's container has beside Java's heap. YARN kills a container that takes more."""
    if given := _setting(spark, "spark.driver.memoryOverhead"):
        return _bytes(given, "m")
    heap = _bytes(_setting(spark, "spark.driver.memory") or "1g", "m")
    share = float(_setting(spark, "spark.driver.memoryOverheadFactor") or 0.1)
    return max(int(heap * share), _bytes(_setting(spark, "spark.driver.minMemoryOverhead") or "384m", "m"))


def _setting(spark: "SparkSession", name: str) -> str:
    try:
        return spark.conf.get(name, None) or ""
    except Exception:  # serverless keeps most of its settings to itself
        return ""


def _bytes(size: str, unit: str = "") -> int:
    """Of a size as Spark's settings write it, such as 512m. `unit` is that of a bare number."""
    number, given = re.findall(r"(\d+)([a-z]?)", size.lower())[0]
    return int(number) << 10 * "bkmgtp".index(given or unit or "b")
