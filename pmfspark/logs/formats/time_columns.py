"""Finds the column that holds a file's times, and the clock by which to read them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

from pmfspark.days import DAY_ONE, zone_named
from pmfspark.errors import InputError
from pmfspark.logs.files.layout import Head
from pmfspark.logs.files.records import KeyPath
from pmfspark.logs.formats.description import Format
from pmfspark.logs.formats.values import key
from pmfspark.logs.read_options import ReadOptions
from pmfspark.logs.times import DAY, Clock, fitted

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([AaPp][Mm]\s*)?(Z|UTC|[+-]\d\d:?\d\d)?")
_SLACK = 2  # days by which a file's last line may be later than its date, for zones and clocks that differ


def time_columns(head: Head, columns: Mapping[str, list[KeyPath]]) -> list[KeyPath]:
    """The time under a usual name, else the one column that holds times. A date and a time of day are joined."""

    def mostly(path: KeyPath, test: Callable[[str], object]) -> bool:
        values = head.values(path)[:20]
        return 2 * sum(bool(test(value)) for value in values) > len(values)

    def is_date_alone(value: str) -> bool:
        return ":" not in value and is_written_time(value)

    def is_written_time(value: str) -> bool:
        return not value.isdigit() and Clock().read(value) is not None

    used = {path for role, paths in columns.items() if role != "time" for path in paths[:1]}
    free = [path for path in head.columns if path not in used]
    usual = sorted(columns.get("time", []), key=lambda path: not head.values(path))
    if usual and not mostly(usual[0], _TIME_OF_DAY.fullmatch):
        found = usual[:1]
        if not mostly(found[0], is_date_alone):
            return found
    else:
        found = [path for path in free if mostly(path, is_written_time)]
        found = found or [path for path in free if re.search("time(stamp)?$|date$|epoch|^when$", key(path[-1]))]
        found = [path for path in usual if path in found][:1] or found
        if len(found) > 1:
            names = " or ".join(".".join(path) for path in found[:5])
            raise InputError(f"the time may be {names}: name it with --time-column, or give --time-column none")
    clocks = [path for path in usual if path not in found and mostly(path, _TIME_OF_DAY.fullmatch)]
    return found + clocks[:1] if found else usual[:1]


def clock_for(
    head: Head, item: Format, label: str, times: Sequence[str], options: ReadOptions, zone: str, notes: list[str]
) -> Clock:
    """`label` is the name of the time's column, and `times` are its first values."""
    # Sentinel's TimeGenerated is in UTC. Get-EventLog's, which comes with MachineName, is the machine's own time.
    is_powershell = any(key(path[-1]) == "machinename" for path in head.columns)
    says_utc = "utc|gmt|systemtime" if is_powershell else "utc|gmt|systemtime|timegenerated"
    is_utc = (item.utc or bool(re.search(says_utc, label.lower()))) and "local" not in label.lower()
    latest = _latest_day(head, times, options, notes)
    written_in = zone_named(options.log_timezone)[0] if options.log_timezone else None
    clock = Clock(zone, order=options.date_order, utc=is_utc, written_in=written_in, latest=latest)
    has_no_offset = any(clock.read(time) != replace(clock, written_in="Etc/GMT+1").read(time) for time in times[:1])
    if item.name.startswith("defender") and has_no_offset and not written_in:
        notes.append("its times were read as UTC, but Defender exports them in the portal's zone: see --log-timezone")
    return fitted(clock, times, label, options.time_unit, counts=item.name.startswith("lanl"))


def _latest_day(head: Head, times: Sequence[str], options: ReadOptions, notes: list[str]) -> date | None:
    """For times without a year, as syslog writes them: the end of the twelve months in which they lie."""
    year = options.year or 2024  # any leap year tells whether they have one
    is_syslog = head.layout.container == "syslog"  # its lines come from many programs, each with its own habits
    some = [text for text in times if text.strip()][: None if is_syslog else 20]
    yearless = [Clock(latest=date(year, 12, 31)).read(text) for text in some if not Clock().read(text)]
    days = [DAY_ONE + timedelta(moment.day) for moment in yearless if moment]
    if not days or (2 * len(days) <= len(some) and not is_syslog):
        return None
    if options.year:  # a log that begins late in the year may run on into the next
        notes.append(f"its times have no year, so its first line was taken to be of {year}")
        return max(date(year, 12, 31), days[0] + timedelta(182))
    if head.source.modified is None:
        raise InputError(f"its times, such as {some[0][:30]!r}, have no year: give --year")
    modified = DAY_ONE + timedelta(head.source.modified // DAY)
    notes.append("its times have no year, so they are in the twelve months up to the file's date; --year gives another")
    return modified + timedelta(_SLACK)
