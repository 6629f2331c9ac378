"""An incident's rows: its shape, title, story, ATT&CK techniques and logons."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime, tzinfo

from pmfspark.days import FIRST_CALENDAR_DAY, show_day
from pmfspark.detection.decoys import ONWARD, SPRAY, SWITCH
from pmfspark.detection.suspects import ODD, Row, Suspect, route_of
from pmfspark.detection.wording import count, listed

STAR, CHAIN, MANY_HOSTS, HOP = "star", "chain", "spray", "hop"
TECHNIQUES = {
    "T1021": "Remote Services",
    "T1021.001": "Remote Services: Remote Desktop Protocol",
    "T1021.004": "Remote Services: SSH",
    "T1078": "Valid Accounts",
    "T1550.002": "Use Alternate Authentication Material: Pass the Hash",
}
_SPRAY_HOSTS = 3
_MOST_TOLD = 6  # sessions in a story


def incident_row(incident_id: str, suspects: Sequence[Suspect], status: str, zone: tzinfo) -> Row:
    """`suspects` are in order of time."""
    logons = logon_rows(incident_id, suspects)
    odd = [logon for logon in logons if logon["role"] == ODD]
    worst = max(suspects, key=lambda suspect: -math.inf if suspect.priority is None else suspect.priority)
    times, joined = [logon["time"] for logon in odd if logon["time"]], [logon["joined"] for logon in odd]
    shape, title = _shape_and_title(suspects)
    return {
        "incident_id": incident_id,
        "first_day": min(suspect.day for suspect in suspects),
        "last_day": max(suspect.day for suspect in suspects),
        "raised_day": min(joined),
        "grown_day": max(joined),
        "first_time": min(times, default=None),
        "last_time": max(times, default=None),
        **{name: getattr(worst, name) for name in ("priority", "p_value", "false_alarms", "model_id")},
        "status": status,
        "shape": shape,
        "title": title,
        "reason": _story(suspects, zone),
        "techniques": _techniques(odd),
        **{f"{end}s": _distinct(logon[end] for logon in odd) for end in ("user", "source", "host")},
        "logons": len(logons),
    }


def logon_rows(incident_id: str, suspects: Sequence[Suspect]) -> list[Row]:
    """Each route once. One that is odd in itself is not listed again as another's lead-in."""
    rows: dict[tuple[object, ...], Row] = {}
    for suspect in sorted(suspects, key=lambda suspect: suspect.joined or suspect.day):
        for logon in suspect.logons:
            route = route_of(logon)
            if route not in rows or logon["role"] == ODD:
                rows[route] = {**logon, "incident_id": incident_id, "joined": suspect.joined}
    return list(rows.values())


def _shape_and_title(suspects: Sequence[Suspect]) -> tuple[str, str]:
    strangers = [suspect for suspect in suspects if suspect.new_source]
    users, hosts = _distinct(s.user for s in suspects), _distinct(host for s in suspects for host in s.hosts)
    targets = hosts[0] if len(hosts) == 1 else count(len(hosts), "host")
    sources = _distinct(suspect.source for suspect in strangers)
    accounts_at = defaultdict(set)
    for suspect in strangers:
        accounts_at[suspect.source].add(suspect.user)
    hub = max(sources, key=lambda source: len(accounts_at[source]), default=None)
    if hub and len(accounts_at[hub]) > 1:
        return STAR, f"{len(accounts_at[hub]):,} accounts came from {hub} for the first time, and reached {targets}"
    reached = set(hosts)
    moved_on = [s for s in strangers if s.move in (SWITCH, ONWARD) or (s.source in reached and s.source not in s.hosts)]
    if moved_on:
        through = listed(_distinct(suspect.source for suspect in moved_on), 3)
        return CHAIN, f"{listed(users, 3)} went on from {through} to {targets}"
    new_hosts = sum(suspect.new_hosts for suspect in suspects)
    origin = listed(_distinct(suspect.source for suspect in suspects), 2)
    if new_hosts >= _SPRAY_HOSTS:
        return MANY_HOSTS, f"{listed(users, 3)} reached {new_hosts:,} new hosts" + (f" from {origin}" if origin else "")
    if strangers:
        arrival = f"{listed(users, 3)} came from {listed(sources, 2)} for the first time"
        return HOP, arrival + (f", and reached {targets}" if hosts else "")
    return HOP, f"{listed(users, 3)} reached {listed(hosts, 3)} for the first time"


def _story(suspects: Sequence[Suspect], zone: tzinfo) -> str:
    """A paragraph for each of the oddest sessions, in order of time."""
    oddest = {suspect.key for suspect in sorted(suspects, key=lambda suspect: -suspect.score)[:_MOST_TOLD]}
    paragraphs = [f"{_what_happened(suspect, zone)} {suspect.story}" for suspect in suspects if suspect.key in oddest]
    if rest := [suspect for suspect in suspects if suspect.key not in oddest]:
        accounts = listed(_distinct(suspect.user for suspect in rest), 12)
        paragraphs.append(f"The incident has {count(len(rest), 'more session')}, of {accounts}.")
    return "\n".join(paragraphs)


def _what_happened(suspect: Suspect, zone: tzinfo) -> str:
    times = [logon["time"] for logon in suspect.logons if logon["role"] == ODD and logon["time"]]
    origin = f" from {suspect.source}" if suspect.source else ""
    targets = f" to {listed(suspect.hosts)}" if suspect.hosts else ""
    said = f"On {_when(suspect.day, times, zone)}, {suspect.user} logged on{origin}{targets}."
    return said + (" The logs do not say from where." if suspect.move == SPRAY and not suspect.source else "")


def _when(day: date, times: Sequence[datetime], zone: tzinfo) -> str:
    has_calendar = day >= FIRST_CALENDAR_DAY
    on = show_day(day) if has_calendar else f"day {show_day(day)}"
    if not times:
        return on
    first, last = (f"{time.astimezone(zone):%H:%M}" for time in (min(times), max(times)))
    zone_name = f" {min(times).astimezone(zone):%Z}" if has_calendar else ""
    return f"{on} at {first}{zone_name}" if first == last else f"{on} between {first} and {last}{zone_name}"


def _techniques(logons: Sequence[Row]) -> list[str]:
    """Those that the logons are consistent with. A logon cannot prove how its credential was got."""
    found = set()
    for logon in logons:
        kind, protocol = (logon["logon_type"] or "").lower(), (logon["protocol"] or "").lower()
        is_remote = logon["host"] not in (None, logon["source"])
        signs = {
            "T1078": True,
            "T1021": is_remote,
            "T1021.001": kind in ("10", "12"),
            "T1021.004": "ssh" in protocol or "ssh" in kind,
            "T1550.002": logon["new_source"] and ("ntlm" in protocol or kind == "9"),
        }
        found |= {technique for technique, is_shown in signs.items() if is_shown}
    return sorted(found)


def _distinct(names: Iterable[str | None]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name]
