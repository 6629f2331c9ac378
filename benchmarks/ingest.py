"""Times ingest beside a bare Spark job that writes the same logons from the same simulated files.

python -m benchmarks.ingest [--events 10000000] [--kinds jsonl csv] [--repeats 3] [--memory 2g]
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import SparkSession

from pmfspark import read_table, spark_session
from pmfspark.commands import ingest

PER_DAY = 1_000_000  # events, in one file
USERS, HOSTS = 12_000, 16_000


def write_day(path: Path, kind: str, day: int, events: int) -> None:
    """Each user has a workstation and a few favourite hosts, as heavy-tailed as the hosts' popularity."""
    random = np.random.default_rng(day)
    user = (USERS * random.random(events) ** 2).astype(int)
    favourite = random.geometric(0.4, events)
    host = (HOSTS * ((user * 0.6180339887 + favourite * 0.4142135623) % 1) ** 4).astype(int)
    second = day * 86_400 + np.sort(random.integers(0, 86_400, events))
    event = random.choice([4624, 4634, 4625], events, p=[0.6, 0.39, 0.01])
    users, hosts, sources, events_ids = (pa.array(x).cast("string") for x in (user, host, user + HOSTS, event))
    if kind == "jsonl":  # as LANL's 2017 release
        header = ""
        parts = ['{"UserName": "User', users, '", "EventID": ', events_ids, ', "LogHost": "Comp', hosts]
        parts += ['", "LogonID": "0x5aa8bd4", "DomainName": "Domain001", "LogonTypeDescription": "Network", ']
        parts += ['"Source": "Comp', sources, '", "AuthenticationPackage": "Kerberos", "Time": ']
        parts += [pa.array(second).cast("string"), ', "LogonType": 3}\n']
    else:  # as a Sentinel export
        header = "TimeGenerated,Computer,EventID,TargetUserName,TargetDomainName,WorkstationName,LogonType,"
        header += "AuthenticationPackageName\n"
        when = pa.array(second + 1_773_360_000, pa.timestamp("s")).cast("string")
        parts = [pc.replace_substring(when, " ", "T"), "Z,COMP", hosts, ".corp.example,", events_ids, ",User", users]
        parts += [",CORP,COMP", sources, ",3,Kerberos\n"]
    lines = pc.binary_join_element_wise(*parts, "")
    with path.open("w") as file:
        file.write(header)
        file.writelines(lines.to_pylist())


def bare(spark: SparkSession, kind: str, files: list[str], target: str) -> None:
    """The logons alone, with the schema known, nothing checked or accounted for, and no edges."""
    if kind == "jsonl":
        schema = "Time long, LogHost string, EventID int, UserName string, DomainName string, Source string, "
        lines = spark.read.json(files, schema + "LogonType string, AuthenticationPackage string")
    else:
        schema = "t timestamp, h string, e int, u string, d string, s string, l string, p string"
        lines = spark.read.csv(files, schema, header=True)
    lines = lines.toDF("time", "host", "event", "user", "domain", "source", "logon_type", "protocol")
    names = [f"lower({name}) AS {name}" for name in ("user", "source", "protocol", "domain")]
    names += ["lower(substring_index(host, '.', 1)) AS host", "logon_type"]
    logons = lines.where("event = 4624").selectExpr("timestamp(time) AS time", "date(timestamp(time)) AS day", *names)
    logons = logons.groupBy(logons.columns).count().withColumnRenamed("count", "events")
    logons.write.format("delta").partitionBy("day").save(target)


def check_same_logons(spark: SparkSession, bare_table: str, store: str) -> None:
    theirs = spark.read.format("delta").load(bare_table)
    ours = read_table(store, "logons").groupBy(theirs.columns[:-1]).sum("events")
    assert ours.count() == theirs.count() and ours.exceptAll(theirs).isEmpty()


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def python_megabytes() -> float:
    """The largest Python process: this one or a worker."""
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return max(process.memory_info().rss for process in family if "python" in process.name()) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=10_000_000)
    parser.add_argument("--kinds", nargs="+", choices=["jsonl", "csv"], default=["jsonl", "csv"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--memory", default="2g", help="the JVM's heap, the same for all sizes")
    given = parser.parse_args()
    spark = spark_session({"spark.master": "local[2]", "spark.driver.memory": given.memory})
    days = max(10, given.events // PER_DAY)
    print(
        "| Files | Events | Bare Spark, s | Ingest, s | Ratio | Largest Python process, MB |\n|---|---|---|---|---|---|"
    )
    for kind in given.kinds:
        with tempfile.TemporaryDirectory() as folder:
            files = [f"{folder}/day{day}.{kind}" for day in range(days)]
            for day, name in enumerate(files):
                write_day(Path(name), kind, day, given.events // days)
            places = (f"{folder}/out{n}" for n in count())
            works = (partial(bare, spark, kind), ingest)
            for work in works:  # to warm the JVM
                work(files[:1], next(places))
            check_same_logons(spark, f"{folder}/out0", f"{folder}/out1")
            runs = [[seconds(partial(work, files, next(places))) for work in works] for _ in range(given.repeats)]
            theirs, ours = map(statistics.median, zip(*runs, strict=True))
            figures = f"{theirs:.1f} | {ours:.1f} | {ours / theirs:.2f} | {python_megabytes():.0f}"
            print(f"| {kind} | {given.events // days * days:,} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
