"""pmfspark verdict: an analyst's decision on an incident."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

from pmfspark.conditions import among
from pmfspark.days import show_day
from pmfspark.detection.feedback import HARMLESS, HOSTILE, WATCH_DAYS, WITHDRAWN, Feedback
from pmfspark.detection.suspects import ODD
from pmfspark.errors import InputError, suggestion
from pmfspark.options import Summary, command, option
from pmfspark.outputs.incident_tables import one_incident
from pmfspark.store import Store, open_store
from pmfspark.store.snapshot import Snapshot


@dataclass(frozen=True)
class VerdictOptions:
    note: str | None = option(None, "why, or a ticket's number", metavar="TEXT")


@command
def verdict(incident: str, decision: str, store: str | Store, *, options: VerdictOptions) -> Summary:
    """Record that an incident is hostile or harmless. A later verdict replaces an earlier one.

    Hostile logons stay out of training and never become usual, and their accounts and sources are watched. A harmless
    pattern is not raised again.
    """
    if decision not in (HOSTILE, HARMLESS):
        raise InputError(f"a verdict cannot be {decision!r}: {suggestion(str(decision), (HOSTILE, HARMLESS))}")
    with open_store(store, write=True) as opened:
        this = among("incident_id", [str(incident)])
        found, logons = one_incident(opened, incident)
        if found["status"] == WITHDRAWN:
            raise InputError(
                f"incident {incident} is withdrawn, so it has no logons to judge: --exclude lists hostile links"
            )
        logons = [logon for logon in logons if logon["role"] == ODD]  # a lead-in may be innocent
        snapshot = Snapshot(opened)
        newest = max((day.day for day in snapshot.days("joint", until=snapshot.today) if day.day), default=None)
        as_of = max(filter(None, (newest, found["last_day"])))
        row = {"incident_id": incident, "verdict": decision, "note": options.note, "as_of": as_of, "logons": logons}
        opened.replace("verdicts", [{**row, "decided": datetime.now(timezone.utc)}], this)
        opened.replace("incidents", [{**found, "status": decision}], this)
        result: Summary = {"incident_id": incident, "title": found["title"], "verdict": decision}
        if decision == HOSTILE:
            result["links_kept_out_of_training"] = len({link[:3] for link in Feedback(verdicts=[row]).judged_hostile})
            result["watched"] = {"accounts": found["users"], "sources": found["sources"]}
            result["watched_until"] = show_day(as_of + timedelta(WATCH_DAYS))
        return result
