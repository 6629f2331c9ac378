"""An incident in words: its shape, title and story."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime, tzinfo

from pmfspark.days import FIRST_CALENDAR_DAY, show_day
from pmfspark.detection.moves import GUESS, ONWARD, SPRAY, SWITCH
from pmfspark.detection.suspects import ODD, Suspect
from pmfspark.text import count, listed

STAR, CHAIN, MANY_HOSTS, HOP = "star", "chain", "spray", "hop"
_SPRAY_HOSTS = 3
_MOST_TOLD = 6  # sessions in a story


def shape_and_title(suspects: Sequence[Suspect]) -> tuple[str, str]:
    first_timers = [suspect for suspect in suspects if suspect.new_source]
    users, hosts = distinct(s.user for s in suspects), distinct(host for s in suspects for host in s.hosts)
    targets = hosts[0] if len(hosts) == 1 else count(len(hosts), "host")
    sources = distinct(suspect.source for suspect in first_timers)
    accounts_at = defaultdict(set)
    for suspect in first_timers:
        accounts_at[suspect.source].add(suspect.user)
    hub = max(sources, key=lambda source: len(accounts_at[source]), default=None)
    if hub and len(accounts_at[hub]) > 1:
        return STAR, f"{len(accounts_at[hub]):,} accounts came from {hub} for the first time, and reached {targets}"
    if guessed := [suspect for suspect in suspects if suspect.move == GUESS]:
        origin = f" from {guessed[0].source}" if guessed[0].source else ""
        reach = f", and reached {targets}" if hosts else ""
        return HOP, f"{listed(distinct(s.user for s in guessed), 3)} got in{origin} after many failed logons{reach}"
    reached = set(hosts)
    moved_on = [
        s for s in first_timers if s.move in (SWITCH, ONWARD) or (s.source in reached and s.source not in s.hosts)
    ]
    if moved_on:
        through = listed(distinct(suspect.source for suspect in moved_on), 3)
        return CHAIN, f"{listed(users, 3)} went on from {through} to {targets}"
    new_hosts = sum(suspect.new_hosts for suspect in suspects)
    origin = listed(distinct(suspect.source for suspect in suspects), 2)
    if new_hosts >= _SPRAY_HOSTS:
        return MANY_HOSTS, f"{listed(users, 3)} reached {new_hosts:,} new hosts" + (f" from {origin}" if origin else "")
    if first_timers:
        arrival = f"{listed(users, 3)} came from {listed(sources, 2)} for the first time"
        return HOP, arrival + (f", and reached {targets}" if hosts else "")
    return HOP, f"{listed(users, 3)} reached {listed(hosts, 3)} for the first time"


def story(suspects: Sequence[Suspect], zone: tzinfo) -> str:
    """A paragraph for each of the oddest sessions, in order of time."""
    oddest = {suspect.key for suspect in sorted(suspects, key=lambda suspect: -suspect.score)[:_MOST_TOLD]}
    paragraphs = [f"{_what_happened(suspect, zone)} {suspect.story}" for suspect in suspects if suspect.key in oddest]
    if rest := [suspect for suspect in suspects if suspect.key not in oddest]:
        accounts = listed(distinct(suspect.user for suspect in rest), 12)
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


def distinct(names: Iterable[str | None]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name]
