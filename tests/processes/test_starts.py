"""A new local session on a machine that is set up awkwardly."""

import os
import subprocess
import sys

import pytest

from pmfspark.runtime.jars import JARS_VARIABLE, delta_jars
from tests.processes.launch import ROOT
from tests.runtime.javas import without_base_archive

pytestmark = pytest.mark.slow

START = """
import os, sys
from pmfspark import spark_session
from pmfspark.commands import ingest, train
from pmfspark.runtime import jvm

folder, environment = sys.argv[1], dict(os.environ)
elsewhere = {"fs.defaultFS": "viewfs://far/", "fs.viewfs.mounttable.far.link./security": f"file:{folder}/far"}
jvm.archive_classes_at_exit()
spark_session({**jvm.SHORT_RUN, **{f"spark.hadoop.{key}": value for key, value in elsewhere.items()}})
assert not {"SPARK_LOCAL_IP", "PYSPARK_PYTHON"} & (os.environ.keys() - environment.keys())
ingest(f"{folder}/log.csv", "/security/store")
train("/security/store", preset="paper", rank=2, max_iter=2)
"""
FILL = """
import subprocess, sys
from contextlib import suppress
from pyspark.sql.functions import expr
from pmfspark import cli, spark_session
from pmfspark.runtime.jvm import SHORT_RUN
from pmfspark.store import open_store

def fail(write, *arguments):
    try:
        write(*arguments)
    except Exception as error:
        print(cli._cause(error))

data, spills = sys.argv[1:]
for folder in (data, spills):
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "none", folder], check=True)
spark = spark_session({**SHORT_RUN, "spark.local.dir": spills})
with open_store(f"{data}/store", create=True) as store:
    store.append("rejected", [{"file": "a.csv"}])
    many = store.read("rejected").crossJoin(spark.range(10**6)).withColumn("text", expr("uuid()"))
    fail(store.append, "rejected", many.repartition(3))
    with suppress(OSError), open(f"{data}/filler", "wb") as filler:
        filler.write(bytes(4 << 20))
    fail(store.append, "rejected", many)
    fail(store.append, "rejected", [{"file": "b.csv"}])
"""


def python(program, *arguments, prefix=(), **environment):
    inherited = {name: value for name, value in os.environ.items() if name not in ("SPARK_LOCAL_IP", "PYSPARK_PYTHON")}
    command = [*prefix, sys.executable, "-c", program, *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, env=inherited | environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-6000:]
    return done.stdout


def test_a_store_is_trained_with_a_bare_java_another_collector_and_another_default_file_system(tmp_path):
    rows = [f"2026-03-0{day}T09:00:00Z,u{user},h{user % day}\n" for day in (2, 3) for user in range(4)]
    (tmp_path / "log.csv").write_text("time,user,host\n" + "".join(rows))
    (tmp_path / "far").mkdir()
    environment = {
        "JAVA_HOME": str(without_base_archive(tmp_path / "java")),
        "JAVA_TOOL_OPTIONS": "-XX:+UseG1GC",
        "XDG_CACHE_HOME": str(tmp_path / "a cache"),
        JARS_VARIABLE: str(delta_jars()[0].parent),
    }
    python(START, tmp_path, **environment)
    assert (tmp_path / "far" / "store" / "models").is_dir()


def test_the_disk_that_is_full_is_named(tmp_path):
    own_mounts = ["unshare", "--map-root-user", "--mount"]
    if sys.platform != "linux" or subprocess.run([*own_mounts, "true"], capture_output=True).returncode:
        pytest.skip("a small disk needs a mount namespace")
    folders = [tmp_path / name for name in ("data", "spills")]
    for folder in folders:
        folder.mkdir()
    of_spill, *of_store = python(FILL, *folders, prefix=own_mounts).splitlines()
    assert "give spark.local.dir more room" in of_spill
    assert (
        of_store
        == [f"the disk that holds {tmp_path}/data/store is full: free some space there, and run this again"] * 2
    )
