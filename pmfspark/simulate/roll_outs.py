"""Harmless changes that reach many accounts at once. Each comes once in the training days and once in the test days."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmfspark.simulate.enterprise import Enterprise
from pmfspark.simulate.lookalikes import Scene, add_logons, move_sources
from pmfspark.simulate.routine import DAY, HOUR, SERVER_POOLS

MIGRATION, NEW_TOOL, VPN_POOL, NEW_FEED, OUTAGE = "migration", "new tool", "new vpn pool", "new feed", "outage"
VPN_ADDRESS = "vpn address"  # a type of machine
TRAINING, TEST = PERIODS = (0, 1)  # the `owner` of the machines that each period's changes bring

ACCOUNTS_PER_ADDRESS = 10  # in a VPN pool
ROLL_OUT_DAYS = 3
MIGRATED_SHARE = 0.1  # of accounts, that the migrated server has as nearly as may be
TOOL_SHARE, TOOL_USE = 0.2, 0.8  # the share of people who get the tool, and its chance of running on a working day
VPN_SHARE = 0.5  # of people, who move to the new pool if they work through a gateway
FEED_SHARE, OUTAGE_SHARE = 0.04, 0.08  # of the quieter servers
OUTAGE_DAYS = 3


def equip_for_changes(firm: Enterprise) -> Enterprise:
    """Adds the machines that the changes bring."""
    addresses = 2 + len(firm.people) // ACCOUNTS_PER_ADDRESS
    kinds = [(MIGRATION, "server"), (NEW_TOOL, "server"), *[(VPN_POOL, VPN_ADDRESS)] * addresses]
    added = pd.DataFrame([{"pool": pool, "type": kind, "owner": period} for period in PERIODS for pool, kind in kinds])
    added = added.assign(site=0, subnet=0, born=0, popularity=1.0)
    return replace(firm, machines=pd.concat([firm.machines, added], ignore_index=True))


def with_mass_changes(scene: Scene, logons: pd.DataFrame) -> pd.DataFrame:
    for change in (_migration, _new_tool, _vpn_pool, _new_feed):
        for period, day in _days_of_change(scene).items():
            logons = change(scene, logons, period, day)
    return logons


def with_outages(scene: Scene, logons: pd.DataFrame) -> pd.DataFrame:
    """Some servers are down for days. When they return, those who missed them and are at work all reconnect."""
    for day in _days_of_change(scene).values():
        is_down = logons["time"].between((day - OUTAGE_DAYS) * DAY, day * DAY - 1)
        is_down &= logons["host"].isin(_quieter_servers(scene, logons, OUTAGE_SHARE))
        at_work = scene.shifts.loc[scene.shifts["day"] == day, ["time", "user", "source"]]
        back = at_work.merge(logons.loc[is_down, ["user", "host"]].drop_duplicates(), on="user")
        back = back.assign(time=back["time"] + scene.rng.integers(HOUR, size=len(back)))
        logons = add_logons(logons[~is_down], back[back["source"] != back["host"]], OUTAGE)
    return logons


def _days_of_change(scene: Scene) -> dict[int, int]:
    """A full working day of each period that has one, late enough for there to be a time before the change."""
    days = scene.every(1)
    choices = {TRAINING: days[(days >= scene.split / 4) & (days < scene.split)], TEST: days[days >= scene.split]}
    return {period: int(scene.rng.choice(own)) for period, own in choices.items() if len(own)}


def _brought(scene: Scene, pool: str, period: int) -> np.ndarray:
    machines = scene.firm.machines
    return np.flatnonzero((machines["pool"] == pool) & (machines["owner"] == period))


def _has_reached(scene: Scene, rows: pd.DataFrame, day: int, share: float) -> np.ndarray:
    """For each row, whether its account has by then got a change that is rolled out to a share of the accounts."""
    rng, accounts = scene.rng, len(scene.firm.people)
    first_day = np.where(rng.random(accounts) < share, day + rng.integers(ROLL_OUT_DAYS, size=accounts), np.inf)
    return (rows["time"] // DAY).to_numpy() >= first_day[rows["user"]]


def _accounts_by_server(scene: Scene, logons: pd.DataFrame) -> pd.Series:
    """Of the servers that are there from the first day. Domain controllers are left out."""
    machines = scene.firm.machines
    is_old = machines["pool"].isin(SERVER_POOLS) & (machines["type"] == "server") & (machines["born"] == 0)
    return logons[is_old.to_numpy()[logons["host"]]].groupby("host")["user"].nunique()


def _quieter_servers(scene: Scene, logons: pd.DataFrame, share: float) -> np.ndarray:
    accounts = _accounts_by_server(scene, logons)
    servers = accounts.index[accounts <= accounts.quantile(0.75)].to_numpy()
    return scene.rng.permutation(servers)[: 1 + round(share * len(servers))]


def _migration(scene: Scene, logons: pd.DataFrame, period: int, day: int) -> pd.DataFrame:
    """A server's users move to its successor."""
    accounts = _accounts_by_server(scene, logons[logons["time"] >= day * DAY])
    if accounts.empty:
        return logons
    old = (accounts - MIGRATED_SHARE * len(scene.firm.people)).abs().idxmin()
    (new,) = _brought(scene, MIGRATION, period)
    has_moved = _has_reached(scene, logons, day, share=1)
    to_old, from_old = has_moved & (logons["host"] == old), has_moved & (logons["source"] == old)
    return logons.assign(
        host=logons["host"].mask(to_old, new),
        source=logons["source"].mask(from_old, new),
        lookalike=logons["lookalike"].mask(to_old | from_old, MIGRATION),
    )


def _new_tool(scene: Scene, logons: pd.DataFrame, period: int, day: int) -> pd.DataFrame:
    """A program on many people's machines starts to call its new server under their accounts."""
    rng, (server,) = scene.rng, _brought(scene, NEW_TOOL, period)
    is_installed = _has_reached(scene, scene.shifts, day, TOOL_SHARE)
    runs = scene.shifts[is_installed & (rng.random(len(scene.shifts)) < TOOL_USE)]
    return add_logons(
        logons, runs.assign(time=runs["time"] + rng.integers(HOUR, size=len(runs)), host=server), NEW_TOOL
    )


def _vpn_pool(scene: Scene, logons: pd.DataFrame, period: int, day: int) -> pd.DataFrame:
    """People who came through a gateway get an address from a new pool instead, and another one each day."""
    address = scene.rng.choice(_brought(scene, VPN_POOL, period), (len(scene.firm.people), scene.firm.days + 1))
    is_remote_work = logons["source"].isin(scene.machines("gateway", "new gateway"))
    moved = is_remote_work.to_numpy() & _has_reached(scene, logons, day, VPN_SHARE)
    return move_sources(logons, moved, address[logons["user"], logons["time"] // DAY], VPN_POOL)


def _new_feed(scene: Scene, logons: pd.DataFrame, period: int, day: int) -> pd.DataFrame:
    """Some old servers begin to send their logs, so that all their habitual links look new."""
    is_fed = logons["host"].isin(_quieter_servers(scene, logons, FEED_SHARE))
    is_early = logons["time"] < day * DAY
    is_fresh = is_fed & (logons["time"] < (day + ROLL_OUT_DAYS) * DAY)
    return logons.assign(lookalike=logons["lookalike"].mask(is_fresh, NEW_FEED))[~(is_fed & is_early)]
