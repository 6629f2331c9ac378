"""Each kind of evidence on a few rows: its facts, its features and its sentences."""

from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from pmfspark import PMF
from pmfspark.detection.allowlist import AllowList
from pmfspark.detection.evidence import co_occurrence, habit, host_model, path, size, source_model
from pmfspark.detection.logon_history import LogonHistory
from pmfspark.detection.sessions import sessions_with_facts
from pmfspark.detection.synthetic_attacks import SWITCH
from pmfspark.graphs import END_OF
from pmfspark.runtime.frames import from_rows

TODAY = date(2026, 3, 21)
# Days ago, hour, account, source and host.
LOGONS = [
    *((back, 9, user, f"desk-{user}", "mail") for back in (20, 10, 0) for user in ("ana", "bo", "cy")),
    (3, 9, "ana", "desk-ana", "wiki"),
    (2, 9, "bo", "desk-bo", "jump"),
    (2, 10, "bo", "jump", "sql"),
    (0, 10, "cy", "desk-cy", "jump"),  # cy enters the jump host,
    (0, 12, "ana", "jump", "sql"),  # and ana goes on from it
    (0, 12, "ana", "jump", "dc"),
    (0, 12, "ana", "jump", "mail"),
    (0, 13, "cy", "jump", "dc"),
    (0, 14, "eve", "desk-bo", "desk-bo"),
]


@pytest.fixture(scope="module")
def sessions(spark):
    """By account and source."""
    rows = [
        {"day": TODAY - timedelta(back), "user": user, "source": source, "host": host, "events": 1}
        | {"time": datetime(2026, 3, 21 - back, hour, tzinfo=timezone.utc)}
        for back, hour, user, source, host in LOGONS
    ]
    history = LogonHistory.of(
        from_rows(spark, rows, "day date, time timestamp, user string, source string, host string, events long")
    )
    model = PMF(rank=2, graphCol="graph").fit(history.edges.where(f"day < DATE'{TODAY}'"))
    with sessions_with_facts(history, [TODAY], dict.fromkeys(END_OF, model._fitted), AllowList()) as found:
        return {(row["user"], row["source"]): row | {"move": SWITCH} for row in found.toArrow().to_pylist()}


def features(kind, session):
    facts = pd.DataFrame([session])
    return {feature.name: float(np.asarray(feature.value(facts), float)[0]) for feature in kind.EVIDENCE.features}


def said(kind, session):
    return [sentence for _, sentence in kind.EVIDENCE.sentences(session)]


def test_only_sessions_with_something_new_are_looked_at(sessions):
    assert sessions.keys() == {("cy", "desk-cy"), ("ana", "jump"), ("cy", "jump"), ("eve", "desk-bo")}


def test_size_counts_usual_hosts_only_from_a_new_source(sessions):
    counts = {key: (session["new_hosts"], session["usual_hosts"]) for key, session in sessions.items()}
    assert (counts["ana", "jump"], counts["cy", "desk-cy"], counts["eve", "desk-bo"]) == ((2, 1), (1, 0), (0, 0))
    assert features(size, sessions["ana", "jump"])["new_hosts"] == pytest.approx(np.log(3))


def test_the_host_model_adds_up_the_surprise_of_the_new_hosts_and_names_the_least_likely(sessions):
    session = sessions["ana", "jump"]
    surprise = {route["host"]: -np.log(route["host_p"]) for route in session["routes"] if route["host_p"]}
    assert surprise.keys() == {"sql", "dc"}
    expected = {"top_surprise": max(surprise.values()), "mean_surprise": sum(surprise.values()) / 2}
    assert features(host_model, session) == pytest.approx(expected)
    assert said(host_model, session)[0].startswith(
        f"2 of the hosts are new to it, among them {max(surprise, key=surprise.get)}"
    )


def test_the_source_model_speaks_only_of_a_new_source(sessions):
    new, usual = sessions["ana", "jump"], sessions["cy", "desk-cy"]
    assert features(source_model, new)["source_surprise"] == pytest.approx(-np.log(new["source_p"]))
    assert said(source_model, new | {"source_p": 0.004}) == [
        "It had never come from jump (1 in 250 ordinary new links is this unlikely)."
    ]
    assert usual["source_p"] is None and said(source_model, usual) == []


def test_habits_come_from_the_later_half_of_the_days_before(sessions):
    session = sessions["ana", "jump"]
    assert said(habit, session) == [
        "1 other account had, none for the first time in the last 1 day.",
        "It had used 2 hosts, 1 of them new in the last 10 days.",
    ]
    assert features(habit, session)["new_host_habit"] == pytest.approx(np.log(1.5 / 17))
    assert said(habit, sessions["eve", "desk-bo"])[-1] == "The account has no earlier logons."


def test_a_path_knows_who_entered_the_source_last_and_where_the_source_has_been(sessions):
    ana, cy = sessions["ana", "jump"], sessions["cy", "jump"]
    assert said(path, ana) == [
        "It had not logged on to jump in the last 7 days.",
        "The last account to enter jump was another: cy, 2 hours earlier.",
    ]
    assert features(path, ana)["new_pairs"] == pytest.approx(2 / 3)  # jump had reached sql
    assert (cy["own_gap"], cy["came_straight"], cy["previous_account"]) == (3 * 3600, True, None)
    assert features(path, sessions["eve", "desk-bo"])["at_console"] == 1


def test_co_occurrence_sees_the_usual_source_the_usual_account_and_others_new_to_a_host(sessions):
    assert said(co_occurrence, sessions["ana", "jump"]) == ["That day it also came from desk-ana, as it has before."]
    assert said(co_occurrence, sessions["eve", "desk-bo"]) == ["bo was using desk-bo that day too."]
    assert [sessions[user, "jump"]["fellow_arrivals"] for user in ("ana", "cy")] == [0, 1]
