"""--findings: writes each new or grown incident to a folder once, even if a run is killed or a collector takes files.

A run's findings are written under a hidden name, marked in the table `findings`, and then given their real name. So a
hidden file that is marked only needs its name, and one that is not can be thrown away.
"""

import json
import uuid
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from pyspark.sql import functions as F

from pmfspark.detection.findings import finding
from pmfspark.errors import InputError
from pmfspark.options import Summary, option
from pmfspark.store import Store
from pmfspark.store.tables import among
from pmfspark.text import whole_file


@dataclass(frozen=True)
class FindingOptions:
    findings: str | None = option(
        None, "write new and grown incidents here, as OCSF Detection Findings for a SIEM", metavar="FOLDER"
    )

    def __post_init__(self) -> None:
        if self.findings is not None and (not self.findings.strip() or "://" in self.findings):
            raise InputError(f"cannot write findings to {self.findings!r}: name a local or mounted folder")

    def deliver(self, store: Store) -> Summary:
        return {"findings": _deliver(store, Path(self.findings).expanduser())} if self.findings else {}


def _deliver(store: Store, folder: Path) -> Summary:
    marks = store.rows("findings")
    try:
        _settle(store, folder, {mark["file"] for mark in marks})
        written: dict[str, int] = defaultdict(int)
        for mark in marks:
            written[mark["incident_id"]] = max(written[mark["incident_id"]], mark["logons"])
        sizes = store.read("incidents").select("incident_id", "logons").collect()
        due = [incident_id for incident_id, logons in sizes if logons > written.get(incident_id, 0)]
        if not due:
            return {"new": 0, "grown": 0}

        now = datetime.now(timezone.utc)
        name = f"findings-{now:%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:6]}.jsonl"
        incidents, logons = _with_logons(store, due)
        with whole_file(str(_hidden(store, folder, name))) as file:
            for row in incidents:
                found = finding(row, logons[row["incident_id"]], row["incident_id"] in written, now)
                file.write(json.dumps(found) + "\n")
        store.append(
            "findings", [{"incident_id": r["incident_id"], "logons": r["logons"], "file": name} for r in incidents]
        )
        _hidden(store, folder, name).replace(folder / name)
    except OSError as error:
        raise InputError(f"cannot write findings to {folder}: {error.strerror}; choose another folder") from error
    grown = sum(incident_id in written for incident_id in due)
    return {"new": len(due) - grown, "grown": grown, "file": str(folder / name)}


def _hidden(store: Store, folder: Path, name: str) -> Path:
    """The name tells the stores apart, since several may share a folder."""
    return folder / f".{uuid.uuid5(uuid.NAMESPACE_URL, store.location).hex[:8]}.{name}.pending"


def _settle(store: Store, folder: Path, marked: set[str]) -> None:
    """Finishes, or undoes, what a killed run left."""
    for path in folder.glob(_hidden(store, folder, "*").name) if folder.is_dir() else ():
        name = path.name.split(".", 2)[2].removesuffix(".pending")
        if name in marked:
            path.replace(folder / name)
        else:
            path.unlink()


def _with_logons(store: Store, ids: list[str]) -> tuple[list[dict[str, Any]], dict[str, list[dict[str, Any]]]]:
    chosen, logons = among("incident_id", ids), defaultdict(list)
    for row in store.read("incident_logons").where(chosen).orderBy("day", "time", "user", "host").toArrow().to_pylist():
        logons[row["incident_id"]].append(row)
    return store.read("incidents").where(chosen).orderBy(F.desc("priority")).toArrow().to_pylist(), logons
