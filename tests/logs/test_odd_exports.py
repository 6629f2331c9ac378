"""What is no machine does not become one, what is no logon is not counted, and no logon is dropped."""

import json

import pytest

from tests.logs.events import Event, as_lines
from tests.logs.helpers import read, write

TIME, ADDRESS = "2026-03-13T08:00:00Z", "10.1.1.5"
ACCEPTED = f"Accepted password for ana from {ADDRESS} port 5 ssh2"
ONE_LOGON = [("ana", ADDRESS, "web")]
LOGON = Event(0, 4624, "web.corp.example", "ana", IpAddress=ADDRESS)
LOG_OFF = Event(1, 4634, "db.corp.example", "bo")
ZEEK = {"ts": 1773388800, "id.orig_h": ADDRESS, "id.resp_h": "10.1.0.9"}


def ecs(action="ssh_login", **host):
    event = {"action": action, "outcome": "success", "category": ["authentication"]}
    return {"@timestamp": TIME, "user": {"name": "ana"}, "source": {"ip": ADDRESS}, "event": event, "host": host}


def snare(event, separator="\t"):
    message = event.message().replace("\r\n", "  ").replace("\t", " ")
    fields = ["MSWinEventLog", 1, "Security", 7, "Fri Mar 13 08:00:00 2026", event.number, "Microsoft-Windows-Security"]
    return separator.join(map(str, [*fields, "N/A", "N/A", "Success Audit", event.computer, "Logon", "", message, 9]))


def telemetry(event, data):
    return {"computer": event.computer, "event_id": {"id": event.number}, "system_time": event.time, "event_data": data}


def session(number, **fields):
    inner = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    system = f"<EventID>{number}</EventID><TimeCreated SystemTime='{TIME}'/><Computer>web</Computer>"
    return f"<Event><System>{system}</System><UserData><EventXML>{inner}</EventXML></UserData></Event>\n"


def audit(kind, more):
    return (
        f"node=web type={kind} msg=audit(1773388800.120:45): pid=1 uid=0 msg='op=x hostname=pc addr={ADDRESS} {more}\n"
    )


EXPORTS = {
    "a collector": as_lines([ecs(name="collector", hostname="web")]),
    "PAM's steps": as_lines(ecs(step, name="web") for step in ("authenticated", "logged-in", "acquired-credentials")),
    "an action that nothing knows": as_lines(ecs(action, name="web") for action in ("user_login", "changed-role-to")),
    "localhost under Wazuh": as_lines([{
        "timestamp": TIME, "agent": {"name": "web"}, "predecoder": {"hostname": "localhost"},
        "full_log": f"Mar 13 08:00:00 localhost sshd[1]: {ACCEPTED}",
    }]),
    "curl's name for itself": Event(0, 4624, "web", "ana", IpAddress=ADDRESS, WorkstationName="WORKSTATION").xml,
    "Okta's targets": "event_type,timestamp,outcome.result,actor.alternate_id,client.ip_address,target0.type,"
    f"target0.alternate_id,target1.type,target1.alternate_id\nuser.session.start,{TIME},SUCCESS,ana,{ADDRESS},"
    "AuthenticatorEnrollment, unknown, AppInstance, web\n",
    "Defender's checks": "Timestamp,ActionType,LogonType,AccountName,IPAddress,DestinationDeviceName,TargetDeviceName\n"
    + "".join(f"{TIME},LogonSuccess,Credentials validation,ana,{ADDRESS},dc,{target}\n" for target in ("", "web")),
    "OpenTelemetry": as_lines({"body": telemetry(event, event.data)} for event in (LOGON, LOG_OFF)),
    "a record with a list": as_lines(
        telemetry(event, {"data": [{name: value} for name, value in event.data.items()]}) for event in (LOGON, LOG_OFF)
    ),
    "Promtail": as_lines([{
        "source": "Microsoft-Windows-Security-Auditing", "computer": "web", "event_id": 4624, "timeCreated": TIME,
        "event_data": LOGON.data_xml.removeprefix("<EventData>").removesuffix("</EventData>"),
    }]),
    "Snare": "".join(f"Mar 13 08:00:00 relay {snare(event)}\n" for event in (LOGON, LOG_OFF)),
    "Snare, with no prefix": f"web\t{snare(LOGON)}\n",
    "Snare beside sshd": f"Mar 13 07:00:00 db sshd[1]: Failed password for bo from 10.1.1.6 port 5 ssh2\n"
    f"{TIME} web {snare(LOGON, '#011')}\n",
    "NXLog's JSON": f"<14>{TIME} web Microsoft-Windows-Security-Auditing[4]: {json.dumps(LOGON.system | LOGON.data)}\n",
    "NXLog's text": f"<14>{TIME} web Microsoft-Windows-Security-Auditing[4]: An account was successfully logged on. "
    + " ".join(LOGON.message().split()[2:]),
    "journalctl -o short-full": f"Fri 2026-03-13 08:00:00 UTC web sshd[1]: {ACCEPTED}\n",
    "journalctl -o short-unix": f"1773388800.000001 web sshd-session[1]: {ACCEPTED}\n",
    "journalctl -o with-unit": f"Fri 2026-03-13 09:00:00 CET web sshd@3-10.1.0.9:22.service[1]: {ACCEPTED}\n",
    "sshd among a firewall's lines": f"{TIME} web kernel: IN=eth0 SRC=10.2.2.2 DST=10.1.0.9\n" * 60
    + f"{TIME} web sshd[1]: {ACCEPTED}\n",
    "Terminal Services": "".join(session(n, User="CORP\\ana", SessionID=2, Address=ADDRESS) for n in (21, 22, 24)),
    "Terminal Services' 1149": session(1149, Param1="ana", Param2="CORP", Param3=ADDRESS) + session(25, User="sysmon"),
    "Terminal Services' message": "TimeCreated,Id,MachineName,ProviderName,Message\n"
    f'{TIME},25,web,Microsoft-Windows-TerminalServices,"Sitzung:\n\nName: CORP\\ana\nID: 2\nAdresse: {ADDRESS}"\n',
    "NTLM without SPNEGO": as_lines([ZEEK | {"username": "ana", "server_nb_computer_name": "WEB"}]),
    "auditd": audit("USER_AUTH", "acct=\"ana\" res=success'")
    + audit("USER_LOGIN", "id=1000 res=success'\x1dID=\"ana\""),
}  # fmt: skip


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_has_one_logon(tmp_path, name):
    found = read(write(tmp_path, EXPORTS[name]), year=2026)
    assert found.paths == ONE_LOGON and [(row["time"], row["events"]) for row in found.logons] == [(1773388800, 1)]


@pytest.mark.parametrize("name", ["Snare beside sshd", "auditd", "journalctl -o short-full", "Promtail"])
@pytest.mark.parametrize(("encoding", "ending"), [("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_they_may_be_saved_again(tmp_path, name, encoding, ending):
    assert read(write(tmp_path, EXPORTS[name].replace("\n", ending).encode(encoding))).paths == ONE_LOGON


def test_localhost_is_never_a_host(tmp_path):
    for text in (
        f"{TIME} localhost sshd[1]: {ACCEPTED}\n",
        f"{TIME} sshd[1]: {ACCEPTED}\n",
        f"user,source,host\nana,{ADDRESS},localhost\n",
    ):
        found = read(write(tmp_path, text))
        assert found.paths == [("ana", ADDRESS, None)] and any("--computer" in note for note in found.notes)
        assert read(write(tmp_path, text), computer="web").paths == ONE_LOGON


def test_a_service_account_is_not_taken_for_a_machine(tmp_path):
    tickets = (Event(n, 4769, "dc", "ana", ServiceName=name) for n, name in enumerate(["svc_sql", "SQL$", "krbtgt"]))
    assert read(write(tmp_path, "".join(event.xml for event in tickets))).links == {
        ("ana", "service:svc_sql"),
        ("ana", "sql"),
    }


def test_a_logon_with_new_credentials_is_of_the_account_that_they_belong_to(tmp_path):
    event = Event(0, 4624, "ws-1", "ana", LogonType="9", IpAddress="::1")
    event.data |= {"TargetOutboundUserName": "admin", "TargetOutboundDomainName": "CORP"}
    plain = Event(1, 4624, "ws-1", "bo", LogonType="9")
    found = read(write(tmp_path, event.xml + plain.xml))
    assert found.paths == [("admin", "ws-1", "ws-1"), ("bo", None, "ws-1")] and found.logons[0]["logon_type"] == "9"


def test_zeeks_rdp_has_accounts_and_its_ssh_only_machines(tmp_path):
    desktop = as_lines([ZEEK | {"cookie": "ana", "result": "encrypted"}])
    assert read(write(tmp_path, desktop)).paths == [("ana", ADDRESS, "10.1.0.9")]
    found = read(write(tmp_path, as_lines(ZEEK | {"auth_success": good} for good in (True, False))))
    assert found.links == {(ADDRESS, "10.1.0.9")} and found.dropped == {"failed logon": 1}


def test_times_without_an_offset_may_be_in_another_zone_than_the_days(tmp_path):
    path = write(
        tmp_path, 'Timestamp,DeviceName,ActionType,AccountName\n"Mar 13, 2026 9:00:00 PM",web,LogonSuccess,ana\n'
    )
    assert any("--log-timezone" in note for note in read(path).notes)
    found = read(path, log_timezone="America/New_York")
    assert list(found.edges) == [("destination", "2026-03-14", "ana", "web")] and not found.notes


def test_an_event_log_in_use_has_a_tail_of_zeros(data, tmp_path):
    whole = data / "evtx/security.evtx"
    assert read(write(tmp_path, whole.read_bytes() + bytes(70_000))).edges == read(whole).edges
