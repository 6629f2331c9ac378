"""How often an account, and a machine, had done something new before a session's day. All of it comes from `seen`."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

HABIT_DAYS = 28
_TO, _FROM = "graph = 'destination'", "graph = 'source'"
# Aggregates of `links`, the number that began on one day. A habit is read from the later half of a life, its `span`,
# because at the start everything is new.
_OF_ACCOUNT = {
    "account_age": "max(age)",
    "account_span": "max(span)",
    "known_hosts": f"sum(links) FILTER (WHERE {_TO})",
    "known_sources": f"sum(links) FILTER (WHERE {_FROM})",
    "new_hosts_lately": f"sum(links) FILTER (WHERE {_TO} AND lately)",
    "most_new_hosts": f"max(links) FILTER (WHERE {_TO} AND lately)",
    "new_sources_lately": f"sum(links) FILTER (WHERE {_FROM} AND lately)",
}
_OF_SOURCE = {
    "source_age": "max(age)",
    "source_span": "max(span)",
    "accounts_on_source": f"sum(links) FILTER (WHERE {_TO})",
    "accounts_from_source": f"sum(links) FILTER (WHERE {_FROM})",
    "strangers_lately": f"sum(links) FILTER (WHERE {_FROM} AND lately)",
    "stranger_days": f"count_if({_FROM} AND lately)",
}


def with_habits(sessions: DataFrame, seen: DataFrame, first_day: int) -> DataFrame:
    """`seen` has graph, user, host and `first`, a day number like the sessions' `d`, whose lowest is `first_day`."""
    joined = sessions
    for column, end, figures in (("user", "user", _OF_ACCOUNT), ("source", "host", _OF_SOURCE)):
        asked = sessions.select(F.col(column).alias("name"), "d").where("name != ''").distinct()
        theirs = seen.join(asked, F.col(end) == F.col("name"), "left_semi")
        past = _links_by_first_day(theirs, end, first_day).join(asked, "name", "inner").where("began < d")
        past = past.withColumn("age", F.expr(f"least(d - earliest, {2 * HABIT_DAYS})"))
        past = past.withColumn("span", F.expr("int(ceil(age / 2))")).withColumn("lately", F.expr("began >= d - span"))
        habits = past.groupBy("name", "d").agg(*(F.expr(sql).alias(name) for name, sql in figures.items()))
        joined = joined.join(habits.withColumnRenamed("name", column), [column, "d"], "left")
    return joined.fillna(0, [*_OF_ACCOUNT, *_OF_SOURCE])


def _links_by_first_day(seen: DataFrame, end: str, first_day: int) -> DataFrame:
    """Long ago counts as one day, so that even a gateway has few rows."""
    long_ago = first_day - 2 * HABIT_DAYS
    named = seen.selectExpr(f"{end} AS name", "graph", f"greatest(first, {long_ago}) AS began")
    counted = named.groupBy("name", "graph", "began").agg(F.count("*").alias("links"))
    return counted.withColumn("earliest", F.expr("min(began) OVER (PARTITION BY name)"))
