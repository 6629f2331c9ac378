"""DataFrame chores that must work alike on classic Spark, Spark Connect and serverless."""

import ctypes
import inspect
import os
import re
import sys
import time
import uuid
import zipimport
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain, islice
from typing import Any

import pyarrow as pa
from pyarrow import fs
from pyspark import StorageLevel
from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema
from pyspark.sql.types import StructType

from pmfspark.errors import SetupError

SCRATCH_VARIABLE = "PMFSPARK_SCRATCH"
_scratch_places: list[str] = []
_scratch_tables: dict[int, tuple[DataFrame, str]] = {}


def from_rows(spark: SparkSession, rows: Iterable[Mapping[str, Any]], schema: str | StructType) -> DataFrame:
    """A small DataFrame sent as Arrow, which needs no Python workers. Missing keys are null."""
    struct = parse_schema(schema) if isinstance(schema, str) else schema
    zone = {"timezone": "UTC"} if "timezone" in inspect.signature(to_arrow_schema).parameters else {}  # from Spark 4.2
    return from_arrow(spark, pa.Table.from_pylist(list(rows), to_arrow_schema(struct, **zone)), struct)  # type: ignore[arg-type]


def from_arrow(spark: SparkSession, table: pa.Table, schema: StructType | None = None) -> DataFrame:
    """Use this in place of `createDataFrame`, which silently drops the rows that follow an empty chunk."""
    schema = schema or from_arrow_schema(table.schema)
    return spark.createDataFrame(table.combine_chunks() if len(table) else [], schema)


def tune_worker(size: int = 0) -> None:
    """Call inside a Python worker, with the bytes that it is about to work on.

    Before large work, the memory that earlier work freed goes back to the system, or it would add to the peak.

    Before each task PySpark reads the index of every zip and jar that Python has an importer for, which takes longer
    than a small task does. So those importers are dropped; Python makes them again when it needs them.
    """
    if size > 64 << 20:
        pa.default_memory_pool().release_unused()
        with suppress(OSError, AttributeError):  # only glibc has it
            ctypes.CDLL("libc.so.6").malloc_trim(0)
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimport.zipimporter):
            sys.path_importer_cache.pop(path, None)


def parse_schema(ddl: str) -> StructType:
    schema = StructType.fromDDL(ddl)
    assert isinstance(schema, StructType)
    return schema


def parallelism(spark: SparkSession) -> int:
    """How many tasks run at once, as far as the session tells."""
    try:
        return spark.sparkContext.defaultParallelism
    except Exception:  # Spark Connect has no context
        partitions = spark.conf.get("spark.sql.shuffle.partitions", None) or ""
        return min(int(partitions), 32) if partitions.isdigit() else 16


def first_line(error: BaseException) -> str:
    """What went wrong, without the Java stack."""
    return (str(getattr(error, "java_exception", None) or error).strip() or repr(error)).splitlines()[0]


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
                release(frame)


def materialise(frame: DataFrame, *, eager: bool = True) -> DataFrame:
    """Computes the frame, now or at its first use, and cuts its lineage. Pair it with `release`.

    This is the only place that does so: with a local checkpoint where the platform has them, else with a scratch
    table. A local checkpoint would die with its executor, so a cluster keeps it on two.
    """
    chosen = os.environ.get(SCRATCH_VARIABLE)
    if not chosen:
        try:
            copies = 1 if is_local(frame.sparkSession) else 2
            return frame.localCheckpoint(eager, storageLevel=StorageLevel(True, True, False, True, copies))
        except Exception as error:
            if not _unsupported(error):
                raise
    if chosen:
        place = chosen.rstrip("/") + "/" if "/" in chosen else chosen + "."
    elif _scratch_places:
        place = _scratch_places[-1]
    else:
        raise SetupError(
            f"this Spark has no checkpoints: set {SCRATCH_VARIABLE} to a schema or folder for scratch data"
        )
    name, spark = f"{place}scratch_{int(time.time())}_{uuid.uuid4().hex}", frame.sparkSession
    if "/" not in place:
        ensure_schema(spark, place[:-1])
    # By position, because Delta refuses spaces and commas in column names.
    writer = frame.toDF(*(f"c{i}" for i in range(len(frame.columns)))).write.format("delta")
    writer.save(name) if "/" in name else writer.saveAsTable(name)
    result = (spark.read.format("delta").load(name) if "/" in name else spark.table(name)).toDF(*frame.columns)
    _scratch_tables[id(result)] = (result, name)
    return result


def ensure_schema(spark: SparkSession, schema: str) -> None:
    """Asks first, because creating needs a privilege even where the schema exists."""
    if not spark.catalog.databaseExists(schema):
        spark.sql(f"CREATE SCHEMA IF NOT EXISTS {schema}")


def cached(frame: DataFrame) -> DataFrame:
    """The same frame, cached where the platform allows it and scratch tables were not asked for."""
    try:
        return frame if os.environ.get(SCRATCH_VARIABLE) else frame.persist()
    except Exception as error:
        if not _unsupported(error):
            raise
        return frame


def is_local(spark: SparkSession) -> bool:
    """Whether the tasks run in the driver's own JVM."""
    try:
        return str(spark.sparkContext.master).split("[")[0] == "local"
    except Exception:  # Spark Connect has no context
        return False


def release(*frames: DataFrame | pa.Table) -> None:
    """Frees what `materialise` holds. The frames cannot be used afterwards. Arrow tables free themselves."""
    for frame in frames:
        with suppress(Exception):  # tidying up must not hide the error that led here
            if id(frame) in _scratch_tables:
                _drop(frame.sparkSession, _scratch_tables.pop(id(frame))[1])
            elif type(frame).__module__.startswith("pyspark.sql.classic"):  # Connect frees on garbage collection
                frame._jdf.queryExecution().analyzed().rdd().unpersist(False)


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


def stream(frame: DataFrame) -> Iterator[Row]:
    """The rows a partition at a time, so that the driver's memory does not grow; all at once where that is refused."""
    try:
        rows = frame.toLocalIterator()
        first = list(islice(rows, 1))
    except Exception as error:
        if not _unsupported(error):
            raise
        return iter(frame.collect())
    return chain(first, rows)


def _unsupported(error: Exception) -> bool:
    return bool(re.search("NOT.SUPPORTED|UNSUPPORTED", first_line(error), re.IGNORECASE))
