"""The table `failures`: failed logons, counted in steps of five minutes.

Where several files hold the same step of an account, source and host, the largest count stays. So a repeated file adds
nothing, and neither does a repeated ingest.
"""

from datetime import date

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.conditions import among
from pmfspark.fields import NAMES
from pmfspark.store.summaries import Days
from pmfspark.store.tables import Store

_STEP = ["day", "time", *NAMES]


def changed_days(store: Store, arriving: DataFrame, days: Days) -> set[date | None]:
    """Those of the days on which the arriving rows would add to the table."""
    if not days:
        return set()
    on_days = among("day", days)
    stored = store.read("failures", on_days).select(*_STEP, "events")
    news = _largest(arriving.where(on_days).unionByName(stored, allowMissingColumns=True)).drop("file").subtract(stored)
    return {day for (day,) in news.select("day").distinct().collect()}


def write(store: Store, arriving: DataFrame, days: Days, forgotten: str, events: int) -> None:
    """Adds to those days, which lose the stored rows that meet `forgotten`. At most that many `events` arrive."""
    on_days = among("day", days)
    kept = store.read("failures", on_days).where(f"NOT ({forgotten})")
    rows = _largest(arriving.where(on_days).unionByName(kept))
    store.replace("failures", rows.hint("rebalance", "day"), on_days, events + store.count("failures"))


def by_file(rows: DataFrame) -> DataFrame:
    """From a reader's rows, of which one file may have several for a step, to the table's columns."""
    return rows.groupBy(*_STEP, "file").agg(F.sum("events").alias("events"))


def _largest(rows: DataFrame) -> DataFrame:
    largest = F.max(F.struct("events", "file")).alias("largest")
    return rows.groupBy(_STEP).agg(largest).select(*_STEP, "largest.*")
