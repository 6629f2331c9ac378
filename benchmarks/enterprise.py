"""The whole job for a large simulated firm and for a tenth of it, each step from the shell with a 4 GB heap.

python -m benchmarks.enterprise [--accounts 10000 100000] [--repeats 3] [--folder KEEP]

An account makes about twenty logons on a working day. Four weeks are stored. The next day is an ordinary
night. The day after comes in 24ths, and the runs that add its first and its middle one are timed: each judges all of
the day so far. Then the rest is scored, to see which campaigns are found.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
from deltalake import DeltaTable
from pyarrow import csv

from benchmarks.common import REPEATS, table
from pmfspark.evaluation.campaigns import LEAST_HOSTILE_SHARE
from pmfspark.simulate import simulate

DAY, DAYS, STORED, SEED = 86_400, 41, 28, 102
COPIES = 6  # the simulator makes about one logon for each route and day, and real logs have many
LOGON, ROUTE = ["time", "user", "source", "host"], ["day", "user", "source", "host"]
LONG_RUN = 300  # seconds; such a step is not repeated
UNTIMED = "untimed: "
HEAP = {"spark.driver.memory": "4g"}
CONFIG = 'time_unit = "seconds"\n[spark]\n"spark.driver.memory" = "4g"\n'
BARE = f"""
import sys
from pmfspark import spark_session
from pmfspark.evaluation.rules import rule_cases
spark, (files, place, *judges) = spark_session({HEAP}), sys.argv[1:]
read = spark.read.csv(files, "time long, user string, source string, host string", header=True)
day = "date_from_unix_date(int(time div {DAY})) AS day"
logons = read.selectExpr("timestamp_seconds(time) AS time", day, *read.columns[1:])
logons.write.format("delta").partitionBy("day").mode("append").save(place)
if judges:
    day = logons.first()["day"]
    rule_cases(spark.read.format("delta").load(place), day, day)
"""
RULE_BUDGETS = (1, 5, 10)  # cases a day
RULE = f"""
import sys
from datetime import date, timedelta
from pmfspark import spark_session
from pmfspark.evaluation.rules import rule_cases
logons = spark_session({HEAP}).read.format("delta").load(sys.argv[1])
cases, rows = rule_cases(logons, *(date(1970, 1, 1) + timedelta(day) for day in ({STORED}, {DAYS})))
cases["place"] = cases.groupby("day")["priority"].rank(method="first", ascending=False)
rows.merge(cases[["case", "place"]]).to_parquet(sys.argv[2])
"""


def write_firm(accounts: int, folder: Path) -> None:
    made, rng = simulate("paper", SEED, DAYS, accounts, scenario="campaigns"), np.random.default_rng(0)
    assert made.split == STORED
    for name in ("stored", "night", "first hour", "morning", "middle hour", "rest", "tables"):
        (folder / name).mkdir(parents=True)
    made.users.to_csv(folder / "users.csv", index=False)
    made.hosts.to_csv(folder / "hosts.csv", index=False)
    made.logons[made.logons["hostile"]].to_parquet(folder / "hostile.parquet")
    for day, rows in made.logons.groupby(made.logons["time"] // DAY):
        copies = COPIES if day <= STORED + 1 else 1  # the rest is not timed
        times = rows["time"].to_numpy() + rng.integers(1, 1800, (copies, len(rows))) * np.arange(copies)[:, None]
        times = np.minimum(times, (day + 1) * DAY - 1).ravel()
        order = np.argsort(times, kind="stable")
        logons = pa.Table.from_pandas(rows[LOGON], preserve_index=False).take(order % len(rows))
        logons = logons.set_column(0, "time", pa.array(times[order]))
        parts = {"stored" if day < STORED else "night" if day == STORED else "rest": logons}
        if day == STORED + 1:
            hour = len(logons) // 24
            parts = {"first hour": logons[:hour], "morning": logons[hour : 11 * hour]}
            parts |= {"middle hour": logons[11 * hour : 12 * hour], "rest": logons[12 * hour :]}
        for name, part in parts.items():
            csv.write_csv(part, folder / name / f"day-{day:02}.csv")
    (folder / "config.toml").write_text(CONFIG)


def measured(log: Path, *arguments: object) -> tuple[float, int, int]:
    """The seconds, and the most megabytes of the driver's Python and of any one worker."""
    start, driver, worker = time.perf_counter(), 0, 0
    with log.open("w") as output:
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                driver = max(driver, process.memory_info().rss)
                workers = (child for child in process.children(recursive=True) if "python" in child.name())
                worker = max([worker, *(child.memory_info().rss for child in workers)])
            with suppress(psutil.TimeoutExpired):
                process.wait(0.5)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments, log.read_text()[-2000:])
    return time.perf_counter() - start, driver >> 20, worker >> 20


def repeated(folder: Path, name: str, words: list[object], repeats: int) -> tuple[float, int, int, int]:
    """The median seconds, the most megabytes, and the number of runs. Each run finds the tables as the first did."""
    tables, before = folder / "tables", folder / "tables before"
    repeats = 1 if name.startswith(UNTIMED) else repeats
    if repeats > 1:
        shutil.copytree(tables, before)
    runs = [measured(folder / f"{name}.log", *words)]
    while len(runs) < repeats and runs[0][0] < LONG_RUN:
        shutil.rmtree(tables)
        shutil.copytree(before, tables)
        runs.append(measured(folder / f"{name}.log", *words))
    shutil.rmtree(before, ignore_errors=True)
    seconds, driver, worker = zip(*runs, strict=True)
    return median(seconds), max(driver), max(worker), len(runs)


def steps(folder: Path) -> dict[str, list[object]]:
    store = ["--store", folder / "tables" / "store", "--config", folder / "config.toml"]
    attributes = ["--users", folder / "users.csv", "--hosts", folder / "hosts.csv"]
    ours = {
        "ingest": ["ingest", folder / "stored", *attributes],
        "train": ["train", "--until", STORED - 2],  # as the night before would have, which keeps two days to check on
        UNTIMED + "score two days": ["score"],
        "night": ["retrain", folder / "night"],
        "first hour": ["retrain", folder / "first hour"],
        UNTIMED + "ingest the morning": ["ingest", folder / "morning"],
        "middle hour": ["retrain", folder / "middle hour"],
        UNTIMED + "ingest the rest": ["ingest", folder / "rest"],
        UNTIMED + "score the rest": ["score", "--since", STORED + 1],
    }
    bare = {
        UNTIMED + "bare Spark, the stored days": [folder / "stored", folder / "tables" / "bare"],
        "bare Spark, night": [folder / "night", folder / "tables" / "bare", "with the rule"],
    }
    commands = {name: ["-m", "pmfspark", *words, *store] for name, words in ours.items()}
    return commands | {name: ["-c", BARE, *words] for name, words in bare.items()}


def found_by(logons: pd.DataFrame, folder: Path) -> list[object]:
    """The cases a day among these logons, and the campaigns that they find."""
    logons = logons.assign(day=pd.to_datetime(logons["day"]).to_numpy("datetime64[D]").astype(int))
    logons = logons[logons["day"] >= STORED]
    hostile = pd.read_parquet(folder / "hostile.parquet")
    hostile = hostile.assign(day=hostile["time"] // DAY, **{name: hostile[name].str.lower() for name in LOGON[1:]})
    matched = logons.merge(hostile[[*ROUTE, "campaign"]].drop_duplicates(), on=ROUTE)
    shares = matched.groupby(["case", "campaign"]).size().div(logons.groupby("case").size(), level=0)
    found = shares[shares >= LEAST_HOSTILE_SHARE].index.get_level_values("campaign").nunique()
    return [logons["case"].nunique() / (DAYS - STORED), f"{found} of {hostile['campaign'].nunique()}"]


def detection(folder: Path) -> list[list[object]]:
    """Our incidents as they stand and with ten times the false alarms, and the SQL rule's first cases of each day."""
    store = folder / "tables" / "store"

    def incidents() -> pd.DataFrame:
        return (
            pa.table(DeltaTable(store / "incident_logons").scan()).to_pandas().rename(columns={"incident_id": "case"})
        )

    rows = [["pmfspark", *found_by(incidents(), folder)]]
    again = ["score", "--since", STORED + 1, "--false-alarms", 50, "--store", store, "--config", folder / "config.toml"]
    measured(folder / "more false alarms.log", "-m", "pmfspark", *again)
    rows.append(["pmfspark, --false-alarms 50", *found_by(incidents(), folder)])

    measured(folder / "rule.log", "-c", RULE, store / "logons", folder / "rule.parquet")
    by_rule = pd.read_parquet(folder / "rule.parquet")
    for budget in RULE_BUDGETS:
        rows.append([f"The SQL rule's first {budget}", *found_by(by_rule[by_rule["place"] <= budget], folder)])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--repeats", type=int, default=REPEATS)
    parser.add_argument("--folder", help="keeps the logs, stores and output here")
    given, smallest = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as temporary:
        for accounts in given.accounts:
            folder = Path(given.folder or temporary, str(accounts))
            write_firm(accounts, folder)
            runs = {name: repeated(folder, name, words, given.repeats) for name, words in steps(folder).items()}
            seconds = {name: run[0] for name, run in runs.items() if not name.startswith(UNTIMED)}
            smallest = smallest or seconds
            rows = [[name, *runs[name], seconds[name] / smallest[name]] for name in seconds]
            header = ["Step", "Seconds", "Driver, MB", "Largest worker, MB", "Runs", "Against the first size"]
            table(f"{accounts:,} accounts", header, rows)
            print(f"\nA night is {seconds['night'] / seconds['bare Spark, night']:.2f} times the bare job")
            for hour in ("first hour", "middle hour"):
                print(f"The {hour}'s run is {seconds[hour] / seconds['night']:.2f} of a night", flush=True)
            table("Campaigns", ["Method", "Cases a day", "Found"], detection(folder))


if __name__ == "__main__":
    main()
