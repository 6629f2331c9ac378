"""DataFrame chores that must work alike on classic Spark, Spark Connect and serverless."""

import inspect
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema
from pyspark.sql.types import StructType

from pmfspark.runtime.failures import _unsupported


def from_rows(spark: SparkSession, rows: Iterable[Mapping[str, Any]], schema: str | StructType) -> DataFrame:
    """A small DataFrame sent as Arrow, which needs no Python workers. Missing keys are null."""
    struct = parse_schema(schema) if isinstance(schema, str) else schema
    zone = {"timezone": "UTC"} if "timezone" in inspect.signature(to_arrow_schema).parameters else {}  # from Spark 4.2
    return from_arrow(spark, pa.Table.from_pylist(list(rows), to_arrow_schema(struct, **zone)), struct)  # type: ignore[arg-type]


def from_arrow(spark: SparkSession, table: pa.Table, schema: StructType | None = None) -> DataFrame:
    """Use this in place of `createDataFrame`, which silently drops the rows that follow an empty chunk."""
    schema = schema or from_arrow_schema(table.schema)
    return spark.createDataFrame(table.combine_chunks() if len(table) else [], schema)


def parse_schema(ddl: str) -> StructType:
    schema = StructType.fromDDL(ddl)
    assert isinstance(schema, StructType)
    return schema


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
