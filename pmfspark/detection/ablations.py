"""The queue of incidents that an analyst would have seen, with all the evidence and without each kind of it."""

from collections.abc import Mapping, Sequence
from datetime import date

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from pmfspark.detection.detector import Detector, by_day
from pmfspark.detection.evidence import day_number
from pmfspark.detection.features import COMPANY
from pmfspark.detection.grouping import Group
from pmfspark.detection.knowledge import Knowledge
from pmfspark.detection.stories import logon_rows
from pmfspark.detection.suspects import Shortlist, Suspect
from pmfspark.detection.tracking import Tracker

# Cases have case, day and priority. Logons have case, the day of joining, time in seconds, user, source and host.
Queue = tuple[pd.DataFrame, pd.DataFrame]


class Replay:
    """Days' sessions, from which incidents are raised in memory."""

    def __init__(self, sessions: DataFrame, detector: Detector, knowledge: Knowledge) -> None:
        self.detector, self.shortlist = detector, Shortlist(knowledge)
        self.sessions: pa.Table = self.shortlist.collect(sessions, [detector.weights, *detector.ablations.values()])
        self.suspects = by_day(self.shortlist.suspects(self.sessions, detector.weights))

    def raised(self, false_alarms: float) -> Queue:
        """What `score` would raise."""
        return _queue(Tracker(false_alarms, self.detector.calibration), self.suspects)

    def ablations(self, per_day: int) -> dict[str, Queue]:
        """Each day's first incidents by weights that were learned without a kind of evidence."""
        queues = {}
        for kind, weights in self.detector.ablations.items():
            tracker = Tracker(per_day, None, grouping=_apart) if kind == COMPANY else Tracker(per_day, None)
            queues[kind] = _queue(tracker, by_day(self.shortlist.suspects(self.sessions, weights)))
        return queues


def _apart(today: Sequence[Suspect], earlier: Sequence[Suspect]) -> list[Group]:
    return [Group([suspect], []) for suspect in today]


def _queue(tracker: Tracker, days: Mapping[date, list[Suspect]]) -> Queue:
    for day, suspects in days.items():
        tracker.advance(day, suspects)
    cases, logons = [], []
    for case, suspects in tracker.incidents().items():
        cases += [(case, suspect.joined, suspect.priority) for suspect in suspects]
        for row in logon_rows(case, suspects):
            time = int(row["time"].timestamp()) if row["time"] else day_number(row["day"]) * 86_400
            logons.append((case, row["joined"], time, row["user"], row["source"], row["host"]))
    by_case = pd.DataFrame(cases, columns=["case", "day", "priority"]).groupby(["case", "day"], as_index=False).max()
    return by_case, pd.DataFrame(logons, columns=["case", "day", "time", "user", "source", "host"])
