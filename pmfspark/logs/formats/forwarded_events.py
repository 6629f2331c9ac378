"""Windows events that an agent such as Snare or NXLog has sent over syslog."""

import re

from pmfspark.logs.formats import windows_events
from pmfspark.logs.formats.windows_messages import message_fields

PROGRAMS = r"MSWinEventLog|Microsoft.Windows.Security.Auditing"

_SNARE_MARK = re.compile(r"(?:[\w.-]+\s)?MSWinEventLog(?P<separator>[\t,;|]|#011|\\t)")
_SNARE_TIME = re.compile(r"\w{3} \w{3} +\d\d? \d\d:\d\d:\d\d \d{4}")
_EVENT, _COMPUTER, _MESSAGE = 1, 6, 9  # places after the time
_MOST_BEFORE_TIME = 5  # agents differ in the fields that come first
# Where the event's id is not sent, its first sentence tells.
_OPENINGS = {
    "An account was successfully logged on": "4624",
    "An account failed to log on": "4625",
    "An account was logged off": "4634",
    "A logon was attempted using explicit credentials": "4648",
    "A Kerberos authentication ticket (TGT) was requested": "4768",
    "A Kerberos service ticket was requested": "4769",
    "Kerberos pre-authentication failed": "4771",
    "The computer attempted to validate the credentials": "4776",
}


def decode(message: str) -> dict[str, str] | None:
    """The roles of a syslog line's message; None unless it is a Windows event."""
    if found := _snare(message):
        return found
    for opening, event in _OPENINGS.items():
        if message.startswith(opening):
            return message_fields(message, event) | {"event": event}
    is_whole_event = message.startswith(("{", "<")) and re.search("Microsoft.Windows.|TargetUserName", message)
    found = windows_events.decode(message, "") if is_whole_event else {}
    return found if "event" in found else None


def _snare(message: str) -> dict[str, str] | None:
    mark = _SNARE_MARK.match(message)
    separator = mark["separator"] if mark else "#011" if "\t" not in message else "\t"
    fields = message[mark.end() if mark else 0 :].split(separator)
    at = next((n for n, field in enumerate(fields[:_MOST_BEFORE_TIME]) if _SNARE_TIME.fullmatch(field)), len(fields))
    fields = fields[at:]
    if len(fields) <= _MESSAGE or not fields[_EVENT].isdigit():
        return None
    has_counter = fields[-1].strip().isdigit()
    text = " ".join(fields[_MESSAGE - 1 : -1 if has_counter else None])
    system = {"time": fields[0], "event": fields[_EVENT], "host": fields[_COMPUTER]}
    return message_fields(text, fields[_EVENT]) | system
