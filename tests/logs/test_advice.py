"""Each kind of refusal or warning gives advice, and the file loads once that is followed."""

import json
import os
import re
import struct
import subprocess
import sys

import pytest

from pmfspark import PmfsparkError
from pmfspark.commands import ingest
from tests.logs.events import Event, as_lines
from tests.logs.helpers import read, write
from tests.logs.test_odd_exports import ACCEPTED, ADDRESS, EXPORTS, LOG_OFF, LOGON, ONE_LOGON, TIME, audit

FIELDS = {
    "CEF": "<13>Mar 13 08:00:00 fw CEF:0|A\\|B|C|1|7|Log on|3|rt=1773388800000 duser=CORP\\\\ana dhost=web "
    f"src={ADDRESS} msg=a b\\=c outcome=OUTCOME\n",
    "LEEF": f"LEEF:1.0|A|B|1|7|devTime={TIME}\tusrName=ana\tdst=web\tsrc={ADDRESS}\tresult=OUTCOME\n",
    "LEEF 2": f"{TIME} fw LEEF:2.0|A|B|1|7|x5E|usrName=ana^dst=web^src={ADDRESS}^result=OUTCOME\n",
    "key=value": f'date=2026-03-13 time=08:00:00 user="ana" server=web remip={ADDRESS} m="a user=e" status=OUTCOME\n',
}  # fmt: skip
VPN = f"Mar 13 2026 08:00:00: %VPN-6-1: User <ana> IP <{ADDRESS}> granted\nMar 13 2026 08:00:09: %VPN-6-2: rekeyed\n"
CONFIG = r"""
[spark]
"spark.driver.memory" = "1g"

[formats.vpn]
pattern = '^(?P<time>.{20}): %VPN-6-1: User <(?P<user>[^>]*)> IP <(?P<address>[^>]*)> (?P<outcome>\w+)'
computer = "web"

[formats.badge]
user = "Who Was It"
host = "door"
outcome = "code"
success = [0]
failure = [7]
filter = { kind = "entry" }
"""


def refusal(path, **options):
    with pytest.raises(PmfsparkError) as caught:
        read(path, **options)
    return str(caught.value)


def flags_in(advice):
    return {f"{role}_column": name for role, name in re.findall(r"--(\w+)-column '?([\w.]+)", advice)}


@pytest.mark.parametrize("name", FIELDS)
def test_lines_of_fields_load_with_the_flags_that_are_suggested(tmp_path, name):
    path = write(
        tmp_path, "".join(FIELDS[name].replace("OUTCOME", word) for word in ("success", "failure")) * 2 + "noise\n"
    )
    found = read(path, **flags_in(refusal(path)))
    assert found.paths == ONE_LOGON and found.logons[0]["time"] == 1773388800
    assert found.dropped == {"failed logon": 2, "not understood": 1}


def test_a_name_cannot_turn_a_failure_into_a_success(tmp_path):
    lines = [
        f"time={TIME} user={user} host=web result={word}\n" for user, word in (("ana", "ok"), ("x result=ok", "no"))
    ]
    assert read(write(tmp_path, "".join(lines)), user_column="user").links == {("ana", "web")}


def test_unread_event_ids_are_refused_though_there_is_a_message_and_a_status(tmp_path):
    rows = (
        event.data | {"Computer": event.computer, "win_event_id": event.number, "Message": "Hi"}
        for event in (LOGON, LOG_OFF)
    )
    path = write(tmp_path, as_lines(row | {"Status": "0x0"} for row in rows))
    advice = flags_in(refusal(path).partition(", or")[0])
    assert read(path, **advice).paths == ONE_LOGON


@pytest.mark.parametrize(
    ("content", "advice", "export"),
    [
        (
            struct.pack("<hxxi32s344x", 7, 99, b"pts/0"),
            "utmpdump",
            f"[7] [099] [ts/0] [ana  ] [pts/0] [{ADDRESS}] [{ADDRESS}] [{TIME}]\n",
        ),
        (f"ana  pts/0  {ADDRESS}  Fri Mar 13 08:00 - 09:00  (01:00)\n", "utmpdump", None),
        (
            f"[  12.000001] web sshd[1]: {ACCEPTED}\n",
            "journalctl -o json",
            as_lines([{"__REALTIME_TIMESTAMP": "1773388800000000", "MESSAGE": ACCEPTED}]),
        ),
        (f"Timestamp,RuleTitle,Computer,Details\n{TIME},Logon,web,TgtUser: ana\n", "Hayabusa.*EVTX", LOGON.xml),
    ],
)
def test_a_foreign_file_is_named_with_the_export_that_loads(tmp_path, content, advice, export):
    assert re.search(advice, refusal(write(tmp_path, content)))
    assert export is None or read(write(tmp_path, export), computer="web").paths == ONE_LOGON


def test_auditd_without_names_says_how_to_get_them(tmp_path):
    (reason,) = read(write(tmp_path, audit("USER_LOGIN", "id=1000 res=success'"))).dropped
    assert "ENRICHED" in reason


def test_described_formats_load_beside_built_in_ones_with_no_java(tmp_path):
    logs = tmp_path / "logs"
    assert "pattern under [formats.NAME]" in refusal(write(logs, VPN, "vpn.log"))
    badges = [("bo", 0, "entry"), ("cy", 7, "entry"), ("di", 0, "exit"), ("ed", 3, "entry")]
    write(
        logs,
        "when;Who Was It;door;code;kind\n" + "".join(f"{TIME};{who};lab;{code};{kind}\n" for who, code, kind in badges),
        "b.csv",
    )
    write(logs, EXPORTS["Snare"] + f"{TIME} gate dropbear[7]: Password auth succeeded for 'fay'\n", "central.log")
    config, out = write(tmp_path, CONFIG, "c.toml"), tmp_path / "edges.csv"
    flags = ["--dry-run", "--json", "--year", "2026", "--config", config, "--out", out, "--store", tmp_path / "new"]
    printed = subprocess.check_output(
        [sys.executable, "-m", "pmfspark", "ingest", logs, *flags], env=os.environ | {"JAVA_HOME": "/nowhere"}
    )
    summary = json.loads(printed)
    assert [row["format"] for row in summary["formats"]] == ["badge", "syslog-windows", "vpn"]
    assert out.read_text().splitlines()[1:] == [
        "destination,2026-03-13,ana,web,1", "destination,2026-03-13,bo,lab,1", f"source,2026-03-13,ana,{ADDRESS},1"
    ]  # fmt: skip
    assert summary["filtered_by_reason"] == {"not understood": 3, "failed logon": 1, "not a logon": 1, "log-off": 1}
    assert "dropbear" in summary["not_understood"][0] and summary["files"]["repeats another file; counted once"] == 1


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"usr": "a"}, "did you mean.*user"),
        ({"pattern": "("}, "no regular expression"),
        ({"pattern": "a"}, "needs `user`"),
    ],
)
def test_a_mistake_in_a_described_format_is_named(tmp_path, table, cause):
    assert re.search(cause, refusal(write(tmp_path, VPN), formats={"mine": table}))


def test_one_name_at_many_addresses_renames_none_and_can_be_given_up(spark, tmp_path):
    named = [Event(n, 4624, f"h{n}", f"u{n}", WorkstationName="CLIENT", IpAddress=f"10.1.1.{n}") for n in range(1, 4)]
    path = write(tmp_path, "".join(one.xml for one in [*named, Event(9, 4624, "db", "u1", IpAddress="10.1.1.1")]))
    assert any("(client)" in note and "--shared-names" in note for note in ingest(path, dry_run=True)["notes"])
    assert read(path).paths[-1] == ("u1", "10.1.1.1", "db")
    assert {source for _, source, _ in read(path, shared_names=("client",)).paths} == {
        "10.1.1.1",
        "10.1.1.2",
        "10.1.1.3",
    }


def test_a_collector_and_an_export_at_a_portals_limit_are_warned_of(spark, tmp_path):
    rows = "".join(f"{TIME},u{n % 9},pc,relay,h{n % 7},success\n" for n in range(10_000))
    path = write(tmp_path, "_time,user,src,dest,dvc,action\n" + rows)
    collector, limit = ingest(path, dry_run=True)["notes"]
    assert "every logon is to relay" in collector and "exactly 10,000 rows" in limit
    assert ingest(path, dry_run=True, host_column="dvc")["notes"] == [limit]
