"""Keeps Spark's Python workers quick and small."""

import ctypes
import gc
import sys
import zipimport
from contextlib import suppress
from functools import cache

import pyarrow as pa
from pyspark import TaskContext


def tune_worker(size: int = 0) -> None:
    """Call where a Python worker may be about to work, with the bytes that it will work on.

    Before large work, the memory that earlier work freed goes back to the system, or it would add to the peak.

    Before each task PySpark reads the index of every zip and jar that Python has an importer for, which takes longer
    than a small task does. So those importers are dropped; Python makes them again when it needs them.

    The same code also runs on the driver. That is the user's own process, and keeps its collector and importers.
    """
    if size > 64 << 20:
        pa.default_memory_pool().release_unused()
        with suppress(OSError, AttributeError):  # only glibc has it
            ctypes.CDLL("libc.so.6").malloc_trim(0)
    if TaskContext.get() is None:
        return
    _spare_the_collector(len(sys.modules))
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimport.zipimporter):
            sys.path_importer_cache.pop(path, None)


@cache
def _spare_the_collector(modules: int) -> None:
    """PySpark collects garbage after each task, and would each time walk all that numba and pandas imported.

    It runs again when the number of `modules` has changed, since a worker's first task imports few of them.
    """
    gc.freeze()
