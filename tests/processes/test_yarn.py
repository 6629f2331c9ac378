"""The nightly job by spark-submit in cluster mode, on the real HDFS and YARN of Hadoop's minicluster."""

import ipaddress
import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest

from pmfspark import read_table
from pmfspark.runtime.file_systems import file_system
from pmfspark.runtime.jars import delta_jars
from pmfspark.runtime.jvm import java_program
from pmfspark.runtime.spark_internals import spark_home
from tests.processes.launch import QUICK_CLUSTER, ROOT, spark_submit

pytestmark = pytest.mark.slow
HADOOP = Path(__file__).with_name("hadoop")


@dataclass
class Cluster:
    folder: Path
    process: subprocess.Popen
    hdfs: str

    def listening_on(self):
        family = [psutil.Process(self.process.pid), *psutil.Process(self.process.pid).children(recursive=True)]
        members = {member.pid for member in family}
        sockets = [item for item in psutil.net_connections() if item.pid in members and item.status == "LISTEN"]
        return {ipaddress.ip_address(item.laddr.ip.removeprefix("::ffff:")) for item in sockets}

    def driver_output(self):
        """Of the newest application, whose first container is the driver's."""
        containers = sorted(self.folder.glob("**/*logDir*/application_*/container_*_000001"))
        return [(last / name).read_text() for last in containers[-1:] for name in ("stdout", "stderr")]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hadoop")
    (folder / "conf").mkdir()
    fetch = ["mvn", "-B", "-q", "-f", HADOOP, "dependency:copy-dependencies", f"-DoutputDirectory={folder}/lib"]
    subprocess.run(fetch, check=True)
    options = ["-Xmx1g", "-XX:TieredStopAtLevel=1", "--add-opens=java.base/java.lang=ALL-UNNAMED"]
    options += [f"-Djava.io.tmpdir={folder}", "-cp", f"{folder}/lib/*"]
    java_home = {"JAVA_HOME": str(Path(java_program()).resolve().parents[1])}  # for the containers
    log, site = folder / "hadoop.log", folder / "conf" / "core-site.xml"
    with log.open("w") as output:
        process = subprocess.Popen(
            [java_program(), *options, HADOOP / "MiniCluster.java", folder],
            cwd=folder,
            env=os.environ | java_home,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
        )
    try:
        deadline = time.monotonic() + 300
        while not site.exists():
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()[-6000:]
            time.sleep(1)
        settings = {item.findtext("name"): item.findtext("value") for item in ElementTree.parse(site).getroot()}
        yield Cluster(folder, process, settings["fs.defaultFS"])
    finally:
        process.stdin.close()
        try:
            process.wait(60)
        finally:
            process.kill()


def retrain_on(cluster, *arguments):
    """With conf/cluster.toml, on smaller containers. Returns the summary and the driver's messages."""
    environment = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1", "HOME": str(Path.home())}
    conf = {
        **QUICK_CLUSTER,
        **{f"spark.yarn.appMasterEnv.{name}": value for name, value in environment.items()},
        **{f"spark.executorEnv.{name}": value for name, value in environment.items()},
        "spark.yarn.jars": f"local:{spark_home()}/jars/*",
        "spark.yarn.maxAppAttempts": 1,
        "spark.yarn.report.interval": "5s",
        "spark.driver.memory": "2g",
        "spark.executor.cores": 1,
        "spark.executor.memory": "1g",
        "spark.executor.memoryOverhead": "1g",
        "spark.dynamicAllocation.maxExecutors": 2,
    }
    how = ["--master", "yarn", "--deploy-mode", "cluster", "--jars", ",".join(map(str, delta_jars()))]
    how += ["--files", ROOT / "conf" / "cluster.toml", ROOT / "jobs" / "retrain.py", "--config", "cluster.toml"]
    job = spark_submit(cluster.folder, *how, *arguments, "--json", conf=conf, HADOOP_CONF_DIR=cluster.folder / "conf")
    addresses, said, deadline = set(), "timed out", time.monotonic() + 1200
    try:
        while job.returncode is None and time.monotonic() < deadline:
            addresses |= cluster.listening_on()
            with suppress(subprocess.TimeoutExpired):
                said = job.communicate(timeout=2)[0]
    finally:
        job.kill()
    assert addresses and all(address.is_loopback for address in addresses), addresses
    assert job.returncode == 0, [text[-4000:] for text in (said, *cluster.driver_output())]
    printed, _ = cluster.driver_output()
    return json.loads(next(line for line in printed.splitlines() if line.startswith("{"))), printed


def test_two_nights_on_yarn_keep_logs_store_and_findings_on_hdfs(spark, cluster, simulated):
    *earlier, last = sorted(Path(simulated["logs"]).iterdir())
    home = f"{cluster.hdfs}/security"
    hdfs = file_system(spark, home)
    quick = ["--max-iter", 3, "--false-alarms", 50]

    for file in earlier:
        hdfs.upload(str(file), f"{home}/logons/{file.name}")
    # The settings name the logs and the store as hdfs:///security/...
    first, messages = retrain_on(cluster, *quick, "--engine", "spark", "--findings", f"{home}/findings")
    assert "on the spark engine" in messages
    findings = set(hdfs.names_in(f"{home}/findings"))

    hdfs.upload(str(last), f"{home}/logons/{last.name}")
    places = ["/security/logons", "--store", "/security/pmfspark", "--findings", "/security/findings"]
    second, _ = retrain_on(cluster, *places, *quick, "--out", "/security/alerts.csv")

    assert first["ingest"]["lines"]["kept"] + second["ingest"]["lines"]["kept"] == simulated["logons"]
    edges = read_table(f"{home}/pmfspark", "edges").where("graph = 'destination'")
    assert edges.groupBy().sum("events").first()[0] == simulated["logons"]
    assert set(hdfs.names_in(f"{home}/findings")) > findings
    raised = {row["incident_id"] for row in read_table(f"{home}/pmfspark", "incidents").collect()}
    assert {row["uid"] for row in spark.read.json(f"{home}/findings").select("finding_info.uid").collect()} == raised
    assert spark.read.csv(f"{home}/alerts.csv", header=True).count() > 0
    assert not Path("/security").exists()
