"""Raises a batch of days' incidents, and keeps the tables `suspects`, `incidents` and `incident_logons`."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial

from pmfspark.days import show_day
from pmfspark.detection.allowlist import AllowList
from pmfspark.detection.detector import Detector, by_day
from pmfspark.detection.evidence import gather
from pmfspark.detection.grouping import MEMORY_DAYS
from pmfspark.detection.habits import HABIT_DAYS
from pmfspark.detection.knowledge import OPEN, WITHDRAWN
from pmfspark.detection.stories import incident_row, logon_rows
from pmfspark.detection.suspects import MOST_A_DAY, Row, Shortlist, Suspect
from pmfspark.detection.tracking import Tracker, by_incident, floor_for
from pmfspark.options import Summary
from pmfspark.store import Store, registry
from pmfspark.store.hostile import Hostile
from pmfspark.store.links import Links
from pmfspark.store.tables import among, between
from pmfspark.workflows import detectors
from pmfspark.workflows.batches import Batch
from pmfspark.workflows.network import days_with_logons, knowledge, network

SHOWN = 5


@dataclass(frozen=True)
class Raised:
    """What to store, and what to say of it."""

    writes: list[Callable[[], None]]
    summary: Summary


def raise_incidents(
    store: Store, batch: Batch, false_alarms: float, allowed: AllowList, hostile: Hostile, kept: Collection[date | None]
) -> Raised:
    """On the days `kept`, what was raised before stays raised. The other days are judged afresh."""
    days = [day.day for day in batch.days if day.day]
    if not days:
        return Raised([], _summary([], {}, ["the links have no days, so there are alerts but no incidents"]))
    equipment, known = detectors.load(store, batch.entry), knowledge(store)
    detector = equipment.detector_for(store, days)
    models = equipment.models(registry.load(store, batch.entry))
    shortlist = Shortlist(known, floor_for(false_alarms, detector.calibration))
    with gather(network(store, days, hostile), days, models, not_allowed=allowed.without_logons) as sessions:
        found = shortlist.suspects(shortlist.collect(sessions, [detector.weights]), detector.weights)
    found = [replace(suspect, model_id=batch.entry["model_id"]) for suspect in found]

    # Later days have suspects too if these came late.
    first, last = min(days) - timedelta(MEMORY_DAYS), max(days) + timedelta(HABIT_DAYS)
    stored, of_day = stored_suspects(store, first, last), by_day(found)
    tracker = Tracker(false_alarms, detector.calibration, closed=known.statuses)
    tracker.remember(map(replace, stored), afresh=set(days) - set(kept))
    for day in days:
        tracker.advance(day, of_day.get(day, []))

    incidents = tracker.incidents()
    rows = [incident_row(key, some, known.statuses.get(key, OPEN), store.zone) for key, some in incidents.items()]
    logons = [row for key, some in incidents.items() for row in logon_rows(key, some)]
    suspects = [vars(suspect) for suspect in tracker.suspects() if first <= suspect.day <= last]
    before = {key: len(logon_rows(key, some)) for key, some in by_incident(stored).items()}
    # The conditions on days also catch what a killed run wrote without its suspects.
    touched = among("incident_id", {*incidents, *before})
    replaced = f"{touched} OR {among('grown_day', days)}"
    writes: list[Callable[[], None]] = [
        partial(store.replace, "suspects", suspects, between("day", first, last)),
        partial(store.replace, "incidents", rows + _no_longer_raised(store, replaced, incidents), replaced),
        partial(store.replace, "incident_logons", logons, f"{touched} OR {among('joined', days)}"),
    ]
    of_batch = [row for row in rows if any(suspect.joined in days for suspect in incidents[row["incident_id"]])]
    summary = _summary(of_batch, before, _missing(store, days, found, detector))
    warnings = _about_cuts(of_day) + _about_allow_list(equipment, allowed)
    return Raised(writes, summary | ({"warnings": warnings} if warnings else {}))


def stored_suspects(store: Store, first: date, last: date) -> list[Suspect]:
    """The suspects of those days, and the others of their incidents."""
    is_recent = between("day", first, last)
    recent = store.rows("suspects", is_recent)
    ids = {row["incident_id"] for row in recent if row["incident_id"]}
    others = store.rows("suspects", f"NOT {is_recent} AND {among('incident_id', ids)}") if ids else []
    return [Suspect(**row) for row in (*recent, *others)]


def withdrawn(incident: Row) -> Row:
    """The row keeps what was told, and has no logons behind it."""
    return {**incident, "status": WITHDRAWN, "logons": 0}


def _no_longer_raised(store: Store, replaced: str, raised: Collection[str]) -> list[Row]:
    """An incident that its days no longer raise is forgotten, unless a SIEM has heard of it or it was withdrawn."""
    gone = [row for row in store.rows("incidents", replaced) if row["incident_id"] not in raised]
    sent = {row["incident_id"] for row in store.rows("findings", columns=["incident_id"])} if gone else set()
    return [withdrawn(row) for row in gone if row["incident_id"] in sent or row["status"] == WITHDRAWN]


def _about_cuts(suspects: Mapping[date, list[Suspect]]) -> list[str]:
    return [
        f"day {show_day(day)} has over {MOST_A_DAY:,} sessions that could be raised, and the rest were left out: "
        f"give the flood a verdict or an --allow rule, then run score --since {show_day(day)}"
        for day, of_day in suspects.items()
        if len(of_day) > MOST_A_DAY
    ]


def _about_allow_list(equipment: detectors.Equipment, allowed: AllowList) -> list[str]:
    if equipment.detector.calibration is None or equipment.allowed == allowed.digest:
        return []
    return ["the threshold was set with another allow-list: give train this --allow, or let retrain refit"]


def _missing(store: Store, days: list[date], found: list[Suspect], detector: Detector) -> list[str]:
    said = []
    if bare := set(days) - days_with_logons(store, min(days) - timedelta(HABIT_DAYS), max(days)):
        said.append(f"{len(bare)} of the days have edges but no logons, so their sources and hosts are judged apart")
    elif found and not any(logon["time"] for suspect in found for logon in suspect.logons):
        said.append("the logs have dates but no clock, so the order of a day's logons is unknown")
    if not Links.of(store).days("source", min(days), max(days)):
        said.append("the logs have no sources, so stolen accounts and paths cannot be seen: only new hosts count")
    if detector.calibration is None:
        said.append("the threshold is not calibrated, so each day's highest are raised: train on more days of logons")
    return said


def _summary(rows: list[Row], before: dict[str, int], missing: list[str]) -> Summary:
    top = sorted(rows, key=lambda row: (-row["priority"], row["incident_id"]))[:SHOWN]
    counts = {
        "new": sum(row["incident_id"] not in before for row in rows),
        "grown": sum(row["logons"] > before.get(row["incident_id"], row["logons"]) for row in rows),
    }
    return {
        "incidents": counts | ({"missing": missing} if missing else {}),
        "top_incidents": [
            {"incident_id": row["incident_id"], "day": show_day(row["grown_day"])}
            | {"priority": row["priority"], "title": row["title"]}
            for row in top
        ],
    }
