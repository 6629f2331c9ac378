"""Lays each incident out for the page: its story, a picture of its path or star, and a timeline."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime, time, timezone
from typing import Any

import pandas as pd

from pmfspark.days import show_day, show_time
from pmfspark.report.inputs import Tables
from pmfspark.report.rows import shown

WIDTH = 360  # of both drawings
ROW = 24
_MACHINES = 14
_LANES = 6
_LOGONS = 40
_STORY = 3000  # characters
_BYTES = 600_000  # of text in all the cards, before it is escaped
_LETTER = 7  # a generous width for one
_LANE_START, _LANE_END = 104, WIDTH - 8
_SETTLED = ("harmless", "withdrawn")
_NO_SOURCE = "(source not logged)"

Row = dict[str, Any]


@dataclass(frozen=True)
class Machine:
    """A row of the picture. `parent` is the place of the machine that it was reached from."""

    name: str
    accounts: str
    x: float
    y: float
    parent: tuple[float, float] | None
    is_odd: bool  # reached by an odd logon, and not only by the one that led in


def cards(tables: Tables) -> list[Row]:
    """Worst first, and the settled last. If they would make the page too large, the last are left out."""
    logons = defaultdict(list)
    for row in _records(tables.incident_logons.sort_values(["day", "time", "user"])):
        logons[row["incident_id"]].append(row)
    ordered = sorted(_records(tables.incidents), key=lambda row: (row["status"] in _SETTLED, -row["priority"]))
    newest = max(filter(None, tables.days["day"]), default=None)
    kept, size = [], 0
    for incident in ordered:
        card = _card(incident, logons[incident["incident_id"]], newest)
        if (size := size + len(repr(card).encode())) > _BYTES:
            break
        kept.append(card)
    return kept


def _records(table: pd.DataFrame) -> list[Row]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _card(incident: Row, logons: list[Row], newest: date | None) -> Row:
    first, last = show_day(incident["first_day"]), show_day(incident["last_day"])
    days = first if first == last else f"{first} to {last}"
    news = "new" if incident["raised_day"] == newest else "grown" if incident["grown_day"] == newest else ""
    machines = _tree(logons)
    return {
        **{name: incident[name] for name in ("incident_id", "priority", "status", "shape", "logons", "last_day")},
        "title": shown(incident["title"]),
        "days": f"day {days}" if first.isdecimal() else days,
        "news": news,
        "techniques": list(incident["techniques"]),
        "story": [shown(paragraph, _STORY) for paragraph in incident["reason"][:_STORY].split("\n")],
        "machines": machines[:_MACHINES],
        "more_machines": max(0, len(machines) - _MACHINES),
        "timeline": _timeline(logons),
        "rows": [_logon_row(logon) for logon in logons[:_LOGONS]],
    }


def _tree(logons: list[Row]) -> list[Machine]:
    """Each source, with the hosts that it reached indented below it. A host that is a source in turn goes on."""
    hops: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for logon in logons:
        hops[logon["source"] or _NO_SOURCE][logon["host"] or "(host not logged)"].append(logon)
    reached = {host for source, hosts in hops.items() for host in hosts if host != source}
    rows: list[tuple[str, list[Row], int, int | None]] = []  # name, logons to it, depth, the parent's row
    for root in sorted(hops, key=lambda source: source in reached):
        waiting: list[tuple[str, list[Row], int, int | None]] = [(root, [], 0, None)] if root in hops else []
        while waiting:
            rows.append(waiting.pop())
            name, _, depth, _ = rows[-1]
            onward = hops.pop(name, {})
            # Hosts that lead on come first, so that a picture that is cut short still shows the path.
            hosts = sorted(onward, key=lambda host: host not in hops)
            waiting += [(host, onward[host], depth + 1, len(rows) - 1) for host in reversed(hosts)]
    deepest = max((depth for _, _, depth, _ in rows[:_MACHINES]), default=0)
    indent = min(70, 120 / max(1, deepest))
    places = [(10 + indent * depth, ROW * (at + 0.5)) for at, (_, _, depth, _) in enumerate(rows)]
    machines = []
    for (name, arrivals, _, parent), (x, y) in zip(rows, places, strict=True):
        room = max(8, int((WIDTH - x - 12) / _LETTER))
        users = list(dict.fromkeys(logon["user"] for logon in arrivals))
        label = shown(name, room // 2 if users else room)
        more = f" +{len(users) - 1}" if users[1:] else ""
        accounts = f"as {shown(users[0], max(2, room - len(label) - len(more) - 4))}{more}" if users else ""
        is_odd = any(logon["role"] == "odd" for logon in arrivals)
        machines.append(Machine(label, accounts, x, y, None if parent is None else places[parent], is_odd))
    return machines


def _timeline(logons: list[Row]) -> Row | None:
    """A lane for each account, with a dot for each logon. Without a clock, a logon stands at its day's start."""
    dated = [logon for logon in logons if logon["day"]]
    if not dated:
        return None
    seconds = [(row["time"] or datetime.combine(row["day"], time(), timezone.utc)).timestamp() for row in dated]
    start, length = min(seconds), max(seconds) - min(seconds)
    users = list(dict.fromkeys(logon["user"] for logon in dated))
    named = users if len(users) <= _LANES else users[: _LANES - 1]
    lanes = [shown(user, _LANE_START // _LETTER - 1) for user in named]
    if len(named) < len(users):
        lanes.append(f"{len(users) - len(named)} more")
    dots = set()
    for logon, second in zip(dated, seconds, strict=True):
        lane = named.index(logon["user"]) if logon["user"] in named else len(named)
        along = (second - start) / length if length else 0.5
        dots.add((logon["role"] == "odd", round(_LANE_START + along * (_LANE_END - _LANE_START)), ROW * (lane + 0.5)))
    first, last = (show_time(logon["day"], logon["time"]) for logon in (dated[0], dated[-1]))
    return {"lanes": lanes, "dots": sorted(dots), "first": first, "last": last, "from": _LANE_START, "to": _LANE_END}


def _logon_row(logon: Row) -> Row:
    names = {name: shown(logon[name] or "-", 80) for name in ("user", "source", "host")}
    return {"time": show_time(logon["day"], logon["time"]), **names, "why": shown(logon["why"] or "", 300)}
