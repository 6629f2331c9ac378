"""Scratch tables, which stand in for checkpoints where Spark has none.

A prefix is a folder that ends in a slash, or a schema that ends in a dot.
"""

import os
import re
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa
from pyarrow import fs
from pyspark.sql import DataFrame, SparkSession

from pmfspark.errors import SetupError

SCRATCH_VARIABLE = "PMFSPARK_SCRATCH"
_STALE_SECONDS = 86400
_offered_prefixes: list[str] = []
_tables: dict[int, tuple[DataFrame, str]] = {}  # each frame and its table's name, by the frame's id


def chosen_prefix() -> str | None:
    """Where the user has asked for scratch tables, in place of checkpoints."""
    place = os.environ.get(SCRATCH_VARIABLE)
    if not place:
        return None
    return place.rstrip("/") + "/" if _is_path(place) else place + "."


@contextmanager
def scratch_in(prefix: str) -> Iterator[None]:
    """Offers a prefix for scratch tables, and drops what was written under it."""
    _offered_prefixes.append(prefix)
    try:
        yield
    finally:
        _offered_prefixes.remove(prefix)
        still_offered = prefix in _offered_prefixes
        for frame, name in list(_tables.values()):
            if prefix in name and not still_offered:
                with suppress(Exception):  # tidying up must not hide the error that led here
                    drop(frame)


def write(frame: DataFrame) -> DataFrame:
    """The same rows, read from a new scratch table."""
    prefix = chosen_prefix()
    if prefix is None and not _offered_prefixes:
        raise SetupError(
            f"this Spark has no checkpoints: set {SCRATCH_VARIABLE} to a schema or folder for scratch data"
        )
    prefix = prefix or _offered_prefixes[-1]
    spark = frame.sparkSession
    name = f"{prefix}scratch_{int(time.time())}_{uuid.uuid4().hex}"
    # By position, because Delta refuses spaces and commas in column names.
    writer = frame.toDF(*(f"c{i}" for i in range(len(frame.columns)))).write.format("delta")
    if _is_path(name):
        writer.save(name)
        table = spark.read.format("delta").load(name)
    else:
        ensure_schema(spark, prefix[:-1])
        writer.saveAsTable(name)
        table = spark.table(name)
    result = table.toDF(*frame.columns)
    _tables[id(result)] = (result, name)
    return result


def holds(frame: DataFrame) -> bool:
    return id(frame) in _tables


def drop(frame: DataFrame) -> None:
    _, name = _tables.pop(id(frame))
    _drop_table(frame.sparkSession, name)


def sweep_scratch(spark: SparkSession, prefix: str) -> None:
    """Drops the scratch tables, over a day old, that killed processes left under a prefix."""
    with suppress(OSError, pa.ArrowInvalid):  # a file system that only Spark can reach
        if prefix.endswith("/"):
            system, path = _file_system(prefix)
            names = [entry.base_name for entry in system.get_file_info(fs.FileSelector(path))]
        else:
            names = [row["tableName"] for row in spark.sql(f"SHOW TABLES IN {prefix[:-1]}").collect()]
        for name in names:
            written = re.fullmatch(r"scratch_(\d+)_[0-9a-f]{32}", name)
            if written and int(written[1]) < time.time() - _STALE_SECONDS:
                _drop_table(spark, prefix + name)


def ensure_schema(spark: SparkSession, schema: str) -> None:
    """Asks first, because creating needs a privilege even where the schema exists."""
    if not spark.catalog.databaseExists(schema):
        spark.sql(f"CREATE SCHEMA IF NOT EXISTS {schema}")


def _is_path(name: str) -> bool:
    return "/" in name


def _drop_table(spark: SparkSession, name: str) -> None:
    if _is_path(name):
        system, path = _file_system(name)
        system.delete_dir(path)
    else:
        spark.sql(f"DROP TABLE IF EXISTS {name}")


def _file_system(place: str) -> tuple[fs.FileSystem, str]:
    for as_spark_has_it, as_arrow_has_it in ((r"^file:/+", "/"), (r"^dbfs:", "/dbfs"), (r"^s3[an]:", "s3:")):
        place = re.sub(as_spark_has_it, as_arrow_has_it, place)
    return fs.FileSystem.from_uri(place if "://" in place else os.path.abspath(place))
