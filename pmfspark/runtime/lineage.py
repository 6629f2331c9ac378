"""Cuts a DataFrame's lineage, and frees what that holds."""

from contextlib import suppress

import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame

from pmfspark.runtime import scratch
from pmfspark.runtime.failures import is_unsupported
from pmfspark.runtime.resources import is_local
from pmfspark.runtime.spark_internals import free_checkpoint


def materialise(frame: DataFrame, *, eager: bool = True) -> DataFrame:
    """Computes the frame, now or at its first use, and cuts its lineage. Pair it with `release`.

    This is the only place that does so: with a local checkpoint where the platform has them, else with a scratch
    table. A local checkpoint would die with its executor, so a cluster keeps it on two.
    """
    if not scratch.chosen_prefix():
        copies = 1 if is_local(frame.sparkSession) else 2
        level = StorageLevel(useDisk=True, useMemory=True, useOffHeap=False, deserialized=True, replication=copies)
        try:
            return frame.localCheckpoint(eager, storageLevel=level)
        except Exception as error:
            if not is_unsupported(error):
                raise
    return scratch.write(frame)


def release(*frames: DataFrame | pa.Table) -> None:
    """Frees what `materialise` holds. The frames cannot be used afterwards. Arrow tables free themselves."""
    for frame in frames:
        with suppress(Exception):  # tidying up must not hide the error that led here
            if scratch.holds(frame):
                scratch.drop(frame)
            else:
                free_checkpoint(frame)


def cached(frame: DataFrame) -> DataFrame:
    """The same frame, cached where the platform allows it and scratch tables were not asked for."""
    try:
        return frame if scratch.chosen_prefix() else frame.persist()
    except Exception as error:
        if not is_unsupported(error):
            raise
        return frame


def uncache(frame: DataFrame) -> None:
    with suppress(Exception):  # where caching is refused, so is this
        frame.unpersist()
