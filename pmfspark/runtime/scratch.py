"""Scratch tables, which stand in for checkpoints where Spark has none."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa
from pyarrow import fs
from pyspark.sql import DataFrame, SparkSession

SCRATCH_VARIABLE = "PMFSPARK_SCRATCH"
_scratch_places: list[str] = []
_scratch_tables: dict[int, tuple[DataFrame, str]] = {}


@contextmanager
def scratch_in(place: str) -> Iterator[None]:
    """Offers a table name prefix for `materialise`, and drops what was written under it."""
    _scratch_places.append(place)
    try:
        yield
    finally:
        _scratch_places.remove(place)
        for frame, name in list(_scratch_tables.values()):
            if place in name and place not in _scratch_places:
                _drop(frame.sparkSession, _scratch_tables.pop(id(frame))[1])


def ensure_schema(spark: SparkSession, schema: str) -> None:
    """Asks first, because creating needs a privilege even where the schema exists."""
    if not spark.catalog.databaseExists(schema):
        spark.sql(f"CREATE SCHEMA IF NOT EXISTS {schema}")


def _drop(spark: SparkSession, name: str) -> None:
    if "/" not in name:
        spark.sql(f"DROP TABLE IF EXISTS {name}")
        return
    system, path = _file_system(name)
    system.delete_dir(path)


def _file_system(place: str) -> tuple[fs.FileSystem, str]:
    place = re.sub(r"^s3[an]:", "s3:", re.sub(r"^dbfs:", "/dbfs", re.sub(r"^file:/+", "/", place)))
    return fs.FileSystem.from_uri(place if "://" in place else os.path.abspath(place))


def sweep_scratch(spark: SparkSession, prefix: str) -> None:
    """Drops the scratch tables, over a day old, that killed processes left under a prefix."""
    with suppress(OSError, pa.ArrowInvalid):  # a file system that only Spark can reach
        if prefix.endswith("/"):
            system, path = _file_system(prefix)
            names = [entry.base_name for entry in system.get_file_info(fs.FileSelector(path))]
        else:
            names = [row["tableName"] for row in spark.sql(f"SHOW TABLES IN {prefix[:-1]}").collect()]
        for name in names:
            if (found := re.fullmatch(r"scratch_(\d+)_[0-9a-f]{32}", name)) and int(found[1]) < time.time() - 86400:
                _drop(spark, prefix + name)
