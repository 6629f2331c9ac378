"""Follows incidents from day to day: raises the groups that pass the threshold, and lets later ones join them."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

from pmfspark.days import show_day
from pmfspark.detection.grouping import MEMORY_DAYS, Group, groups_of, is_odd
from pmfspark.detection.suspects import Suspect
from pmfspark.detection.thresholds import Calibration

LEAST_PRIORITY = -3.0  # twenty times more like ordinary work than like an intruder: never raised, however quiet the day


@dataclass
class Tracker:
    """Give it the days in order. `closed` has the incidents with a verdict, which take in no more suspects."""

    false_alarms: float
    calibration: Calibration | None  # without one, each day's first `false_alarms` groups are raised
    closed: Collection[str] = ()
    grouping: Callable[[Sequence[Suspect], Sequence[Suspect]], list[Group]] = groups_of
    by_day: dict[date, list[Suspect]] = field(default_factory=lambda: defaultdict(list))
    _former_ids: dict[tuple[date, str, str], str] = field(default_factory=dict)

    def remember(self, stored: Iterable[Suspect], afresh: Collection[date] = ()) -> None:
        """Takes in earlier results. What the days `afresh` raised is withdrawn, and gets its id back if it passes."""
        for suspect in stored:
            if suspect.incident_id and suspect.joined in afresh and suspect.incident_id not in self.closed:
                self._former_ids[suspect.key] = suspect.incident_id
                suspect = replace(
                    suspect, incident_id=None, joined=None, priority=None, p_value=None, false_alarms=None
                )
            self.by_day[suspect.day].append(suspect)

    def advance(self, day: date, suspects: Sequence[Suspect]) -> list[Group]:
        """Judges a day, for the first time or again, and gives its groups."""
        today = _with_raised(suspects, self.by_day[day])
        earlier = [one for back in range(1, MEMORY_DAYS + 1) for one in self.by_day.get(day - timedelta(back), [])]
        groups = self.grouping(self._undecided(today), self._undecided(earlier))
        if groups:
            calibration = self.calibration or Calibration.of([group.priority for group in groups], 1, len(today))
            for group in groups:
                passes = (
                    group.priority >= LEAST_PRIORITY and calibration.false_alarms(group.priority) <= self.false_alarms
                )
                if passes or any(suspect.incident_id for suspect in group.today):
                    self._raise(day, group, calibration)
        self.by_day[day] = [suspect for suspect in today if is_odd(suspect) or suspect.incident_id]
        return groups

    def incidents(self) -> dict[str, list[Suspect]]:
        """Each incident's suspects, in order of time."""
        members = defaultdict(list)
        for suspect in sorted(self.suspects(), key=lambda suspect: (suspect.start, suspect.key)):
            if suspect.incident_id:
                members[suspect.incident_id].append(suspect)
        return dict(members)

    def suspects(self) -> list[Suspect]:
        return [suspect for suspects in self.by_day.values() for suspect in suspects]

    def _undecided(self, suspects: Sequence[Suspect]) -> list[Suspect]:
        return [suspect for suspect in suspects if suspect.incident_id not in self.closed]

    def _raise(self, day: date, group: Group, calibration: Calibration) -> None:
        """A group that touches two incidents joins one. Neither loses its id or its logons."""
        members, priority = [*group.today, *group.earlier], round(group.priority, 6)
        ids = [suspect.incident_id for suspect in members] + [self._former_ids.get(one.key) for one in group.today]
        incident_id = next(filter(None, ids), None) or _new_id(group.today[0])
        for suspect in members:
            if suspect.incident_id is None:
                suspect.incident_id, suspect.joined = incident_id, day
            has_risen = suspect.priority is None or suspect.priority < priority
            if suspect.joined == day and suspect.incident_id == incident_id and has_risen:
                suspect.priority, suspect.p_value = priority, calibration.p_value(priority)
                suspect.false_alarms = calibration.false_alarms(priority)


def _with_raised(fresh: Sequence[Suspect], stored: Sequence[Suspect]) -> list[Suspect]:
    """What was raised stays as it was told, unless the session has gained logons since."""
    merged = {suspect.key: replace(suspect) for suspect in fresh}
    for old in filter(lambda suspect: suspect.incident_id, stored):
        new = merged.get(old.key)
        if new and len(new.hosts) > len(old.hosts):
            old = replace(old, logons=new.logons, new_hosts=new.new_hosts, story=new.story)
            old.score = max(old.score, new.score)
        merged[old.key] = old
    return list(merged.values())


def _new_id(first: Suspect) -> str:
    """It depends on the session alone, so a run that is repeated gives the same."""
    digest = hashlib.sha256(json.dumps([first.user, first.source]).encode()).hexdigest()
    return f"{show_day(first.day).replace('-', '')}-{digest[:8]}"
