"""Every log format, in the order in which they are tried. A new product is a new row in its family's module."""

from collections.abc import Iterable, Iterator

from pmfspark.logs.formats import edr, lanl, linux, plain_lists, siems, sign_ins, sshd, windows, zeek
from pmfspark.logs.formats.description import Format
from pmfspark.logs.formats.values import key

FORMATS = (
    siems.OCSF,
    siems.ECS,
    siems.ASIM,
    siems.WAZUH,
    edr.DEFENDER_IDENTITY,
    edr.DEFENDER,
    edr.CROWDSTRIKE,
    sign_ins.ENTRA,
    sign_ins.OKTA,
    zeek.KERBEROS,
    zeek.NTLM,
    zeek.RDP,
    zeek.SSH,
    linux.AUDITD,
    linux.UTMP,
    windows.EVTXECMD,
    windows.WINDOWS,
    windows.GET_WINEVENT,
    windows.EVENT_VIEWER,
    windows.GRAYLOG,
    lanl.LANL_2017,
    lanl.LANL_2015,
    siems.SPLUNK,
    windows.SPLUNK_WINDOWS,
    sshd.JOURNAL,
    plain_lists.EDGES,
    sshd.WINDOWS_OVER_SYSLOG,
    sshd.SSHD,
    plain_lists.HOST_TO_HOST,
    lanl.LANL_2014,
    lanl.RED_TEAM,
)
BY_NAME = {item.name: item for item in FORMATS}


def candidates(columns: Iterable[str], own: Iterable[Format] = ()) -> Iterator[Format]:
    """The formats whose marks are among these column names. The user's `own` come first."""
    columns = list(columns)
    present = {dots: {key(name, dots) for name in columns} for dots in (False, True)}

    def has(mark: str, dots: bool) -> bool:
        return any(key(name, dots) in present[dots] for name in mark.split("|"))

    for item in (*own, *FORMATS):
        sets = [marks.split() for marks in item.marks.split(";") if marks]
        if any(all(has(mark, not item.loose) for mark in marks) for marks in sets):
            yield item
