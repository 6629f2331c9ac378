"""Suspects: each day's most hostile-looking sessions. Only these few leave Spark, to be grouped into incidents."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, timezone
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from pmfspark.days import DAY_ONE
from pmfspark.detection import wording
from pmfspark.detection.decoys import SWITCH
from pmfspark.detection.knowledge import Knowledge
from pmfspark.detection.weights import Weights
from pmfspark.runtime.worker import tune_worker

HIGHEST_A_DAY = 300  # sessions that are looked at whatever their scores
MOST_A_DAY = 10_000  # of those that reach the floor
_FAIR_SHARE = 1000  # of them, beyond which an account's or a source's sessions give way to others'
ODD, LEAD_IN = "odd", "lead-in"
_LEAD_IN_SECONDS = 86_400
_CROWD = 100  # accounts; who last entered a host with more says nothing
Row = dict[str, Any]
Route = tuple[date, str, str | None, str | None]  # day, user, source and host


@dataclass
class Suspect:
    """A row of the table `suspects`. The last five fields are set once it is part of an incident."""

    day: date
    user: str
    source: str | None
    new_source: bool
    start: int  # seconds since 1970
    new_hosts: int
    stranger_days: int  # recent days on which some account first came from the source
    score: float
    move: str
    story: str
    logons: list[Row]  # with the columns of `incident_logons`
    model_id: str | None = None
    incident_id: str | None = None
    joined: date | None = None
    priority: float | None = None  # of its group, as are the next two
    p_value: float | None = None
    false_alarms: float | None = None

    @property
    def key(self) -> tuple[date, str, str]:
        return self.day, self.user, self.source or ""

    @property
    def odd_logons(self) -> list[Row]:
        return [logon for logon in self.logons if logon["role"] == ODD]

    @property
    def hosts(self) -> list[str]:
        return [logon["host"] for logon in self.odd_logons if logon["host"]]

    def with_logons(self, logons: list[Row]) -> "Suspect":
        new_hosts = sum(logon["role"] == ODD and logon["new_host"] for logon in logons)
        return replace(self, logons=logons, new_hosts=new_hosts)

    def without(self, routes: Container[Route]) -> "Suspect":
        """It may be left with no odd logon, and then says nothing."""
        kept = [logon for logon in self.logons if route_of(logon) not in routes]
        if len(kept) == len(self.logons):
            return self
        rest = self.with_logons(kept)
        return replace(rest, story=wording.reasons_for_part(rest.odd_logons))


def route_of(logon: Row) -> Route:
    return logon["day"], logon["user"], logon["source"], logon["host"]


@dataclass(frozen=True)
class Shortlist:
    """Chooses the sessions that leave Spark: each day's highest, and all others whose score reaches the `floor`.

    Scores include what `knowledge` adds, so a flood of sessions that are known to be harmless takes no places.
    """

    knowledge: Knowledge
    floor: float = 0.0

    def collect(self, sessions: DataFrame, weights: Sequence[Weights]) -> pa.Table:
        """Those that any of the weights choose. Each task keeps only its own best."""

        def of_task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            tune_worker()
            kept: list[pa.Table] = []
            for batch in batches:
                kept = [self._best(pa.concat_tables([*kept, pa.Table.from_batches([batch])]), weights)]
            yield from kept[0].to_batches() if kept else ()

        return self._best(sessions.mapInArrow(of_task, sessions.schema).toArrow(), weights)

    def suspects(self, sessions: pa.Table, weights: Weights) -> list[Suspect]:
        """In order of day and then of score. A day with more than `MOST_A_DAY` has been cut."""
        table = self._best(sessions, [weights])
        scores, moves = weights.weigh(facts_of(table))
        scores = scores.round(6) + self._points(table)
        weighed = zip(table.to_pylist(), scores.tolist(), moves.tolist(), strict=True)
        found = [_suspect(session, score, move, self.knowledge) for session, score, move in weighed]
        return sorted(found, key=lambda suspect: (suspect.day, -suspect.score, suspect.key))

    def _points(self, sessions: pa.Table) -> np.ndarray:
        if not self.knowledge.moves_scores:
            return np.zeros(len(sessions))
        rows = sessions.select(["day", "user", "source", "new_source", "routes"]).to_pylist()
        return np.array([self.knowledge.points(row) for row in rows], float)

    def _best(self, sessions: pa.Table, weights: Sequence[Weights]) -> pa.Table:
        facts, points, kept = facts_of(sessions), self._points(sessions), np.zeros(len(sessions), bool)
        for one in weights:
            scored = facts[["d", "user", "source"]].assign(score=one.weigh(facts)[0].round(9) + points)
            ranked = scored[scored["score"] > -np.inf]
            ranked = ranked.sort_values(["score", "user", "source"], ascending=[False, True, True])
            is_highest = ranked.groupby("d").cumcount() < HIGHEST_A_DAY
            kept[_within_limit(ranked[is_highest | (ranked["score"] >= self.floor)]).index] = True
        return sessions.filter(kept)


def _within_limit(ranked: pd.DataFrame) -> pd.DataFrame:
    """One more than `MOST_A_DAY` is kept, to show that the day was cut."""
    place_of_account = ranked.groupby(["d", "user"]).cumcount()
    place_of_source = ranked.groupby(["d", "source"]).cumcount().where(ranked["source"] != "", 0)
    is_surplus = np.maximum(place_of_account, place_of_source) >= _FAIR_SHARE
    return pd.concat([ranked[~is_surplus], ranked[is_surplus]]).groupby("d").head(MOST_A_DAY + 1)


def facts_of(sessions: pa.Table) -> pd.DataFrame:
    return sessions.select([name for name in sessions.column_names if name != "routes"]).to_pandas()


def _suspect(session: Row, score: float, move: str, knowledge: Knowledge) -> Suspect:
    moment = partial(_moment, session["has_clock"])
    common = {name: session[name] for name in ("day", "user", "new_source", "source_p")}
    logons = [
        {
            **common,
            **{name: route[name] for name in ("events", "new_host", "host_p", "logon_type", "protocol")},
            "time": moment(route["start"]),
            "source": session["source"] or None,
            "host": route["host"] or None,
            "role": ODD,
            "why": wording.why(session, route),
        }
        for route in session["routes"]
    ]
    was_visited = session["visitor"] is not None and session["visitor_gap"] <= _LEAD_IN_SECONDS
    has_lead_in = move == SWITCH and was_visited and session["accounts_on_source"] <= _CROWD
    if has_lead_in:
        lead_in = {
            "day": DAY_ONE + timedelta(session["visitor_day"]),
            "time": moment(session["start"] - session["visitor_gap"]),
            "user": session["visitor"],
            "source": session["visitor_source"] or None,
            "host": session["source"],
            "role": LEAD_IN,
            "why": f"the last entry to {session['source']} before {session['user']} came from it",
        }
        logons.append(lead_in)
    return Suspect(
        *(session["day"], session["user"], session["source"] or None, session["new_source"], session["start"]),
        new_hosts=session["new_hosts"],
        stranger_days=session["stranger_days"],
        score=round(score, 6),
        move=move,
        story=" ".join([wording.reasons(session, has_lead_in), *(r.sentence for r in knowledge.remarks(session))]),
        logons=logons,
    )


def _moment(has_clock: bool, seconds: int) -> datetime | None:
    return datetime.fromtimestamp(0, timezone.utc) + timedelta(seconds=seconds) if has_clock else None
