"""The ranked links, users and source hosts, in the form that the page's script takes."""

import json
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any

from pmfspark.days import show_day
from pmfspark.report.inputs import Tables
from pmfspark.text import printable

_BYTES = 2_000_000
_NAME = 256  # characters
_REASON = 2000
_IN_A_PICTURE = 6

Row = dict[str, Any]


def shown(text: object, most: int = _NAME) -> str:
    """Printable, and of bounded length."""
    plain = printable(str(text)[: most + 1])
    return plain if len(plain) <= most else plain[: most - 1] + "…"


def script_data(tables: Tables) -> str:
    """JSON that is safe inside a script element. If it would be too large, the oldest days are left out."""
    days = sorted(tables.days.to_dict("records"), key=lambda row: row["day"] or date.min)
    ages = {row["day"]: age for age, row in enumerate(days)}
    kept, size, first = [], 0, 0
    for row in sorted(_rows(tables), key=lambda row: (-ages[row["day"]], row["rank"])):
        row["day"] = ages[row["day"]]
        if (size := size + len(_json(row).encode())) > _BYTES:
            first = min(row["day"] + 1, len(days) - 1)
            break
        kept.append(row)
    counts = ("links", "new_links", "alerts", "model_id")
    listed = [{"name": _day_name(day["day"]), **{name: day[name] for name in counts}} for day in days[first:]]
    return _json({"days": listed, "rows": [{**row, "day": row["day"] - first} for row in kept if row["day"] >= first]})


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")


def _day_name(day: date | None) -> str:
    text = show_day(day)
    return f"Day {text}" if text.isdecimal() else text or "Undated"


def _rows(tables: Tables) -> Iterator[Row]:
    habits, alerts = defaultdict(list), defaultdict(list)
    for row in tables.habits.sort_values(["days", "graph", "host"], ascending=[False, True, True]).to_dict("records"):
        habits[row["day"], row["user"]].append(row)
    for row in tables.alerts.sort_values("rank").to_dict("records"):
        alerts[row["day"], row["user"]].append(row)

    for key, own in alerts.items():
        for row in own:
            yield {
                **{name: row[name] for name in ("day", "rank", "p_value")},
                "kind": "link",
                "name": shown(row["user"]),
                "other": _host(row),
                "amount": round(row["priority"], 2),
                "cold": bool(row["cold_start"]),
                "reason": shown(row["reason"], _REASON),
                "picture": _picture(habits[key], [row, *own]),
            }
    for row in tables.rankings.to_dict("records"):
        key, is_user = (row["day"], row["name"]), row["kind"] == "user"
        own, count = alerts.get(key, []) if is_user else [], row["new_links"]
        examples, links = ", ".join(map(shown, row["examples"])), f"{count:,} new link{'s' * (count != 1)}"
        reason = f"Made {links}: {examples}." if is_user else f"Users who logged on from it made {links}: {examples}."
        yield {
            **{name: row[name] for name in ("day", "rank", "p_value", "kind")},
            "name": shown(row["name"]),
            "other": examples,
            "amount": count,
            "reason": shown(reason + "".join(f" On {a['host']}: {a['reason']}" for a in own[:1]), _REASON),
            "picture": _picture(habits[key], own) if is_user else None,
        }


def _host(row: Row) -> str:
    return ("from " if row["graph"] == "source" else "") + shown(row["host"])


def _picture(habits: list[Row], alerts: list[Row]) -> Row:
    """The user's usual hosts in the first alert's graph, and new hosts in either, those with an alert first."""
    alerted = {(row["graph"], row["host"]): row for row in alerts}
    graph = min((row["graph"] for row in alerts[:1] or habits), default="")
    usual = [row for row in habits if row["days"] and row["graph"] == graph and (graph, row["host"]) not in alerted]
    fresh = [row for row in habits if not row["days"]]
    new = [*(alerted | {(row["graph"], row["host"]): row for row in fresh}).values()]
    # Without days there is no before and after, so the alerted hosts were counted among the usual ones.
    recounted = sum(row["day"] is None and row["graph"] == graph for row in alerted.values())
    return {
        "usual": [[_host(row), row["days"]] for row in usual],
        "new": [_host(row) for row in new[:_IN_A_PICTURE]],
        "usual_count": usual[0]["among"] - recounted if usual else 0,
        "new_count": max(len(new), sum({row["graph"]: row["among"] for row in fresh}.values())),
    }
