"""Finds the networks whose addresses are handed out anew each day, as those of a VPN or a wireless network are."""

import ipaddress
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from functools import lru_cache

RECENT = 7  # days
_STAYED, _MOVED, _CROSSED = range(3)  # the last is a move from another narrow network of the same wide one
_FEWEST_MOVES, _FEWEST_CROSSINGS = 3, 10


class Pools:
    """Watches whether each holder, a machine or an account, keeps its address from one day to its next."""

    def __init__(self) -> None:
        self._places: dict[Hashable, tuple[int, set[str]]] = {}
        self._days: dict[int, Counter[tuple[str, int]]] = defaultdict(Counter)
        self._recent: Counter[tuple[str, int]] = Counter()

    def watch(self, day: int, places: Mapping[Hashable, set[str]]) -> None:
        """`places` has each holder's addresses. The days must come in order."""
        for holder, addresses in places.items():
            last_day, earlier = self._places.get(holder, (day, set()))
            self._places[holder] = day, addresses
            if day - last_day <= RECENT:
                self._days[day].update(_changes(earlier, addresses))
        self._days = defaultdict(Counter, {old: seen for old, seen in self._days.items() if day - old < RECENT})
        self._recent = sum(self._days.values(), Counter())

    def pool_of(self, address: str) -> str | None:
        """The network, if its holders have lately moved more than twice as often as they stayed."""
        narrow, wide = _networks(address)
        stayed, moved, crossed = (self._recent[narrow, change] for change in (_STAYED, _MOVED, _CROSSED))
        wide_crossed = self._recent[wide, _CROSSED]
        if wide_crossed >= _FEWEST_CROSSINGS and wide_crossed > 2 * self._recent[wide, _STAYED] and stayed <= crossed:
            return wide
        return narrow if moved + crossed >= _FEWEST_MOVES and moved + crossed > 2 * stayed else None


def _changes(earlier: set[str], addresses: set[str]) -> set[tuple[str, int]]:
    """One for each network at most, so that a holder of many addresses counts once."""
    if kept := earlier & addresses:
        return {(network, _STAYED) for address in kept for network in _networks(address)}
    left = {network for address in earlier for network in _networks(address)}
    changes = set()
    for narrow, wide in map(_networks, addresses):
        if narrow in left:
            changes.add((narrow, _MOVED))
        elif wide in left:
            changes |= {(narrow, _CROSSED), (wide, _CROSSED)}
    return changes


@lru_cache(1 << 17)
def _networks(address: str) -> tuple[str, str]:
    narrow, wide = (64, 48) if ":" in address else (24, 16)
    network = ipaddress.ip_network((address, narrow), strict=False)
    return str(network), str(network.supernet(new_prefix=wide))
