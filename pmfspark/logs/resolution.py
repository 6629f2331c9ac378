"""Resolves addresses and NetBIOS names, from the logs' own sightings and any that were stored before."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.days import DAY_ONE
from pmfspark.logs.machines.aliases import Leases
from pmfspark.logs.machines.directory import Directory, Span
from pmfspark.logs.machines.learning import learn
from pmfspark.logs.machines.sightings import FULL, WANTED
from pmfspark.logs.results import HOSTS, SIGHTING
from pmfspark.logs.scan import Scan

_KEY = ["day", "kind", "alias", "name"]


@dataclass(frozen=True)
class Resolution:
    directory: Directory = field(default_factory=Directory)
    counts: dict[str, int] = field(default_factory=dict)  # of aliases, by what became of them
    news: pa.Table | None = None  # the sightings that the store lacks


def resolve(found: Scan, stored: DataFrame | None, aliases: Sequence[Span], zone: str) -> Resolution:
    """Costs no Spark job where there is nothing to resolve, and else one."""
    leases = Leases(aliases, zone)
    if not leases.names and not any(tally.has_sightings for tally in found.tallies.values()):
        return Resolution()
    rows = _sightings(found, stored, with_hosts=bool(leases.names))
    is_host = pc.equal(rows["kind"], HOSTS)
    numbers = {None if day is None else (day - DAY_ONE).days for day in found.days}
    directory, counts = learn(
        rows.filter(pc.invert(is_host)), leases, numbers, rows.filter(is_host)["name"].to_pylist()
    )
    return Resolution(directory, counts, rows.filter(rows["is_news"]).drop_columns("is_news"))


def _sightings(found: Scan, stored: DataFrame | None, with_hosts: bool) -> pa.Table:
    """The logs' sightings, merged with the stored ones."""
    statuses = [SIGHTING, HOSTS] if with_hosts else [SIGHTING]
    rows = found.lines.where(F.col("status").isin(statuses) & F.col("file").isin(list(found.tallies)))
    rows = rows.selectExpr("day", "coalesce(reason, status) AS kind", "text AS alias", "name", "first", "last")
    rows = rows.withColumn("is_stored", F.lit(False))
    if stored is not None:
        rows = rows.unionByName(stored.withColumn("is_stored", F.lit(True)))
    is_known = (
        "any(is_stored) AND min(first) <=> min(first) FILTER (WHERE is_stored) "
        "AND max(last) <=> max(last) FILTER (WHERE is_stored)"
    )
    lasts = f"kind = '{FULL}' OR (day IS NOT NULL AND kind != '{WANTED}')"
    times = F.min("first").alias("first"), F.max("last").alias("last")
    return rows.groupBy(_KEY).agg(*times, F.expr(f"({lasts}) AND NOT ({is_known})").alias("is_news")).toArrow()
