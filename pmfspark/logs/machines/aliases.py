"""The user's own file of leases and aliases: which address, network or other name was which machine, and when."""

import ipaddress
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, time, timedelta
from itertools import combinations, takewhile

from pyspark.sql import SparkSession

from pmfspark.days import DAY_ONE, zone_named
from pmfspark.errors import InputError
from pmfspark.logs.auxiliary import decoded, read_small
from pmfspark.logs.files.headers import Hints
from pmfspark.logs.files.records import value_at
from pmfspark.logs.formats.values import key
from pmfspark.logs.machines.directory import ALWAYS, FOREVER, Span
from pmfspark.logs.names import address_in, normal_host
from pmfspark.logs.read_options import TextOptions
from pmfspark.logs.times import EITHER, Clock, fitted

_COLUMNS = {
    "alias": "alias address ip ip_address network",
    "host": "host machine hostname name computer",
    "start": "start from since starts start_time lease_start valid_from time timestamp day date",
    "end": "end until to ends end_time lease_end valid_to valid_until expires expire expiry LeaseExpiryTime",
}


def read_aliases(
    spark: SparkSession | None, path: str, settings: Mapping[str, str], options: TextOptions
) -> list[Span]:
    """A lease without an end lasts until the next one of its address begins."""

    def is_header(words: Sequence[str]) -> bool:
        return all(_find(role, words) is not None for role in ("alias", "host"))

    head = read_small(spark, path, Hints(is_header, encoding=options.encoding))
    names = [".".join(column) for column in head.columns]
    at = {role: head.columns[place] for role in _COLUMNS if (place := _find(role, names)) is not None}
    if not is_header(names) or ("end" in at and "start" not in at):
        raise InputError(
            f"{path} has the columns {', '.join(names[:10])}: call them alias, host and, for leases, start and end"
        )
    times = [value for role in ("start", "end") if role in at for value in head.values(at[role])]
    is_utc = "start" in at and "utc" in at["start"][-1].lower()
    clock = fitted(Clock(settings["timezone"], order=options.date_order, utc=is_utc), times[:2000], "start date")
    spans = []
    for record in head.sample:
        row = {role: decoded(path, value_at(record.values, column)) for role, column in at.items()}
        alias, machine = (
            _network(row["alias"]) or normal_host(row["alias"], settings),
            normal_host(row["host"], settings),
        )
        first, last = (_second(path, clock, row.get(role, ""), role) for role in ("start", "end"))
        if last + 1 < first:
            raise InputError(f"{path} has a lease that ends before it starts, {record.text[:100]!r}: mend or remove it")
        if alias and machine and alias != machine:  # a lease may lack the machine's name
            spans.append(Span(alias, machine, first, last))
    return _closed(spans)


class Leases:
    """The given spans, looked up a day at a time. The days must come in order."""

    def __init__(self, spans: Iterable[Span], zone: str) -> None:
        self._zone = zone
        self._by_alias: dict[str, deque[Span]] = defaultdict(deque)
        for span in sorted(spans, key=lambda span: span.first):
            self._by_alias[span.alias].append(span)
        networks = (ipaddress.ip_network(alias) for alias in self._by_alias if _network(alias))
        self._prefixes = sorted({(network.version, network.prefixlen) for network in networks}, reverse=True)

    @property
    def names(self) -> set[str]:
        """The aliases that are neither addresses nor networks."""
        return {alias for alias in self._by_alias if not address_in(alias) and not _network(alias)}

    def on(self, day: int | None, alias: str) -> list[Span]:
        """Where two machines claim an alias at once, a span without a machine comes first."""
        spans = self._during(day, alias)
        clashes = [
            Span(alias, None, max(one.first, other.first), min(one.last, other.last))
            for one, other in combinations(spans, 2)
            if one.machine != other.machine and one.first <= other.last and other.first <= one.last
        ]
        return clashes + spans

    def networks_on(self, day: int | None, address: str) -> list[Span]:
        """The narrowest first."""
        version = 6 if ":" in address else 4
        networks = (ipaddress.ip_network((address, size), strict=False) for of, size in self._prefixes if of == version)
        spans = [span for network in networks for span in self.on(day, str(network))]
        return [span._replace(alias=address, is_pool=True) for span in spans]

    def _during(self, day: int | None, alias: str) -> list[Span]:
        spans = self._by_alias.get(alias)
        if not spans:
            return []
        if day is None:
            return [span for span in spans if (span.first, span.last) == (ALWAYS, FOREVER)]
        first, last = _midnight(day, self._zone), _midnight(day + 1, self._zone) - 1
        while spans and spans[0].last < first:
            spans.popleft()
        return [
            span._replace(
                first=span.first if span.first > first else ALWAYS, last=span.last if span.last < last else FOREVER
            )
            for span in takewhile(lambda span: span.first <= last, spans)
            if span.last >= first
        ]


def _find(role: str, names: Sequence[str]) -> int | None:
    keys = [key(name) for name in names]
    return next((keys.index(key(name)) for name in _COLUMNS[role].split() if key(name) in keys), None)


def _network(text: str) -> str | None:
    try:
        return str(ipaddress.ip_network(text, strict=False)) if "/" in text else None
    except ValueError:
        return None


def _second(path: str, clock: Clock, text: str, role: str) -> int:
    """A lease ends just before its `end`, unless that is a date, whose whole day it has."""
    if text in ("", "-"):
        return ALWAYS if role == "start" else FOREVER
    moment = clock.read(text)
    if moment is None:
        raise InputError(f"{path}: {text[:40]!r} is not a time like the others: write times such as 2026-03-14 08:00")
    if moment.order == EITHER and not clock.order:
        raise InputError(f"{path}: {text[:40]!r} can be read month first or day first: give --date-order")
    if role == "start":
        return moment.second if moment.timed else _midnight(moment.day, clock.zone)
    return (moment.second if moment.timed else _midnight(moment.day + 1, clock.zone)) - 1


def _midnight(day: int, zone: str) -> int:
    return int(datetime.combine(DAY_ONE + timedelta(day), time(), zone_named(zone)[1]).timestamp())


def _closed(spans: Iterable[Span]) -> list[Span]:
    closed: list[Span] = []
    next_start = FOREVER + 1
    for span in sorted(set(spans), key=lambda span: (span.alias, span.first, span.last, span.machine), reverse=True):
        if not closed or closed[-1].alias != span.alias:
            next_start = FOREVER + 1
        elif closed[-1].first > span.first:
            next_start = closed[-1].first
        is_open = span.last == FOREVER and span.first != ALWAYS
        closed.append(span._replace(last=next_start - 1) if is_open else span)
    return closed[::-1]
