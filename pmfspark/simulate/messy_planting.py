"""Plants every kind of campaign among any logons, with logon types and protocols like those logons' own."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmfspark.fields import MARKS
from pmfspark.simulate.history import UNKNOWN, History
from pmfspark.simulate.logon_marks import remote_logons, with_borrowed_marks
from pmfspark.simulate.messy_moves import MESSY_MOVES, Move, Node, Step
from pmfspark.simulate.planting import ATTEMPTS, KINDS, LOGON, Intruder, check_request, daily_workload, plant
from pmfspark.simulate.routine import DAY

MESSY_KINDS = (*KINDS, *MESSY_MOVES)
COLUMNS = [*LOGON, "campaign", "kind", "success"]

Attempt = tuple[int, str | None, str | None, str | None, bool]  # time, user, source, host, success


def plant_messy(logons: pd.DataFrame, first_day: int, last_day: int, seed: int, per_kind: int) -> pd.DataFrame:
    """As `plant`, for all of `MESSY_KINDS`, and with the columns `success`, `logon_type` and `protocol` too.

    `logons` may have those three columns, with types and protocols spelled as in a store: "3", "ntlm". The kinds
    that fail before they succeed are planted only if the logons have failures too.
    """
    check_request(logons, first_day, last_day, per_kind)
    logons = logons.dropna(subset=["time", "user", "host"])
    success = logons["success"].astype("boolean").fillna(True).astype(bool) if "success" in logons else True
    logons = logons.reindex(columns=[*LOGON, *MARKS]).assign(success=success)
    remote = remote_logons(logons)
    rows = list(plant(remote, first_day, last_day, seed, per_kind).assign(success=True).itertuples(index=False))

    rng = np.random.default_rng([seed, 1])  # a stream apart from that of `plant`
    if len(remote):
        history = History(remote)
        days, workload = daily_workload(history, first_day, last_day)
        working_days = days[workload >= workload.max() / 3]
        for kind, move in MESSY_MOVES.items():
            if move.needs_failures and logons["success"].all():
                continue
            for number in range(per_kind):
                for *logon, succeeded in _campaign(rng, history, move, number, working_days):
                    rows.append((*logon, f"{kind} {number + 1}", kind, succeeded))
    hostile = pd.DataFrame(rows, columns=COLUMNS, dtype=object).astype({"time": "int64", "success": bool})
    return with_borrowed_marks(rng, hostile.sort_values("time", kind="stable", ignore_index=True), remote)


def _campaign(
    rng: np.random.Generator, history: History, move: Move, number: int, working_days: np.ndarray
) -> Iterator[Attempt]:
    """Nothing, if the days are too few or no foothold allows the move."""
    if len(working_days) < move.days:
        return
    days = working_days[rng.integers(len(working_days) - move.days + 1) :][: move.days]
    start = max(days[0] * DAY - 1, history.time[0] // DAY * DAY + DAY - 1)  # the eve, or the end of the first day
    intruder = Intruder(rng, history, start, number, history.active_users(start), history.accounts_by_host(start))
    steps = _steps(intruder, move)
    has_clock = bool((history.time % DAY).any())
    for sitting, day in enumerate(days):
        today = [step for step in steps if step.sitting == sitting]
        seconds = np.zeros(len(today), int)
        if today and has_clock:
            seconds = np.cumsum(1 + rng.exponential(move.gap, len(today)).astype(int))
            # It begins at the hour of some ordinary logon, or earlier if it would run past midnight.
            begins = min(rng.choice(history.time) % DAY, DAY - 1 - seconds[-1])
            seconds = np.maximum(begins + seconds, 0)
        for second, step in zip(seconds, today, strict=True):
            source = step.source if rng.random() >= history.sourceless_share else UNKNOWN
            machines = history.machine_names
            user = _name(history.user_names, step.user)
            yield day * DAY + second, user, _name(machines, source), _name(machines, step.host), step.success


def _steps(intruder: Intruder, move: Move) -> list[Step]:
    """From the first foothold that allows the move."""
    for _ in range(ATTEMPTS):
        user, machine = intruder.foothold()
        if machine == UNKNOWN and intruder.history.has_sources:
            continue
        if steps := move.plan(intruder, user, machine):
            return steps
    return []


def _name(names: np.ndarray, node: Node) -> str | None:
    if isinstance(node, str):
        return node
    return None if node == UNKNOWN else names[node]
