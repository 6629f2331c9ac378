"""Incidents in a store: a small firm, and a star and a chain in its last days. The fixtures run once, in order."""

from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from pmfspark import PmfsparkError
from pmfspark.commands import evaluate, ingest, score, simulate, train, verdict
from pmfspark.store import open_store
from pmfspark.store.links import Links
from pmfspark.workflows.model_options import ModelOptions
from pmfspark.workflows.train import Training
from tests.logs.helpers import write
from tests.workflows.firm import CHAIN, FOOTHOLD, HEADER, SCANS, STAR, day, lines, ordinary
from tests.workflows.stores import copy, table


def stored(store):
    logons = table(store, "incident_logons", "incident_id", "day", "user", "source", "host")
    return SimpleNamespace(incidents=table(store, "incidents", "incident_id"), logons=logons)


def incident_of(tables, user, source):
    (incident_id,) = set(tables.logons.query("user == @user and source == @source and role == 'odd'")["incident_id"])
    return tables.incidents.set_index("incident_id").loc[incident_id]


@pytest.fixture(scope="module")
def firm(trained_firm, tmp_path_factory):
    folder = tmp_path_factory.mktemp("incidents")
    store, nightly = copy(trained_firm, folder), copy(trained_firm, tmp_path_factory.mktemp("nightly"))
    ingest(write(folder, HEADER + lines([*ordinary(20), *ordinary(21), *STAR, *CHAIN]), "news.csv"), store)
    summary = score(store, false_alarms=1)
    return SimpleNamespace(folder=folder, store=store, nightly=nightly, summary=summary, tables=stored(store))


@pytest.fixture(scope="module")
def after_verdict(firm, tmp_path_factory):
    """The star is declared hostile. The next day it repeats a logon, and an allowed scanner runs."""
    store, star = copy(firm.store, tmp_path_factory.mktemp("verdict")), incident_of(firm.tables, "u1", FOOTHOLD)
    said = verdict(star.name, "hostile", store, note="ticket 7")
    ingest(write(firm.folder, HEADER + lines([*ordinary(22), (22, *STAR[0][1:]), *SCANS]), "again.csv"), store)
    summary = score(store, since=day(22), false_alarms=1, allow=write(firm.folder, "source\nscan*\n", "allow.csv"))
    return SimpleNamespace(store=store, star=star.name, said=said, summary=summary, tables=stored(store))


def test_a_star_over_two_days_is_one_incident_with_a_story(firm):
    star = incident_of(firm.tables, "u1", FOOTHOLD)
    assert (star["shape"], list(star["users"])) == ("star", ["u1", "u12", "u22"])
    assert (star["first_day"], star["last_day"], star["status"]) == (day(20), day(21), "open")
    assert "On 2026-03-22 at 10:00 UTC, u1 logged on from ws-7 to team-2. It had never come from ws-7" in star["reason"]
    assert "it also came from ws-1" in star["reason"] and star["priority"] == firm.tables.incidents["priority"].max()
    assert firm.summary["top_incidents"][0]["incident_id"] == star.name
    assert (
        firm.summary["incidents"] == {"new": len(firm.tables.incidents), "grown": 0} and len(firm.tables.incidents) < 6
    )


def test_a_chain_is_found_although_it_makes_no_new_link_to_a_host(firm):
    chain = incident_of(firm.tables, "u11", "team-3")
    logons = firm.tables.logons[firm.tables.logons["incident_id"] == chain.name]
    assert logons[["user", "host", "role"]].values.tolist() == [["u11", "dc", "odd"], ["u3", "team-3", "lead-in"]]
    assert chain["shape"] == "chain" and "another: u3, 1 hour earlier" in chain["reason"]


@pytest.mark.slow
def test_night_by_night_gives_the_same_incidents_as_all_days_at_once(firm):
    grown = []
    for number in (20, 21):
        rows = [row for row in (*ordinary(number), *STAR, *CHAIN) if row[0] == number]
        ingest(write(firm.folder, HEADER + lines(rows), f"night-{number}.csv"), firm.nightly)
        grown.append(score(firm.nightly, since=day(number), false_alarms=1)["incidents"]["grown"])
    nightly = stored(firm.nightly)
    pd.testing.assert_frame_equal(nightly.incidents, firm.tables.incidents)
    pd.testing.assert_frame_equal(nightly.logons, firm.tables.logons)
    assert grown == [0, 1]


@pytest.mark.slow
def test_four_weeks_at_once_give_the_incidents_of_twenty_eight_nights(spark, tmp_path):
    made = simulate(out=tmp_path / "made", size="tiny", days=49, scenario="campaigns")
    files, at_once = sorted(Path(made["logs"]).iterdir()), str(tmp_path / "at-once")
    ingest(files[:21], at_once)
    train(at_once, rank=4)
    nightly = copy(at_once, tmp_path)
    for number, file in enumerate(files[21:], 22):
        ingest(file, nightly)
        score(nightly, since=number)
    ingest(files, at_once)
    score(at_once)
    found, expected = stored(nightly), stored(at_once)
    assert (expected.incidents["grown_day"] > expected.incidents["raised_day"]).any()
    pd.testing.assert_frame_equal(found.incidents, expected.incidents)
    pd.testing.assert_frame_equal(found.logons, expected.logons)


def test_the_companion_model_stays_out_of_the_released_tables(firm):
    assert set(table(firm.store, "factors")["kind"]) == {"user", "destination"}
    assert set(table(firm.store, "companion_factors")["kind"]) == {"user", "source"}
    assert len(table(firm.store, "models")) == 1 and set(table(firm.store, "scores")["graph"]) == {"destination"}


def test_a_hostile_link_never_becomes_seen_and_its_account_is_watched(after_verdict):
    tables = after_verdict.tables
    assert tables.incidents.set_index("incident_id").loc[after_verdict.star, "status"] == "hostile"
    repeated = tables.logons[(tables.logons["day"] == day(22)) & (tables.logons["user"] == "u1")]
    again = tables.incidents[tables.incidents["incident_id"].isin(repeated["incident_id"])]
    assert len(again) == 1 and f"part of the hostile incident {after_verdict.star}" in again["reason"].iloc[0]
    alerts = table(after_verdict.store, "alerts")
    assert [day(22), "u1", "team-2"] in alerts[["day", "user", "host"]].values.tolist()


def test_logons_from_an_allowed_source_raise_neither_incident_nor_alert(after_verdict):
    assert "scanner" not in set(after_verdict.tables.logons["source"])
    assert not table(after_verdict.store, "alerts").query("user == 'u30'")["host"].str.startswith("ws").any()
    assert after_verdict.summary["silenced"] == [{"user": "*", "host": "*", "source": "scan*", "new_links": 8}]


def test_hostile_logons_stay_out_of_training(after_verdict):
    with open_store(after_verdict.store) as store:
        job = Training(store, ModelOptions(graph="joint").recipe(store), Links.of(store).days("joint"))
        left_out = job.links.edges().join(job.edges, ["graph", "day", "user", "host"], "left_anti")
        links = {(row.user, row.host) for row in left_out.collect()}
    assert links == {(user, end) for _, _, user, source, host in STAR for end in (source, host)}
    assert after_verdict.said["links_kept_out_of_training"] == 6


def test_a_wrong_verdict_or_threshold_is_refused(firm):
    with pytest.raises(PmfsparkError, match="has no incident"):
        verdict("x' OR '1'='1", "hostile", firm.store)
    with pytest.raises(PmfsparkError, match="cannot be 'hostil'"):
        verdict("x", "hostil", firm.store)
    with pytest.raises(PmfsparkError, match="--false-alarms must be above 0"):
        score(firm.store, false_alarms=0)


@pytest.mark.slow
def test_evaluate_counts_labelled_and_planted_campaigns_beside_the_rule(firm):
    labels = write(firm.folder, HEADER + lines([*STAR, *CHAIN]), "labels.csv")
    result = evaluate(firm.store, model=firm.summary["model_id"], labels=labels, plant=1, baselines="none")
    labelled, planted = (pd.DataFrame(result[name]) for name in ("campaigns", "planted_campaigns"))
    ours = labelled.set_index(["method", "kind"]).loc["pmfspark incidents", "all"]
    assert (ours["campaigns"], ours["at 3 a day"]) == (2, 1)
    assert {"SQL rule", "without factorisation", "without path"} < set(labelled["method"])
    found = planted[planted["method"] == "pmfspark incidents"].set_index("kind")["at 10 a day"]
    assert found["star"] == found["spray"] == 1
    pd.testing.assert_frame_equal(stored(firm.store).incidents, firm.tables.incidents)
