"""pmfspark incidents: lists them, or tells one's story."""

from dataclasses import dataclass

from pyspark.sql import functions as F

from pmfspark.commands.shared_options import Window
from pmfspark.days import show_day, show_time
from pmfspark.errors import InputError
from pmfspark.options import Summary, command, option
from pmfspark.outputs.incident_tables import one_incident
from pmfspark.store import Store, open_store
from pmfspark.store.tables import Row


@dataclass(frozen=True)
class ListOptions:
    status: str | None = option(
        None, "only those with this status", choices=("open", "hostile", "harmless", "withdrawn")
    )
    limit: int = option(25, "the most to list", metavar="N")

    def __post_init__(self) -> None:
        if self.limit < 1:
            raise InputError(f"--limit must be 1 or more, not {self.limit}")


@command
def incidents(store: str | Store, incident_id: str | None = None, *, window: Window, options: ListOptions) -> Summary:
    """List the incidents, the newest day's first and each day's worst first; or tell the story of one."""
    with open_store(store) as opened:
        return story(opened, incident_id) if incident_id else _listing(opened, window, options)


def story(store: Store, incident_id: str) -> Summary:
    incident, logons = one_incident(store, incident_id)
    columns = ("user", "source", "host", "events", "why")
    return {
        **_line(incident),
        **{name: incident[name] for name in ("p_value", "false_alarms", "techniques")},
        "story": incident["reason"].split("\n"),
        "logons": [{"time": show_time(row["day"], row["time"]), **{n: row[n] for n in columns}} for row in logons],
    }


def _listing(store: Store, window: Window, options: ListOptions) -> Summary:
    rows, (since, until) = store.read("incidents"), window.days
    if since:
        rows = rows.where(F.col("last_day") >= since)
    if until:
        rows = rows.where(F.col("first_day") <= until)
    if options.status:
        rows = rows.where(F.col("status") == options.status)
    listed = rows.orderBy(F.desc("last_day"), F.desc("priority"), "incident_id").limit(options.limit)
    return {"count": rows.count(), "incidents": [_line(row) for row in listed.toArrow().to_pylist()]}


def _line(incident: Row) -> Summary:
    days = {name: show_day(incident[name]) for name in ("first_day", "last_day")}
    return {"incident_id": incident["incident_id"], **days, **{n: incident[n] for n in ("priority", "status", "title")}}
