"""Makes an enterprise's ordinary logons as untidy as a real network's. The shares are those of LANL's 2015 logs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmfspark.simulate.enterprise import CONTROLLER, SERVICE, Enterprise
from pmfspark.simulate.logon_marks import NETWORK, with_marks
from pmfspark.simulate.lookalikes import MINUTE, SCANNER, Scene
from pmfspark.simulate.novelty import with_novelty
from pmfspark.simulate.roll_outs import equip_for_changes, with_mass_changes, with_outages
from pmfspark.simulate.routine import DAY, HOUR

CONTROLLER_SHARE = 0.66  # of remote logons, so that the nine busiest hosts take about 73%
HOME_CONTROLLER = 0.7  # the chance that an account is served by its site's controller
ACCOUNTS_PER_CONTROLLER = 3000  # beyond the first three controllers
LOCAL_SHARE = 0.38  # of successful logons
FAILED_SHARE = 0.014  # of all attempts
STALE_SHARE = 0.5  # of failures; the others are typos
STALE_RETRY = 40 * MINUTE  # how often a program tries its stored password again
DESKS = ("workstation", "shared workstation", "laptop")


def with_mess(
    rng: np.random.Generator, firm: Enterprise, logons: pd.DataFrame, split: int
) -> tuple[Enterprise, pd.DataFrame]:
    """Takes what `with_lookalikes` gives. The logons gain the columns `logon_type`, `protocol` and `success`."""
    firm = equip_for_changes(_with_more_controllers(firm))
    logons = logons.sort_values("time", kind="stable", ignore_index=True)
    scene = Scene.of(rng, firm, logons, split)
    scene = replace(scene, shifts=scene.shifts[scene.shifts["job"] != SCANNER])
    for add in (_controller_logons, _local_logons, with_mass_changes, with_novelty, with_outages):
        logons = add(scene, logons)
    logons = with_marks(rng, firm, logons[logons["time"] < firm.days * DAY])

    failures = len(logons) * FAILED_SHARE / (1 - FAILED_SHARE)
    stale = _stale_passwords(scene, logons, round(failures * STALE_SHARE))
    typos = _typos(scene, logons, round(failures) - len(stale))
    failed = pd.concat([stale, typos]).assign(success=False)
    return firm, pd.concat([logons.assign(success=True), failed], ignore_index=True)


def _with_more_controllers(firm: Enterprise) -> Enterprise:
    count = 2 + len(firm.people) // ACCOUNTS_PER_CONTROLLER
    added = firm.machines.iloc[[0] * count].assign(pool=CONTROLLER)
    return replace(firm, machines=pd.concat([firm.machines, added], ignore_index=True))


def _controllers(scene: Scene) -> np.ndarray:
    return np.flatnonzero(scene.firm.machines["type"] == CONTROLLER)


def _shortly_before(scene: Scene, logons: pd.DataFrame, count: int, seconds: int) -> pd.DataFrame:
    """Copies of `count` of the logons, each up to so many seconds earlier on the same day."""
    copies = logons.sample(count, replace=True, random_state=scene.rng).reset_index(drop=True)
    earlier = copies["time"] - scene.rng.integers(1, seconds, count)
    return copies.assign(time=np.maximum(earlier, copies["time"] // DAY * DAY))


def _controller_logons(scene: Scene, logons: pd.DataFrame) -> pd.DataFrame:
    """Whatever an account does, its machine keeps calling a domain controller for policies and look-ups."""
    rng, controllers = scene.rng, _controllers(scene)
    present = logons["host"].isin(controllers).sum()
    wanted = (len(logons) - present) * CONTROLLER_SHARE / (1 - CONTROLLER_SHARE)
    callers = logons[~logons["source"].isin(controllers)]
    calls = _shortly_before(scene, callers, max(0, round(wanted - present)), HOUR)
    home = controllers[scene.firm.people["site"].to_numpy()[calls["user"]] % len(controllers)]
    host = np.where(rng.random(len(calls)) < HOME_CONTROLLER, home, rng.choice(controllers, len(calls)))
    return pd.concat([logons, calls.assign(host=host)], ignore_index=True)


def _local_logons(scene: Scene, logons: pd.DataFrame) -> pd.DataFrame:
    """People sign in to and unlock the machine that they sit at, and services start on their own server."""
    at_desk = scene.firm.machines["type"].isin(DESKS).to_numpy()[logons["source"]]
    is_service = logons["user"].isin(scene.accounts(SERVICE))
    count = round(len(logons) * LOCAL_SHARE / (1 - LOCAL_SHARE))
    local = _shortly_before(scene, logons[at_desk | is_service], count, 10 * MINUTE)
    return pd.concat([logons, local.assign(host=local["source"])], ignore_index=True)


def _stale_passwords(scene: Scene, logons: pd.DataFrame, count: int) -> pd.DataFrame:
    """About `count` failures of programs that hold an old password, and try it from midnight to midnight."""
    tries = DAY // STALE_RETRY
    network = logons[logons["logon_type"] == NETWORK]
    routes = network.sample(round(count / tries), replace=True, random_state=scene.rng)
    first = routes["time"].to_numpy() // DAY * DAY + scene.rng.integers(STALE_RETRY, size=len(routes))
    times = first[:, None] + np.arange(tries) * STALE_RETRY
    return routes.iloc[np.arange(len(routes)).repeat(tries)].assign(time=times.ravel(), lookalike="stale password")


def _typos(scene: Scene, logons: pd.DataFrame, count: int) -> pd.DataFrame:
    """`count` failures by people, one or a few in the minute before a logon that succeeds."""
    typed = logons[logons["logon_type"].notna() & logons["user"].isin(scene.shifts["user"])]
    count = max(0, count)
    fumbled = typed.sample(count // 2 + 1, replace=True, random_state=scene.rng)
    return _shortly_before(scene, fumbled, count, MINUTE).assign(lookalike="typo")
