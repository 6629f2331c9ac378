"""Decodes a Windows event, whether it comes as XML, as JSON, as a list of its values or as its message."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pmfspark.logs.files.desktop_sessions import SESSION_STARTS, as_logon
from pmfspark.logs.files.event_xml import event_fields
from pmfspark.logs.files.records import cell
from pmfspark.logs.formats.values import event_id, parsed
from pmfspark.logs.formats.windows_messages import message_fields

# The names that the roles have in an event's EventData.
FIELDS = {
    "user": "TargetUserName",
    "domain": "TargetDomainName",
    "sid": "TargetUserSid",
    "source": "WorkstationName",
    "address": "IpAddress",
    "logon_type": "LogonType",
    "protocol": "AuthenticationPackageName",
    "outcome": "Status",
    "service": "ServiceName",
    "target": "TargetServerName",
    "outbound_user": "TargetOutboundUserName",
    "outbound_domain": "TargetOutboundDomainName",
}
_ROLES = {name.lower(): role for role, name in FIELDS.items()}
_ROLES |= {"eventid": "event", "computer": "host", "timecreated": "time", "systemtime": "time", "workstation": "source"}
_ROLES |= {"hostname": "host", "eventtime": "time"}  # as NXLog has them

# Where each field stands among an event's values. Later versions of an event add theirs at the end.
_POSITIONS = {
    "4624": {4: "sid", 5: "user", 6: "domain", 8: "logon_type", 10: "protocol", 11: "source", 18: "address"},
    "4625": {4: "sid", 5: "user", 6: "domain", 10: "logon_type", 12: "protocol", 13: "source", 19: "address"},
    "4648": {5: "user", 6: "domain", 8: "target", 12: "address"},
    "4768": {0: "user", 1: "domain", 3: "service", 6: "outcome", 9: "address"},
    "4769": {0: "user", 1: "domain", 2: "service", 6: "address", 8: "outcome"},
    "4771": {0: "user", 4: "outcome", 6: "address"},
    "4776": {1: "user", 2: "source", 3: "outcome"},
}
DECODED_EVENTS = frozenset({*_POSITIONS, "4770", *SESSION_STARTS})
_WITH_OUTBOUND = 27  # values of event 4624, from Windows 10. Later versions put a new one before these two.
_XML = re.compile(r"<(Event|Data|UserData|\?xml|!)")
_SPLUNK_HEADER = re.compile(r"(?:^|\s)(EventCode|ComputerName)=(\S*)")


def decode(text: str, event: str) -> dict[str, str]:
    """The roles that the text holds. `event` is its id, where another column gives that."""
    if _XML.match(text):
        return _by_name(event_fields(text, event))
    if text.startswith(("{", "[")):
        return _from_json(parsed(text), event)
    header, marker, message = text.partition("Message=")
    if marker and "EventCode=" in header:
        is_in_a_name = "user" in message_fields(header.partition("EventCode=")[0], event)
        if not is_in_a_name:
            return _from_splunk(header, message)
    if event in SESSION_STARTS:
        return _by_name(as_logon(event, _session_fields(text, event)))
    return message_fields(text, event)


def _session_fields(message: str, event: str) -> dict[str, str]:
    """In any language, the message ends with three lines of `label: value`."""
    values = re.findall(r"^[^:\n]+:[ \t]*(.*?)\r?$", message, re.MULTILINE)[-3:]
    names = ("Param1", "Param2", "Param3") if event == "1149" else ("User", "SessionID", "Address")
    fits = len(values) == len(names) and (event == "1149" or values[1].isdigit())
    return dict(zip(names, values, strict=True)) if fits else {}


def _by_name(fields: Mapping[str, str]) -> dict[str, str]:
    return {role: value for name, value in fields.items() if value and (role := _ROLES.get(name.lower().lstrip("@")))}


def _from_splunk(header: str, message: str) -> dict[str, str]:
    """A line with the time, lines of name=value, and the message."""
    fields = dict(_SPLUNK_HEADER.findall(header))
    event = event_id(fields.get("EventCode", ""))
    system = {"time": header.partition("LogName=")[0].strip(), "event": event, "host": fields.get("ComputerName", "")}
    return system | message_fields(message, event)


def _from_json(value: Any, event: str) -> dict[str, str]:
    fields = dict(_named_values(value, 0))
    named = _by_name(fields | as_logon(fields.get("EventID", event), fields))
    if named or not isinstance(value, list):
        return named
    positions = _POSITIONS.get(event, {})
    if not positions or len(value) <= max(positions):
        return {}
    if event == "4624" and len(value) >= _WITH_OUTBOUND:
        positions = positions | {-5: "outbound_user", -4: "outbound_domain"}
    return {role: _plain(value[position]) for position, role in positions.items()}


def _named_values(value: Any, depth: int) -> Iterator[tuple[str, str]]:
    """Converters write an event's fields as keys, or as a list of name and text, under any number of wrappers."""
    if depth > 6:
        return
    if isinstance(value, list):
        for item in value:
            yield from _named_values(item, depth + 1)
    elif isinstance(value, dict):
        name = value.get("@Name") or value.get("Name")
        if isinstance(name, str):
            yield name, _plain(value)
        for inner_name, inner in value.items():
            if not isinstance(inner, dict | list) or inner_name == "EventID":
                yield inner_name, _plain(inner)
            else:
                yield from _named_values(inner, depth + 1)


def _plain(value: Any) -> str:
    """PowerShell wraps each value in an object, and a SID in two."""
    while isinstance(value, dict):
        value = value.get("#text", value.get("Value"))
    return cell(value)
