"""Syslog files: a line is a time, a host, a program and its message."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pmfspark.logs.files.records import LogRecord

LINE = "syslog_line"  # the one column of such a file
NOT_SYSLOG = "not a syslog line"

_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)?"
_CLASSIC = r"[^\W\d_]{3,5}\.? {1,2}\d\d? (?:\d{4} )?\d\d:\d\d:\d\d(?:\.\d+)?(?: \d{4}(?= ))?"
_TRADITIONAL = re.compile(
    rf"(?:<\d+>)?(?P<time>{_ISO}|{_CLASSIC})\s+(?P<host>[\w.:-]+)\s+(?:\w+\.\w+ )?"  # some daemons add the facility
    r"(?P<program>[^\s\[:,;|]+)(?:\[\d+\])?:\s+(?:\[ID \d+ [\w.]+\] )?"
)
_ELEMENT = r"\[[^\]\\]*(?:\\.[^\]\\]*)*\]"  # of structured data
_RFC_5424 = re.compile(
    rf"<\d+>1 (?P<time>{_ISO}) (?P<host>\S+) (?P<program>\S+) \S+ \S+ (?:-|(?:{_ELEMENT})+) ?\ufeff?"
)
_WITHOUT_PROGRAM = re.compile(rf"(?:<\d+>)?(?P<time>{_CLASSIC}|{_ISO}) (?P<host>[\w.:-]+)(?P<program>) ")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


class Parts(NamedTuple):
    time: str
    host: str
    program: str
    message: str


def plain(line: str) -> str:
    """Without what a terminal or a web page adds: colours and no-break spaces."""
    return _COLOUR.sub("", line).replace("\xa0", " ").strip()


def syslog_parts(line: str) -> Parts | None:
    found = _TRADITIONAL.match(line) or _RFC_5424.match(line) or _WITHOUT_PROGRAM.match(line)
    return Parts(found["time"], found["host"], found["program"], line[found.end() :]) if found else None


def is_syslog(lines: Iterable[str]) -> bool:
    """Whether most of these first lines are syslog's."""
    said = [plain(line) for line in lines if not _is_remark(line)]
    return 2 * sum(bool(_TRADITIONAL.match(line) or _RFC_5424.match(line)) for line in said) > len(said)


def syslog_records(lines: Iterable[str]) -> Iterator[LogRecord]:
    for line in lines:
        if not _is_remark(line):
            text = plain(line)
            yield LogRecord({LINE: text}, text, None if syslog_parts(text) else NOT_SYSLOG)


def _is_remark(line: str) -> bool:
    """journalctl marks boots with dashes."""
    return not line.strip(" \t\r\n\0\x1a") or line.startswith(("-- ", "#", "```"))
