"""What people know that the logons do not say: verdicts on incidents, and which accounts and hosts matter most."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property

from pmfspark.detection.suspects import ODD, Row, Suspect

OPEN, HOSTILE, HARMLESS = "open", "hostile", "harmless"
WATCH_DAYS = 14
WATCH_POINTS = 3.0
_CRITICALITY = {"very low": -1.0, "low": -1.0, "medium": 0.0, "normal": 0.0, "high": 1.0, "very high": 2.0}
_CRITICALITY["critical"] = _MOST_CRITICAL = 2.0
_HARMLESS_GROWTH = 2  # a harmless pattern covers up to this many times as many new hosts

Pattern = tuple[str | None, str | None]  # an account, or None for any that is new there, and a source


@dataclass(frozen=True)
class Knowledge:
    verdicts: Sequence[Row] = ()  # rows of the table: `logons` has those of the incident when it was decided
    critical_users: Mapping[str, float] = field(default_factory=dict)  # points
    critical_hosts: Mapping[str, float] = field(default_factory=dict)

    def applied(self, suspects: Iterable[Suspect]) -> list[Suspect]:
        """Without the harmless patterns, and with points for what is watched or critical."""
        kept = []
        for suspect in suspects:
            remarks = [remark for remark in (self._watch(suspect), self._criticality(suspect)) if remark]
            if self._watch(suspect) or not self._is_harmless(suspect):
                score = suspect.score + sum(points for points, _ in remarks)
                kept.append(replace(suspect, score=score, story=" ".join([suspect.story, *(s for _, s in remarks)])))
        return kept

    @cached_property
    def statuses(self) -> dict[str, str]:
        return {row["incident_id"]: row["verdict"] for row in self.verdicts}

    @cached_property
    def hostile_links(self) -> list[tuple[str, str, str, date, bool]]:
        """The graph, user, host and day of each link of a hostile logon, and whether the link was new."""
        links = {
            (graph, logon["user"], logon[end], logon["day"], logon[f"new_{end}"])
            for _, logon in self._logons(HOSTILE)
            for graph, end in (("destination", "host"), ("source", "source"))
            if logon[end]
        }
        return sorted(links)

    def _logons(self, verdict: str) -> list[tuple[Row, Row]]:
        return [(row, logon) for row in self.verdicts if row["verdict"] == verdict for logon in row["logons"]]

    @cached_property
    def _watched(self) -> dict[tuple[str, str], list[tuple[date, Row]]]:
        watched: dict[tuple[str, str], list[tuple[date, Row]]] = {}
        for row, logon in self._logons(HOSTILE):
            for end in ("user", "source"):
                watched.setdefault((end, logon[end]), []).append((logon["day"], row))
        return watched

    def _watch(self, suspect: Suspect) -> tuple[float, str] | None:
        for end, name in (("user", suspect.user), ("source", suspect.source)):
            for since, row in self._watched.get((end, name), []) if name else []:
                if since <= suspect.day <= row["as_of"] + timedelta(WATCH_DAYS):
                    return WATCH_POINTS, f"{name} is watched: it was part of the hostile incident {row['incident_id']}."
        return None

    @cached_property
    def _harmless(self) -> dict[Pattern, int]:
        """The most new hosts in a day that each pattern had. Several accounts new to a source clear it for any."""
        sizes: Counter[tuple[str, date, str, str | None]] = Counter()
        strangers: dict[tuple[str, str], set[str]] = {}
        for row, logon in self._logons(HARMLESS):
            sizes[row["incident_id"], logon["day"], logon["user"], logon["source"]] += logon["new_host"]
            if logon["new_source"]:
                strangers.setdefault((row["incident_id"], logon["source"]), set()).add(logon["user"])
        patterns: dict[Pattern, int] = {}
        for (incident_id, _, user, source), size in sizes.items():
            is_shared = source is not None and len(strangers.get((incident_id, source), ())) > 1
            for pattern in [(user, source), (None, source)] if is_shared else [(user, source)]:
                patterns[pattern] = max(patterns.get(pattern, 1), size)
        return patterns

    def _is_harmless(self, suspect: Suspect) -> bool:
        patterns: list[Pattern] = [(suspect.user, suspect.source)]
        if suspect.new_source:
            patterns.append((None, suspect.source))
        sizes = [self._harmless[pattern] for pattern in patterns if pattern in self._harmless]
        return any(suspect.new_hosts <= _HARMLESS_GROWTH * size for size in sizes)

    def _criticality(self, suspect: Suspect) -> tuple[float, str] | None:
        """The account's points and those of its most critical host, of the new ones if it has any."""
        odd = [logon for logon in suspect.logons if logon["role"] == ODD and logon["host"]]
        hosts = [logon["host"] for logon in odd if logon["new_host"]] or suspect.hosts
        parts = [(self.critical_users.get(suspect.user, 0.0), suspect.user)]
        parts += sorted((self.critical_hosts.get(host, 0.0), host) for host in hosts)[-1:]
        said = [f"{name} has {'high' if points > 0 else 'low'} criticality." for points, name in parts if points]
        return (sum(points for points, _ in parts), " ".join(said)) if said else None


def criticality_points(values: Mapping[str, str]) -> tuple[dict[str, float], list[str]]:
    """Each name's points, and the values that mean nothing. The lowest number gets 0, and the highest 2."""
    words = {value: " ".join(value.lower().replace("_", " ").split()) for value in set(values.values())}
    points = {value: _CRITICALITY[word] for value, word in words.items() if word in _CRITICALITY}
    numbers = {value: number for value in words if (number := _number(value)) is not None}
    if numbers:
        lowest, highest = min(numbers.values()), max(numbers.values())
        for value, number in numbers.items():
            share = (number - lowest) / (highest - lowest) if highest > lowest else float(number > 0)
            points[value] = _MOST_CRITICAL * share
    known = {name: points[value] for name, value in values.items() if points.get(value)}
    return known, sorted(words.keys() - points.keys())


def _number(text: str) -> float | None:
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None
