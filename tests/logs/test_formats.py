import csv
import json

import pytest

from pmfspark.errors import InputError
from pmfspark.logs import normal_host, normal_user
from tests.logs.helpers import read, write

WINDOWS = r"""TimeCreated,Computer,EventID,TargetUserName,WorkstationName,LogonType,ServiceName,TargetServerName,Status
2026-03-13 08:00:00,FILE-01,4624,ana,WS-01,3,,,
2026-03-13 08:00:00,TERM-01,4624,bo,-,10,,,
2026-03-13 08:00:00,DC-01,4769,cy@CORP.EXAMPLE,,,SQL-01$,,0x0
2026-03-13 08:00:00,DC-01,4769,cy@CORP.EXAMPLE,,,SQL-02$,,0x12
2026-03-13 08:00:00,DC-01,4769,cy@CORP.EXAMPLE,,,krbtgt,,0x0
2026-03-13 08:00:00,WS-01,4648,di,,,,app-01.corp.example,
2026-03-13 08:00:00,WS-02,4648,di,,,,localhost,
2026-03-13 08:00:00,DC-01,4776,ed,WS-01,,,,0x0
2026-03-13 08:00:00,FILE-01,4625,fay,WS-01,3,,,0xc000006d
2026-03-13 08:00:00,FILE-01,4634,ana,,3,,,
2026-03-13 08:00:00,FILE-01,4688,ana,,,,,
2026-03-13 08:00:00,FILE-01,4624,WS-01$,,3,,,
2026-03-13 08:00:00,FILE-01,4624,NT AUTHORITY\SYSTEM,,5,,,
2026-03-13 08:00:00,FILE-01,4624,DWM-2,,2,,,
2026-03-13 08:00:00,FILE-01,4624,-,,3,,,
"""
LINKS = {("ana", "file-01"), ("bo", "term-01"), ("cy", "sql-01"), ("di", "app-01"), ("di", "ws-02")}


def json_lines(*records):
    return "\n".join(map(json.dumps, records))


@pytest.mark.parametrize("name", ["defender.csv", "ecs.jsonl", "ocsf.json", "sentinel.csv", "splunk.csv"])
def test_each_product_gives_the_expected_edges(data, name):
    _, *rows = csv.reader((data / "exports/expected.csv").read_text("utf-8").splitlines())
    found = read(data / "exports" / name)
    assert found.format == name.split(".")[0].replace("sentinel", "windows")
    assert found.edges == {tuple(row[:4]): int(row[4]) for row in rows}
    assert found.dropped == {"failed logon": 1, "machine account": 1}


def test_the_lanl_releases_have_their_published_counts(data):
    old, middle, new = (read(data / "lanl-lines" / n) for n in ("2014-auth.txt", "2015-auth.txt", "2017-wls.jsonl"))
    assert (old.format, sum(old.edges.values()), len(old.links)) == ("lanl2014", 10_000, 1991)
    assert (middle.format, middle.dropped["log-off"], middle.dropped["failed logon"]) == ("lanl2015", 5561, 208)
    assert new.edges["destination", "1", "user624729", "comp883934"] == 1
    assert new.edges["destination", "62", "user793535", "enterpriseappserver"] == 1


def test_windows_events_link_to_the_host_that_was_reached(tmp_path):
    found = read(write(tmp_path, WINDOWS))
    assert found.links == LINKS
    assert found.dropped == {
        "failed logon": 2, "check at a domain controller": 2, "log-off": 1, "not a logon": 1,
        "machine account": 1, "built-in account": 2, "no user name": 1,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("options", "links"),
    [
        ({"failed_logons": True}, LINKS | {("fay", "file-01"), ("cy", "sql-02")}),
        ({"machine_accounts": True}, LINKS | {("ws-01$", "file-01")}),
        ({"builtin_accounts": True}, LINKS | {("system", "file-01"), ("dwm-2", "file-01")}),
        ({"logon_types": ("Remote Interactive",)}, LINKS - {("ana", "file-01")}),
        ({"event_ids": ("4769", "4776")}, {("cy", "sql-01"), ("ed", "dc-01")}),
    ],
)
def test_each_filter_can_be_changed(tmp_path, options, links):
    assert read(write(tmp_path, WINDOWS), **options).links == links


def test_powershell_exports_are_read_from_the_message(tmp_path):
    message = (
        "An account was successfully logged on.\r\n\r\nSubject:\r\n\tSecurity ID:\t\tS-1-5-18\r\n\tAccount Name:\t\tX$"
        "\r\n\r\nNew Logon:\r\n\tSecurity ID:\t\tS-1-5-21\r\n\tAccount Name:\t\tAna\r\n\r\n\tWorkstation Name:\tWS-01"
    )
    text = (
        f'#TYPE EventLogRecord\r\nMessage,Id,MachineName,UserId,TimeCreated\r\n"{message}",4624,H1,,3/13/2026 8:00 AM'
    )
    assert set(read(write(tmp_path, text)).edges) == {
        ("destination", "2026-03-13", "ana", "h1"),
        ("source", "2026-03-13", "ana", "ws-01"),
    }


def test_defender_for_identity_has_the_origin_in_device_name(tmp_path):
    text = "ActionType,AccountName,DeviceName,DestinationDeviceName,TargetDeviceName\nLogonSuccess,ana,ws,dc,sql\n"
    assert set(read(write(tmp_path, text)).edges) == {("destination", "", "ana", "sql"), ("source", "", "ana", "ws")}


def test_a_json_key_may_first_come_after_the_head(tmp_path):
    early = {"Time": 1, "EventID": 4624, "UserName": "a", "LogHost": "h1"}
    late = {"Time": 2, "EventID": 4769, "UserName": "b", "Computer": "dc", "ServiceName": "h2$", "Source": "h3"}
    found = read(write(tmp_path, json_lines(*[early] * 300, late, late | {"Status": "0x6"})))
    assert {edge[2:]: n for edge, n in found.edges.items()} == {("a", "h1"): 300, ("b", "h2"): 1, ("b", "h3"): 1}


def test_flat_ecs_keys_work_and_other_events_are_no_links(tmp_path):
    logon = {"user.name": "a", "host.name": "h1", "event.category": ["authentication"], "event.outcome": "success"}
    others = [logon | {"event.category": ["process"]}, logon | {"event.action": "logged-out"}]
    found = read(write(tmp_path, json_lines(logon, *others)))
    assert (found.links, found.dropped) == ({("a", "h1")}, {"not a logon": 1, "log-off": 1})


def test_any_layout_loads_once_its_columns_are_named(tmp_path):
    record = {"at": "2026-03-13", "who": {"id": 7}, "box": {"a": {"b": "H1"}}, "rc": "fine"}
    path = write(tmp_path, json_lines(record, record | {"rc": "nope"}))
    found = read(path, user_column="who.id", host_column="box.a.b", outcome_column="rc", success_values=("fine",))
    assert (found.edges, found.dropped) == ({("destination", "2026-03-13", "7", "h1"): 1}, {"failed logon": 1})
    with pytest.raises(InputError, match="did you mean 'who.id'"):
        read(path, user_column="who.idd", host_column="box.a.b")


@pytest.mark.parametrize(("column", "good", "bad"), [("status", "OK", "Denied"), ("success", "1", "0")])
def test_a_plain_list_leaves_out_its_failures(tmp_path, column, good, bad):
    assert read(write(tmp_path, f"user,host,{column}\na,h1,{good}\nb,h2,{bad}\n")).links == {("a", "h1")}


def test_a_failure_beside_splunk_like_columns_is_left_out(tmp_path):
    assert read(write(tmp_path, "user,dest,action,status\na,h1,login,ok\nb,h2,login,failed\n")).links == {("a", "h1")}


def test_edges_written_by_out_are_read_back(tmp_path):
    found = read(write(tmp_path, "graph,day,user,host,events\ndestination,,a,h1,2\nsource,,a,h2,3\n"))
    assert found.edges == {("destination", "", "a", "h1"): 2, ("source", "", "a", "h2"): 3}


def test_a_status_that_is_not_understood_is_reported(tmp_path):
    assert "--success-values" in read(write(tmp_path, "user,host,status\na,h1,0\nb,h2,1\n")).notes[0]


def test_a_source_that_names_the_log_is_no_host(tmp_path):
    found = read(write(tmp_path, "user,host,source,count\na,h1,/var/log/secure,3\n"))
    assert found.edges == {("destination", "", "a", "h1"): 3}


@pytest.mark.parametrize(
    ("rule", "typed", "settings", "name"),
    [
        (normal_user, "CORP\\Ana.Lopez", {}, "ana.lopez"),
        (normal_user, " ANA@corp.example", {}, "ana"),
        (normal_user, "CORP\\Ana", {"drop_domain": "false"}, "corp\\ana"),
        (normal_user, "CORP\\Ana", {"fold_case": "false"}, "Ana"),
        (normal_user, "WS-01.corp.example", {"users_are": "hosts"}, "ws-01"),
        (normal_host, "\\\\FILE-01.corp.example.", {}, "file-01"),
        (normal_host, "FILE-01.corp", {"drop_suffix": "false"}, "file-01.corp"),
        (normal_host, "10.0.4.17", {}, "10.0.4.17"),
        (normal_host, "::ffff:10.0.4.17", {}, "10.0.4.17"),
        (normal_host, "10.0.4.17:445", {}, "10.0.4.17:445"),
        (normal_host, "?", {}, ""),
    ],
)
def test_name_rules(rule, typed, settings, name):
    assert rule(typed, settings) == name
