"""Bursts of visits to hosts that are new to an account, mostly within the scope of its work."""

import numpy as np
import pandas as pd

from pmfspark.simulate.enterprise import ADMINISTRATOR
from pmfspark.simulate.history import WEEK
from pmfspark.simulate.lookalikes import MINUTE, PRIVILEGED, Row, Scene, add_logons
from pmfspark.simulate.routine import DAY, HOUR, SERVER_POOLS

NEW_LINKS = 0.36  # for each working account and day, from all causes together
LEAST_ADDED = 0.05  # of those, however many the other causes give
BURST = 2.5  # hosts, on average
IN_SCOPE = 0.9  # the share of bursts that keep to the account's scope
DESK_APPEAL = 0.25  # of a colleague's machine, beside a server's 1
ADMINISTRATOR_PACE = 5  # times as many bursts as other people have
BUSY_DAYS, BUSY_PACE = 4, 2.5  # one spell in which everybody has more bursts


def with_novelty(scene: Scene, logons: pd.DataFrame) -> pd.DataFrame:
    """Adds as many new links as bring the test days to `NEW_LINKS`, and the same rate to the training days.

    A person's scope is the hosts that their team uses. An administrator's is those that their department uses.
    """
    rng, people, machines = scene.rng, scene.firm.people, scene.firm.machines
    links = logons[logons["user"].isin(scene.shifts["user"])].groupby(["user", "host"], as_index=False)["time"].min()
    known = {user: hosts.to_numpy() for user, hosts in links.groupby("user")["host"]}
    scopes = {
        level: links.groupby(people[level].to_numpy()[links["user"]])["host"].unique()
        for level in ("team", "department")
    }
    # No one visits a host before its logs begin, or long after it was retired.
    life = logons.groupby("host")["time"].agg(["min", "max"]).reindex(machines.index)
    opens, closes = life["min"].to_numpy(), life["max"].to_numpy() + WEEK
    servers = scene.machines(*SERVER_POOLS)
    appeal = np.where(machines["type"] == "server", 1, DESK_APPEAL)

    rows: list[Row] = []
    for shift in _bursts(scene, links).itertuples():
        level = "department" if shift.job in (ADMINISTRATOR, PRIVILEGED) else "team"
        hosts = servers
        if shift.user in known and rng.random() < IN_SCOPE:
            hosts = scopes[level][people.at[shift.user, level]]
        hosts = np.setdiff1d(hosts, np.r_[known.get(shift.user, servers[:0]), shift.source])
        hosts = hosts[(opens[hosts] <= shift.time) & (shift.time <= closes[hosts])]
        if not len(hosts):
            continue
        count = min(rng.geometric(1 / BURST), len(hosts))
        chosen = rng.choice(hosts, count, replace=False, p=appeal[hosts] / appeal[hosts].sum())
        known[shift.user] = np.r_[known.get(shift.user, servers[:0]), chosen]
        rows += scene.burst(shift.time + rng.integers(6 * HOUR), 10 * MINUTE, shift.user, shift.source, chosen)
    return add_logons(logons, rows, "errand")


def _bursts(scene: Scene, links: pd.DataFrame) -> pd.DataFrame:
    """The shifts, each once for every burst that it has. `links` has the time at which each link was first made."""
    rng, shifts = scene.rng, scene.shifts
    day = shifts["day"].to_numpy()
    is_test = day >= scene.split
    if not is_test.any():
        return shifts.iloc[:0]
    pace = rng.gamma(2, 1 / 2, len(scene.firm.people))[shifts["user"]]
    pace[shifts["job"].isin([ADMINISTRATOR, PRIVILEGED])] *= ADMINISTRATOR_PACE
    busy_from = rng.integers(scene.firm.days)
    pace[(busy_from <= day) & (day < busy_from + BUSY_DAYS)] *= BUSY_PACE

    present = (links["time"] >= scene.split * DAY).sum() / is_test.sum()
    missing = max(NEW_LINKS - present, LEAST_ADDED)
    bursts = rng.poisson(missing / BURST * pace / pace[is_test].mean())
    return shifts.loc[shifts.index.repeat(bursts)]
