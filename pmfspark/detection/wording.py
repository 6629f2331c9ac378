"""Phrases that several parts of a story share."""

from collections.abc import Mapping
from typing import Any

_WORTH_A_MENTION, _OFF_THE_SCALE = 0.1, 1e-5  # p-values


def never_came_from(logon: Mapping[str, Any]) -> str:
    return f"It had never come from {logon['source']}{one_in(logon['source_p'])}."


def one_in(p_value: float | None) -> str:
    """How rare a link is, in brackets. Empty if it is not rare."""
    if p_value is None or p_value > _WORTH_A_MENTION:
        return ""
    if p_value < _OFF_THE_SCALE:
        return " (less likely than almost any ordinary new link)"
    rounded = float(f"{1 / p_value:.2g}")
    return f" (1 in {rounded:,.0f} ordinary new links is this unlikely)"
