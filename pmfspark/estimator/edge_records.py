"""Checks the user's edges, and turns them into the records that the engines take."""

import logging
from dataclasses import dataclass
from datetime import timedelta

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pmfspark.days import DAY_ONE
from pmfspark.errors import InputError
from pmfspark.estimator.columns import day_of, key_of, name_of
from pmfspark.estimator.settings import Settings
from pmfspark.seasons import Seasons

log = logging.getLogger(__name__)

HELD_OUT_DAYS = 0.25
HELD_OUT_LINKS = 0.1  # where there are no days
HALF_LIFE = 7  # days, of a link's recency
_MOST_GRAPHS = 16
_MOST_DAYS = 20_000
_PLAUSIBLE_DAYS = range(-100_000, 900_001)  # since 1970


@dataclass(frozen=True)
class Census:
    """What one pass over the edges tells. The counts are approximate, and do not depend on the order of the rows."""

    graphs: list[str]
    days: list[int]
    edges: int
    users: int
    hosts: int

    @property
    def early_days(self) -> list[int]:
        """The days that are not held out."""
        held_out = max(1, round(len(self.days) * HELD_OUT_DAYS))
        return self.days[:-held_out]


def named_edges(edges: DataFrame, settings: Settings) -> DataFrame:
    """Graph, user and host as text, and day as a number. A graph on one set of nodes loses its self-links."""
    day = day_of(edges, settings.dayCol)
    named = edges.select(
        (name_of(edges, settings.graphCol) if settings.graphCol else F.lit("")).alias("graph"),
        name_of(edges, settings.userCol).alias("user"),
        name_of(edges, settings.hostCol).alias("host"),
        (F.lit(None).cast("long") if day is None else day).alias("day"),
    )
    if settings.graphType != "bipartite":
        named = named.where("NOT coalesce(user = host, false)")
    if settings.graphType == "undirected":
        named = named.union(named.select("graph", "host", "user", "day"))
    return named


def take_census(named: DataFrame, settings: Settings) -> Census:
    # HyperLogLog sketches, because approx_count_distinct is several times slower.
    counts = [
        f"hll_sketch_estimate(hll_sketch_agg(xxhash64({of})))" for of in ("graph, user, host", "user", "graph, host")
    ]
    rows, no_ids, no_days, graphs, days, *sizes = named.selectExpr(
        "count(*)",
        "count_if(graph IS NULL OR user IS NULL OR host IS NULL)",
        "count_if(day IS NULL)",
        f"slice(collect_set(graph), 1, {_MOST_GRAPHS + 1})",
        f"slice(collect_set(day), 1, {_MOST_DAYS + 1})",
        *counts,
    ).collect()[0]
    if not rows:
        raise InputError("there are no edges to fit: check the input and its window of days")
    if no_ids:
        columns = " or ".join(repr(name) for name in (settings.userCol, settings.hostCol, settings.graphCol) if name)
        raise InputError(f"{no_ids} of {rows} edges have a null in {columns}: drop or fill them, as with dropna()")
    if len(graphs) > (_MOST_GRAPHS if settings.graphType == "bipartite" else 1):
        raise InputError(f"column {settings.graphCol!r} names too many graphs for a {settings.graphType} model")
    if len(days) > _MOST_DAYS or any(day not in _PLAUSIBLE_DAYS for day in days):
        raise InputError(f"column {settings.dayCol!r} does not hold days: give dates or day numbers, or set dayCol")
    if no_days and Seasons.parse(settings.seasons).name != "none":
        raise InputError(f"seasons need a day on every edge, and {no_days} of {rows} have none: use seasons 'none'")
    return Census(sorted(graphs), sorted(days), *(max(1, size) for size in sizes))


def node_names(named: DataFrame, census: Census, settings: Settings) -> DataFrame:
    """Side, name and key of every node."""
    ends = [(F.lit(0), "user"), (_graph_index(census) + 1, "host")]
    if settings.graphType != "bipartite":
        sides = (0, 1) if settings.graphType == "directed" else (0,)
        ends = [(F.lit(side), end) for side in sides for end in ("user", "host")]
    nodes = F.inline(F.array(*(F.struct(side.alias("side"), F.col(end).alias("name")) for side, end in ends)))
    return named.select(nodes).distinct().withColumn("key", key_of("name"))


def records(named: DataFrame, census: Census, settings: Settings, seasons: Seasons) -> DataFrame:
    """Graph, user and host as numbers, and what else the fit needs of each pair in each segment.

    `count` is its number of days. The `early_` columns leave out what is held out: the last days or, with no days,
    links chosen by hash. Records without `count` may repeat.
    """
    pair = [
        _graph_index(census).cast("byte").alias("graph"),
        key_of("user").alias("user"),
        key_of("host").alias("host"),
    ]
    holds_out_days = len(census.days) > 1 and settings.holds_out
    days_are_snapshots = sum(seasons.snapshots) > 1
    if holds_out_days or days_are_snapshots:
        day = F.coalesce("day", F.lit(census.days[0])).alias("day")
        daily = named.select(*pair, day).repartition("user", "host").distinct()
        by_segment = daily.groupBy("graph", "user", "host", _segment(census, seasons).alias("segment"))
        return by_segment.agg(*_totals("", census.days[-1]), *_totals("early_", census.early_days[-1]))
    if not settings.holds_out:
        return named.select(*pair)
    lottery = f"pmod(xxhash64(least(user, host), greatest(user, host), {settings.seed}L), 1000)"
    return named.select(*pair).withColumn("early_count", F.expr(f"CAST({lottery} >= {HELD_OUT_LINKS * 1000} AS BYTE)"))


def _segment(census: Census, seasons: Seasons) -> Column:
    """The segment of the column day."""
    segment_of_day = dict(zip(census.days, seasons.index(census.days), strict=True))
    column = F.lit(0)
    for segment in range(1, len(seasons.segments)):
        days = ", ".join(str(day) for day in census.days if segment_of_day[day] == segment)
        column += F.expr(f"IF(day IN ({days}), {segment}, 0)")
    return column.cast("byte")


def _totals(prefix: str, last_day: int) -> list[Column]:
    """A pair's count and recency, from the days up to the last."""
    decayed = f"IF(day <= {last_day}, pow(0.5, ({last_day} - day) / {HALF_LIFE}), 0)"
    return [
        F.expr(f"CAST(count_if(day <= {last_day}) AS SHORT) AS {prefix}count"),
        F.expr(f"CAST(sum({decayed}) AS FLOAT) AS {prefix}recency"),
    ]


def window(census: Census) -> list[str]:
    """The first and last day as ISO dates, if there are days."""
    return [(DAY_ONE + timedelta(day)).isoformat() for day in census.days[:1] + census.days[-1:]]


def _graph_index(census: Census) -> Column:
    if len(census.graphs) == 1:
        return F.lit(0)
    return (F.array_position(F.lit(census.graphs), F.col("graph")) - 1).cast("int")
