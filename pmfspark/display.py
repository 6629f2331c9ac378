"""Lays a command's summary out for the terminal."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from pmfspark.text import printable

_WIDTH = 110
_NAME_LISTS = ("accounts", "hosts", "sources", "shared_hosts", "techniques", "technique_names")
_PROSE = ("title", "reason", "why", "note", "line")  # columns that go under their row


def of_command(name: str, summary: Mapping[str, Any]) -> Iterator[str]:
    """`run` and `demo` end on one screen. `--json` has all that is left out here."""
    if name == "demo":
        yield from lines({key: summary[key] for key in ("simulated", "campaigns_found", "store")})
        yield from _last_screen(summary["top_incidents"], summary["worst_incident"], summary["report"])
    elif name == "run":
        score = {key: value for key, value in summary["score"].items() if key != "top_incidents"}
        yield from lines({**{key: summary[key] for key in ("ingest", "train", "evaluate")}, "score": score})
        yield from _last_screen(summary["score"]["top_incidents"], summary["worst_incident"], summary["report"]["out"])
    else:
        yield from lines(summary)


def _last_screen(top: list[Mapping[str, Any]], worst: Mapping[str, Any], report: str) -> Iterator[str]:
    yield "\nThe top incidents" if top else "\nNo incident was raised."
    for row in top:
        start = f"  {row['incident_id']}  {row['severity']:<6}  "
        yield from textwrap.wrap(
            printable(row["title"]),
            _WIDTH,
            initial_indent=start,
            subsequent_indent=" " * len(start),
            break_on_hyphens=False,
        )
    if top:
        yield f"\nThe story of {worst['incident_id']}"
        yield from (line for paragraph in worst["story"] for line in _item("story", printable(paragraph), "  "))
    yield f"\nThe report is {printable(report)}"


def lines(summary: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    for key, value in summary.items():
        title = f"{indent}{printable(key).replace('_', ' ')}:"
        if value is None or value in ({}, [], ""):
            continue
        if isinstance(value, Mapping) and not any(isinstance(item, Mapping | list) for item in value.values()):
            flat = ", ".join(
                f"{printable(k).replace('_', ' ')} {_cell(v)}" for k, v in value.items() if v not in (None, "")
            )
            if len(title + flat) < _WIDTH:
                yield f"{title} {flat}"
                continue
        if not isinstance(value, Mapping | list):
            yield f"{title} {_cell(value)}"
            continue
        yield title
        if isinstance(value, Mapping):
            yield from lines(value, indent + "  ")
        elif key in _NAME_LISTS and isinstance(value[0], str):
            yield from _item("story", ", ".join(map(printable, value)), indent + "  ")
        elif not isinstance(value[0], Mapping):
            yield from (line for item in value for line in _item(key, _cell(item), indent + "  "))
        elif any(isinstance(cell, Mapping | list) for row in value for cell in row.values()):
            yield from (line for row in value for line in lines(row, indent + "  "))
        else:
            yield from _table(value, indent + "  ")


def _item(key: str, text: str, margin: str) -> list[str]:
    """Prose is read, so it is wrapped. Other lists keep a line for each item."""
    if key not in ("story", "problems", "notices"):
        return [margin + text]
    return textwrap.wrap(text, _WIDTH, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False)


def _table(rows: list[Mapping[str, Any]], indent: str) -> Iterator[str]:
    names = list(dict.fromkeys(name for row in rows for name in row if name not in _PROSE))
    cells = [
        [printable(name).replace("_", " ") for name in names],
        *([_cell(row.get(name)) for name in names] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row, texts in zip([{}, *rows], cells, strict=True):
        yield indent + "  ".join(text.ljust(width) for text, width in zip(texts, widths, strict=True)).rstrip()
        for name in _PROSE:
            margin = indent + "    "
            yield from textwrap.wrap(
                printable(row.get(name) or ""),
                _WIDTH,
                initial_indent=margin,
                subsequent_indent=margin,
                break_on_hyphens=False,
            )


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        value += 0.0  # -0.0 becomes 0.0
        return (
            f"{value:.4f}"
            if 0.001 <= abs(value) < 10 or not value
            else f"{value:,.0f}"
            if abs(value) >= 10
            else f"{value:.1e}"
        )
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else printable(value)
