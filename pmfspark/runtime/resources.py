"""What the session has to work with."""

from contextlib import suppress

import psutil
from pyspark.sql import SparkSession


def parallelism(spark: SparkSession) -> int:
    """How many tasks run at once, as far as the session tells."""
    try:
        return spark.sparkContext.defaultParallelism
    except Exception:  # Spark Connect has no context
        partitions = spark.conf.get("spark.sql.shuffle.partitions", None) or ""
        return min(int(partitions), 32) if partitions.isdigit() else 16


def is_local(spark: SparkSession) -> bool:
    """Whether the tasks run in the driver's own JVM."""
    try:
        return str(spark.sparkContext.master).split("[")[0] == "local"
    except Exception:  # Spark Connect has no context
        return False


def free_memory() -> int:
    """The driver's, in bytes. In a container, the machine's free memory says nothing of the container's limit."""
    free = psutil.virtual_memory().available
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError), open(limit) as file:
            free = min(free, int(file.read()) // 2)
    return free
