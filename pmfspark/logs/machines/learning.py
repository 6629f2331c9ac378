"""Decides from the sightings which alias was which machine when. Where they disagree, the alias stays as it is.

A day's addresses are decided by that day and the `MEMORY` days before it, so it makes no difference whether the days
are ingested at once or night by night.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

from pmfspark.logs.machines.aliases import Leases
from pmfspark.logs.machines.directory import ALWAYS, FOREVER, Directory, Span
from pmfspark.logs.machines.pools import RECENT, Pools
from pmfspark.logs.machines.sightings import ACCOUNT, FULL, MACHINE, WANTED
from pmfspark.logs.names import NETBIOS_LENGTH, address_in

MEMORY = 2 * RECENT  # days
_MOST_ADDRESSES, _MOST_PEOPLES_ADDRESSES = 7, 2  # of one machine in a day; of those, with different sole accounts
# What became of an alias, as the summary counts it.
ADDRESSES, NETBIOS, GIVEN, POOLED = "addresses", "netbios_names", "by_aliases_file", "pool_addresses"
AMBIGUOUS, UNKNOWN = "left_ambiguous", "left_unknown"


@dataclass
class _Day:
    """One day's sightings, by address."""

    machines: dict[str, dict[str, Span]] = field(default_factory=lambda: defaultdict(dict))
    accounts: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    wanted: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))  # with the ends that have it

    def sole_account(self, address: str) -> str | None:
        accounts = self.accounts.get(address, ())
        return next(iter(accounts)) if len(accounts) == 1 else None

    def forget_shared_names(self) -> set[str]:
        """A name that came from many addresses, or from several people's, says nothing of whose they are."""
        places = defaultdict(list)
        for address, machines in self.machines.items():
            for name in machines if ":" not in address else ():  # a machine may have many IPv6 addresses
                places[name].append(address)
        shared = set()
        for name, addresses in places.items():
            people = set(map(self.sole_account, addresses)) - {None}
            if len(addresses) > _MOST_ADDRESSES or len(people) > _MOST_PEOPLES_ADDRESSES:
                shared.add(name)
                for address in addresses:
                    del self.machines[address][name]
                    if not self.machines[address]:
                        del self.machines[address]
        return shared


@dataclass
class _Tenancy:
    """A machine's time at an address."""

    last_day: int
    day_before: int | None  # the sighting before the last
    account: str | None  # the only one that used the address on the last day


def learn(
    sightings: pa.Table, leases: Leases, days: Collection[int | None], hosts: Collection[str] = ()
) -> tuple[Directory, dict[str, int], list[str]]:
    """The directory of these days, how many aliases met each fate, and the names that are no single machine.

    `hosts` are names that `leases` may know. `sightings` has `day`, `kind`, `alias`, `name`, `first` and `last`.
    """
    is_full = pc.equal(sightings["kind"], FULL)
    learner = _Learner(leases, sightings.filter(is_full)["alias"].to_pylist())
    rest, tables = sightings.filter(pc.invert(is_full)), {}
    shared: set[str] = set()
    renamed = leases.names.intersection(hosts)
    for day in sorted({*pc.unique(rest["day"]).to_pylist(), *days}, key=lambda day: ALWAYS if day is None else day):
        today = learner.gathered(
            rest.filter(pc.is_null(rest["day"]) if day is None else pc.equal(rest["day"], day)), day
        )
        if day is not None:
            forgotten = today.forget_shared_names()
            shared |= forgotten if day in days else set()
            learner.remember(day, today)
        aliases = sorted(renamed.union(today.wanted)) if day in days else []
        if spans := [span for alias in aliases for span in learner.spans(day, today, alias)]:
            tables[day] = Directory.table(spans)
    return Directory(tables), dict(Counter(fate for fate, _ in sorted(learner.fates))), sorted(shared)


class _Learner:
    def __init__(self, leases: Leases, full_names: Iterable[str]) -> None:
        self.leases, self.pools = leases, Pools()
        self.fates: set[tuple[str, str]] = set()
        self.full_names: dict[str, set[str]] = defaultdict(set)  # by their NetBIOS form
        for name in full_names:
            self.full_names[name[:NETBIOS_LENGTH].lower()].add(name)
        self.tenancies: dict[str, dict[str, _Tenancy]] = defaultdict(dict)  # by address and machine
        self.last_seen: dict[str, int] = {}  # by machine
        self.last_shared: dict[str, int] = {}  # the day on which an address had several machines at once

    def gathered(self, rows: pa.Table, day: int | None) -> _Day:
        today = _Day()
        columns = (rows[name].to_pylist() for name in ("kind", "alias", "name", "first", "last"))
        for kind, alias, name, first, last in zip(*columns, strict=True):
            if kind == MACHINE:
                machine = self._proper_name(day, name)
                known = today.machines[alias].get(machine, Span(alias, machine, FOREVER, ALWAYS))
                first, last = (ALWAYS, FOREVER) if first is None else (first, last)
                today.machines[alias][machine] = Span(alias, machine, min(first, known.first), max(last, known.last))
            elif kind == ACCOUNT:
                today.accounts[alias].add(name)
            elif kind == WANTED:
                today.wanted[alias].add(name)
        return today

    def remember(self, day: int, today: _Day) -> None:
        places: dict[Hashable, set[str]] = defaultdict(set)
        for address, machines in today.machines.items():
            if _overlap(machines.values()):
                self.last_shared[address] = day
            for machine in machines:
                earlier = self.tenancies[address].get(machine)
                day_before = earlier.last_day if earlier else None
                self.tenancies[address][machine] = _Tenancy(day, day_before, today.sole_account(address))
                self.last_seen[machine] = day
                places[MACHINE, machine].add(address)
        for address in today.accounts.keys() - today.machines.keys():
            if account := today.sole_account(address):
                places[ACCOUNT, account].add(address)
        self.pools.watch(day, places)

    def spans(self, day: int | None, today: _Day, alias: str) -> list[Span]:
        """What the user said comes first, and what the logs show fills the gaps."""
        given = [self._with_proper_name(day, span) for span in self.leases.on(day, alias)]
        self.fates |= {(GIVEN if span.machine else AMBIGUOUS, alias) for span in given}
        if any(map(_is_whole_day, given)):
            return given
        if not address_in(alias):
            return given + (self._netbios(day, alias) if alias in today.wanted else [])
        learned = self._sighted(day, today, alias) or self._carried(day, today, alias)
        pools = []
        if "source" in today.wanted[alias] and not any(map(_is_whole_day, learned)):
            pools = self.leases.networks_on(day, alias) or self._pool(day, alias)
        if learned or pools or not given:
            is_contested = alias in today.machines or bool(self._tenants(day, alias))
            unresolved = AMBIGUOUS if is_contested else UNKNOWN
            self.fates.add((ADDRESSES if any(map(_is_whole_day, learned)) else POOLED if pools else unresolved, alias))
        return given + learned + pools

    def _netbios(self, day: int | None, name: str) -> list[Span]:
        if len(self.full_names.get(name.lower(), ())) > 1:
            self.fates.add((AMBIGUOUS, name))
        machine = self._proper_name(day, name)
        if machine == name:
            return []
        self.fates.add((NETBIOS, name))
        return [Span(name, machine)]

    def _sighted(self, day: int | None, today: _Day, address: str) -> list[Span]:
        """One machine has the address all day. Several in turn have it only between their own sightings."""
        spans = list(today.machines.get(address, {}).values())
        if not spans or _overlap(spans) or self._is_shared(day, address):
            return []
        may_have_changed_hands = len(today.accounts.get(address, ())) > 1 and self._pool(day, address)
        if len(spans) > 1 or may_have_changed_hands:
            return spans
        return [Span(address, spans[0].machine)]

    def _carried(self, day: int | None, today: _Day, address: str) -> list[Span]:
        """The machine of earlier days, if nothing suggests that the address has gone to another."""
        tenants = self._tenants(day, address)
        if day is None or len(tenants) != 1 or address in today.machines:
            return []
        ((machine, tenancy),) = tenants.items()
        has_moved = self.last_seen[machine] > tenancy.last_day
        is_settled = tenancy.day_before is not None and day - tenancy.day_before <= MEMORY
        has_another_user = len({tenancy.account, today.sole_account(address)} - {None}) > 1
        is_in_pool = self._pool(day, address) or self.leases.networks_on(day, address)
        if has_moved or is_in_pool or (has_another_user and not is_settled):
            return []
        return [Span(address, machine)]

    def _pool(self, day: int | None, address: str) -> list[Span]:
        """A gateway's address, which many share, is a source of its own."""
        network = None if day is None or self._is_shared(day, address) else self.pools.pool_of(address)
        return [Span(address, network, is_pool=True)] if network else []

    def _tenants(self, day: int | None, address: str) -> dict[str, _Tenancy]:
        tenancies = self.tenancies.get(address, {})
        return {name: held for name, held in tenancies.items() if day is not None and day - held.last_day <= MEMORY}

    def _is_shared(self, day: int | None, address: str) -> bool:
        return day is not None and day - self.last_shared.get(address, ALWAYS) <= MEMORY

    def _proper_name(self, day: int | None, name: str) -> str:
        """The full name behind a NetBIOS one, if only one is known, and then what the user calls that machine."""
        full = self.full_names.get(name.lower(), ()) if len(name) == NETBIOS_LENGTH else ()
        name = next(iter(full)) if len(full) == 1 else name
        given = self.leases.on(day, name)
        return (given[0].machine or name) if given and _is_whole_day(given[0]) else name

    def _with_proper_name(self, day: int | None, span: Span) -> Span:
        return span._replace(machine=self._proper_name(day, span.machine)) if span.machine else span


def _is_whole_day(span: Span) -> bool:
    return (span.first, span.last) == (ALWAYS, FOREVER)


def _overlap(spans: Iterable[Span]) -> bool:
    in_order = sorted(spans, key=lambda span: span.first)
    return any(later.first <= earlier.last for earlier, later in pairwise(in_order))
