"""Cuts a DataFrame's lineage, and frees what that holds."""

import os
import time
import uuid
from contextlib import suppress

import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame

from pmfspark.errors import SetupError
from pmfspark.runtime.failures import _unsupported
from pmfspark.runtime.resources import is_local
from pmfspark.runtime.scratch import (
    SCRATCH_VARIABLE,
    _drop,
    _scratch_places,
    _scratch_tables,
    ensure_schema,
)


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


def cached(frame: DataFrame) -> DataFrame:
    """The same frame, cached where the platform allows it and scratch tables were not asked for."""
    try:
        return frame if os.environ.get(SCRATCH_VARIABLE) else frame.persist()
    except Exception as error:
        if not _unsupported(error):
            raise
        return frame


def release(*frames: DataFrame | pa.Table) -> None:
    """Frees what `materialise` holds. The frames cannot be used afterwards. Arrow tables free themselves."""
    for frame in frames:
        with suppress(Exception):  # tidying up must not hide the error that led here
            if id(frame) in _scratch_tables:
                _drop(frame.sparkSession, _scratch_tables.pop(id(frame))[1])
            elif type(frame).__module__.startswith("pyspark.sql.classic"):  # Connect frees on garbage collection
                frame._jdf.queryExecution().analyzed().rdd().unpersist(False)
