"""Groups a day's suspects that share an account or a source, or continue one another's path.

The likelier a tie is by chance, the higher both suspects must score for it to count. Otherwise a busy server would
string unrelated people into one incident, and bury an intruder among them.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

from scipy.cluster.hierarchy import DisjointSet

from pmfspark.detection.suspects import Suspect

MEMORY_DAYS = 7  # how long a suspect can be joined by later ones
_ODD, _CLEAR, _STRONG = 0.0, 2.0, 4.0  # scores; above the first, a session looks more hostile than ordinary
_BUSY_DAYS = 3  # a source that had strangers on so many recent days is busy
_COMPANY_WEIGHT = 0.7  # suspects of one group are not independent
_EARLIER_WEIGHT = 0.5
_MOST_FROM_EARLIER = 2.0
_PATH_SECONDS = 86_400

Pair = tuple[Suspect, Suspect]


@dataclass(frozen=True)
class Group:
    today: list[Suspect]  # the highest score first
    earlier: list[Suspect]

    @property
    def priority(self) -> float:
        """The best score, raised by the others'. Earlier days help only so far, or an old story would stay on top."""
        best, *others = (suspect.score for suspect in self.today)
        support = _EARLIER_WEIGHT * sum(max(suspect.score, 0) for suspect in self.earlier)
        return best + _COMPANY_WEIGHT * sum(max(score, 0) for score in others) + min(support, _MOST_FROM_EARLIER)


def groups_of(today: Sequence[Suspect], earlier: Sequence[Suspect]) -> list[Group]:
    """`earlier` has the suspects of the `MEMORY_DAYS` before. The highest priority comes first."""
    sets = DisjointSet(suspect.key for suspect in (*today, *earlier))
    for one, other in (*_on_one_day(today), *_across_days(today, earlier), *_along_paths(today, earlier)):
        sets.merge(one.key, other.key)
    groups: dict[Hashable, Group] = {}
    for suspect in sorted(today, key=lambda suspect: (-suspect.score, suspect.key)):
        groups.setdefault(sets[suspect.key], Group([], [])).today.append(suspect)
    for suspect in sorted(earlier, key=lambda suspect: suspect.key):
        if sets[suspect.key] in groups:
            groups[sets[suspect.key]].earlier.append(suspect)
    return sorted(groups.values(), key=lambda group: (-group.priority, group.today[0].key))


def is_odd(suspect: Suspect) -> bool:
    return suspect.score > _ODD


def _on_one_day(today: Sequence[Suspect]) -> Iterator[Pair]:
    first_with: dict[Hashable, Suspect] = {}
    for suspect in filter(is_odd, today):
        yield suspect, first_with.setdefault(("account", suspect.user), suspect)
        if suspect.source:
            yield suspect, first_with.setdefault(("source", suspect.source), suspect)


def _across_days(today: Sequence[Suspect], earlier: Sequence[Suspect]) -> Iterator[Pair]:
    having = defaultdict(list)
    for suspect in today:
        for tie in _lasting_ties(suspect):
            having[tie].append(suspect)
    for old in earlier:
        yield from ((old, new) for tie in _lasting_ties(old) for new in having[tie])


def _lasting_ties(suspect: Suspect) -> Iterator[Hashable]:
    if is_odd(suspect):
        yield "session", suspect.user, suspect.source
    if suspect.score > _CLEAR:
        yield "account", suspect.user
    if suspect.source and suspect.score > (_STRONG if suspect.stranger_days >= _BUSY_DAYS else _CLEAR):
        yield "source", suspect.source


def _along_paths(today: Sequence[Suspect], earlier: Sequence[Suspect]) -> Iterator[Pair]:
    """For each suspect from a new source, the last one to have entered that machine shortly before."""
    entrants = defaultdict(list)
    for suspect in (*earlier, *today):
        for host in suspect.hosts if suspect.score > _CLEAR else ():
            entrants[host].append(suspect)
    for suspect in today:
        if suspect.new_source and suspect.score > _CLEAR:
            before = [one for one in entrants[suspect.source or ""] if one is not suspect]
            before = [one for one in before if 0 <= suspect.start - one.start <= _PATH_SECONDS]
            if before:
                yield suspect, max(before, key=lambda one: (one.start, one.key))
