"""The table of log formats. A new product is a new row here, not new code."""

from collections.abc import Mapping
from dataclasses import dataclass, field

# What a line's event, category, activity or outcome can say. All but OK are reasons to filter it.
OK = ""
LOG_OFF = "log-off"
OTHER = "not a logon"
FAILED = "failed logon"
UNSURE = "outcome unknown"
TICKET = "check at a domain controller"
VERDICTS = (LOG_OFF, OTHER, FAILED, UNSURE, TICKET)  # where several apply, the first is reported

# What a column can stand for. `codes` explain the second row. Service and target are the host of events 4769 and 4648.
ROLES = (
    "time", "user", "host", "source",
    "event", "category", "activity", "outcome",
    "logon_type", "protocol", "domain", "service", "target", "count", "graph",
)  # fmt: skip

# Patterns for a value in lower case, tried in order. A value that matches none gets its line rejected.
Codes = tuple[tuple[str, str], ...]

LOGON_EVENTS = "4624|4648|4769"
_EVENTS: Codes = (
    (LOGON_EVENTS, OK),
    ("4625|4771", FAILED),
    ("4634|4647|4779", LOG_OFF),
    ("4768|4770|4776", TICKET),
    (r"\d{1,5}", OTHER),
)
_ANY_EVENTS: Codes = (*_EVENTS, (".*", OK))
_LOG_OFF = r".*((log|sign)(ged|ed)?[ _-]?(off|out)|disconnect|session[ _-]?(closed?|end)).*"
_FAILURE = (
    r".*(fail|unsuccess|not[ _-]success|denied|reject|invalid|error|block|locked|lockout|expired|refused|incorrect"
    r"|wrong|bad[ _-]?pass|unauthori[sz]ed|timeout).*|deny|false|no|n|f"
)
_SUCCESS = r".*(success|succeed|accept).*|ok|true|yes|y|t|s|allow(ed)?|granted|pass(ed)?|permit(ted)?|authenticated"
_LOG_ON = r"(user[ _.-]?|ssh[ _-]?)?((log|sign)(ged|ed)?[ _-]?(on|in)|auth(enticat(e|ion))?)"
WORDS: Codes = ((_LOG_OFF, LOG_OFF), (_FAILURE, FAILED), (f"{_SUCCESS}|{_LOG_ON}", OK), (r"|\?|unknown", UNSURE))
FLAGS: Codes = (("1", OK), ("0", FAILED), *WORDS)
_STATUS: Codes = ((_FAILURE, FAILED), (f"|0|0x0+|kdc_err_none|{_SUCCESS}", OK), (".*", FAILED))
_SURE_WORDS: Codes = (*WORDS, (".*", UNSURE))

LOGON_TYPES = {
    "system": "0", "interactive": "2", "network": "3", "batch": "4", "service": "5", "unlock": "7",
    "networkcleartext": "8", "newcredentials": "9", "remoteinteractive": "10", "cachedinteractive": "11",
    "cachedremoteinteractive": "12", "cachedunlock": "13",
}  # fmt: skip


@dataclass(frozen=True)
class Format:
    """`columns` gives each role's names, best first; case, spaces and underscores do not matter."""

    name: str
    marks: str  # columns that only this format has all of; `a|b` is either
    columns: Mapping[str, str]
    codes: Mapping[str, Codes] = field(default_factory=dict)
    patterns: Mapping[str, str] = field(default_factory=dict)  # for roles that are a part of their column's text
    header: str = ""  # for files that have none
    looks: str = ""  # the pattern of such a file's rows
    empty: tuple[str, ...] = ()  # words that mean no name, beside - and ?
    utc: bool = False  # a time without an offset is in UTC
    loose: bool = False  # the names are anyone's, so only the best column of each role is used


_TIME = (
    "time timestamp @timestamp _time datetime date_time event_time logon_time login_time TimeGenerated TimeCreated "
    "ts date day event_date logon_date login_date"
)
_USER = (
    "user username user_id TargetUserName account_name account SamAccountName UserPrincipalName upn login_name login "
    "principal uid usr dest_user dst_user destination_user src_user source_user user_account employee employee_id"
)
_HOST = (
    "destination destination_host destination_computer dest dest_host dst dst_host dst_computer target_host "
    "target_computer target_server to_host host hostname host_id computer computer_name computer_id LogHost server "
    "server_name device_name device machine machine_name asset endpoint resource target to destination_ip dest_ip "
    "dst_ip"
)
_SOURCE = (
    "source src source_host source_computer src_host src_computer source_hostname source_workstation workstation_name "
    "workstation from_host client_host client origin from source_domain source_ip src_ip client_ip"
)
_WINDOWS = {"service": "ServiceName", "target": "TargetServerName"}
_MESSAGE = {
    "user": r"(?:New Logon|Credentials Were Used|Account Information):\s+(?:Security ID:.*\s+)?Account Name",
    "source": "Workstation Name",
    "logon_type": "Logon Type",
    "protocol": "Authentication Package",
    "domain": r"(?:New Logon|Credentials Were Used|Account Information):\s+(?:.*\s+){1,2}?Account Domain",
    "outcome": "Failure Code",
    "service": "Service Name",
    "target": "Target Server Name",
}

FORMATS = (
    Format(
        "ocsf",
        "class_uid|dst_endpoint.hostname|dst_endpoint.name user.name",
        {
            "time": "time time_dt",
            "user": "user.name",
            "host": "dst_endpoint.hostname dst_endpoint.name dst_endpoint.ip",
            "source": "src_endpoint.hostname src_endpoint.name",
            "category": "class_uid",
            "activity": "activity_id",
            "outcome": "status_id status",
            "logon_type": "logon_type_id logon_type",
            "protocol": "auth_protocol",
            "domain": "user.domain",
        },
        {
            "category": (("3002|", OK), (r"\d+", OTHER)),
            "activity": (("1|4|", OK), ("2", LOG_OFF), ("3|5|6", TICKET), (r"\d+", OTHER)),
            "outcome": (("1", OK), ("2", FAILED), *_SURE_WORDS),
        },
        utc=True,
    ),
    Format(
        "ecs",
        "user.name host.name|host.hostname",
        {
            "time": "@timestamp event.created",
            "user": "winlog.event_data.TargetUserName user.name",
            "host": "host.name host.hostname",
            "source": "source.domain",
            "event": "event.code",
            "category": "event.category",
            "activity": "event.action",
            "outcome": "event.outcome",
            "logon_type": "winlog.logon.type",
            "protocol": "winlog.event_data.AuthenticationPackageName",
            "domain": "winlog.event_data.TargetDomainName user.domain",
            **{role: f"winlog.event_data.{name}" for role, name in _WINDOWS.items()},
        },
        {
            "event": _ANY_EVENTS,
            "category": (("|.*authentication.*", OK), (".*", OTHER)),
            "activity": ((_LOG_OFF, LOG_OFF), (".*", OK)),
            "outcome": (("", OK), *_SURE_WORDS),
        },
    ),
    Format(
        "defender-identity",
        "AccountName|AccountUpn ActionType DestinationDeviceName|TargetDeviceName",
        {
            "time": "Timestamp TimeGenerated",
            "user": "AccountName AccountUpn",
            "host": "TargetDeviceName DestinationDeviceName",
            "source": "DeviceName",
            "outcome": "ActionType",
            "protocol": "Protocol",
            "domain": "AccountDomain",
        },
        {"outcome": _SURE_WORDS},
        utc=True,
    ),
    Format(
        "defender",
        "AccountName DeviceName ActionType|RemoteDeviceName",
        {
            "time": "Timestamp TimeGenerated",
            "user": "AccountName",
            "host": "DeviceName",
            "source": "RemoteDeviceName",
            "outcome": "ActionType",
            "logon_type": "LogonType",
            "protocol": "Protocol",
            "domain": "AccountDomain",
        },
        {"outcome": (("logonsuccess", OK), ("logonfailed", FAILED), ("logonattempted|", UNSURE), (".*", OTHER))},
        utc=True,
    ),
    Format(
        "windows",
        "TargetUserName Computer|MachineName|ComputerName|Hostname|host",
        {
            "time": "TimeCreated TimeCreated.SystemTime TimeCreated.#attributes.SystemTime SystemTime TimeGenerated "
            f"EventTime {_TIME}",
            "user": "TargetUserName",
            "host": "Computer MachineName ComputerName Hostname host",
            "source": "WorkstationName Workstation",
            "event": "EventID EventID.#text EventCode Id",
            "outcome": "Status",
            "logon_type": "LogonType",
            "protocol": "AuthenticationPackageName",
            "domain": "TargetDomainName",
            **_WINDOWS,
        },
        {"event": _EVENTS, "outcome": _STATUS},
    ),
    Format(
        "get-winevent",
        "Message Id|EventID MachineName TimeCreated|TimeGenerated",
        {"time": "TimeCreated TimeGenerated", "host": "MachineName", "event": "Id EventID"}
        | dict.fromkeys(_MESSAGE, "Message"),
        {"event": _EVENTS, "outcome": _STATUS},
        {role: rf"{label}:[ \t]*(?P<value>[^\r\n]*)" for role, label in _MESSAGE.items()},
    ),
    Format(
        "lanl2017",
        "EventID UserName LogHost|Computer Time",
        {
            "time": "Time",
            "user": "UserName",
            "host": "LogHost Computer",
            "source": "Source",
            "event": "EventID",
            "outcome": "Status",
            "logon_type": "LogonType",
            "protocol": "AuthenticationPackage",
            "domain": "DomainName",
            "service": "ServiceName",
            "target": "Destination",
        },
        {"event": _EVENTS, "outcome": _STATUS},
    ),
    Format(
        "lanl2015",
        "destination_user destination_computer orientation|authentication_orientation",
        {
            "time": "time",
            "user": "destination_user",
            "host": "destination_computer",
            "source": "source_computer",
            "activity": "orientation authentication_orientation",
            "outcome": "outcome success_failure success",
            "logon_type": "logon_type",
            "protocol": "type authentication_type",
        },
        {"activity": (("logon|tgs", OK), ("logoff", LOG_OFF), ("tgt", TICKET), (".*", OTHER)), "outcome": WORDS},
        header="time source_user destination_user source_computer destination_computer type logon_type orientation "
        "outcome",
        looks=r"\d[\d.,e+\s]*(,[^,]*){6},(log|tg|auth|screen)\w+,[^,]*",
    ),
    Format(
        "splunk",
        "user dest action|_time",
        {
            "time": f"_time {_TIME}",
            "user": "user",
            "host": "dest",
            "source": "src",
            "event": "EventCode signature_id",
            "outcome": "action",
            "activity": "status result outcome",
            "logon_type": "Logon_Type",
            "protocol": "authentication_method Authentication_Package",
            "domain": "dest_nt_domain",
            "service": "Service_Name",
            "count": "count",
        },
        {"event": _ANY_EVENTS, "outcome": _SURE_WORDS, "activity": ((_FAILURE, FAILED), (".*", OK))},
        empty=("unknown",),
    ),
    Format(
        "edges",
        f"{_USER.replace(' ', '|')} {f'{_HOST} {_SOURCE}'.replace(' ', '|')}",
        {
            "time": _TIME,
            "user": _USER,
            "host": _HOST,
            "source": _SOURCE,
            "event": "EventID EventCode",
            "outcome": "outcome event_outcome result status success successful is_success logon_result auth_result "
            "login_status logon_status",
            "activity": "action ActionType event_type event activity operation type",
            "logon_type": "logon_type",
            "protocol": "protocol auth_protocol authentication_package",
            "domain": "domain user_domain account_domain",
            "count": "events count",
            "graph": "graph",
            **_WINDOWS,
        },
        {"event": _EVENTS, "outcome": WORDS, "activity": (("", OK), *WORDS, (".*", OTHER))},
        loose=True,
    ),
    Format(
        "host-to-host",
        f"{_SOURCE.replace(' ', '|')} {_HOST.replace(' ', '|')}",
        {"time": _TIME, "user": _SOURCE, "host": _HOST, "count": "events count"},
        loose=True,
    ),
    Format(
        "lanl2014",
        "",
        {"time": "time", "user": "user", "host": "computer"},
        header="time user computer",
        looks=r"\d[\d.,e+\s]*,u\d+,c\d+",
    ),
    Format(
        "lanl-redteam",
        "",
        {"time": "time", "user": "user", "host": "destination", "source": "source"},
        header="time user source destination",
        looks=r"\d[\d.,e+\s]*,[^,]+@[^,]+,c\d+,c\d+",
    ),
)
BY_NAME = {item.name: item for item in FORMATS}
