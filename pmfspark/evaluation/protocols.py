"""The paper's test sets: the links of each protocol, and about three sampled non-links for each of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.graphs import LINK
from pmfspark.runtime.frames import from_rows
from pmfspark.runtime.lineage import materialise, materialise_compactly, release

NON_LINKS = 3
_TRAINING_SHARE = 56 / 82  # of the days, as in the paper
ALL, NEW, MATCHED, NEW_USERS, NEW_HOSTS = "all links", "new links", "new links, matched", "new users", "new hosts"
ALL_MATCHED = "all links, matched"
UNSEEN = "unseen links"  # new links of any node, by which retraining compares two models
# Which test links each protocol has, and the pools from which its non-links draw their user and their host.
PROTOCOLS = {
    ALL: ("known_user AND known_host", "known user", "known host"),
    NEW: ("known_user AND known_host AND NOT seen", "known user", "known host"),
    MATCHED: ("known_user AND known_host AND NOT seen", "linked user", "linked host"),
    ALL_MATCHED: ("known_user AND known_host", "linked user", "linked host"),
    NEW_USERS: ("known_host AND NOT known_user", "new user", "known host"),
    NEW_HOSTS: ("known_user AND NOT known_host", "known user", "new host"),
    UNSEEN: ("NOT seen", "any user", "any host"),
}
_MATCHING = (MATCHED, ALL_MATCHED)
PAPER = (ALL, NEW, MATCHED, NEW_USERS, NEW_HOSTS)


@dataclass(frozen=True)
class TestSet:
    pairs: DataFrame  # graph, user, host, protocol, linked
    summary: dict[str, dict[str, int]]  # the paper's Table 1, by graph


def last_training_day(days: Sequence[Any]) -> Any:
    """Of two or more days, in order."""
    return days[max(1, min(round(len(days) * _TRAINING_SHARE), len(days) - 1)) - 1]


def test_set(
    train: DataFrame, test: DataFrame, protocols: tuple[str, ...], seed: int, kind: str = "bipartite"
) -> TestSet:
    """Non-links are drawn by hash, with replacement, so the sample depends on the seed alone."""
    links = materialise_compactly(_classified(train, test, kind))
    ends = [
        F.struct(F.lit(end).alias("end"), F.col(end).alias("name"), F.col(f"known_{end}").alias("known"))
        for end in ("user", "host")
    ]
    nodes = links.select("graph", F.inline(F.array(*ends)))
    if kind != "bipartite":
        nodes = nodes.withColumn("end", F.explode(F.lit(["user", "host"])))
    nodes = nodes.distinct().selectExpr(
        "graph", "name", "explode(array(IF(known, 'known ', 'new ') || end, 'any ' || end)) AS pool"
    )
    # A node stands in a "linked" pool once for each new link that it has, so that popularity tells little.
    to_match = PROTOCOLS[ALL_MATCHED if ALL_MATCHED in protocols else MATCHED][0]
    linked = links.where(f"tested AND {to_match}").selectExpr(
        "graph", "stack(2, user, 'linked user', host, 'linked host')"
    )
    used = [pool for name in protocols for pool in PROTOCOLS[name][1:]] + [
        "known user",
        "known host",
        "new user",
        "new host",
    ]
    pools = nodes.union(linked).where(F.col("pool").isin(used))
    pools = materialise_compactly(
        pools.selectExpr("*", "row_number() OVER (PARTITION BY graph, pool ORDER BY name) - 1 AS at")
    )

    tests = {name: f"tested AND {PROTOCOLS[name][0]}" for name in protocols}
    tests.update({"training links": "seen", "test links": "tested", "new test links": "tested AND NOT seen"})
    tests["cold starts"] = "tested AND NOT (known_user AND known_host)"
    counted = links.select("graph", F.explode(_names_where(tests)).alias("pool")).union(pools.select("graph", "pool"))
    counts: dict[str, dict[str, int]] = {}
    for graph, name, count in counted.groupBy("graph", "pool").count().collect():
        counts.setdefault(graph, {})[name] = count

    plans = [_plan(graph, name, sizes) for graph, sizes in sorted(counts.items()) for name in protocols]
    plan = from_rows(
        train.sparkSession,
        [p for p in plans if p],
        "graph string, protocol string, user_pool string, host_pool string, user_n long, host_n long, draws long",
    )
    most = max((p["draws"] for p in plans if p), default=0)
    drawn = train.sparkSession.range(most).join(F.broadcast(plan), F.col("id") < F.col("draws"), "inner")
    for end in ("user", "host"):
        place = F.expr(f"pmod(xxhash64(id, protocol, '{end}', {seed}L), {end}_n)")
        named = pools.selectExpr("graph", f"pool AS {end}_pool", f"at AS {end}_at", f"name AS {end}")
        drawn = drawn.withColumn(f"{end}_at", place).join(named, ["graph", f"{end}_pool", f"{end}_at"], "inner")
    drawn = _oriented(drawn.select(*LINK, "protocol"), kind).join(links, LINK, "left")
    # A training link that does not come back is a non-link among all links, and no candidate for a new one.
    non_links = drawn.where(f"tested IS NULL OR (NOT tested AND protocol = '{ALL}')").select(*LINK, "protocol")
    # Two hubs are drawn together again and again, and would otherwise be most of the matched sample.
    is_matched = F.col("protocol").isin(*_MATCHING)
    non_links = non_links.where(~is_matched).union(non_links.where(is_matched).distinct())
    positives = links.select(
        *LINK, F.explode(_names_where({name: tests[name] for name in protocols})).alias("protocol")
    )
    pairs = materialise(positives.withColumn("linked", F.lit(True)).union(non_links.withColumn("linked", F.lit(False))))
    release(links, pools)
    names = {"users": "known user", "hosts": "known host", "new users": "new user", "new hosts": "new host"}
    names |= {
        "training links": "training links",
        "test links": "test links",
        "new links": "new test links",
        "cold starts": "cold starts",
    }
    return TestSet(
        pairs, {graph: {title: sizes.get(name, 0) for title, name in names.items()} for graph, sizes in counts.items()}
    )


def _classified(train: DataFrame, test: DataFrame, kind: str) -> DataFrame:
    """Every distinct link, with whether it is seen in training, is tested, and has each end known from training."""
    both = train.select(*LINK, F.lit(True).alias("early")).union(test.select(*LINK, F.lit(False)))
    links = (
        _oriented(both, kind).groupBy(LINK).agg(F.max("early").alias("seen"), F.max(~F.col("early")).alias("tested"))
    )
    for end in ("user", "host"):
        if kind == "bipartite":
            links = links.selectExpr("*", f"max(seen) OVER (PARTITION BY graph, {end}) AS known_{end}")
        else:
            known = (
                train.selectExpr(f"explode(array(user, host)) AS {end}")
                .distinct()
                .withColumn(f"known_{end}", F.lit(True))
            )
            links = links.join(known, end, "left").fillna({f"known_{end}": False})
    return links


def _oriented(links: DataFrame, kind: str) -> DataFrame:
    links = links if kind == "bipartite" else links.where("user != host")
    return (
        links.withColumns({"user": F.least("user", "host"), "host": F.greatest("user", "host")})
        if kind == "undirected"
        else links
    )


def _names_where(conditions: dict[str, str]) -> F.Column:
    return F.array_compact(F.array(*(F.when(F.expr(condition), name) for name, condition in conditions.items())))


def _plan(graph: str, protocol: str, sizes: dict[str, int]) -> dict[str, Any] | None:
    """Enough draws to leave about three non-links for each link, once the draws that are links are dropped."""
    _, user_pool, host_pool = PROTOCOLS[protocol]
    links, users, hosts = (sizes.get(name, 0) for name in (protocol, user_pool, host_pool))
    if not links:
        return None
    taken = links + (sizes.get("training links", 0) if protocol in (NEW, UNSEEN) else 0)
    free = 0.6 if protocol in _MATCHING else max(1 - taken / (users * hosts), 0.05)
    pools = {"user_pool": user_pool, "host_pool": host_pool, "user_n": users, "host_n": hosts}
    return {"graph": graph, "protocol": protocol, **pools, "draws": round(NON_LINKS * links / free)}
