"""Says in plain words why a session, and each of its logons, is odd."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pmfspark.detection.paths import PATH_DAYS

Facts = Mapping[str, Any]
_RARE = 0.1  # a p-value that is worth a mention


def why(session: Facts, route: Facts) -> str:
    said = []
    if session["new_source"]:
        said.append("new source for this account" + _one_in(session["source_p"]))
    if route["new_host"]:
        said.append("new host for this account" + _one_in(route["host_p"]))
    return "; ".join(said)


def reasons(session: Facts, has_lead_in: bool) -> str:
    said = [*_about_source(session), *_about_path(session, has_lead_in)] if session["new_source"] else []
    said += _about_hosts(session)
    if not session["account_age"]:
        said.append("The account has no earlier logons.")
    return " ".join(said)


def reasons_for_part(logons: Sequence[Facts]) -> str:
    """For what is left of a session, once a verdict or a correction has taken some of its logons."""
    said = []
    if logons and logons[0]["new_source"]:
        said.append(f"It had never come from {logons[0]['source']}{_one_in(logons[0]['source_p'])}.")
    if new := [logon for logon in logons if logon["new_host"]]:
        said.append(f"It had never logged on to {listed([logon['host'] for logon in new])}.")
    return " ".join(said)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    shown = [*names[: most - 1], f"{len(names) - most + 1:,} more"] if len(names) > most else list(names)
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def _about_source(session: Facts) -> list[str]:
    source, others = session["source"], session["accounts_from_source"]
    said = [f"It had never come from {source}{_one_in(session['source_p'])}."]
    if not session["source_age"]:
        said.append(f"{source} is new to the logs.")
    elif not others:
        said.append(f"No account had ever come from {source}.")
    else:
        lately = f"{session['strangers_lately'] or 'none'} for the first time in the last"
        said.append(f"{count(others, 'other account')} had, {lately} {count(session['source_span'], 'day')}.")
    if session["usual_source"]:
        said.append(f"That day it also came from {session['usual_source']}, as it has before.")
    if session["usual_account"]:
        said.append(f"{session['usual_account']} was using {source} that day too.")
    return said


def _about_path(session: Facts, has_lead_in: bool) -> list[str]:
    source, said = session["source"], []
    if session["own_gap"] is not None:
        said.append(f"It had logged on to {source} {_earlier(session['own_gap'], session['has_clock'])}.")
    elif session["accounts_on_source"]:
        said.append(f"It had not logged on to {source} in the last {PATH_DAYS} days.")
    if has_lead_in:
        when = _earlier(session["visitor_gap"], session["has_clock"])
        said.append(f"The last account to enter {source} was another: {session['visitor']}, {when}.")
    return said


def _about_hosts(session: Facts) -> list[str]:
    new = [route for route in session["routes"] if route["new_host"]]
    if not new:
        return ["It went to no host that is new to it."]
    rarest = f"{new[0]['host']}{_one_in(new[0]['host_p'])}"
    if session["new_hosts"] > 1:
        said = [f"{session['new_hosts']:,} of the hosts are new to it, among them {rarest}."]
    else:
        said = [f"It had never logged on to {rarest}."]
    if session["account_age"]:
        lately = f"{session['new_hosts_lately'] or 'none'} of them new in the last"
        said.append(
            f"It had used {count(session['known_hosts'], 'host')}, {lately} {count(session['account_span'], 'day')}."
        )
    return said


def _one_in(p_value: float | None) -> str:
    if p_value is None or p_value > _RARE:
        return ""
    if p_value < 1e-5:
        return " (less likely than almost any ordinary new link)"
    return f" (1 in {float(f'{1 / p_value:.2g}'):,.0f} ordinary new links is this unlikely)"


def _earlier(seconds: int, has_clock: bool) -> str:
    if not has_clock and seconds < 86_400:
        return "the same day"
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= length:
            return f"{count(math.floor(seconds / length + 0.5), unit)} earlier"
    return "less than a minute earlier"
