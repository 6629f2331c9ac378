"""An incident as an OCSF Detection Finding (class 2004)."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timezone
from importlib import metadata
from typing import Any

from pmfspark.detection.feedback import HARMLESS, HOSTILE, OPEN, WITHDRAWN
from pmfspark.detection.incident_rows import TECHNIQUES
from pmfspark.detection.severity import HIGH, LOW, MEDIUM, severity_of
from pmfspark.fields import MARKS

OCSF_VERSION = "1.3.0"
Row = Mapping[str, Any]

_CLASS = {"class_uid": 2004, "class_name": "Detection Finding", "category_uid": 2, "category_name": "Findings"}
_CREATE, _UPDATE, _CLOSE = (1, "Create"), (2, "Update"), (3, "Close")
_STATUSES = {OPEN: (1, "New"), HOSTILE: (2, "In Progress"), HARMLESS: (3, "Suppressed"), WITHDRAWN: (4, "Resolved")}
_WHY_WITHDRAWN = "Withdrawn: its logons are no longer in the logs, or its days were scored again and did not raise it."
_SEVERITIES = {HIGH: (4, "High"), MEDIUM: (3, "Medium"), LOW: (2, "Low")}
_OBSERVABLES = (
    ("users", "user.name", 4),
    ("sources", "src_endpoint.name", 1),
    ("hosts", "dst_endpoint.name", 1),
)
_DNS_LABEL = re.compile(r"[A-Za-z0-9]([A-Za-z0-9-]*[A-Za-z0-9])?")
_MOST_LISTED = 200  # logons, and names of each kind: SIEMs refuse very large events


def finding(incident: Row, logons: Sequence[Row], sent: Sequence[int], now: datetime) -> dict[str, Any]:
    """From a row of `incidents` and its rows of `incident_logons`. `sent` has the sizes of its earlier findings."""
    is_withdrawn = incident["status"] == WITHDRAWN
    activity_id, activity = _CLOSE if is_withdrawn else _UPDATE if sent else _CREATE
    version_id = f"{incident['incident_id']}-{len(logons)}"
    if len(logons) in sent:
        version_id += f"-{len(sent) + 1}"
    status_id, status = _STATUSES[incident["status"]]
    severity_id, severity = _SEVERITIES[severity_of(incident)]
    first, last = (_millis(incident[f"{end}_time"] or incident[f"{end}_day"]) for end in ("first", "last"))
    product = {"name": "pmfspark", "vendor_name": "pmfspark", "version": metadata.version("pmfspark")}
    details = {
        "uid": incident["incident_id"],
        "title": incident["title"],
        "desc": incident["reason"],
        "types": [incident["shape"]],
        "analytic": {"type_id": 4, "type": "Learning (ML/DL)", "name": "pmfspark", "uid": incident["model_id"]},
        "attacks": [_attack(technique) for technique in incident["techniques"]],
        "first_seen_time": first,
        "last_seen_time": last,
    }
    observables = [
        {"name": f"evidences.{path}", "type_id": type_id, "value": name}
        for column, path, type_id in _OBSERVABLES
        for name in incident[column][:_MOST_LISTED]
    ]
    return _without_nulls(
        {
            **_CLASS,
            "activity_id": activity_id,
            "activity_name": activity,
            "type_uid": 200400 + activity_id,
            "time": _millis(now),
            "start_time": first,
            "end_time": last,
            "message": incident["title"],
            "severity_id": severity_id,
            "severity": severity,
            "status_id": status_id,
            "status": status,
            "status_detail": _WHY_WITHDRAWN if is_withdrawn else None,
            "metadata": {"version": OCSF_VERSION, "product": product, "uid": version_id},
            "finding_info": details,
            "evidences": [_evidence(logon) for logon in logons[:_MOST_LISTED]],
            "observables": observables,
            "unmapped": {name: incident[name] for name in ("priority", "p_value", "false_alarms", "logons")},
        }
    )


def _attack(uid: str) -> dict[str, Any]:
    parent = uid.partition(".")[0]
    technique = {"technique": {"uid": parent, "name": TECHNIQUES.get(parent)}}
    return (
        technique
        if parent == uid
        else technique | {"sub_technique": {"uid": uid, "name": TECHNIQUES[uid].split(": ")[-1]}}
    )


def _evidence(logon: Row) -> dict[str, Any]:
    ends = {"src_endpoint": logon["source"], "dst_endpoint": logon["host"]}
    data = {name: logon[name] for name in ("events", "role", "why", *MARKS)}
    return {
        "user": {"name": logon["user"]},
        **{end: _endpoint(name) for end, name in ends.items() if name},
        "data": {"time": _millis(logon["time"] or logon["day"]), **data},
    }


def _endpoint(name: str) -> dict[str, str]:
    """OCSF takes as a hostname only what DNS would."""
    is_hostname = all(_DNS_LABEL.fullmatch(label) for label in name.split("."))
    return {"name": name, "hostname": name} if is_hostname else {"name": name}


def _millis(when: datetime | date | None) -> int | None:
    if when is None:
        return None
    moment = when if isinstance(when, datetime) else datetime.combine(when, time(), timezone.utc)
    return int(moment.timestamp() * 1000)


def _without_nulls(value: Any) -> Any:
    """OCSF leaves out what is unknown."""
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return [_without_nulls(item) for item in value] if isinstance(value, list) else value
