"""The main job under spark-submit with separate executors, on Spark Connect, in a catalog, and on Spark 4.0."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from pmfspark.commands import train
from pmfspark.runtime.jars import delta_jars
from pmfspark.runtime.session import DELTA_SETTINGS
from tests.processes.launch import QUICK_CLUSTER, ROOT, spark_submit, start, summary
from tests.workflows.stores import table

pytestmark = pytest.mark.slow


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
    assert ours == pytest.approx(local, abs=0.003)
    assert "<html" in Path(result["report"]["out"]).read_text()


def test_each_job_runs_from_the_wheel_on_separate_executors_and_survives_losing_one(spark, simulated, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT], check=True, capture_output=True
    )
    package, store = shutil.copy(next(tmp_path.glob("*.whl")), tmp_path / "pmfspark.zip"), str(tmp_path / "store")

    def job(name, *arguments):
        cluster = ["--master", "local-cluster[2,1,1024]", "--py-files", package]
        return submit(tmp_path, *cluster, ROOT / "jobs" / f"{name}.py", *arguments, "--store", store, "--json")

    assert summary(job("ingest", simulated["logs"]))["lines"]["kept"] == simulated["logons"]
    training = job("train", "--until", 14, "--engine", "spark", "--preset", "paper", "--max-iter", 8, "--tol", 0)
    for line in training.stdout:
        if "iteration" in line:
            break
    children = psutil.Process(training.pid).children(recursive=True)
    executors = [child for child in children if "CoarseGrainedExecutorBackend" in " ".join(child.cmdline())]
    assert len(executors) == 2
    executors[0].kill()
    survivor = summary(training)["model_id"]
    undisturbed = train(store, until=14, engine="driver", preset="paper", max_iter=8, tol=0, promote=False)["model_id"]
    factors = table(store, "factors", "kind", "name")
    found, expected = (
        list(factors[factors["model_id"] == model]["factors"].explode()) for model in (survivor, undisturbed)
    )
    assert found == pytest.approx(expected, rel=1e-6)

    assert summary(job("score"))["alerts"] > 0
    assert summary(job("evaluate", "--model", survivor))["auc"][0]["all links"] > 0.7
    assert "candidate" in summary(job("retrain", simulated["logs"]))


@pytest.fixture(scope="module")
def connect(tmp_path_factory):
    folder = tmp_path_factory.mktemp("connect")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    conf = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.log.level": "OFF",
    }
    main = ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "spark-internal"]
    server = submit(folder, "--master", "local[2]", "--driver-memory", "3g", *main, **conf, **DELTA_SETTINGS)
    try:
        for _ in range(120):
            with socket.socket() as client:
                if server.poll() is not None or not client.connect_ex(("127.0.0.1", port)):
                    break
            time.sleep(1)
        assert server.poll() is None, server.stdout.read()
        yield f"sc://127.0.0.1:{port}"
    finally:
        os.killpg(server.pid, signal.SIGKILL)


def query(server, sql):
    """In a process of its own, because this one has the classic session."""
    rows = "pmfspark.spark_session().sql(sys.argv[1]).toArrow().to_pylist()"
    program = f"import json, sys, pmfspark; print(json.dumps({rows}))"
    return json.loads(
        subprocess.check_output([sys.executable, "-c", program, sql], env=os.environ | {"SPARK_REMOTE": server})
    )


def test_the_main_job_runs_on_spark_connect(connect, simulated, main_job, tmp_path):
    result = summary(start(*run_arguments(simulated), "--store", tmp_path / "store", SPARK_REMOTE=connect))
    assert_same_as_local(result, main_job)


def test_the_spark_engine_runs_in_a_catalog_schema_without_caching_or_checkpoints(
    connect, simulated, main_job, tmp_path
):
    options = [
        "--store",
        "spark_catalog.security",
        "--out",
        tmp_path / "report.html",
        "--engine",
        "spark",
        "--max-iter",
        3,
    ]
    result = summary(start(*run_arguments(simulated), *options, fault="serverless", SPARK_REMOTE=connect))
    assert result["train"]["engine"] == "spark" and result["score"]["links"] == main_job["score"]["links"]
    assert result["evaluate"]["auc"][0]["all links"] > 0.85
    tables = {row["tableName"] for row in query(connect, "SHOW TABLES IN security")}
    assert "alerts" in tables and not any(name.startswith("scratch") for name in tables)


def test_two_retrains_at_once_in_a_catalog_schema_succeed_or_stop_with_a_message(connect, simulated, tmp_path):
    """A schema has no lock. The first pair also races to create its tables."""
    files, store = sorted(Path(simulated["logs"]).iterdir()), "spark_catalog.race"
    for known in (files[:-1], files):
        runs = [start("retrain", *known, "--store", store, SPARK_REMOTE=connect) for _ in range(2)]
        ends = sorted((run.communicate(timeout=900)[1], run.returncode) for run in runs)
        stopped = [message.splitlines()[-1] for message, status in ends if status]
        assert all(message.startswith("pmfspark: another command") for message in stopped), ends
        if stopped:
            summary(start("retrain", *known, "--store", store, SPARK_REMOTE=connect))
    repeats = "(SELECT count(*) - count(DISTINCT {}) FROM race.{}) AS {}"
    keys = dict.fromkeys(("edges", "scores", "alerts"), "day, graph, user, host")
    keys |= {"files": "file", "factors": "model_id, kind, name"}
    counts = [repeats.format(key, name, name) for name, key in keys.items()]
    counts += ["(SELECT sum(events) FROM race.edges WHERE graph = 'destination') AS logons"]
    counts += ["(SELECT count(*) FROM race.scored_days) AS days"]
    assert query(connect, f"SELECT {', '.join(counts)}") == [
        {**dict.fromkeys(keys, 0), "logons": simulated["logons"], "days": 3}
    ]


def test_the_main_job_runs_on_spark_4_0(simulated, main_job, tmp_path):
    python = ROOT / ".venv-spark4.0" / "bin" / "python"
    if not python.exists():
        pytest.skip("make test-all installs Spark 4.0")
    store = ["--store", tmp_path / "store"]
    assert_same_as_local(summary(start(*run_arguments(simulated), *store, python=python)), main_job)
    assert summary(start("train", *store, "--engine", "spark", "--max-iter", 2, python=python))["iterations"] == 4
