"""How a session's account came to be on its source: who entered that machine last, and where the account last went."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

PATH_DAYS = 7  # how long a remote session, or a credential that it left behind, is taken to last
SESSION = ["decoy", "d", "user", "source"]


def about_strangers(logons: DataFrame, sessions: DataFrame) -> DataFrame:
    """The logons that `paths` can use: those by an account that has a new source, and those to such a source."""
    strangers = sessions.where("new_source")
    accounts = strangers.selectExpr("user", "true AS is_by_stranger").distinct()
    machines = strangers.selectExpr("source AS host", "true AS is_to_new_source").distinct()
    marked = logons.join(accounts, "user", "left").join(machines, "host", "left")
    return marked.where("is_by_stranger OR is_to_new_source").select(logons.columns)


def paths(sessions: DataFrame, routes: DataFrame) -> DataFrame:
    """What led up to each session from a new source. `routes` covers the `PATH_DAYS` before the sessions too.

    `own_gap` is the seconds since the account itself entered the source, and `came_straight` says that it has entered
    no other host since. `visitor` made the last entry to the source, if that was another account.

    Entries and sessions are sorted together, and each session looks back from its place. A join would pair every
    session on a gateway with every entry to it.
    """
    strangers = sessions.where("new_source").select(*SESSION, "start")
    moments = routes.where("host != ''").selectExpr("*", "explode(array_distinct(array(start, end))) AS at")
    entries = moments.selectExpr("user", "host AS machine", "at", "struct(at, d, user, source, host) AS entry")
    probes = strangers.selectExpr(*SESSION, "source AS machine", "start AS at")

    def timeline(key: str) -> DataFrame:
        wanted = entries.join(probes, key, "left_semi")
        return wanted.unionByName(probes, allowMissingColumns=True).repartition(key)

    own = (
        timeline("user")
        .withColumns({"here": _last_entry("user", "machine"), "anywhere": _last_entry("user", strictly=True)})
        .where("entry IS NULL")
        .selectExpr(*SESSION, "at - here.at AS own_gap", "here.at >= coalesce(anywhere.at, here.at) AS came_straight")
    )
    others = (
        timeline("machine")
        .withColumn("visitor", _last_entry("machine"))
        .where("entry IS NULL AND visitor.user != user")
        .selectExpr(
            *SESSION,
            "visitor.user AS visitor",
            "visitor.source AS visitor_source",
            "visitor.d AS visitor_day",
            "at - visitor.at AS visitor_gap",
        )
    )
    return own.join(others, SESSION, "left")


def _last_entry(*keys: str, strictly: bool = False) -> Column:
    """Unless `strictly`, an entry in the same second counts as earlier: in logs without a clock, the whole day does."""
    tie = F.col("entry").asc_nulls_first() if strictly else F.col("entry").asc_nulls_last()
    so_far = Window.partitionBy(*keys).orderBy("at", tie).rowsBetween(Window.unboundedPreceding, Window.currentRow)
    last = F.last("entry", ignorenulls=True).over(so_far)
    return F.when(last["d"] >= F.col("d") - PATH_DAYS, last)
