"""Finds the sessions with something new, and gathers the facts about each.

A route is a distinct day, account, source and host. A session is one account's routes from one source on one day.
Every fact comes from that day and a bounded stretch before it, so it is the same however the days are batched.
Here a missing source or host is the empty string, `d` is the day's number, and times are seconds since 1970.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from pmfspark.days import DAY_ONE
from pmfspark.detection.habits import HABIT_DAYS, with_habits
from pmfspark.detection.paths import PATH_DAYS, SESSION, about_strangers, paths
from pmfspark.estimator import scoring
from pmfspark.estimator.fitted import Fitted
from pmfspark.runtime.lineage import materialise_compactly, release

_ROUTE = ["day", "user", "source", "host"]


@dataclass(frozen=True)
class Network:
    """What is known of the logons."""

    logons: DataFrame  # day, time, user, source, host, events, logon_type, protocol
    seen: DataFrame  # graph, user, host, first_day; without the hostile links, which are always new


@contextmanager
def gather(
    network: Network,
    days: Sequence[date],
    models: Mapping[str, Fitted],
    decoys: DataFrame | None = None,
    not_allowed: Callable[[DataFrame], DataFrame] | None = None,
) -> Iterator[DataFrame]:
    """The sessions of those days that have a new source or a new host. `models` has one for each graph, or fewer.

    `decoys` has made-up routes, numbered by session in `decoy`. They are judged among the real logons, and change
    nothing about those or about each other. `not_allowed` drops the routes that the allow-list names.
    """
    numbers = [day_number(day) for day in days]
    seen = network.seen.selectExpr("graph", "user", "host", "coalesce(unix_date(first_day), -999999) AS first")
    judged = _routes(network.logons.where(F.col("day").isin(list(days)))).withColumn("decoy", F.lit(0))
    if decoys is not None:
        judged = judged.unionByName(decoys, allowMissingColumns=True)
    judged = materialise_compactly(judged)
    marked = materialise_compactly(_with_novelty(judged, seen))
    release(judged)
    odd = marked.where("new_source OR new_host")
    has_sources = bool(odd.where("source != ''").take(1))

    def if_sourced(frame: DataFrame) -> DataFrame:
        """Spark skips all the work on a frame that it knows to be empty."""
        return frame if has_sources else frame.limit(0)

    odd = _about_hosts(not_allowed(odd) if not_allowed else odd, if_sourced(network.logons), seen, days)
    odd = _with_p_value(odd, models, "destination", "host")
    sessions = materialise_compactly(_with_p_value(_sessions(odd), models, "source", "source"))
    lead_up = if_sourced(network.logons.where(F.col("day").between(min(days) - timedelta(PATH_DAYS), max(days))))
    routes = materialise_compactly(_routes(about_strangers(lead_up, sessions)))
    try:
        with_history = with_habits(sessions, seen, min(numbers))
        with_path = with_history.join(if_sourced(paths(sessions, routes)), SESSION, "left")
        yield _with_company(with_path, if_sourced(marked))
    finally:
        release(marked, sessions, routes)


def day_number(day: date) -> int:
    return (day - DAY_ONE).days


def _routes(logons: DataFrame) -> DataFrame:
    """Without a clock, a logon is put at the start of its day."""
    named = logons.fillna("", ["source", "host"])
    seconds = F.coalesce(F.unix_seconds("time"), F.unix_date("day").cast("long") * 86_400)
    routes = named.groupBy(_ROUTE).agg(
        F.min(seconds).alias("start"),
        F.max(seconds).alias("end"),
        (F.count("time") > 0).alias("has_clock"),
        F.sum("events").alias("events"),
        _most_telling("logon_type", "logon_type IN ('10', '12')", "logon_type = '9'"),
        _most_telling("protocol", "contains(protocol, 'ssh')", "contains(protocol, 'ntlm')"),
        *(_if_unanimous(name) for name in ("logged_source", "logged_host") if name in logons.columns),
    )
    return routes.withColumn("d", F.unix_date("day"))


def _most_telling(column: str, *signs: str) -> Column:
    """Of a route's values, one that shows an attack technique. `signs` are conditions, the most telling first."""
    cases = " ".join(f"WHEN {sign} THEN {len(signs) - place}" for place, sign in enumerate(signs))
    return F.expr(f"max(struct(CASE {cases} ELSE 0 END AS telling, {column})).{column} AS {column}")


def _if_unanimous(column: str) -> Column:
    """A route is allowed by its address only if all its logons had that address."""
    is_unanimous = f"count({column}) = count(*) AND min({column}) = max({column})"
    return F.expr(f"IF({is_unanimous}, min({column}), NULL) AS {column}")


def _with_novelty(routes: DataFrame, seen: DataFrame) -> DataFrame:
    """A logon at the machine itself, whose source is its host, counts once: as a source."""
    ends = routes.select("user", "source", "host")
    for graph, end in (("destination", "host"), ("source", "source")):
        firsts = seen.where(F.col("graph") == graph).selectExpr("user", f"host AS {end}", f"first AS {end}_first")
        needed = firsts.join(ends, ["user", end], "left_semi")  # `seen` grows with the store's age, and these do not
        routes = routes.join(needed, ["user", end], "left")
    return routes.selectExpr(
        "*",
        "source != '' AND coalesce(source_first >= d, true) AS new_source",
        "host NOT IN ('', source) AND coalesce(host_first >= d, true) AS new_host",
    ).drop("source_first")


def _about_hosts(routes: DataFrame, logons: DataFrame, seen: DataFrame, days: Sequence[date]) -> DataFrame:
    """Whether the source had reached the host lately, and how many other accounts are new to the host that day."""
    lately = logons.where(F.col("day").between(min(days) - timedelta(HABIT_DAYS), max(days)))
    lately = lately.join(routes, ["source", "host"], "left_semi")
    pairs = lately.groupBy("source", "host").agg(F.collect_set(F.unix_date("day")).alias("pair_days"))
    arrivals = seen.where(f"graph = 'destination' AND first >= {day_number(min(days))}")
    arrivals = arrivals.groupBy("host", F.col("first").alias("d")).agg(F.count("*").alias("arrivals"))
    routes = routes.join(pairs, ["source", "host"], "left").join(arrivals, ["host", "d"], "left")
    # An account that reaches a new host from two sources is new to it once.
    turn = Window.partitionBy("decoy", "d", "user", "host").orderBy(F.col("source") == "", "start", "source")
    return routes.withColumns(
        {
            "new_host": F.col("new_host") & (F.row_number().over(turn) == 1),
            "known_pair": F.expr(f"coalesce(arrays_overlap(pair_days, sequence(d - {HABIT_DAYS}, d - 1)), false)"),
            "arrivals": F.expr("coalesce(arrivals, 0) - int(host_first <=> d)"),
        }
    ).drop("pair_days", "host_first")


def _with_p_value(rows: DataFrame, models: Mapping[str, Fitted], graph: str, end: str) -> DataFrame:
    """Adds `host_p` or `source_p`: the p-value of the account's link to that end, if the link is new."""
    if graph not in models:
        return rows.withColumn(f"{end}_p", F.lit(None).cast("double"))
    kept = F.struct(*rows.columns).alias("kept")
    pairs = rows.select(F.lit(graph).alias("graph"), "day", "user", F.col(end).alias("host"), kept)
    scored = scoring.transform(models[graph], pairs)
    return scored.selectExpr("kept.*", f"IF(kept.new_{end}, greatest(p_value, 1e-12), NULL) AS {end}_p")


def _sessions(routes: DataFrame) -> DataFrame:
    """From a usual source, only the routes to new hosts make up the session. The least likely is listed first."""
    listed = "struct(coalesce(host_p, 2) AS order, start, host, new_host, host_p, events, logon_type, protocol)"
    return (
        routes.where("new_source OR new_host")
        .groupBy(*SESSION, "day", "new_source")
        .agg(
            F.min("start").alias("start"),
            F.max("has_clock").alias("has_clock"),
            F.count_if("new_host").alias("new_hosts"),
            F.expr("count_if(NOT new_host AND host NOT IN ('', source)) AS usual_hosts"),
            F.expr("count_if(NOT known_pair AND source != '' AND host NOT IN ('', source)) AS new_pairs"),
            F.expr("bool_or(host = source) AS at_console"),
            F.expr("coalesce(max(-ln(host_p)), 0) AS top_surprise"),
            F.expr("coalesce(sum(-ln(host_p)), 0) AS total_surprise"),
            F.expr("coalesce(min(IF(new_host, arrivals, NULL)), 0) AS fellow_arrivals"),
            F.expr(f"sort_array(collect_list({listed})) AS routes"),
        )
    )


def _with_company(sessions: DataFrame, routes: DataFrame) -> DataFrame:
    """Whether the account also came from a usual source that day, and whether the source's usual accounts did."""
    usual = routes.where("decoy = 0 AND source != '' AND NOT new_source")
    at_home = usual.groupBy("d", "user").agg(F.min("source").alias("usual_source"))
    regulars = usual.groupBy("d", "source").agg(F.min("user").alias("usual_account"))
    return sessions.join(at_home, ["d", "user"], "left").join(regulars, ["d", "source"], "left")
