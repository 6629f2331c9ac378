"""Running summaries of the edges, which spare a night from reading the old ones: the tables `seen` and `days`.

`days` is also the mark of an ingest. It gets a row without a graph for each day that is about to change, and loses it
once the logons, the edges and `seen` agree again.
"""

from collections.abc import Collection
from datetime import date, datetime, timezone
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.store.tables import Store, among

LINK = ["graph", "user", "host"]
DayRow = dict[str, Any]  # of the table `days`
Days = Collection[date | None]


def days(store: Store) -> list[DayRow]:
    if "days" not in store.memo:
        store.memo["days"] = store.rows("days")
    return store.memo["days"]


def unfinished(store: Store) -> set[date | None]:
    return {row["day"] for row in days(store) if row["graph"] is None}


def are_current(store: Store) -> bool:
    return store.format > 1 and bool(days(store)) and not unfinished(store)


def begin(store: Store, changing: Days) -> None:
    store.append("days", [{"day": day} for day in changing])


def update(store: Store, changed: Days, *, may_have_lost: bool) -> None:
    """After those days' edges have changed. Only all the edges can tell when a link that lost a day was first seen."""
    of_days = store.read("edges", among("day", changed))
    rows = count_days(of_days)
    if may_have_lost or not store.has("seen"):
        seen = first_and_last(store.read("edges"))
    else:
        known, touched = store.read("seen"), of_days.select(*LINK, "day")
        ends = known.join(touched, LINK, "left_semi").selectExpr(*LINK, "explode(array(first_day, last_day)) AS day")
        seen = known.join(touched, LINK, "left_anti").unionByName(first_and_last(ends.unionByName(touched)))
    store.replace("seen", seen, rows=store.count("seen") + sum(row["links"] for row in rows))

    before = {(row["day"], row["graph"]): row for row in days(store)}
    for row in rows:
        old = before.get((row["day"], row["graph"]))
        is_same = old is not None and old["fingerprint"] == row["fingerprint"]
        row["updated"] = old["updated"] if old and is_same else datetime.now(timezone.utc)
    store.replace("days", rows, among("day", changed))
    store.memo["days"] = [*(row for row in before.values() if row["day"] not in changed), *rows]


def rebuild(store: Store) -> None:
    edges = store.read("edges")
    store.replace("seen", first_and_last(edges))
    store.replace("days", count_days(edges))
    store.memo.pop("days", None)


def first_and_last(edges: DataFrame) -> DataFrame:
    """Rows of `seen`. A link without a time comes before all days, so its first day is null."""
    first = F.expr("IF(count_if(day IS NULL) > 0, NULL, min(day))")
    return edges.groupBy(LINK).agg(first.alias("first_day"), F.max("day").alias("last_day"))


def count_days(edges: DataFrame) -> list[DayRow]:
    """Rows of `days`. Stored models and scores hold these fingerprints, so the formula is part of the format."""
    links = edges.groupBy("day", *LINK).agg(F.sum("events").alias("events"))
    content = F.sum((F.pmod(F.xxhash64("user", "host"), F.lit(1 << 31)) * F.col("events")).cast("decimal(38,0)"))
    counted = links.groupBy("day", "graph").agg(F.count("*"), F.sum("events"), content).collect()
    return [
        {"day": day, "graph": graph, "links": count, "events": events, "fingerprint": f"{int(mark):x}", "updated": None}
        for day, graph, count, events, mark in counted
    ]
