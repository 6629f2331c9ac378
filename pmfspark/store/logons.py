"""Adds logons to the store, each once however many files hold it.

A logon is known by what it is: its second (or its day, without a clock), user, source and host. Each source file that
holds it has a claim: a row with that file's number of events. The largest claim gives the stored rows. The others are
listed in `copies`, so that the logon stays for as long as any file holds it.
"""

from dataclasses import dataclass

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from pmfspark.conditions import among
from pmfspark.fields import LOGGED, TEXTS
from pmfspark.store.spark_tables import RACE
from pmfspark.store.summaries import Days
from pmfspark.store.tables import Store

# An address may be resolved otherwise once more is known, so a logon goes by the names that the log gave.
IDENTITY = ["day", "time", "user", *LOGGED]
DETAILS = [name for name in TEXTS if name != "user"]
_CLAIM = [*IDENTITY, *DETAILS, "file", "edition", "events"]


@dataclass(frozen=True)
class Arrivals:
    """New logons, with the columns of the table but for `copies`."""

    alone: DataFrame  # those of days on which no other file, stored or new, can have the same logon
    contested: DataFrame
    alone_days: Days
    contested_days: Days
    affected: str  # a condition that the stored rows of contested days meet, if they might change


def merged(arrivals: Arrivals, stored: DataFrame | None = None, withdrawn: str = "false") -> DataFrame:
    """The rows of the arrivals' days. `withdrawn` is the condition on file, edition and day for claims that end."""
    rows = arrivals.alone.withColumn("copies", F.lit(None))
    if not arrivals.contested_days:
        return rows
    claims = _identified(arrivals.contested).withColumn("is_new", F.lit(True))
    if stored is None:
        contested = _settled(claims)
    else:
        of_those_days = stored.where(among("day", arrivals.contested_days))
        standing = claims_in(of_those_days.where(arrivals.affected)).where(f"NOT ({withdrawn})")
        settled = _settled(claims.unionByName(standing.withColumn("is_new", F.lit(False))))
        contested = settled.unionByName(of_those_days.where(f"NOT ({arrivals.affected})"))
    return contested.hint("rebalance", "day").unionByName(rows)


def write(store: Store, arrivals: Arrivals, withdrawn: str, events: int) -> None:
    """Their days will hold at most that many `events`."""
    on_days = among("day", [*arrivals.alone_days, *arrivals.contested_days])
    stored = store.read("logons", on_days) if store.has("logons") else None
    rows = merged(arrivals, stored, withdrawn)
    if stored is not None and arrivals.alone_days and not store.folder:
        # Without a lock, another ingest may have filled a day that looked empty. Stop rather than overwrite it.
        intruding = stored.where(among("day", arrivals.alone_days))
        rows = rows.unionByName(intruding.withColumn("events", F.raise_error(RACE).cast("long")))
    store.replace("logons", rows, on_days, events)


def claims_in(rows: DataFrame) -> DataFrame:
    """A row for each claim. A copy has the details of the row that lists it."""
    rows = _identified(rows)
    copies = rows.select(*IDENTITY, *DETAILS, F.inline("copies"))
    return rows.select(_CLAIM).unionByName(copies)


def lost(before: DataFrame, after: DataFrame, *by: str) -> DataFrame:
    """How many events `before` has that `after` lacks, for each value of the `by` columns."""
    columns = [*by, *IDENTITY]
    before, after = _identified(before), _identified(after)
    signed = before.select(*columns, "events").union(after.select(*columns, -F.col("events")))
    balance = signed.groupBy(columns).agg(F.sum("events").alias("events")).where("events > 0")
    return balance.groupBy(*by).agg(F.coalesce(F.sum("events"), F.lit(0)).alias("events"))


def _identified(rows: DataFrame) -> DataFrame:
    """The table has a logged name only where that was resolved to another."""
    return rows.withColumns({f"logged_{end}": F.coalesce(f"logged_{end}", end) for end in ("source", "host")})


def _settled(claims: DataFrame) -> DataFrame:
    """Of equal claims, the one that says most about the logon wins, and then the one that was stored first."""
    claimant = ["is_new", "file", "edition"]
    variants = (
        claims.repartition(*IDENTITY).groupBy(*IDENTITY, *claimant, *DETAILS).agg(F.sum("events").alias("events"))
    )
    of_claim = Window.partitionBy(*IDENTITY, *claimant)
    known = " + ".join(f"int({name} IS NOT NULL)" for name in DETAILS)
    weighed = variants.withColumns(
        {"total": F.sum("events").over(of_claim), "known": F.max(F.expr(known)).over(of_claim)}
    )

    in_order = Window.partitionBy(IDENTITY).orderBy(F.desc("total"), F.desc("known"), *claimant, *DETAILS)
    whole = in_order.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    ranked = weighed.withColumns(
        {
            "winner": F.first(F.struct(claimant)).over(in_order),
            "place": F.row_number().over(in_order),
            "copies": F.collect_list(F.struct("file", "edition", F.col("total").alias("events"))).over(whole),
        }
    )
    # The list is in falling order, so the first entry of each other edition is its largest claim.
    others = "filter(copies, (c, at) -> c.edition != edition AND array_position(copies.edition, c.edition) = at + 1)"
    copies = F.when((F.col("place") == 1) & (F.size("copies") > 1), F.expr(others))
    rows = ranked.where(F.struct(claimant) == F.col("winner")).select(*_CLAIM, copies.alias("copies"))
    return rows.withColumns({f"logged_{end}": F.nullif(f"logged_{end}", end) for end in ("source", "host")})
