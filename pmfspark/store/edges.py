"""Derives the edges from the logons.

An edge with an `origin` has no logons behind it: it is from store format 1, or its logons have passed their retention.
It stays as it is. Its origin is a JSON list that ends with the first and last second of the logs that gave it.
"""

import json
from collections.abc import Mapping
from datetime import date, datetime, timezone

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from pmfspark.conditions import among
from pmfspark.days import zone_named
from pmfspark.graphs import DAILY_LINK, edges_of
from pmfspark.runtime.frames import from_rows
from pmfspark.store.summaries import Days
from pmfspark.store.tables import Store

WITHOUT_LOGONS = "origin IS NOT NULL"
Span = tuple[float, float]  # in seconds
_ALWAYS = (float("-inf"), float("inf"))


def derive(store: Store, days: Days, forgotten: str = "false", events: int | None = None) -> None:
    """Replaces those days' edges. Of those without logons, only the ones that meet `forgotten` go.

    `events` is the most that the days can have, if that is known.
    """
    on_days = among("day", days)
    links = edges_of(store.read("logons", on_days), "time", "events", "file")
    old = store.read("edges", on_days).where(f"{WITHOUT_LOGONS} AND NOT ({forgotten})")
    had_edges = any(row["graph"] for row in store.rows("days", on_days))
    if had_edges and (spans := _spans(old, store.timezone)):
        edges = _beyond(links, old, spans).unionByName(old, allowMissingColumns=True)
    else:
        edges = (
            links.groupBy(*DAILY_LINK, "file").agg(F.sum("events").alias("events")).withColumn("origin", F.lit(None))
        )
    store.replace("edges", edges.hint("rebalance", "day"), on_days, events and 2 * events)


def detach(store: Store, spans: Mapping[date, tuple[int | None, int | None]]) -> None:
    """Gives those days' edges an origin, so that they outlive their logons."""
    rows = [{"day": day, "span": json.dumps(span)} for day, span in spans.items()]
    edges = store.read("edges", among("day", spans))
    edges = edges.join(F.broadcast(from_rows(store.spark, rows, "day date, span string")), "day", "inner")
    edges = edges.withColumn("origin", F.coalesce("origin", "span"))
    store.replace("edges", edges.hint("rebalance", "day"), among("day", spans))


def _spans(old: DataFrame, zone: str) -> dict[date | None, Span]:
    spans: dict[date | None, Span] = {}
    for day, origin in old.select("day", "origin").distinct().collect():
        first, last = _span(origin, zone)
        earliest, latest = spans.get(day, (first, last))
        spans[day] = (min(first, earliest), max(last, latest))
    return spans


def _span(origin: str, zone: str) -> Span:
    *format_1, first, last = json.loads(origin)
    if first is None:
        return _ALWAYS
    if not format_1:
        return first, last
    # Format 1 kept a time that had no offset as it was written, so it may be in the store's zone.
    offset = datetime.fromtimestamp(first, timezone.utc).astimezone(zone_named(zone)[1]).utcoffset()
    shift = offset.total_seconds() if offset else 0
    return min(first, first - shift), max(last, last - shift)


def _beyond(links: DataFrame, old: DataFrame, spans: Mapping[date | None, Span]) -> DataFrame:
    """What the logons add to the old edges. Those within the old logs' span may be the same, up to the old count."""
    rows = [{"on": day, "first": float(first), "last": float(last)} for day, (first, last) in spans.items()]
    limits = F.broadcast(from_rows(links.sparkSession, rows, "`on` date, first double, last double"))
    links = links.join(limits, F.col("day").eqNullSafe(F.col("on")), "left")
    within = F.expr("IF(time IS NULL OR unix_seconds(time) BETWEEN first AND last, events, 0)")
    parts = links.select(*DAILY_LINK, "file", "events", within.alias("within"), F.lit(0).alias("counted"))
    parts = parts.union(old.select(*DAILY_LINK, F.lit(None), F.lit(0), F.lit(0), "events"))
    sums = parts.groupBy(*DAILY_LINK, "file").agg(*(F.sum(n).alias(n) for n in ("events", "within", "counted")))
    link = Window.partitionBy(DAILY_LINK)
    claimed = F.sum("within").over(link.orderBy("file")) - F.col("within")  # by the files before this one
    repeats = F.least("within", F.greatest(F.sum("counted").over(link) - claimed, F.lit(0)))
    return sums.select(*DAILY_LINK, "file", (F.col("events") - repeats).alias("events")).where("events > 0")
