"""What is tuned in Spark's Python workers, and never in the user's own process."""

import gc
import sys
import zipfile
import zipimport

import pyarrow as pa

from pmfspark.runtime.worker import tune_worker


def test_the_users_process_keeps_its_collector_and_importers(tmp_path, monkeypatch):
    package = str(tmp_path / "package.zip")
    zipfile.ZipFile(package, "w").close()
    monkeypatch.setitem(sys.path_importer_cache, package, zipimport.zipimporter(package))
    frozen = gc.get_freeze_count()
    tune_worker()
    assert gc.get_freeze_count() <= frozen and package in sys.path_importer_cache


def test_a_worker_is_tuned(spark):
    def frozen(_):
        tune_worker()
        yield pa.record_batch({"id": [gc.get_freeze_count()]})

    assert spark.range(1, numPartitions=1).mapInArrow(frozen, "id long").first().id > 1000
