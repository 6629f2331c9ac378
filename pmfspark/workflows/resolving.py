"""The part of an ingest that resolves addresses and NetBIOS names, from its own sightings and the store's."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.days import DAY_ONE
from pmfspark.logs.machines.aliases import Leases
from pmfspark.logs.machines.directory import ALWAYS, FOREVER, Directory, Span
from pmfspark.logs.machines.learning import MEMORY, learn
from pmfspark.logs.machines.sightings import FULL, WANTED
from pmfspark.logs.results import HOSTS, SIGHTING
from pmfspark.logs.scan import Scan
from pmfspark.runtime.frames import from_arrow, from_rows
from pmfspark.store import Store
from pmfspark.store.tables import among

_KEY = ["day", "kind", "alias", "name"]
_AS_NUMBERS = {"day": "unix_date(day)", "first": "unix_seconds(first)", "last": "unix_seconds(last)"}
_AS_TIMES = {"day": "date_from_unix_date(day)", "first": "timestamp_seconds(first)", "last": "timestamp_seconds(last)"}


@dataclass(frozen=True)
class Resolution:
    directory: Directory = field(default_factory=Directory)
    counts: dict[str, int] = field(default_factory=dict)  # of aliases, by what became of them
    news: pa.Table | None = None  # the sightings that the store lacks

    def save(self, store: Store) -> None:
        """Can be repeated without harm: equal sightings count as one."""
        if self.news:
            sightings = _converted(from_arrow(store.spark, self.news), _AS_TIMES).hint("rebalance", "day")
            store.append("sightings", sightings, len(self.news))


def resolve(found: Scan, store: Store | None, aliases: Sequence[Span], zone: str) -> Resolution:
    """Costs no Spark job where there is nothing to resolve, and else one, which reads only the store's recent days."""
    leases = Leases(aliases, zone)
    if not leases.names and not any(tally.has_sightings for tally in found.tallies.values()):
        return Resolution()
    days = {day for tally in found.tallies.values() for day in tally.days}
    rows = _sightings(found, store, days, with_hosts=bool(leases.names))
    is_host = pc.equal(rows["kind"], HOSTS)
    numbers = {None if day is None else (day - DAY_ONE).days for day in days}
    directory, counts = learn(
        rows.filter(pc.invert(is_host)), leases, numbers, rows.filter(is_host)["name"].to_pylist()
    )
    return Resolution(directory, counts, rows.filter(rows["is_news"]).drop_columns("is_news"))


def stored_aliases(store: Store) -> list[Span]:
    if not store.has("aliases"):
        return []
    times = (f"coalesce(unix_seconds(first), {ALWAYS})", f"coalesce(unix_seconds(last), {FOREVER})")
    columns = store.read("aliases").selectExpr("alias", "host", *times).toArrow().columns
    return [Span(*row) for row in zip(*(column.to_pylist() for column in columns), strict=True)]


def save_aliases(store: Store, aliases: Sequence[Span]) -> None:
    rows = (span._asdict() | {"host": span.machine} for span in aliases)
    frame = from_rows(store.spark, rows, "alias string, host string, first long, last long")
    times = {
        "first": f"timestamp_seconds(nullif(first, {ALWAYS}))",
        "last": f"timestamp_seconds(nullif(last, {FOREVER}))",
    }
    store.replace("aliases", _converted(frame, times).coalesce(1), rows=len(aliases))


def _sightings(found: Scan, store: Store | None, days: Collection[date | None], with_hosts: bool) -> pa.Table:
    """The logs' sightings, merged with the stored ones that bear on their days."""
    statuses = [SIGHTING, HOSTS] if with_hosts else [SIGHTING]
    rows = found.lines.where(F.col("status").isin(statuses) & F.col("file").isin(list(found.tallies)))
    rows = rows.selectExpr("day", "coalesce(reason, status) AS kind", "text AS alias", "name", "first", "last")
    rows = rows.withColumn("is_stored", F.lit(False))
    if store and store.has("sightings"):
        recent = {day - timedelta(back) for day in days if day for back in range(MEMORY + 1)}
        stored = _converted(store.read("sightings", among("day", [None, *recent])), _AS_NUMBERS)
        rows = rows.unionByName(stored.withColumn("is_stored", F.lit(True)))
    is_known = (
        "any(is_stored) AND min(first) <=> min(first) FILTER (WHERE is_stored) "
        "AND max(last) <=> max(last) FILTER (WHERE is_stored)"
    )
    lasts = f"kind = '{FULL}' OR (day IS NOT NULL AND kind != '{WANTED}')"
    times = F.min("first").alias("first"), F.max("last").alias("last")
    return rows.groupBy(_KEY).agg(*times, F.expr(f"({lasts}) AND NOT ({is_known})").alias("is_news")).toArrow()


def _converted(frame: DataFrame, columns: dict[str, str]) -> DataFrame:
    return frame.withColumns({name: F.expr(expression) for name, expression in columns.items()})
