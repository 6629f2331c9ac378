"""Which disk is blamed. The errors are real ones, cut short: tests/processes/test_starts.py fills real disks."""

import errno

import pytest

from pmfspark import PmfsparkError
from pmfspark.runtime.failures import remedy
from pmfspark.store.spark_tables import delta_errors

OF_SPARK = """[TASK_WRITE_FAILED] Task failed while writing rows to file:/srv/store/edges.
\tat org.apache.spark.sql.errors.QueryExecutionErrors$.taskFailedWhileWritingRowsError(QueryExecutionErrors.scala:1)
Caused by: java.io.IOException: No space left on device
\tat java.base/java.io.FileOutputStream.writeBytes(Native Method)
\tat {}
"""
ON_TABLE = OF_SPARK.format("org.apache.hadoop.fs.RawLocalFileSystem$LocalFSFileOutputStream.write(Unknown Source)")
ON_SPILL = OF_SPARK.format("org.apache.spark.storage.TimeTrackingOutputStream.write(Unknown Source)")
OF_DELTA_RS = "Generic LocalFileSystem error: Unable to copy data to file: No space left on device (os error 28)"


@pytest.mark.parametrize("message", [ON_TABLE, OF_DELTA_RS], ids=["Spark", "delta-rs"])
def test_a_full_store_is_named(message):
    with pytest.raises(PmfsparkError, match="the disk that holds /srv/store is full"), delta_errors("file:/srv/store/"):
        raise RuntimeError(message)


def test_a_spill_is_blamed_on_sparks_folder_even_while_the_store_is_written():
    with pytest.raises(RuntimeError) as raised, delta_errors("file:/srv/store/"):
        raise RuntimeError(ON_SPILL)
    assert remedy(raised.value) == "give spark.local.dir more room"


def test_no_one_disk_is_blamed_where_the_error_does_not_tell():
    assert remedy(OSError(errno.ENOSPC, "No space left on device")).startswith("a disk is full: look at those of")
