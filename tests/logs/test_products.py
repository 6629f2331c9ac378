"""Products other than Windows itself: each export holds one logon, and lines that must not become links."""

import os
from datetime import datetime, timezone

import pytest

from tests.logs.events import as_csv, as_lines
from tests.logs.helpers import read, write

TIME, EPOCH = "2026-03-13T08:00:00Z", 1773388800
ADDRESS = "10.0.1.1"
SSHD = [
    f"Accepted publickey for ana from {ADDRESS} port 50211 ssh2: ED25519 SHA256:abc",
    "Failed password for invalid user x from 10.9.9.9 port 1 ssh2 from 10.0.1.2 port 2 ssh2",
    "Invalid user Accepted password for root from 10.9.9.9 port 1 from 10.0.1.2 port 2",
    "pam_unix(sshd:session): session opened for user ana(uid=1000) by (uid=0)",
    "pam_unix(sshd:session): session closed for user ana",
    "<info> neither XML nor a logon",
]


def varied(record, *changes):
    return [record, *(record | change for change in changes)]


def syslog(start):
    return "".join(f"{start}{message}\n" for message in SSHD)


ECS = {"@timestamp": TIME, "host": {"name": "h"}, "source": {"ip": ADDRESS}, "event": {"outcome": "success"}}
ZEEK = {"ts": EPOCH + 0.5, "uid": "CqT0x83kLm2Zr7Wd", "id.orig_h": ADDRESS, "id.resp_h": "10.0.0.1", "success": "T"}
TICKETS = varied(
    ZEEK | {"request_type": "TGS", "client": "ana/CORP.EXAMPLE", "service": "cifs/h.corp.example"},
    {"success": "F"}, {"success": "-"}, {"request_type": "AS"}, {"service": "krbtgt/CORP.EXAMPLE"},
)  # fmt: skip
OKTA = {"published": TIME, "eventType": "user.authentication.sso", "actor": {"alternateId": "ana@corp.example"}}
OKTA |= {"client": {"ipAddress": ADDRESS}, "outcome": {"result": "SUCCESS"}}
OKTA |= {"target": [{"type": "AppUser", "alternateId": "ana"}, {"type": "AppInstance", "alternateId": "H"}]}
EXPORTS = {
    "asim": as_csv(varied(
        {"TimeGenerated": TIME, "EventType": "Logon", "EventResult": "Success", "TargetUsername": "CORP\\ana",
         "TargetHostname": "h", "DvcHostname": "collector", "SrcHostname": "", "SrcIpAddr": ADDRESS},
        {"EventResult": "Failure"}, {"EventType": "Logoff"}, {"EventResult": "NA"},
    )),
    "crowdstrike": as_lines([{"event_simpleName": "DnsRequest", "timestamp": EPOCH * 1000, "aid": "5b"}] * 250 + varied(
        {"event_simpleName": "UserLogon", "timestamp": (EPOCH + 99) * 1000, "ContextTimeStamp": f"{EPOCH}.5",
         "UserName": "ana", "ComputerName": "H", "RemoteAddressIP4": ADDRESS, "aip": "198.51.100.7", "aid": "5b"},
        {"event_simpleName": "UserLogonFailed2"}, {"event_simpleName": "UserLogoff"},
    )),
    "defender": as_csv(varied(
        {"Timestamp": TIME, "DeviceName": "h", "ActionType": "LogonSuccess", "AccountName": "ana", "AccountSid": "",
         "RemoteDeviceName": "", "RemoteIP": ADDRESS},
        {"ActionType": "LogonFailed"}, {"AccountName": "sistema", "AccountSid": "S-1-5-18"},
    )),
    "ecs": as_lines(varied(
        ECS | {"user": {"name": "H$", "id": "S-1-5-18", "domain": "NT AUTHORITY", "target": {"name": "ana"}}},
        {"event": {"kind": "event"}}, {"user": {"name": "sistema", "id": "S-1-5-18"}},
    )),
    "ecs, effective user": as_lines([ECS | {"user": {"name": "root", "effective": {"name": "ana"}}}]),
    "ocsf": as_lines(varied(
        {"time": EPOCH * 1000, "class_uid": 3002, "status_id": 1, "user": {"name": "ana"},
         "src_endpoint": {"ip": ADDRESS}, "dst_endpoint": {"hostname": "h"}},
        {"status_id": 2},
    )),
    "entra, table": as_csv(varied(
        {"TimeGenerated": TIME, "ResultType": 0, "Resource": "Microsoft.aadiam", "AppDisplayName": "H",
         "IPAddress": ADDRESS, "UserId": "7d1f", "UserPrincipalName": "ana@corp.example"},
        {"ResultType": 50126},
    )),
    "entra, graph": as_lines([{"value": varied(
        {"createdDateTime": TIME, "userPrincipalName": "ana@corp.example", "appDisplayName": "H", "ipAddress": ADDRESS,
         "status": {"errorCode": 0}},
        {"status": {"errorCode": 50126}},
    )}]),
    "entra, portal": as_csv(varied(
        {"Date (UTC)": TIME, "User": "Ana Lopez", "Username": "ana@corp.example", "Application": "H",
         "IP address": ADDRESS, "Status": "Success", "Sign-in error code": ""},
        {"Status": "Interrupted", "Sign-in error code": 50140},
    )),
    "okta": as_lines(varied(OKTA, {"outcome": {"result": "FAILURE"}}, {"eventType": "user.account.update_profile"})),
    "zeek-kerberos, json": as_lines(TICKETS),
    "zeek-kerberos, tsv": "#separator \\x09\n#set_separator\t,\n#path\tkerberos\n#fields\t"
    + as_csv(TICKETS).replace(",", "\t").replace("\r\n", "\n#types" + "\tstring" * 8 + "\n", 1)
    + "#close\t2026-03-14\n",
    "zeek-ntlm": as_lines(varied(ZEEK | {"username": "ana", "server_nb_computer_name": "H"}, {"success": False})),
    "sshd, rsyslog": syslog("2026-03-13T09:00:00.5+01:00 h sshd-session[7]: ") + f"{TIME} h sudo: {SSHD[0]}\n",
    "sshd, from a terminal": syslog(f"{TIME}\xa0h sshd[7]: \x1b[0;1m"),
    "sshd, rfc 5424": syslog(f"<38>1 {TIME} h sshd 7 - - "),
    "sshd, in a column": as_csv({"TimeGenerated": TIME, "Computer": "h", "SyslogMessage": text} for text in SSHD),
    "splunk-raw, of sshd": as_csv({"_time": TIME, "_raw": f"Mar 13 08:00:00 h sshd[7]: {text}"} for text in SSHD),
    "journal": as_lines(
        {"__REALTIME_TIMESTAMP": f"{EPOCH}000000", "_UID": "0", "_HOSTNAME": "h", "_COMM": program, "MESSAGE": text}
        for text in SSHD for program in ("sshd", "logger")
    ),
    "wazuh": as_lines(
        {"timestamp": TIME, "agent": {"name": "relay"}, "full_log": f"Mar 13 08:00:00 h sshd[7]: {text}"}
        for text in SSHD
    ),
}  # fmt: skip


@pytest.mark.parametrize("product", EXPORTS)
def test_each_product_gives_its_one_logon(tmp_path, product):
    found = read(write(tmp_path, EXPORTS[product]))
    assert (found.format, found.paths, found.notes) == (product.partition(",")[0], [("ana", ADDRESS, "h")], [])
    assert (found.logons[0]["time"], found.logons[0]["events"]) == (EPOCH, 1)
    assert not [reason for reason in found.dropped if reason.startswith(("unknown", "unreadable", "not as"))]


@pytest.mark.parametrize("loopback", ["127.0.0.1", "::1", "::ffff:127.0.0.1", "localhost", "0.0.0.0"])
def test_loopback_is_no_source(tmp_path, loopback):
    assert read(write(tmp_path, f"_time,user,src,dest\n{TIME},ana,{loopback},h\n")).paths == [("ana", None, "h")]


def test_syslog_takes_its_year_from_the_files_date_or_an_option(tmp_path):
    path = write(tmp_path, f"Dec 31 23:00:00 h sshd[7]: {SSHD[0]}\nJan  1 01:00:00 h sshd[7]: {SSHD[0]}\n")
    os.utime(path, (0, datetime(2025, 1, 5, tzinfo=timezone.utc).timestamp()))
    for options, days in (({}, {"2024-12-31", "2025-01-01"}), ({"year": 2020}, {"2020-12-31", "2021-01-01"})):
        found = read(path, **options)
        assert {day for _, day, _, _ in found.edges} == days and "no year" in found.notes[0]


def test_a_repeated_message_counts_each_time(tmp_path):
    found = read(write(tmp_path, f"{TIME} h sshd[7]: message repeated 3 times: [ {SSHD[0]}]\n"))
    assert found.edges["destination", "2026-03-13", "ana", "h"] == 3
