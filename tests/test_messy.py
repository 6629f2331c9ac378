"""The messy setting: the facts of real networks, mass changes, and the kinds of campaign that it adds."""

from collections import Counter

import pandas as pd
import pytest

from pmfspark.commands import evaluate
from pmfspark.commands import simulate as simulate_command
from pmfspark.errors import InputError
from pmfspark.simulate import MESSY_KINDS, plant_messy, simulate
from tests.logs.helpers import read

DAY = 86400
LOGON = ["time", "user", "source", "host"]
MARKS = ["logon_type", "protocol"]


@pytest.fixture(scope="module")
def made():
    return simulate("small", scenario="campaigns", messy=True)


@pytest.fixture(scope="module")
def attempts(made):
    return made.logons[~made.logons["hostile"]].assign(day=lambda rows: rows["time"] // DAY)


@pytest.fixture(scope="module")
def ordinary(attempts):
    return attempts[attempts["success"]]


@pytest.fixture(scope="module")
def remote(ordinary):
    return ordinary[ordinary["source"] != ordinary["host"]]


def campaigns(made, logons, kind):
    """Each campaign of a kind, with those of the logons that came before its first day."""
    found = made.logons[made.logons["kind"] == kind].groupby("campaign")
    assert len(found) == 3
    return [(steps, logons[logons["day"] < steps["time"].min() // DAY]) for _, steps in found]


def test_failures_are_typos_and_stale_passwords_that_fail_all_day(attempts):
    failed = attempts[~attempts["success"]]
    assert 0.012 < len(failed) / len(attempts) < 0.016
    assert set(failed["lookalike"]) == {"typo", "stale password"}
    stale = failed[failed["lookalike"] == "stale password"].groupby(["user", "day"])["time"]
    assert (stale.max() - stale.min()).min() > 0.9 * DAY


def test_ntlm_is_rare_and_mostly_on_a_few_servers_and_accounts(ordinary):
    is_ntlm = ordinary["protocol"] == "ntlm"
    assert 0.025 < is_ntlm.mean() < 0.035
    is_old = {end: is_ntlm.groupby(ordinary[end]).transform("mean") > 0.3 for end in ("user", "host")}
    assert (is_old["user"] | is_old["host"])[is_ntlm].mean() > 0.7
    assert ordinary.loc[is_ntlm & is_old["host"], "host"].nunique() < 30


def test_many_logons_are_local_and_controllers_take_most_of_the_others(made, ordinary, remote):
    assert 0.35 < 1 - len(remote) / len(ordinary) < 0.41
    controllers = made.hosts.query("type == 'domain controller'")["host"]
    assert len(controllers) == 3 and remote["host"].isin(controllers).mean() > 0.5
    assert 0.68 < remote["host"].value_counts(normalize=True).head(9).sum() < 0.78


def test_new_links_are_many_come_in_bursts_and_keep_to_the_team(made, ordinary):
    teams = made.users.query("employment != 'service'")[["user", "team"]]
    people = ordinary.merge(teams, on="user")
    links = people.drop_duplicates(["user", "host"])
    links = links.assign(in_team=links.duplicated(["team", "host"], keep=False))
    new = links[links["day"] >= made.split]
    working_days = people[people["day"] >= made.split].drop_duplicates(["user", "day"])
    assert 0.3 < len(new) / len(working_days) < 0.4
    # If new links came independently, about one in twenty would be among three on a day.
    assert (new.groupby(["user", "day"])["host"].transform("size") >= 3).mean() > 0.3
    assert new["in_team"].mean() > 0.7


@pytest.mark.parametrize("change", ["migration", "new tool", "new vpn pool", "new feed", "outage"])
def test_a_mass_change_reaches_many_accounts_in_training_and_in_test_days(made, ordinary, change):
    changed = ordinary[ordinary["lookalike"] == change]
    accounts = changed.groupby(changed["day"] >= made.split)["user"].nunique()
    assert len(accounts) == 2 and accounts.min() >= 10


def test_nothing_missing_gives_a_campaign_away(made, remote):
    hostile = made.logons[made.logons["hostile"]]
    assert set(hostile["kind"]) == set(MESSY_KINDS) and hostile["time"].min() >= made.split * DAY
    assert set(hostile[MARKS].itertuples(index=False)) <= set(remote[MARKS].itertuples(index=False))
    assert 0.02 < hostile["source"].isna().mean() < 0.09
    assert set(hostile["user"]) <= set(made.users["user"]) and made.users["user"].is_unique
    assert {*hostile["host"], *hostile["source"].dropna()} <= set(made.hosts["host"]) and made.hosts["host"].is_unique


def test_an_insider_reaches_new_servers_from_a_usual_machine_on_several_days(made, remote):
    for steps, past in campaigns(made, remote, "insider"):
        own = past[past["user"].isin(steps["user"])]
        assert (steps["time"] // DAY).nunique() == 3
        assert steps["source"].dropna().isin(own["source"]).all() and not steps["host"].isin(own["host"]).any()


def test_a_stray_administrator_leaves_its_scope_from_its_jump_host(made, remote):
    for steps, past in campaigns(made, remote, "stray administrator"):
        own = past[past["user"].isin(steps["user"])]
        assert made.users.set_index("user").at[steps["user"].iloc[0], "title"].startswith("administrator")
        assert set(steps["source"].dropna()) == set(own["source"].mode())
        assert not steps["host"].isin(own["host"]).any()


@pytest.mark.parametrize(
    ("kind", "field"), [("vpn entry", "source"), ("ticket burst", "host"), ("new account", "user")]
)
def test_some_campaigns_bring_a_name_that_was_never_seen(made, ordinary, kind, field):
    for steps, _ in campaigns(made, ordinary, kind):
        names = steps[field].dropna()
        assert not names.isin(ordinary[field]).any() and names.str.fullmatch(r"(User|Comp)\d{6}").all()


@pytest.mark.parametrize(("kind", "has_one_account"), [("password spray", False), ("guessing", True)])
def test_many_failures_end_in_one_success(made, ordinary, kind, has_one_account):
    for steps, _ in campaigns(made, ordinary, kind):
        assert len(steps) > 15 and steps["success"].sum() == 1 and steps["success"].iloc[-1]
        assert (steps["user"].nunique() == 1) == has_one_account


def test_ingest_reads_the_lines_as_simulated_and_the_labels_are_the_hostile_successes(tmp_path):
    options = {"size": "tiny", "scenario": "campaigns", "days": 9, "messy": True}
    summary, logons = simulate_command(out=tmp_path, **options), simulate(**options).logons
    lines = b"".join(path.read_bytes() for path in sorted((tmp_path / "logs").iterdir()))
    (tmp_path / "all.jsonl").write_bytes(lines)
    found, succeeded = read(tmp_path / "all.jsonl"), logons[logons["success"]]
    fields, events = [*LOGON[1:], *MARKS], Counter()
    for row in found.logons:
        events[tuple(row[name] for name in fields)] += row["events"]
    assert events == Counter(tuple(name and name.lower() for name in row) for row in succeeded[fields].to_numpy())
    assert found.dropped["failed logon"] == summary["failed_logons"] == len(logons) - len(succeeded)
    assert pd.read_csv(summary["labels"])["time"].tolist() == succeeded.query("hostile")["time"].tolist()


def test_peace_has_the_ordinary_logons_of_campaigns():
    war, peace = (simulate("tiny", 1, 9, scenario=name, messy=True).logons for name in ("campaigns", "peace"))
    pd.testing.assert_frame_equal(war[~war["hostile"]].reset_index(drop=True), peace)


@pytest.mark.parametrize("scenario", ["hops", "campaigns"])
@pytest.mark.parametrize(("days", "users"), [(2, 20), (4, 45), (90, 20)])
def test_any_size_can_be_messy(scenario, days, users):
    logons = simulate("tiny", 0, days, users, scenario, messy=True).logons
    assert logons["hostile"].any() and logons["protocol"].notna().all()
    assert logons["time"].between(0, days * DAY - 1).all()


def test_planting_follows_logs_that_lack_failures_marks_sources_or_a_clock(remote):
    week = remote[remote["day"] < 8]
    of_ssh = plant_messy(week[LOGON].assign(protocol="ssh"), 4, 7, seed=0, per_kind=1)
    assert of_ssh["success"].all() and set(of_ssh["protocol"]) == {"ssh"} and of_ssh["logon_type"].isna().all()
    bare = plant_messy(week[LOGON].assign(source=None, time=week["day"] * DAY), 4, 7, seed=0, per_kind=1)
    assert "new account" in set(bare["kind"]) and bare["source"].isna().all() and not (bare["time"] % DAY).any()
    assert plant_messy(week[:0], 4, 7, seed=0, per_kind=1).empty


def test_plant_messy_alone_is_refused(tmp_path):
    with pytest.raises(InputError, match="add --plant 4"):
        evaluate(str(tmp_path), plant_messy=True)
