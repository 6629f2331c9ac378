"""Suspects: each day's most hostile-looking sessions. Only these few leave Spark, to be grouped into incidents."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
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
from pmfspark.detection.weights import Weights
from pmfspark.runtime.worker import tune_worker

MOST_A_DAY = 300
ODD, LEAD_IN = "odd", "lead-in"
_LEAD_IN_SECONDS = 86_400
_CROWD = 100  # accounts; who last entered a host with more says nothing
Row = dict[str, Any]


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
    def hosts(self) -> list[str]:
        return [logon["host"] for logon in self.logons if logon["role"] == ODD and logon["host"]]


def shortlist(sessions: DataFrame, weights: Sequence[Weights]) -> pa.Table:
    """The sessions that are among their day's `MOST_A_DAY` by any of the weights. Each task keeps only its own best."""

    def of_task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        tune_worker()
        kept: list[pa.Table] = []
        for batch in batches:
            kept = [_best(pa.concat_tables([*kept, pa.Table.from_batches([batch])]), weights)]
        yield from kept[0].to_batches() if kept else ()

    return _best(sessions.mapInArrow(of_task, sessions.schema).toArrow(), weights)


def suspects_of(sessions: pa.Table, weights: Weights) -> list[Suspect]:
    """Each day's first `MOST_A_DAY`, in order of day and then of score."""
    table = _best(sessions, [weights])
    scores, moves = weights.weigh(facts_of(table))
    found = list(map(_suspect, table.to_pylist(), scores.tolist(), moves.tolist()))
    return sorted(found, key=lambda suspect: (suspect.day, -suspect.score, suspect.key))


def facts_of(sessions: pa.Table) -> pd.DataFrame:
    return sessions.select([name for name in sessions.column_names if name != "routes"]).to_pandas()


def _best(sessions: pa.Table, weights: Sequence[Weights]) -> pa.Table:
    facts, kept = facts_of(sessions), np.zeros(len(sessions), bool)
    for one in weights:
        ranked = facts[["d", "user", "source"]].assign(score=-one.weigh(facts)[0].round(9))
        kept[ranked.sort_values(["score", "user", "source"]).groupby("d").head(MOST_A_DAY).index] = True
    return sessions.filter(kept)


def _suspect(session: Row, score: float, move: str) -> Suspect:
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
        story=wording.reasons(session, has_lead_in),
        logons=logons,
    )


def _moment(has_clock: bool, seconds: int) -> datetime | None:
    return datetime.fromtimestamp(0, timezone.utc) + timedelta(seconds=seconds) if has_clock else None
