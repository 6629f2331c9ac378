"""How unlikely the host model finds the session's new hosts for this account."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmfspark.detection.evidence.kind import MOST_SURPRISE, ByMove, Evidence, Facts, Feature, Sentence, Topic
from pmfspark.detection.wording import one_in


def _mean_surprise(facts: pd.DataFrame) -> pd.Series:
    return np.minimum(facts["total_surprise"] / np.maximum(facts["new_hosts"], 1), MOST_SURPRISE)


def _sentences(session: Facts) -> Iterator[Sentence]:
    least_likely = next((route for route in session["routes"] if route["new_host"]), None)
    if least_likely is None:
        yield Topic.HOSTS, "It went to no host that is new to it."
        return
    host = f"{least_likely['host']}{one_in(least_likely['host_p'])}"
    if session["new_hosts"] > 1:
        yield Topic.HOSTS, f"{session['new_hosts']:,} of the hosts are new to it, among them {host}."
    else:
        yield Topic.HOSTS, f"It had never logged on to {host}."


EVIDENCE = Evidence(
    name="host model",
    route_facts=lambda routes, context: context.with_p_value(routes, "destination"),
    totals={
        "top_surprise": "coalesce(max(-ln(host_p)), 0)",
        "total_surprise": "coalesce(sum(-ln(host_p)), 0)",
    },
    features=(
        Feature(
            "top_surprise",
            lambda s: np.minimum(s.top_surprise, MOST_SURPRISE),
            ByMove(stolen=0.3, switch=0.3, onward=0.4, spray=0.8),
        ),
        Feature("mean_surprise", _mean_surprise, ByMove(stolen=0.2, switch=0.2, onward=0.2)),
    ),
    sentences=_sentences,
)
