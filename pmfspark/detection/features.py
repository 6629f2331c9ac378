"""A session's facts as numbers, sorted by the kind of evidence that they are."""

import numpy as np
import pandas as pd

from pmfspark.detection.paths import PATH_DAYS

HOST_MODEL, SOURCE_MODEL, HABIT, PATH, COMPANY = "host model", "source model", "habit", "path", "company"
_SIZE = "size"
_SERVER_ACCOUNTS = 8
_MOST_SURPRISE = 9  # -log p; beyond it a p-value is only an order

# Each feature's kind, and its weight before any learning for: a stolen account, an account switch, an onward hop, and
# new hosts. They are rounded from a fit to one simulated network, and matter where there are few days to learn from.
FEATURES: dict[str, tuple[str, tuple[float, float, float, float]]] = {
    "source_surprise": (SOURCE_MODEL, (1.2, 0.5, 0.3, 0.0)),
    "top_surprise": (HOST_MODEL, (0.3, 0.3, 0.4, 0.8)),
    "mean_surprise": (HOST_MODEL, (0.2, 0.2, 0.2, 0.0)),
    "has_new_host": (_SIZE, (0.5, 0.3, 1.5, 0.0)),
    "has_new_hosts": (_SIZE, (0.5, 0.0, 0.5, 1.0)),
    "new_hosts": (_SIZE, (0.5, 0.1, 1.0, 1.0)),
    "usual_hosts": (_SIZE, (-1.2, -0.2, -0.3, 0.0)),
    "no_source": (_SIZE, (0.0, 0.0, 0.0, 0.0)),
    "young_account": (HABIT, (-1.0, -0.5, -1.0, -1.0)),
    "new_source_habit": (HABIT, (0.0, -0.3, -0.3, 0.0)),
    "new_host_habit": (HABIT, (-0.2, 0.0, 0.0, -0.6)),
    "busiest_day": (HABIT, (0.0, 0.0, 0.0, 0.0)),
    "beyond_busiest_day": (HABIT, (0.0, 0.0, 0.3, 0.3)),
    "young_source": (HABIT, (0.0, -0.3, -0.5, 0.0)),
    "never_a_source": (HABIT, (1.0, 0.4, 0.0, 0.0)),
    "accounts_from_source": (HABIT, (0.0, -1.0, -1.0, 0.0)),
    "accounts_on_source": (HABIT, (0.2, 0.3, 0.5, 0.0)),
    "source_is_server": (HABIT, (0.0, 1.5, 1.0, 0.0)),
    "stranger_days": (HABIT, (-0.4, 0.0, 0.0, 0.0)),
    "strangers": (HABIT, (0.0, -0.1, -0.3, 0.0)),
    "was_on_source": (PATH, (-1.5, 0.8, 1.5, 0.0)),
    "entered_lately": (PATH, (-1.5, -1.5, 0.8, 0.0)),
    "came_straight": (PATH, (-1.5, -2.5, -1.0, 0.0)),
    "visited_lately": (PATH, (0.5, 1.5, 0.3, 0.0)),
    "new_pairs": (PATH, (0.6, -0.5, 1.0, 0.2)),
    "at_console": (PATH, (-1.0, -1.0, -1.0, 0.0)),
    "also_at_usual_source": (COMPANY, (0.8, 0.0, 0.0, 0.0)),
    "usual_account_present": (COMPANY, (0.3, 0.3, 0.3, 0.0)),
    "fellow_arrivals": (COMPANY, (-0.5, -0.3, -0.3, -0.2)),
}


def features(sessions: pd.DataFrame) -> np.ndarray:
    """A row for each session, with the columns of `FEATURES` in order."""
    s = sessions
    hosts, is_stranger = np.maximum(s["new_hosts"] + s["usual_hosts"], 1), s["new_source"]
    columns = {
        "source_surprise": np.minimum(-np.log(s["source_p"].astype(float)), _MOST_SURPRISE).fillna(1),
        "top_surprise": np.minimum(s["top_surprise"], _MOST_SURPRISE),
        "mean_surprise": np.minimum(s["total_surprise"] / np.maximum(s["new_hosts"], 1), _MOST_SURPRISE),
        "has_new_host": s["new_hosts"] > 0,
        "has_new_hosts": s["new_hosts"] > 1,
        "new_hosts": np.log1p(s["new_hosts"]),
        "usual_hosts": np.log1p(s["usual_hosts"]),
        "no_source": s["source"] == "",
        "young_account": 1 / (1 + s["account_age"] / 3),
        "new_source_habit": _log_rate(s["new_sources_lately"], s["account_span"]),
        "new_host_habit": _log_rate(s["new_hosts_lately"], s["account_span"]),
        "busiest_day": np.log1p(s["most_new_hosts"]),
        "beyond_busiest_day": np.log(np.maximum((1 + s["new_hosts"]) / (1 + s["most_new_hosts"]), 1)),
        "young_source": is_stranger / (1 + s["source_age"]),
        "never_a_source": is_stranger & (s["accounts_from_source"] == 0),
        "accounts_from_source": np.log1p(s["accounts_from_source"]),
        "accounts_on_source": np.log1p(s["accounts_on_source"]),
        "source_is_server": np.log1p(np.minimum(s["accounts_on_source"], _SERVER_ACCOUNTS)),
        "stranger_days": is_stranger * _log_rate(s["stranger_days"], s["source_span"]),
        "strangers": is_stranger * _log_rate(s["strangers_lately"], s["source_span"]),
        "was_on_source": s["own_gap"].notna(),
        "entered_lately": _closeness(s["own_gap"]),
        "came_straight": s["came_straight"].eq(True),
        "visited_lately": _closeness(s["visitor_gap"]),
        "new_pairs": s["new_pairs"] / hosts,
        "at_console": is_stranger & s["at_console"],
        "also_at_usual_source": is_stranger & s["usual_source"].notna(),
        "usual_account_present": is_stranger & s["usual_account"].notna(),
        "fellow_arrivals": np.log1p(s["fellow_arrivals"]),
    }
    return np.column_stack([np.asarray(columns[name], float) for name in FEATURES])


def _log_rate(count: pd.Series, days: pd.Series) -> pd.Series:
    """As if a week with half an event had gone before."""
    return np.log((count + 0.5) / (days + 7))


def _closeness(seconds: pd.Series) -> pd.Series:
    """From 0 for never or a week ago to about 2 for a minute ago."""
    longest = PATH_DAYS * 86_400
    return np.log(longest / seconds.astype(float).fillna(longest).clip(60, longest)) / 4
