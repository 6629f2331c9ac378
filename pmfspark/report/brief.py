"""Two sentences for a manager: what the incidents catch, and whether the job is healthy."""

import pandas as pd

from pmfspark.evaluation.campaign_evaluation import INCIDENTS, RULE
from pmfspark.evaluation.campaigns import ALL
from pmfspark.report.inputs import Tables

_BUDGET = 5  # incidents a day
_P_LEVEL, _TIMES_OFF = 0.01, 3


def in_brief(tables: Tables) -> list[str]:
    return [_what_is_caught(tables.metrics), *filter(None, [_health(tables)])]


def _what_is_caught(metrics: pd.DataFrame) -> str:
    found = metrics[metrics["metric"] == f"{ALL} found at {_BUDGET} a day"].dropna(subset="value")
    if INCIDENTS not in set(found["method"]):
        return "What these incidents catch has not been measured on these logs: pmfspark evaluate --plant 4 does so."
    test = found[found["protocol"] == found["protocol"].min()].set_index("method")  # labelled before planted
    ours, kind = test.loc[INCIDENTS], "planted" if "planted" in test["protocol"].iloc[0] else "known"
    beside = f", against {test.loc[RULE, 'value']:.0%} for a SQL rule" if RULE in test.index else ""
    campaigns = ours["note"].replace("campaigns", f"{kind} intrusions")
    return f"In the latest test, reading {_BUDGET} incidents a day caught {ours['value']:.0%} {campaigns}{beside}."


def _health(tables: Tables) -> str | None:
    if tables.problems is None:
        return None
    if tables.problems:
        more = f" (and {len(tables.problems) - 1} more: see pmfspark status)" if tables.problems[1:] else ""
        return f"The job is not healthy: {tables.problems[0]}{more}."
    shares = tables.metrics.loc[tables.metrics["metric"] == f"share with p below {_P_LEVEL}", "value"].dropna()
    if len(shares) and shares.max() > _TIMES_OFF * _P_LEVEL:
        times = f"{shares.max() / _P_LEVEL:.0f} times as common as the model expects"
        return f"The job is running, but in that test very unlikely links were {times}."
    return "The job is healthy: logs are arriving and being scored."
