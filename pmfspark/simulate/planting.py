"""Plants intruders' campaigns among any ordinary logons, using only what those logons show."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmfspark.errors import InputError
from pmfspark.simulate.history import UNKNOWN, WEEK, History
from pmfspark.simulate.routine import DAY

STAR, CHAIN, QUIET_CHAIN, SPRAY, SINGLE_HOP = KINDS = ("star", "chain", "quiet chain", "spray", "single hop")
LOGON = ["time", "user", "source", "host"]
# The least and most accounts of the first star, the second, and so on in turn.
STAR_SIZES = ((10, 20), (2, 4), (5, 9), (21, 45), (3, 6))
ATTEMPTS = 60  # footholds to try before a campaign is given up

Hop = tuple[int, int, int]  # user, source, host


@dataclass(frozen=True, eq=False)
class Intruder:
    """One campaign's view of the network, as it was at `start`."""

    rng: np.random.Generator
    history: History
    start: int
    number: int  # counted from 0 within its kind
    users: np.ndarray  # the accounts in use
    accounts_by_host: np.ndarray

    def foothold(self) -> tuple[int, int]:
        """An account and its own machine."""
        user = int(self.rng.choice(self.users))
        return user, self.history.own_machine(user, self.start)

    def is_stranger(self, user: int, machine: int) -> bool:
        """Whether the account has never come from the machine."""
        return machine not in self.history.sources_of_user.until(user, self.start)

    def usual_hosts(self, user: int) -> np.ndarray:
        return self.history.hosts_of_user.until(user, self.start)

    def new_hosts(self, user: int, source: int, count: int) -> np.ndarray:
        """Up to `count` hosts new to the account: half drawn by their number of accounts, and half evenly."""
        accounts = self.accounts_by_host.copy()
        accounts[self.usual_hosts(user)] = 0
        if source != UNKNOWN:
            accounts[source] = 0
        hosts = np.flatnonzero(accounts)
        if not len(hosts):
            return hosts
        chance = (accounts[hosts] / accounts.sum() + 1 / len(hosts)) / 2
        return self.rng.choice(hosts, min(count, len(hosts)), replace=False, p=chance)

    def some(self, choices: np.ndarray, count: int) -> np.ndarray:
        return self.rng.permutation(choices)[:count]


def plant(logons: pd.DataFrame, first_day: int, last_day: int, seed: int, per_kind: int) -> pd.DataFrame:
    """Hostile logons (time, user, source, host, campaign, kind) from `first_day` to `last_day` inclusive.

    `logons` has `time` in seconds, `user`, `source` (None where unknown) and `host`. A day is `time // 86400`.
    There are `per_kind` campaigns of each kind, less those that the logons leave no room for: without sources, for
    one, there is no quiet chain. Hostile logons keep the logs' hours, and lack a source as often as the others do.
    """
    check_request(logons, first_day, last_day, per_kind)
    logons = logons.dropna(subset=["time", "user", "host"])
    if logons.empty:
        return _table([])
    rng, history = np.random.default_rng(seed), History(logons)
    days, workload = daily_workload(history, first_day, last_day)
    clock = np.sort(history.time % DAY)
    plans = [(kind, number) for kind in KINDS for number in range(per_kind)]
    # Evenly through the work done, so that campaigns fall on working days and do not pile up on one.
    places = (rng.permutation(len(plans)) + rng.random(len(plans))) / max(len(plans), 1)
    starts = days[np.searchsorted(np.cumsum(workload), places * workload.sum(), "right")]
    working_days = days[workload >= workload.max() / 3]

    rows = []
    for (kind, number), day in zip(plans, starts, strict=True):
        start = max(day * DAY - 1, history.time[0] // DAY * DAY + DAY - 1)  # the eve, or the end of the logs' first day
        intruder = Intruder(rng, history, start, number, history.active_users(start), history.accounts_by_host(start))
        hops = _attempt(intruder, kind)
        times = _times(rng, len(hops), np.r_[day, working_days[working_days > day]], clock)
        for time, (user, source, host) in zip(times, hops, strict=True):
            recorded = source != UNKNOWN and rng.random() >= history.sourceless_share
            origin = history.machine_names[source] if recorded else None
            rows.append(
                (time, history.user_names[user], origin, history.machine_names[host], f"{kind} {number + 1}", kind)
            )
    return _table(rows)


def check_request(logons: pd.DataFrame, first_day: int, last_day: int, per_kind: int) -> None:
    missing = [name for name in LOGON if name not in logons]
    if missing:
        raise InputError(f"cannot plant campaigns in logons that lack {', '.join(missing)}")
    if len(logons) and not pd.api.types.is_numeric_dtype(logons["time"]):
        raise InputError(f"cannot plant campaigns: time must be in seconds, not {logons['time'].dtype}")
    if last_day < first_day:
        raise InputError(f"cannot plant campaigns from day {first_day} to the earlier day {last_day}")
    if per_kind < 0:
        raise InputError(f"cannot plant {per_kind} campaigns of each kind")


def _table(rows: list[tuple]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=[*LOGON, "campaign", "kind"], dtype=object).astype({"time": "int64"})
    return table.sort_values("time", kind="stable", ignore_index=True)


def daily_workload(history: History, first_day: int, last_day: int) -> tuple[np.ndarray, np.ndarray]:
    """The days, and the logons on each. Days that are all silent count alike."""
    days = np.arange(first_day, last_day + 1)
    counts = np.diff(np.searchsorted(history.time, np.r_[days, last_day + 1] * DAY))
    return days, counts if counts.any() else np.ones(len(days), int)


def _times(rng: np.random.Generator, count: int, days: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Rising times in one to three sittings, on the first of `days`. `clock` is the logons' sorted times of day."""
    sittings = min(rng.choice([1, 2, 3], p=[0.55, 0.3, 0.15]), len(days))
    sitting = np.sort(rng.integers(sittings, size=count))
    sitting[:1] = 0
    # A sitting is a stretch of the day's work, measured in shares of its logons so as to suit any time zone.
    length = rng.uniform(0.05, 0.6, sittings)
    begins = rng.uniform(0.05, 0.95 - length)
    share = begins[sitting] + rng.random(count) * length[sitting]
    return np.sort(days[sitting] * DAY + clock[(share * len(clock)).astype(int)])


def _attempt(intruder: Intruder, kind: str) -> list[Hop]:
    """A campaign's hops in order, from the first foothold that allows one."""
    for _ in range(ATTEMPTS):
        user, machine = intruder.foothold()
        if machine == UNKNOWN and intruder.history.has_sources:
            continue
        hops = MOVES[kind](intruder, user, machine)
        if hops:
            return hops
    return []


def _star(intruder: Intruder, owner: int, machine: int) -> list[Hop]:
    """LANL's red team: many stolen accounts from one machine. 57% reach one host, and half the links are usual."""
    rng = intruder.rng
    least, most = STAR_SIZES[intruder.number % len(STAR_SIZES)]
    size = min(int(rng.integers(least, most + 1)), max(2, len(intruder.users) // 5))
    stolen = [user for user in intruder.some(intruder.users, size) if user != owner]
    hops = []
    for user in stolen:
        count = 1 if rng.random() < 0.57 else 1 + rng.geometric(0.5)
        usual = intruder.some(np.setdiff1d(intruder.usual_hosts(user), [machine]), rng.binomial(count, 0.5))
        new = intruder.new_hosts(user, machine, count - len(usual))
        hops += [(user, machine, host) for host in rng.permutation(np.r_[usual, new])]
    return hops if len({user for user, _, _ in hops}) > 1 else []


def _spray(intruder: Intruder, owner: int, machine: int) -> list[Hop]:
    """An account from its own machine to 6 to 30 hosts new to it."""
    hosts = intruder.new_hosts(owner, machine, round(6 * 5 ** intruder.rng.random()))
    return [(owner, machine, host) for host in hosts] if len(hosts) > 2 else []


def _single_hop(intruder: Intruder, owner: int, machine: int) -> list[Hop]:
    """One stolen account, from someone else's machine, to one host new to it."""
    user = int(intruder.rng.choice(intruder.users))
    if user == owner or not intruder.is_stranger(user, machine):
        return []
    return [(user, machine, host) for host in intruder.new_hosts(user, machine, 1)]


def _chain(intruder: Intruder, owner: int, machine: int, quiet: bool = False) -> list[Hop]:
    """Hopper's attack: enter a host, take an account found on it, go on to that account's hosts, and repeat."""
    hops: list[Hop] = []
    user, source, visited = owner, machine, [machine]
    entrances = _targets(intruder, user, source, visited, quiet)
    for _ in range(intruder.rng.integers(1, 4)):
        switch = _switch(intruder, entrances, [owner, *(hop[0] for hop in hops)], visited, quiet)
        if switch is None:
            break
        entered, taken, targets = switch
        if (user, source, entered) in hops:
            hops.remove((user, source, entered))  # the hop that leads on comes last
        hops.append((user, source, entered))
        user, source = taken, entered
        entrances = intruder.some(targets, int(intruder.rng.integers(1, 4)))
        hops += [(user, source, host) for host in entrances]
        visited += [entered, *entrances]
    return hops


def _quiet_chain(intruder: Intruder, owner: int, machine: int) -> list[Hop]:
    """A chain that keeps to source-host pairs seen before."""
    return _chain(intruder, owner, machine, quiet=True) if intruder.history.has_sources else []


def _targets(intruder: Intruder, user: int, source: int, visited: list[int], quiet: bool) -> np.ndarray:
    """The hosts that a chain can go on to with this account from this machine."""
    hosts = np.setdiff1d(intruder.usual_hosts(user), [*visited, source])
    if quiet:
        return np.intersect1d(hosts, intruder.history.hosts_of_source.until(source, intruder.start))
    return hosts


def _switch(
    intruder: Intruder, entrances: np.ndarray, held: list[int], visited: list[int], quiet: bool
) -> tuple[int, int, np.ndarray] | None:
    """One of `entrances`, another account that was on it in the last week, and where that account can go on to.

    The account has never come from that host. Otherwise the hop would repeat an ordinary logon in every field, and
    no detector could tell.
    """
    for host in intruder.some(entrances, 10):
        present = intruder.history.users_of_host.between(host, intruder.start - WEEK, intruder.start)
        for user in intruder.some(np.setdiff1d(present, held), 5):
            targets = _targets(intruder, user, host, visited, quiet)
            if len(targets) and intruder.is_stranger(user, host):
                return host, user, targets
    return None


MOVES: dict[str, Callable[[Intruder, int, int], list[Hop]]] = {
    STAR: _star,
    CHAIN: _chain,
    QUIET_CHAIN: _quiet_chain,
    SPRAY: _spray,
    SINGLE_HOP: _single_hop,
}
