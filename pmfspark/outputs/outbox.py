"""--findings: writes each new or changed incident to a folder once, even if a run is killed or a collector takes files.

A run's findings are written under a hidden name, marked in the table `findings`, and then given their real name. So a
hidden file that is marked only needs its name, and one that is not can be thrown away.
"""

import hashlib
import json
import uuid
from collections import Counter, defaultdict
from datetime import datetime, timezone

from pmfspark.detection.feedback import WITHDRAWN
from pmfspark.errors import InputError
from pmfspark.options import Summary
from pmfspark.outputs.findings import finding
from pmfspark.outputs.incident_tables import with_logons
from pmfspark.runtime.outputs import whole_file
from pmfspark.runtime.places import Place, output_place, without_scheme
from pmfspark.store import Store
from pmfspark.store.tables import Row

_PENDING = ".pending"
_NAMES = ("users", "sources", "hosts")


def send_findings(store: Store, folder: str | None) -> Summary:
    """Does nothing without a folder."""
    if not folder:
        return {}
    try:
        return {"findings": _deliver(store, output_place(store.spark, folder))}
    except OSError as error:
        raise InputError(f"cannot write findings to {folder}: {error.strerror}; choose another folder") from error


def _deliver(store: Store, folder: Place) -> Summary:
    marks = store.rows("findings")
    _settle(store, folder, {mark["file"] for mark in marks})
    sent: dict[str, list[Row]] = defaultdict(list)  # each incident's marks, the oldest first
    for mark in sorted(marks, key=lambda mark: (mark["version"] or 0, mark["logons"])):
        sent[mark["incident_id"]].append(mark)
    stored = store.rows("incidents", columns=["incident_id", "status", "logons", *_NAMES])
    changes = {row["incident_id"]: change for row in stored if (change := _change(row, sent[row["incident_id"]]))}
    if not changes:
        return {"new": 0, "grown": 0}

    now = datetime.now(timezone.utc)
    name = f"findings-{now:%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:6]}.jsonl"
    hidden, new_marks = folder / f"{_mark_of(store)}{name}{_PENDING}", []
    with whole_file(hidden) as file:
        for row, logons in with_logons(store, list(changes)):
            sizes = [mark["logons"] for mark in sent[row["incident_id"]]]
            file.write(json.dumps(finding(row, logons, sizes, now)) + "\n")
            new_marks.append({**row, "file": name, "version": len(sizes) + 1, "digest": _digest(row)})
    store.append("findings", new_marks)
    folder.files(store.spark).rename(str(hidden), str(folder / name))
    return {"new": 0, "grown": 0, **Counter(changes.values()), "file": str(folder / name)}


def _change(incident: Row, marks: list[Row]) -> str | None:
    """What the SIEM has yet to hear of the incident."""
    sent_logons = marks[-1]["logons"] if marks else 0
    if incident["status"] == WITHDRAWN:
        return "withdrawn" if sent_logons else None
    if not marks:
        return "new"
    if incident["logons"] > sent_logons:
        return "grown"
    has_other_names = marks[-1]["digest"] not in (None, _digest(incident))  # format 2 kept no digest
    return "corrected" if incident["logons"] < sent_logons or has_other_names else None


def _digest(incident: Row) -> str:
    return hashlib.sha256(json.dumps([sorted(incident[name]) for name in _NAMES]).encode()).hexdigest()[:12]


def _mark_of(store: Store) -> str:
    """How its hidden files' names begin, since several stores may share a folder. A store has several spellings."""
    return f".{uuid.uuid5(uuid.NAMESPACE_URL, without_scheme(store.location)).hex[:8]}."


def _settle(store: Store, folder: Place, marked: set[str]) -> None:
    """Finishes, or undoes, what a killed run left."""
    files = folder.files(store.spark)
    for hidden in files.names_in(str(folder)):
        if hidden.startswith(_mark_of(store)) and hidden.endswith(_PENDING):
            name = hidden.removeprefix(_mark_of(store)).removesuffix(_PENDING)
            if name in marked:
                files.rename(str(folder / hidden), str(folder / name))
            else:
                files.delete(str(folder / hidden))
