"""What is tuned in Spark's Python workers, and never in the user's own process."""

import gc
import sys
import types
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


def test_what_a_worker_imports_later_is_spared_by_the_collector_too(spark):
    def is_still_collected(_):
        tune_worker()
        module = sys.modules["imported_later"] = types.ModuleType("imported_later")
        tune_worker()
        yield pa.record_batch({"collected": [any(one is module for one in gc.get_objects())]})

    assert not spark.range(1, numPartitions=1).mapInArrow(is_still_collected, "collected boolean").first().collected
