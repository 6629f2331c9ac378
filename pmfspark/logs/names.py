"""The rules that make `CORP\\Ana` and `ana@corp.example` one user, and `FILE-01.corp.example` the host `file-01`."""

import re
import unicodedata
from collections.abc import Mapping

# The keys of a store's settings that decide what a name and a day are, and their values in a new store.
DEFAULT_SETTINGS = {"fold_case": "true", "drop_domain": "true", "drop_suffix": "true", "timezone": "UTC"}
USERS_ARE = "users_are"  # "hosts" in a store of host-to-host links

_PADDING = " \t\r\n\0\xa0\u200b\u200e\u200f\u3000\ufeff"
_DNS_NAME = re.compile(r"([\w-]+)(\.[\w-]+)*\.[^\W\d][\w-]*\.?")
_ADDRESS = re.compile(r"\d+(\.\d+){3}\b")
_BUILT_IN = re.compile(
    r"(nt[ -]authority|nt-autorität|autorite nt|nt service|nt virtual machine|window manager|font driver host)\\.*"
    r"|(.*\\)?(system|système|local ?system|local ?service|network ?service|anonymous logon|anonymous-anmeldung"
    r"|lokaler dienst|netzwerkdienst|service local|service réseau|(dwm|umfd)-\d+)(@.*)?",
    re.IGNORECASE,
)


def tidy(text: str) -> str:
    """Without padding, and with each accent stored in one way."""
    return unicodedata.normalize("NFC", text.strip(_PADDING))


def normal_user(name: str, settings: Mapping[str, str]) -> str:
    """The user's name as a store with these settings holds it; empty if the text names nobody."""
    if settings.get(USERS_ARE) == "hosts":
        return normal_host(name, settings)
    name = tidy(name)
    return _finish(_account(name) if settings.get("drop_domain") != "false" else name, settings)


def normal_host(name: str, settings: Mapping[str, str]) -> str:
    """The host's name as a store with these settings holds it; empty if the text names nothing."""
    name = tidy(name).removeprefix("\\\\")
    if name[:7].lower() == "::ffff:" and _ADDRESS.match(name, 7):
        name = name[7:]
    if settings.get("drop_suffix") != "false" and not _ADDRESS.match(name) and (found := _DNS_NAME.fullmatch(name)):
        name = found[1]
    return _finish(name, settings)


def domain_of(user: str) -> str:
    """What `CORP\\ana` or `ana@corp.example` says of the account's domain; empty if nothing."""
    prefix, _, name = tidy(user).rpartition("\\")
    account, _, suffix = name.rpartition("@")
    return prefix or (suffix if account else "")


def is_machine(user: str) -> bool:
    return _account(tidy(user)).endswith("$")


def is_built_in(user: str) -> bool:
    return bool(_BUILT_IN.fullmatch(tidy(user)))


def _account(name: str) -> str:
    name = name.rpartition("\\")[2]
    return (name.rpartition("@")[0] or name).strip()


def _finish(name: str, settings: Mapping[str, str]) -> str:
    if name in ("-", "?"):
        return ""
    return name.lower() if settings.get("fold_case") != "false" else name
