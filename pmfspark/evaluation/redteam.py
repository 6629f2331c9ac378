"""How many of the labelled hostile links a detector finds."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.graphs import LINK

RED_TEAM = "red team"


def labelled(links: DataFrame, labels: DataFrame) -> DataFrame:
    """Each distinct link of the test days, on its first hostile day or else its first day, with whether it is hostile.

    A label without a day applies to every day.
    """
    marks = labels.groupBy(LINK).agg(F.collect_set("day").alias("_days"), F.max(F.col("day").isNull()).alias("_always"))
    hostile = F.expr("coalesce(_always OR array_contains(_days, day), false)")
    marked = links.join(F.broadcast(marks), LINK, "left").withColumn("linked", hostile)
    first = F.min(F.struct((~F.col("linked")).alias("benign"), "day")).alias("first")
    return marked.groupBy(LINK).agg(first).select(*LINK, "first.day", (~F.col("first.benign")).alias("linked"))


def top_of_each_day(scored: DataFrame, budget: int, seed: int) -> DataFrame:
    """Each method's `budget` new links a day with the lowest score. Ties fall by chance."""
    place = f"row_number() OVER (PARTITION BY method, day ORDER BY score, xxhash64(user, host, {seed}L))"
    return (
        scored.where("is_new")
        .withColumn("place", F.expr(place))
        .where(F.col("place") <= budget)
        .select("method", *LINK)
    )


def found(alerts: DataFrame, hostile: DataFrame) -> dict[tuple[str, str], int]:
    """How many hostile links each method's alerts hold, by graph and method."""
    hits = alerts.join(hostile, LINK, "left_semi").distinct().groupBy("graph", "method").count()
    return {(graph, method): count for graph, method, count in hits.collect()}
