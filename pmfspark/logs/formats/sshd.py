"""OpenSSH's messages, in a syslog file, in systemd's journal or in a column."""

import re

from pmfspark.logs.files.syslog import LINE, plain, syslog_parts
from pmfspark.logs.formats.description import FAILED, LOG_OFF, OK, OTHER, TIMES, Format

_PROGRAM = r"sshd(-session|-auth)?"
# A client chooses the name that it fails with, so the message must begin so, and the last address in it counts.
_ACCEPTED = re.compile(r"Accepted (?P<method>\S+) for (?P<user>.{1,256}?) from (?P<address>\S+) port \d+")
_FAILED = re.compile(r"Failed (?P<method>\S+) for (?:invalid user )?(?P<user>.{0,256}) from (?P<address>\S+) port \d+")
_CLOSED = re.compile(r"pam_unix\(sshd:session\): session closed|Disconnected from user ")
_REPEATED = re.compile(r"message repeated (\d+) times: \[ ?")

_COLUMNS = {
    "time": f"__REALTIME_TIMESTAMP EventTime {TIMES}",
    "host": "_HOSTNAME Computer host.name host source",
    "category": "_COMM SYSLOG_IDENTIFIER ProcessName",
    "payload": f"{LINE} SyslogMessage full_log MESSAGE",
}
_CODES = {"category": ((f"{_PROGRAM}|", OK), (".*", OTHER))}

JOURNAL = Format("journal", "MESSAGE __REALTIME_TIMESTAMP|__CURSOR", _COLUMNS, _CODES)
SSHD = Format(
    "sshd",
    f"{LINE}|SyslogMessage|full_log|message",
    _COLUMNS,
    _CODES,
    sign=r"\bsshd\b|(Accepted|Failed) \S+ for ",
)


def decode(text: str) -> dict[str, str] | None:
    """The roles and the verdict of a syslog line, or of a bare message of sshd; None for any other text."""
    text = plain(text)
    parts = syslog_parts(text)
    if parts is None:
        return _message(text)
    if not re.fullmatch(_PROGRAM, parts.program):
        return {"time": parts.time}
    return {"time": parts.time, "host": parts.host} | (_message(parts.message) or {"verdict": OTHER})


def _message(message: str) -> dict[str, str] | None:
    repeated = _REPEATED.match(message)
    start = repeated.end() if repeated else 0
    for pattern, verdict in ((_ACCEPTED, OK), (_FAILED, FAILED)):
        if found := pattern.match(message, start):
            logon = {"user": found["user"], "address": found["address"], "protocol": f"ssh {found['method']}"}
            return logon | {"verdict": verdict, "count": repeated[1] if repeated else ""}
    return {"verdict": LOG_OFF} if _CLOSED.match(message, start) else None
