"""Kept lines on their way from the reader to the store.

They travel packed, a day of one batch in each binary value. Spark then holds and moves a few values, not millions of
rows, until every file has been checked.
"""

from collections.abc import Iterable, Iterator
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.fields import LOGGED, TEXTS, as_strings
from pmfspark.logs.machines.directory import Directory

# `time` is in seconds, and null where the log has no clock.
_UNPACKED = f"number int, day int, time long, events long, {as_strings([*TEXTS, *LOGGED])}"
_LOGON = pa.schema({"time": pa.int64(), "events": pa.int64(), **dict.fromkeys(TEXTS, pa.string())})
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def pack(lines: pa.Table) -> pa.Table:
    """From a row a line to `day` and `logons`. Lines that are the same in all but `events` become one logon."""
    summed = lines.group_by(["day", "time", *TEXTS], use_threads=False).aggregate([("events", "sum")])
    summed = summed.append_column("events", summed["events_sum"])
    days, values = pc.unique(summed["day"]), []
    for day in days:
        of_day = summed.filter(pc.equal(summed["day"], day) if day.is_valid else pc.is_null(summed["day"]))
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, _LOGON, options=_COMPRESSED) as writer:
            writer.write_table(of_day.select(_LOGON.names).cast(_LOGON))
        values.append(sink.getvalue().to_pybytes())
    return pa.table({"day": days, "logons": pa.array(values, pa.binary())})


def unpacked(packed: DataFrame, directory: Directory) -> DataFrame:
    """A row for each logon, with the `number` of its file."""
    rows = packed.select("file", "day", "logons").mapInArrow(partial(unpack, directory), _UNPACKED)
    return rows.withColumns({"day": F.date_from_unix_date("day"), "time": F.timestamp_seconds("time")})


def unpack(directory: Directory, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """From `file`, `day` and `logons` to the columns of `_UNPACKED`, with aliases resolved."""
    for batch in batches:
        for file, day, packed in zip(batch["file"], batch["day"], batch["logons"], strict=True):
            for logons in pa.ipc.open_stream(packed.as_buffer()):
                columns = {"number": pa.repeat(file, len(logons)), "day": pa.repeat(day, len(logons))}
                columns |= zip(_LOGON.names, logons.columns, strict=True)
                for end, logged in zip(("source", "host"), LOGGED, strict=True):
                    columns[logged] = pa.nulls(len(logons), pa.string())
                    if (machines := directory.machines(day.as_py(), logons, end)) is not None:
                        columns[end] = pc.coalesce(machines, logons[end])
                        columns[logged] = pc.if_else(pc.is_valid(machines), logons[end], None)
                yield pa.record_batch(list(columns.values()), list(columns))
