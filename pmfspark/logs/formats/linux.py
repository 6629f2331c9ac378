"""Linux's own records of logons, beside sshd's: the audit log, and wtmp as text or JSON."""

import pyarrow.compute as pc

from pmfspark.logs.formats.description import FAILED, LOG_OFF, OK, OTHER, SURE_WORDS, TIMES, Format, Roles
from pmfspark.logs.formats.values import when

_NOBODY = "4294967295"
_ONLY_A_NUMBER = "auditd gave the user's number and no name (give sshd's log instead, or set log_format = ENRICHED)"


def _audited(roles: Roles) -> Roles:
    is_nameless = pc.and_(
        pc.ascii_is_decimal(roles["user"]), pc.equal(roles.get("activity", roles["user"]), "USER_LOGIN")
    )
    is_nameless = pc.and_(is_nameless, pc.not_equal(roles["user"], _NOBODY))
    return {"problem": when(is_nameless, _ONLY_A_NUMBER)}


AUDITD = Format(
    "auditd",
    "type audit_time",
    {
        "time": "audit_time",
        "user": "acct id",
        "host": "node syslog_host",  # `hostname` is the client's
        "address": "addr",
        "activity": "type",
        "outcome": "res",
    },
    # PAM's steps, such as USER_AUTH and USER_START, come with every sudo and cron job too.
    {"activity": (("user_login", OK), ("user_logout|user_end", LOG_OFF), (".*", OTHER)), "outcome": SURE_WORDS},
    prepare=_audited,
    empty=(
        _NOBODY,
        "unset",
        "(unknown)",
        "(unknown user)",
        "(invalid user)",
        "28756e6b6e6f776e207573657229",
        "28696e76616c6964207573657229",
    ),
    sparse=True,
)
UTMP = Format(
    "utmp",
    "tty host pid type|type_name user|username",
    {"time": TIMES, "user": "username user", "source": "host", "address": "address", "activity": "type type_name"},
    # In btmp, each failure is a record of the type that otherwise stands for a waiting login prompt.
    {"activity": (("7|user|user.process", OK), ("6", FAILED), ("8|dead|dead.process", LOG_OFF), (".*", OTHER))},
    empty=("login", ":0", ":1"),
)
