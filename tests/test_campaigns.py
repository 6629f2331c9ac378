"""Planted campaigns, their look-alikes, and the background made from given links."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from pmfspark.commands import simulate as simulate_command
from pmfspark.errors import InputError
from pmfspark.simulate import KINDS, plant, simulate

DAY = 86400
LOGON = ["time", "user", "source", "host"]


@pytest.fixture(scope="module")
def peace():
    return simulate("small", scenario="peace")


@pytest.fixture(scope="module")
def ordinary(peace):
    return peace.logons[LOGON].dropna()


@pytest.fixture(scope="module")
def planted(ordinary):
    return plant(ordinary, 28, 41, seed=0, per_kind=15)


@pytest.fixture(scope="module")
def links():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"user": np.repeat(np.arange(90), 12), "host": rng.zipf(1.3, 90 * 12) % 500})


def campaigns(planted, ordinary, kind):
    """Each campaign of a kind, with the ordinary logons of the days before it."""
    for _, hops in planted[planted["kind"] == kind].groupby("campaign"):
        yield hops, ordinary[ordinary["time"] < hops["time"].min() // DAY * DAY]


def seen(hops, past, *columns):
    return pd.MultiIndex.from_frame(hops[list(columns)]).isin(pd.MultiIndex.from_frame(past[list(columns)]))


def test_every_kind_is_planted_in_the_given_days_and_in_working_hours(planted):
    assert planted.groupby("kind")["campaign"].nunique().to_dict() == dict.fromkeys(KINDS, 15)
    assert (planted["time"] // DAY).between(28, 41).all()
    assert (planted["time"] % DAY // 3600).between(7, 18).mean() > 0.95
    assert not (planted["source"] == planted["host"]).any()


def test_a_star_is_like_lanls_red_team(planted, ordinary):
    stars = list(campaigns(planted, ordinary, "star"))
    sizes = [hops["user"].nunique() for hops, _ in stars]
    assert min(sizes) <= 4 and max(sizes) > 20
    assert all(hops["source"].nunique() == 1 for hops, _ in stars)
    assert 0.4 < np.concatenate([seen(*star, "user", "host") for star in stars]).mean() < 0.6
    assert 0.45 < (planted.query("kind == 'star'").groupby(["campaign", "user"]).size() == 1).mean() < 0.7


@pytest.mark.parametrize("kind", ["chain", "quiet chain"])
def test_a_chain_takes_accounts_from_hosts_that_it_has_entered_and_makes_no_new_link(planted, ordinary, kind):
    for hops, past in campaigns(planted, ordinary, kind):
        onward = hops[1:].assign(host=hops["source"])
        last_week = past[past["time"] >= (hops["time"].min() // DAY - 7) * DAY - 1]
        assert all(hops["source"].iloc[step] in set(hops["host"][:step]) for step in range(1, len(hops)))
        assert len(onward) and seen(onward, last_week, "user", "host").all()
        assert not seen(onward, past, "user", "source").any()
        assert seen(hops, past, "user", "host").all()
        assert kind == "chain" or seen(hops, past, "source", "host").all()


@pytest.mark.parametrize(("kind", "from_own_machine"), [("spray", True), ("single hop", False)])
def test_sprays_and_single_hops_reach_new_hosts(planted, ordinary, kind, from_own_machine):
    for hops, past in campaigns(planted, ordinary, kind):
        assert not seen(hops, past, "user", "host").any()
        assert (seen(hops, past, "user", "source") == from_own_machine).all()
        assert len(hops) >= 6 if kind == "spray" else len(hops) == 1


def test_the_seed_decides_the_campaigns(ordinary):
    first, again, other = (plant(ordinary, 28, 41, seed, 1) for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_logs_without_sources_or_a_clock_get_campaigns_without_them(ordinary):
    hostile = plant(ordinary.assign(source=None, time=ordinary["time"] // DAY * DAY), 28, 41, 0, 2)
    assert set(hostile["kind"]) == set(KINDS) - {"quiet chain"}
    assert hostile["source"].isna().all() and not (hostile["time"] % DAY).any()


@pytest.mark.parametrize("rows", [0, 1, 2, 30])
@pytest.mark.parametrize("days", [(0, 0), (50, 51)])
def test_a_few_logons_get_the_campaigns_that_fit(ordinary, rows, days):
    few = ordinary[:rows]
    hostile = plant(few, *days, seed=0, per_kind=1)
    assert list(hostile) == [*LOGON, "campaign", "kind"] and (rows < 30 or len(hostile))
    assert set(hostile["user"]) <= set(few["user"]) and (hostile["time"] // DAY).between(*days).all()


def test_bad_requests_to_plant_are_named(ordinary):
    with pytest.raises(InputError, match="lack source"):
        plant(ordinary.drop(columns="source"), 28, 41, 0, 1)
    with pytest.raises(InputError, match="must be in seconds"):
        plant(ordinary.assign(time=pd.Timestamp(0)), 28, 41, 0, 1)
    with pytest.raises(InputError, match="earlier day 3"):
        plant(ordinary, 28, 3, 0, 1)


def test_peace_is_the_campaigns_scenario_without_its_intruders(peace):
    logons = simulate("small", scenario="campaigns").logons
    assert logons[~logons["hostile"]].reset_index(drop=True).equals(peace.logons)
    assert logons.loc[logons["hostile"], "time"].min() >= peace.split * DAY


def test_look_alikes_come_both_before_and_after_the_split(peace):
    expected = {"terminal server", "training room", "jump host", "scanner", "help desk", "new gateway", "front end"}
    for _, period in peace.logons.groupby(peace.logons["time"] < peace.split * DAY):
        assert set(period["lookalike"]) >= expected | {"server session"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("on_links", [False, True])
def test_the_smallest_enterprise_is_complete(links, seed, on_links):
    made = simulate("tiny", seed, days=2, users=20, scenario="campaigns", links=links if on_links else None)
    assert set(made.logons["time"] // DAY) == {0, 1} and made.logons["hostile"].any()
    assert set(made.logons["user"]) <= set(made.users["user"]) and set(made.logons["host"]) <= set(made.hosts["host"])


def test_given_links_become_the_habits():
    two_camps = [(user, f"{user % 2}-{host}") for user in range(100) for host in range(10)]
    made = simulate("tiny", users=100, scenario="peace", links=pd.DataFrame(two_camps, columns=["user", "host"]))
    days_used = made.logons[made.logons["lookalike"].isna()].groupby(["user", "host"]).size()
    accounts_by_host = days_used[days_used >= 3].groupby("host").size()
    assert (accounts_by_host > 5).sum() == 20 and accounts_by_host.max() <= 55


def test_a_seed_gives_the_same_enterprise_on_a_processor_without_vector_instructions(links, tmp_path):
    """NumPy's quickest sort depends on them, and so does the order in which it leaves ties."""
    links.to_csv(tmp_path / "links.csv", index=False)
    program = "import sys, pmfspark.simulate as s; print(s.simulate('tiny', links=sys.argv[1]).logons.to_csv(), end='')"
    extensions = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    plain = subprocess.check_output(
        [sys.executable, "-c", program, tmp_path / "links.csv"],
        env=os.environ | {"NPY_DISABLE_CPU_FEATURES": extensions},
    )
    is_same = plain.decode() == simulate("tiny", links=tmp_path / "links.csv").logons.to_csv()
    assert is_same  # not compared here, where pytest would take minutes to show the difference


def test_bad_links_are_named(links):
    with pytest.raises(InputError, match="need the columns user and host"):
        simulate("tiny", links=links.rename(columns={"host": "computer"}))
    with pytest.raises(InputError, match="at least 20 accounts"):
        simulate("tiny", links=links[:24])
    with pytest.raises(InputError, match="from 20 to 90"):
        simulate("tiny", users=91, links=links)


def test_the_command_labels_campaigns_on_a_file_of_links(links, tmp_path):
    links.to_csv(tmp_path / "links.csv.gz", index=False)
    summary = simulate_command(out=tmp_path, size="tiny", scenario="campaigns", links=tmp_path / "links.csv.gz")
    labels = pd.read_csv(summary["labels"])
    assert list(labels) == [*LOGON, "campaign", "kind"] and set(labels["kind"]) == set(KINDS)
