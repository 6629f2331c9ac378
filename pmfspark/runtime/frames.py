"""Moves rows between the driver and Spark, alike on classic Spark, Spark Connect and serverless."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from pmfspark.runtime.ddl import parse_schema
from pmfspark.runtime.failures import is_unsupported
from pmfspark.runtime.spark_internals import arrow_schema, spark_schema


def from_rows(spark: SparkSession, rows: Iterable[Mapping[str, Any]], schema: str | StructType) -> DataFrame:
    """A small DataFrame sent as Arrow, which needs no Python workers. Missing keys are null."""
    struct = parse_schema(schema) if isinstance(schema, str) else schema
    return from_arrow(spark, pa.Table.from_pylist(list(rows), arrow_schema(struct)), struct)


def from_arrow(spark: SparkSession, table: pa.Table, schema: StructType | None = None) -> DataFrame:
    """Use this in place of `createDataFrame`, which silently drops the rows that follow an empty chunk."""
    schema = schema or spark_schema(table.schema)
    if not len(table):  # Spark would start Python workers for an empty list, and not know that it is empty
        return spark.range(1).select(*(F.lit(None).cast(item.dataType).alias(item.name) for item in schema)).limit(0)
    return spark.createDataFrame(table.combine_chunks(), schema)


def stream(frame: DataFrame) -> Iterator[Row]:
    """The rows a partition at a time, so that the driver's memory does not grow; all at once where that is refused."""
    try:
        rows = frame.toLocalIterator()
        first = list(islice(rows, 1))
    except Exception as error:
        if not is_unsupported(error):
            raise
        return iter(frame.collect())
    return chain(first, rows)
