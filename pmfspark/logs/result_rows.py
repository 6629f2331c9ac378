"""The rows of `results.RESULTS`, wherever they are. Those of small files stay in this process, and need no Spark."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pmfspark.logs.results import HOSTS, PRIME, RESULTS, SIDS, USERS
from pmfspark.runtime.frames import from_arrow
from pmfspark.runtime.lineage import materialise, release
from pmfspark.runtime.session import spark_session
from pmfspark.runtime.spark_internals import spark_schema

SCHEMA = spark_schema(RESULTS)
_SUMS = {"lines": "sum", "events": "sum", "digest": "sum", "first": "min", "last": "max"}


class Spellings(NamedTuple):
    """Of users, of hosts, or of users' SIDs."""

    status: str
    names: int
    texts: int
    names_with_several: int
    example: str | None  # of those


class RowsOnSpark:
    def __init__(self, frame: DataFrame) -> None:
        self.frame = materialise(frame)

    def summed(self, keys: Sequence[str], statuses: Collection[str], files: Collection[int]) -> pa.Table:
        """The keys, and then the sums of `lines`, `events` and `digest`, the least `first` and the greatest `last`."""
        rows = self._chosen(statuses, files).withColumn("digest", F.col("digest") % PRIME)
        return rows.groupBy(*keys).agg(*(F.expr(f"{how}({name}) AS {name}") for name, how in _SUMS.items())).toArrow()

    def spellings(self, files: Collection[int]) -> list[Spellings]:
        rows = self._chosen((USERS, HOSTS, SIDS), files)
        by_name = rows.groupBy("status", "name").agg(F.size(F.collect_set("text")).alias("texts"))
        merged = F.when(F.col("texts") > 1, F.col("name"))
        counts = by_name.groupBy("status").agg(F.count("name"), F.sum("texts"), F.count(merged), F.min(merged))
        return [Spellings(*row) for row in counts.collect()]

    def example(self, file: int, reason: str) -> str:
        """The text of a rejected line."""
        return self.frame.where((F.col("file") == file) & (F.col("reason") == reason)).select("text").take(1)[0][0]

    def release(self) -> None:
        release(self.frame)

    def _chosen(self, statuses: Collection[str], files: Collection[int]) -> DataFrame:
        return self.frame.where(F.col("status").isin(list(statuses)) & F.col("file").isin(list(files)))


class RowsHere:
    """With the methods of `RowsOnSpark`."""

    def __init__(self, tables: Sequence[pa.Table], spark: SparkSession | None) -> None:
        self.table, self._spark = pa.concat_tables([RESULTS.empty_table(), *tables]), spark

    @cached_property
    def frame(self) -> DataFrame:
        return materialise(from_arrow(self._spark or spark_session(), self.table, SCHEMA))

    def summed(self, keys: Sequence[str], statuses: Collection[str], files: Collection[int]) -> pa.Table:
        rows = self.chosen(statuses, files)
        digests = pc.subtract(rows["digest"], pc.multiply(pc.divide(rows["digest"], PRIME), PRIME))
        rows = rows.drop_columns("digest").append_column("digest", digests)
        sums = rows.group_by(list(keys), use_threads=False).aggregate(list(_SUMS.items()))
        return pa.table({key: sums[key] for key in keys} | {name: sums[f"{name}_{how}"] for name, how in _SUMS.items()})

    def spellings(self, files: Collection[int]) -> list[Spellings]:
        found = []
        for status in (USERS, HOSTS, SIDS):
            by_name = self.chosen([status], files).group_by("name").aggregate([("text", "count_distinct")])
            texts = by_name["text_count_distinct"]
            merged = by_name["name"].filter(pc.greater(texts, 1)).to_pylist()
            found.append(
                Spellings(status, len(by_name), sum(texts.to_pylist()), len(merged), min(merged, default=None))
            )
        return found

    def example(self, file: int, reason: str) -> str:
        return self.table.filter((pc.field("file") == file) & (pc.field("reason") == reason))["text"][0].as_py()

    def release(self) -> None:
        if "frame" in vars(self):
            release(self.frame)

    def chosen(self, statuses: Collection[str], files: Collection[int]) -> pa.Table:
        has_status = pc.is_in(self.table["status"], pa.array(statuses, pa.string()))
        return self.table.filter(pc.and_(has_status, pc.is_in(self.table["file"], pa.array(list(files), pa.int32()))))
