"""--findings: writes each new or grown incident to a folder once, even if a run is killed or a collector takes files.

A run's findings are written under a hidden name, marked in the table `findings`, and then given their real name. So a
hidden file that is marked only needs its name, and one that is not can be thrown away.
"""

import json
import uuid
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timezone

from pmfspark.detection.findings import finding
from pmfspark.errors import InputError
from pmfspark.options import Summary, option
from pmfspark.runtime.outputs import whole_file
from pmfspark.runtime.places import Place, output_place, without_scheme
from pmfspark.store import Store
from pmfspark.workflows.incidents import with_logons

_PENDING = ".pending"


@dataclass(frozen=True)
class FindingOptions:
    findings: str | None = option(
        None, "write new and grown incidents here, as OCSF Detection Findings for a SIEM", metavar="FOLDER"
    )

    def __post_init__(self) -> None:
        if self.findings is not None and not self.findings.strip():
            raise InputError(f"cannot write findings to {self.findings!r}: name a folder")

    def deliver(self, store: Store) -> Summary:
        if not self.findings:
            return {}
        try:
            return {"findings": _deliver(store, output_place(store.spark, self.findings))}
        except OSError as error:
            cause = error.strerror
            raise InputError(f"cannot write findings to {self.findings}: {cause}; choose another folder") from error


def _deliver(store: Store, folder: Place) -> Summary:
    marks = store.rows("findings")
    _settle(store, folder, {mark["file"] for mark in marks})
    written: dict[str, int] = defaultdict(int)
    for mark in marks:
        written[mark["incident_id"]] = max(written[mark["incident_id"]], mark["logons"])
    sizes = store.rows("incidents", columns=["incident_id", "logons"])
    due = [row["incident_id"] for row in sizes if row["logons"] > written.get(row["incident_id"], 0)]
    if not due:
        return {"new": 0, "grown": 0}

    now = datetime.now(timezone.utc)
    name = f"findings-{now:%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:6]}.jsonl"
    hidden, incidents = folder / f"{_mark_of(store)}{name}{_PENDING}", with_logons(store, due)
    with whole_file(hidden) as file:
        for row, logons in incidents:
            file.write(json.dumps(finding(row, logons, row["incident_id"] in written, now)) + "\n")
    store.append("findings", [{**row, "file": name} for row, _ in incidents])
    folder.files(store.spark).rename(str(hidden), str(folder / name))
    grown = sum(incident_id in written for incident_id in due)
    return {"new": len(due) - grown, "grown": grown, "file": str(folder / name)}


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
