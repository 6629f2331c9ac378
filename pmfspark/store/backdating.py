"""Keeps logons that arrive with a date long past from making a link look old.

Whoever can set a machine's clock could otherwise hide a new link behind a copy of it dated last year. Such daily links
are listed in the table `backdated`. They stay in `edges`, but count neither as seen nor for training. An import of real
history is told apart by its breadth.
"""

from collections.abc import Collection
from datetime import date, timedelta

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.conditions import among
from pmfspark.graphs import LINK
from pmfspark.store.tables import Store

_MERELY_LATE = timedelta(7)  # before a model's last day; such logons are judged on their own day
_ACCOUNTS_OF_HISTORY = 20
_DAYS_OF_HISTORY = 3


def mark(store: Store, changed: Collection[date | None]) -> int:
    """Lists the backdated links of the changed days, and counts them. Call it before `seen` takes those days in."""
    last_trained = max((row["until"] for row in store.rows("models", columns=["until"]) if row["until"]), default=None)
    if last_trained is None or not store.has("seen"):
        return 0
    old_days = {day for day in changed if day is None or day < last_trained - _MERELY_LATE}
    if not old_days:
        return 0
    seen, edges = store.read("seen"), without(store, store.read("edges", among("day", old_days)))
    is_earlier = "is_seen IS NULL OR day < first_day OR (day IS NULL AND first_day IS NOT NULL)"
    with_first_day = edges.join(seen.withColumn("is_seen", F.lit(True)), LINK, "left")
    earlier = with_first_day.where(is_earlier).select("day", *LINK).distinct()
    links, accounts = earlier.agg(F.count("*"), F.count_distinct("user")).collect()[0]
    if not links:
        return 0
    is_broad = accounts >= min(_ACCOUNTS_OF_HISTORY, seen.select("user").distinct().count() / 2)
    may_copy_new_days = len(old_days) < len(changed) and len(old_days) < _DAYS_OF_HISTORY
    if is_broad and not may_copy_new_days:
        return 0
    store.append("backdated", earlier, links)
    return links


def without(store: Store, edges: DataFrame) -> DataFrame:
    """Rows with a link and a day, without the backdated ones."""
    if not store.has("backdated"):
        return edges
    listed = store.read("backdated").selectExpr(*(f"{name} AS _{name}" for name in ("day", *LINK)))
    is_listed = "graph = _graph AND user = _user AND host = _host AND day <=> _day"
    return edges.join(listed, F.expr(is_listed), "left_anti")
