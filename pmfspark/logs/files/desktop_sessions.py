"""The events of Terminal Services, which often outlive a Security log, in the fields of a logon event."""

from collections.abc import Mapping

SESSION_STARTS, SESSION_ENDS = ("21", "25", "1149"), ("23", "24")
_CONSOLE, _REMOTE_DESKTOP = "2", "10"  # logon types


def as_logon(event: str, fields: Mapping[str, str]) -> dict[str, str]:
    """Empty for any other event. Sysmon uses some of the same ids, but not with these fields."""
    if event == "1149" and "Param1" in fields:
        user, domain, address = (fields.get(f"Param{number}", "") for number in (1, 2, 3))
    elif event in (*SESSION_STARTS, *SESSION_ENDS) and "User" in fields and "SessionID" in fields:
        user, domain, address = fields["User"], "", fields.get("Address", "")
    else:
        return {}
    is_remote = any(mark in address for mark in ".:")  # else it is LOCAL, in the machine's language
    return {
        "TargetUserName": user,
        "TargetDomainName": domain,
        "IpAddress": address if is_remote else "",
        "LogonType": _REMOTE_DESKTOP if is_remote or event == "1149" else _CONSOLE,
    }
