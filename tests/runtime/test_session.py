"""The local session that pmfspark starts."""

import os
import socket
import stat
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from pmfspark.runtime import session
from pmfspark.runtime.resources import is_local

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems keep Spark's TCP")


@on_linux
def test_workers_are_reached_by_unix_sockets_in_a_private_folder(spark):
    if not is_local(spark) or spark.version.startswith("4.0"):
        pytest.skip("only a local Spark 4.1 or later has them")

    def sockets(_):
        yield [(link.family, link.laddr) for link in psutil.Process().net_connections("all")]

    (found,) = spark.sparkContext.parallelize([0], 1).mapPartitions(sockets).collect()
    assert {family for family, _ in found} == {socket.AF_UNIX}
    (folder,) = {Path(address).parent for _, address in found if address}
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700


@on_linux
def test_a_temporary_folder_too_deep_for_sockets_leaves_spark_its_tcp(tmp_path, monkeypatch):
    deep = tmp_path / ("x" * 60)
    deep.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(deep))
    assert session._socket_settings() == {}


def test_the_warehouse_is_on_this_disk_whatever_the_default_file_system():
    assert session._local_settings([])["spark.sql.warehouse.dir"].startswith("file:/")


def test_what_spark_needs_in_the_environment_is_gone_once_it_has_started(monkeypatch):
    monkeypatch.delenv("SPARK_LOCAL_IP", raising=False)
    monkeypatch.setenv("PYSPARK_PYTHON", "python-of-the-user")
    with session._environment_for_spark():
        assert (os.environ["SPARK_LOCAL_IP"], os.environ["PYSPARK_PYTHON"]) == ("127.0.0.1", "python-of-the-user")
    assert "SPARK_LOCAL_IP" not in os.environ and os.environ["PYSPARK_PYTHON"] == "python-of-the-user"
