"""The Spark engine: messages are rows, `groupBy` brings them together, and steps run as Arrow functions."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import reduce

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pmfspark.engines.mail import Inbox, Message, Step
from pmfspark.engines.packing import SCHEMA, pack, row, slot, unpack
from pmfspark.runtime.frames import parse_schema
from pmfspark.runtime.lineage import cached, materialise, release
from pmfspark.runtime.worker import tune_worker


class SparkEngine:
    """See `mail.Engine`. The functions sent to executors must not capture the engine, which holds DataFrames."""

    name = "spark"

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._schema = parse_schema(SCHEMA)
        self._slot = F.col("slot")
        self._filters: dict[tuple[str, ...], Column] = {}
        self._beneath: dict[int, DataFrame] = {}
        self._kept: list[DataFrame] = []

    def load(self, frame: DataFrame) -> DataFrame:
        return frame

    def scatter(
        self, rows: DataFrame, column: str, mask: int, step: Callable[[int, pa.Table], Iterable[Message]]
    ) -> DataFrame:
        n = self.workers

        def run(rows: pa.Table) -> pa.Table:
            tune_worker(rows.nbytes)
            return pack(step(rows["to"][0].as_py(), rows), n)

        slots = F.lit([slot(partition, n) for partition in range(n)]).cast("array<long>")
        placed = rows.withColumn("to", F.col(column).bitwiseAND(mask).cast("int"))
        placed = placed.withColumn("slot", slots[F.col("to") % n]).repartition(n, "slot")
        return placed.groupBy("slot", "to").applyInArrow(run, self._schema)

    def deliver(self, step: Step, *mail: DataFrame, resident: DataFrame | None = None) -> DataFrame:
        n = self.workers

        def joined(here: pa.Table, arriving: pa.Table) -> pa.Table:
            tune_worker(here.nbytes + arriving.nbytes)
            return pack(step(Inbox([*unpack(here), *unpack(arriving)])), n)

        grouped = self._placed(*mail).groupBy(self._slot)
        if resident is None:
            return grouped.applyInArrow(lambda rows: joined(rows[:0], rows), self._schema)
        return resident.groupBy(self._slot).cogroup(grouped).applyInArrow(joined, self._schema)

    def each(self, step: Step, mail: DataFrame) -> DataFrame:
        n = self.workers

        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            tune_worker()
            for batch in batches:
                yield from (row(message, n) for message in step(Inbox(unpack(batch))))

        return mail.mapInArrow(run, self._schema)

    def only(self, mail: DataFrame, *kinds: str) -> DataFrame:
        if kinds not in self._filters:  # building a column costs several calls to the JVM
            self._filters[kinds] = F.col("kind").isin(*kinds)
        return mail.where(self._filters[kinds])

    def join(self, *mail: DataFrame) -> DataFrame:
        return reduce(lambda a, b: a.union(b), mail)

    def keep(self, mail: DataFrame, *, resident: bool = False) -> DataFrame:
        self._kept.append(materialise(mail))
        if not resident:
            return self._kept[-1]
        # A checkpoint forgets how it is partitioned and a cache does not, which spares the join a shuffle.
        placed = self._placed(self._kept[-1])
        self._beneath[id(placed)] = self._kept[-1]
        self._kept.append(cached(placed))
        return placed

    def keep_and_read(self, mail: DataFrame, *kinds: str) -> tuple[DataFrame, Inbox]:
        self._kept.append(materialise(mail, eager=False))
        return self._kept[-1], self.read(self._kept[-1], *kinds)

    def drop(self, *mail: DataFrame) -> None:
        for frame in mail:
            if id(frame) in self._beneath:
                with suppress(Exception):
                    frame.unpersist()
                mail += (self._beneath.pop(id(frame)),)
        release(*mail)
        self._kept = [kept for kept in self._kept if not any(kept is frame for frame in mail)]

    def read(self, mail: DataFrame, *kinds: str) -> Inbox:
        return Inbox(unpack(self.only(mail, *kinds).toArrow()))

    def table(self, step: Callable[[Inbox], pa.Table], schema: str, *mail: DataFrame) -> DataFrame:
        def run(rows: pa.Table) -> pa.Table:
            tune_worker(rows.nbytes)
            return step(Inbox(unpack(rows)))

        return materialise(self._placed(*mail).groupBy(self._slot).applyInArrow(run, schema))

    def close(self) -> None:
        self.drop(*self._kept)

    def _placed(self, *mail: DataFrame) -> DataFrame:
        return self.join(*mail).repartition(self.workers, self._slot)
