"""Runs pmfspark in processes of its own. As a program, it is the command line with a fault switched on."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

from pmfspark.runtime.jars import delta_jars
from pmfspark.runtime.jvm import SHORT_RUN

ROOT = Path(__file__).parents[2]
QUICK_CLUSTER = {
    **SHORT_RUN,
    "spark.executor.extraJavaOptions": SHORT_RUN["spark.driver.extraJavaOptions"],
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.shuffle.partitions": "2",
    "spark.sql.codegen.cache.maxEntries": "5000",
    "spark.databricks.delta.snapshotPartitions": "1",
}


def start(*arguments, fault="none", python=sys.executable, **environment):
    command = [python, "-m", "tests.processes.launch", fault, *map(str, arguments), "--json"]
    inherited = {name: value for name, value in os.environ.items() if name != "PYSPARK_PYTHON"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=ROOT, env=inherited | environment, start_new_session=True, **pipes)


def spark_submit(folder, *arguments, conf, **environment):
    programs = Path(sys.executable).parent
    environment |= {
        "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}",
        "SPARK_LOCAL_IP": "127.0.0.1",
        "PYSPARK_PYTHON": sys.executable,
    }
    command = [programs / "spark-submit", *(f"--conf={key}={value}" for key, value in conf.items()), *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}  # spark-submit mixes them anyway
    return subprocess.Popen(
        list(map(str, command)), cwd=folder, env=os.environ | environment, start_new_session=True, **pipes
    )


def submit(folder, *arguments, **conf):
    jars = os.pathsep.join(map(str, delta_jars()))
    conf |= {**QUICK_CLUSTER, "spark.driver.extraClassPath": jars, "spark.executor.extraClassPath": jars}
    return spark_submit(folder, *arguments, conf=conf)


def run_arguments(simulated):
    return [
        "run",
        simulated["logs"],
        *(f"--{name}={simulated[name]}" for name in ("users", "hosts", "labels", "split")),
    ]


def assert_same_as_local(result, main_job):
    assert result["score"]["links"] == main_job["score"]["links"]
    ours, local = (job["evaluate"]["auc"][0]["all links"] for job in (result, main_job))
    assert abs(ours - local) < 0.003
    assert "<html" in Path(result["report"]["out"]).read_text()


def event_log_in(folder):
    """The settings for a log that `events_in` reads."""
    (folder / "events").mkdir()
    plain = {"enabled": "true", "compress": "false", "rolling.enabled": "false", "logBlockUpdates.enabled": "true"}
    return {f"spark.eventLog.{key}": value for key, value in {**plain, "dir": folder / "events"}.items()}


def events_in(folder):
    (log,) = (folder / "events").glob("[!.]*")
    return [json.loads(line) for line in log.read_text().split("\n")[:-1]]  # the last may still be written


def summary(process):
    out, errors = process.communicate(timeout=900)
    assert process.returncode == 0, (errors or out)[-6000:]
    return json.loads(out if errors is not None else next(line for line in out.splitlines() if line.startswith("{")))


def kill_after(table, *arguments):
    """Runs a command, and kills it with its JVM straight after its first commit to the table."""
    process = start(*arguments, fault=table)
    errors = process.communicate(timeout=900)[1]
    assert process.returncode == -signal.SIGKILL, errors[-6000:]


def _refuse(*_, **__):
    raise RuntimeError("[NOT_SUPPORTED_WITH_SERVERLESS] this is not supported on serverless compute")


if __name__ == "__main__":
    from pmfspark import cli, spark_session
    from pmfspark.store import Store

    fault, commit = sys.argv[1], Store._commit

    def commit_and_die(store, table, *rest):
        commit(store, table, *rest)
        if table == fault:
            os.killpg(0, signal.SIGKILL)

    Store._commit = commit_and_die
    if fault == "serverless":
        from pyspark.sql.connect.dataframe import DataFrame

        DataFrame.cache = DataFrame.persist = DataFrame.checkpoint = DataFrame.localCheckpoint = _refuse
    spark_session({**SHORT_RUN, "spark.driver.memory": "2g"})
    cli.main(sys.argv[2:])
