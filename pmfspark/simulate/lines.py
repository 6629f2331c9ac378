"""A day's logons as LANL 2017 JSON lines, among the events that are no links."""

from functools import cache

import numpy as np
import pandas as pd

from pmfspark.simulate.logon_marks import PROTOCOL_NAMES, TYPE_NAMES
from pmfspark.simulate.routine import DAY


def _form(event: int, fields: str, user: str = "%(user)s") -> str:
    return f'{{"UserName": "{user}", "EventID": {event}, {fields}, "DomainName": "Domain001", "Time": %(time)d}}\n'


_AT, _FROM = '"LogHost": "%(host)s"', '"Source": "%(source)s"'
_NETWORK = '"LogonID": "%(id)#x", "LogonTypeDescription": "Network", "LogonType": 3'
_KERBEROS = f'{_NETWORK}, "AuthenticationPackage": "Kerberos"'
_SERVICE = '"LogHost": "%(controller)s", "ServiceName": "%(host)s$"'
_TICKET = f"{_SERVICE}, {_FROM}"

# The forms that a logon with a known source takes, and their shares.
LOGONS = {
    _form(4624, f"{_AT}, {_FROM}, {_KERBEROS}"): 0.88,
    _form(4769, f'{_TICKET}, "Status": "0x0"'): 0.1,
    _form(4648, f'"LogHost": "%(source)s", {_FROM}, "Destination": "%(host)s"'): 0.02,
}
SOURCELESS = _form(4624, f"{_AT}, {_KERBEROS}")
# What follows a logon, and how often: a log-off, a process, special privileges, the machine's own account.
ECHOES = {
    _form(4634, f"{_AT}, {_NETWORK}"): 0.1,
    _form(4688, '"LogHost": "%(source)s", "ProcessName": "conhost.exe", "ProcessID": "%(id)#x"'): 0.04,
    _form(4672, f'{_AT}, "LogonID": "%(id)#x"'): 0.01,
    _form(4624, f"{_AT}, {_FROM}, {_KERBEROS}", user="%(source)s$"): 0.05,
}
_BAD_PASSWORD = '"FailureReason": "Unknown user name or bad password."'
FAILURES = {
    _form(4625, f"{_AT}, {_FROM}, {_KERBEROS}, {_BAD_PASSWORD}"): 0.01,
    _form(4769, f'{_TICKET}, "Status": "0x12"'): 0.003,
}


@cache
def _marked_form(logon_type: str | None, protocol: str, success: bool, has_source: bool) -> str:
    """The form of a messy simulation's logon. One without a type is a service ticket."""
    origin = f", {_FROM}" if has_source else ""
    if logon_type is None:
        status = "0x0" if success else "0x12"
        return _form(4769, f'{_SERVICE}{origin}, "Status": "{status}"')
    fields = (
        f'{_AT}{origin}, "LogonID": "%(id)#x", "LogonTypeDescription": "{TYPE_NAMES[logon_type]}", '
        f'"LogonType": {logon_type}, "AuthenticationPackage": "{PROTOCOL_NAMES[protocol]}"'
    )
    return _form(4624, fields) if success else _form(4625, f"{fields}, {_BAD_PASSWORD}")


def lines(logons: pd.DataFrame, controller: str) -> list[str]:
    """One day's lines in order of time. No choice here looks at the label."""
    rng = np.random.default_rng(int(logons["time"].sum()))
    events = logons[["time", "user", "source", "host"]].assign(id=rng.integers(2**16, 2**31, len(logons)))
    known = events["source"].notna().to_numpy()
    if "success" in logons:  # a messy simulation, whose logons have their own marks and failures
        forms = list(map(_marked_form, logons["logon_type"], logons["protocol"], logons["success"], known))
        parts = [events.assign(form=forms)]
        followers, may_be_followed = ECHOES, known & logons["success"].to_numpy()
    else:
        drawn = rng.choice(np.array(list(LOGONS), dtype=object), len(events), p=list(LOGONS.values()))
        parts = [events.assign(form=np.where(known, drawn, np.array(SOURCELESS, dtype=object)))]
        followers, may_be_followed = ECHOES | FAILURES, known
    for form, share in followers.items():
        some = events[may_be_followed & (rng.random(len(events)) < share)]
        later = np.minimum(some["time"] + rng.integers(1, 900, len(some)), some["time"] // DAY * DAY + DAY - 1)
        # A failure is often at a host that the user never gets into.
        hosts = rng.permutation(some["host"].to_numpy()) if form in FAILURES else some["host"]
        parts.append(some.assign(time=later, host=hosts, form=form))
    day = pd.concat(parts).sort_values("time", kind="stable")
    return [
        form % {"time": time, "user": user, "source": source, "host": host, "id": logon, "controller": controller}
        for time, user, source, host, logon, form in zip(*(day[name].tolist() for name in day), strict=True)
    ]
