"""Times a night of `retrain` in a young store and in an old one, with Spark already started.

python -m benchmarks.night [--accounts 12000] [--nights 3] [--ages 70 700]

Both stores hold the end of the same simulated history, so their nights bring the same logs.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import spark, table, timed
from pmfspark.commands import ingest, retrain
from pmfspark.simulate import simulate

DAY = 86_400
PERIOD = 70  # days that are simulated. Earlier ones repeat them, since the simulated firm would not survive 700.
NOVELTY = 0.015  # the share of an earlier period's logons that go to another host, so that old links pile up


def history(accounts: int, age: int, nights: int) -> pd.DataFrame:
    """`age` days of logons, and then those of the nights."""
    logons = simulate("paper", 0, PERIOD + nights, accounts).logons[["time", "user", "source", "host"]]
    period, rng, parts = logons[logons["time"] < PERIOD * DAY], np.random.default_rng(0), [logons]
    for back in range(1, -(-age // PERIOD)):
        changed = {
            end: period[end].mask(rng.random(len(period)) < NOVELTY, rng.choice(period[end].unique(), len(period)))
            for end in ("source", "host")
        }
        parts.append(period.assign(time=period["time"] - back * PERIOD * DAY, **changed))
    logons = pd.concat(parts)
    return logons.assign(time=logons["time"] + (age - PERIOD) * DAY).query("time >= 0")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=12_000)
    parser.add_argument("--nights", type=int, default=3)
    parser.add_argument("--ages", type=int, nargs=2, default=[70, 700])
    given = parser.parse_args()
    spark()
    oldest, seconds = max(given.ages), {age: [] for age in given.ages}
    with tempfile.TemporaryDirectory() as folder:
        logons = history(given.accounts, oldest, given.nights)
        files = [Path(folder, f"day-{day}.parquet") for day in range(oldest + given.nights)]
        for day, rows in logons.groupby(logons["time"] // DAY):
            rows.to_parquet(files[day], index=False)
        del logons

        def night(age: int, last: int) -> None:
            retrain([str(file) for file in files[oldest - age : last]], f"{folder}/store-{age}", time_unit="seconds")

        for age in given.ages:
            ingest([str(file) for file in files[oldest - age : oldest]], f"{folder}/store-{age}", time_unit="seconds")
            night(age, oldest)  # fits the first model
        for last in range(oldest + 1, len(files) + 1):
            for age in given.ages if last % 2 else given.ages[::-1]:
                seconds[age].append(timed(partial(night, age, last))[0])
    young = float(np.median(seconds[min(given.ages)]))
    rows = [
        [age, float(np.median(runs)), float(np.median(runs)) / young, ", ".join(f"{run:.0f}" for run in runs)]
        for age, runs in seconds.items()
    ]
    table(f"A night for {given.accounts:,} accounts", ["Days in the store", "Seconds, median", "Ratio", "Each"], rows)


if __name__ == "__main__":
    main()
