"""The store's logons, verdicts and criticality, in the form that incident detection takes them."""

import logging
from collections.abc import Iterable, Sequence
from datetime import date, timedelta

from pmfspark.detection.evidence import Network
from pmfspark.detection.habits import HABIT_DAYS
from pmfspark.detection.knowledge import Knowledge, criticality_points, hostile_links_of
from pmfspark.detection.wording import listed
from pmfspark.store import Store
from pmfspark.store.hostile import Hostile
from pmfspark.store.links import Links
from pmfspark.store.tables import Row, among, between

log = logging.getLogger(__name__)

_COLUMNS = ["day", "time", "user", "source", "host", "events", "logon_type", "protocol", "logged_source", "logged_host"]


def network(store: Store, days: Sequence[date], hostile: Hostile) -> Network:
    """For judging those days. Where a day has edges but no logons, each edge stands for a logon with one end."""
    links, first, last = Links.of(store), min(days) - timedelta(HABIT_DAYS), max(days)
    logons = store.read("logons", between("day", first, last)).select(_COLUMNS)
    if bare := {day.day for day in links.days("joint", first, last)} - days_with_logons(store, first, last):
        ends = ("IF(graph = 'source', host, NULL) AS source", "IF(graph = 'destination', host, NULL) AS host")
        halves = links.edges(among("day", bare)).selectExpr("day", "user", *ends, "events")
        logons = logons.unionByName(halves, allowMissingColumns=True)
    return Network(logons, hostile.unseen(links.seen))


def days_with_logons(store: Store, first: date, last: date) -> set[date]:
    key = f"days with logons {Links.of(store).versions['edges']} {first} {last}"
    if key not in store.memo:
        store.memo[key] = store.days("logons", between("day", first, last))
    return store.memo[key]


def knowledge(store: Store) -> Knowledge:
    versions = Links.of(store).versions
    key = f"knowledge {versions.get('attributes')} {store.version('verdicts')}"
    if key not in store.memo:
        critical = _criticality(store) if "attributes" in versions else [{}, {}]
        store.memo[key] = Knowledge.of(_verdicts(store), *critical)
    return store.memo[key]


def hostile_links(store: Store, excluded: Iterable[Sequence[str]]) -> Hostile:
    return Hostile.of(excluded, judged_hostile(store))


def judged_hostile(store: Store) -> list[tuple[str, str, str, date, bool]]:
    return hostile_links_of(_verdicts(store))


def _verdicts(store: Store) -> list[Row]:
    key = f"verdicts {store.version('verdicts')}"
    if key not in store.memo:
        store.memo[key] = store.rows("verdicts")
    return store.memo[key]


def _criticality(store: Store) -> list[dict[str, float]]:
    """The points of accounts, and of hosts."""
    rows, found = store.rows("attributes", "lower(attribute) = 'criticality' AND value IS NOT NULL"), []
    for kind in ("user", "host"):
        points, unknown = criticality_points({row["name"]: row["value"] for row in rows if row["kind"] == kind})
        if unknown:
            log.warning(
                "A %s's criticality is low, medium, high, critical or a number: %s is ignored", kind, listed(unknown)
            )
        found.append(points)
    return found
