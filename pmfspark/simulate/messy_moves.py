"""The kinds of campaign that only the messy setting has. Each is planned from what the logs show, as in `planting`."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from pmfspark.simulate.history import UNKNOWN, WEEK
from pmfspark.simulate.logon_marks import TICKET_BURST
from pmfspark.simulate.lookalikes import MINUTE
from pmfspark.simulate.planting import Intruder

SERVER_ACCOUNTS = 5  # a host with this many accounts is taken for a server
PEERS = 10  # the accounts most like an insider's
WIDEST = 200  # administrators are sought among so many accounts with the most hosts
ADMINISTRATORS = 3  # the intruder takes one of the first so many
JUMP_ENTRIES = 10  # a source that others entered so often in two weeks is taken for a jump host
INSIDER_DAYS = 3
HIGHEST_OCTET = 254

Node = int | str  # a number in the history, or a name that the logs have never seen


@dataclass(frozen=True)
class Step:
    user: Node
    source: Node
    host: Node
    success: bool = True
    sitting: int = 0  # which of the campaign's days it falls on


@dataclass(frozen=True)
class Move:
    plan: Callable[[Intruder, int, int], list[Step]]  # from a foothold: an account and its own machine
    gap: int  # the mean number of seconds between steps
    days: int = 1
    needs_failures: bool = False


def _between(intruder: Intruder, least: int, most: int) -> int:
    return int(intruder.rng.integers(least, most + 1))


def _servers(intruder: Intruder, *excluded: np.ndarray | int) -> np.ndarray:
    return np.setdiff1d(np.flatnonzero(intruder.accounts_by_host >= SERVER_ACCOUNTS), np.hstack(excluded))


def _unseen_name(intruder: Intruder, model: str, taken: np.ndarray) -> str:
    """A name that is not taken, and differs from the model only in its last number. A domain is kept."""
    name, at, domain = str(model).partition("@")
    found = re.fullmatch(r"(.*?)(\d+)(\D*)", name)
    stem, digits, ending = found.groups() if found else (name, "", "")
    # A short number may be the end of an address. The range grows while names turn out to be taken.
    width, most = (len(digits), 10 ** len(digits) - 1) if len(digits) > 3 else (1, HIGHEST_OCTET)
    while True:
        unseen = f"{stem}{_between(intruder, 1, most):0{width}d}{ending}{at}{domain}"
        if unseen not in taken:
            return unseen
        most += 1


def _peers(intruder: Intruder, user: int) -> np.ndarray:
    """The accounts that share most hosts with this one. A rare host counts for more, and a wide account for less."""
    history = intruder.history
    shared = np.zeros(len(history.user_names))
    for host in intruder.usual_hosts(user):
        shared[history.users_of_host.until(host, intruder.start)] += 1 / intruder.accounts_by_host[host]
    shared[user] = 0
    likeness = shared / np.maximum(history.hosts_by_account(intruder.start), 1)
    return np.argsort(-likeness, kind="stable")[:PEERS]


def _insider(intruder: Intruder, owner: int, machine: int) -> list[Step]:
    """From their own desk to a few servers that their peers never use, over several days."""
    if machine != UNKNOWN and intruder.accounts_by_host[machine] >= SERVER_ACCOUNTS:  # no desk
        return []
    used = [intruder.usual_hosts(user) for user in (owner, *_peers(intruder, owner))]
    hosts = intruder.some(_servers(intruder, machine, *used), _between(intruder, INSIDER_DAYS, 2 * INSIDER_DAYS))
    if len(hosts) < INSIDER_DAYS:
        return []
    return [Step(owner, machine, host, sitting=turn % INSIDER_DAYS) for turn, host in enumerate(hosts)]


def _administrators(intruder: Intruder) -> Iterator[tuple[int, int]]:
    """Accounts whose usual source is a machine that others often enter, with that jump host. The widest come first."""
    history, start = intruder.history, intruder.start
    breadth = history.hosts_by_account(start)[intruder.users]
    for user in intruder.users[np.argsort(-breadth, kind="stable")[:WIDEST]]:
        machine = history.own_machine(user, start)
        entries = history.users_of_host.between(machine, start - 2 * WEEK, start)
        if np.count_nonzero(entries != user) >= JUMP_ENTRIES:
            yield user, machine


def _stray_administrator(intruder: Intruder, owner: int, machine: int) -> list[Step]:
    """An administrator's account, from its usual jump host, to servers that nobody has reached from there lately."""
    history, start = intruder.history, intruder.start
    choices = list(islice(_administrators(intruder), ADMINISTRATORS))
    if not choices:
        return []
    user, jump_host = choices[intruder.rng.integers(len(choices))]
    scope = history.hosts_of_source.between(jump_host, start - 2 * WEEK, start)
    hosts = intruder.some(_servers(intruder, jump_host, scope, intruder.usual_hosts(user)), _between(intruder, 3, 8))
    return [Step(user, jump_host, host) for host in hosts]


def _vpn_entry(intruder: Intruder, owner: int, machine: int) -> list[Step]:
    """From a machine never seen, to one of the account's own hosts and then to a few new ones."""
    if machine == UNKNOWN:
        return []
    names = intruder.history.machine_names
    source = _unseen_name(intruder, names[machine], names)
    usual = intruder.some(intruder.usual_hosts(owner), 1)
    new = intruder.new_hosts(owner, machine, _between(intruder, 1, 5))
    return [Step(owner, source, host) for host in np.r_[usual, new]]


def _password_spray(intruder: Intruder, owner: int, machine: int) -> list[Step]:
    """One machine tries a password for many accounts at the busiest host, and the last account lets it in."""
    host = int(intruder.accounts_by_host.argmax())
    users = intruder.some(intruder.users[intruder.users != owner], _between(intruder, 20, 120))
    if host == machine or len(users) < 2 or not intruder.is_stranger(users[-1], machine):
        return []
    return [Step(user, machine, host, success=user == users[-1]) for user in users]


def _guessing(intruder: Intruder, owner: int, machine: int) -> list[Step]:
    """Many wrong passwords and then the right one, on a route that the account already has."""
    steps = []
    for host in intruder.some(np.setdiff1d(intruder.usual_hosts(owner), [machine]), 1):
        steps += [Step(owner, machine, host, success=False)] * _between(intruder, 15, 100)
        steps.append(Step(owner, machine, host))
    return steps


def _ticket_burst(intruder: Intruder, owner: int, machine: int) -> list[Step]:
    """Kerberoasting: an account asks, from its own machine, for tickets to services that nobody has used."""
    names = intruder.history.machine_names
    models = intruder.some(_servers(intruder, machine), _between(intruder, 6, 25))
    services = dict.fromkeys(_unseen_name(intruder, names[model], names) for model in models)
    return [Step(owner, machine, service) for service in services]


def _new_account(intruder: Intruder, owner: int, machine: int) -> list[Step]:
    """An account that the intruder has just made goes from the foothold straight to servers."""
    names = intruder.history.user_names
    user = _unseen_name(intruder, names[owner], names)
    return [Step(user, machine, host) for host in intruder.some(_servers(intruder, machine), _between(intruder, 3, 8))]


MESSY_MOVES = {
    "insider": Move(_insider, 30 * MINUTE, days=INSIDER_DAYS),
    "stray administrator": Move(_stray_administrator, 6 * MINUTE),
    "vpn entry": Move(_vpn_entry, 15 * MINUTE),
    "password spray": Move(_password_spray, 20, needs_failures=True),
    "guessing": Move(_guessing, 10, needs_failures=True),
    TICKET_BURST: Move(_ticket_burst, 2),
    "new account": Move(_new_account, 10 * MINUTE),
}
