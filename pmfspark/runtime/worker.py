"""Keeps Spark's Python workers quick and small."""

import ctypes
import sys
import zipimport
from contextlib import suppress

import pyarrow as pa


def tune_worker(size: int = 0) -> None:
    """Call inside a Python worker, with the bytes that it is about to work on.

    Before large work, the memory that earlier work freed goes back to the system, or it would add to the peak.

    Before each task PySpark reads the index of every zip and jar that Python has an importer for, which takes longer
    than a small task does. So those importers are dropped; Python makes them again when it needs them.
    """
    if size > 64 << 20:
        pa.default_memory_pool().release_unused()
        with suppress(OSError, AttributeError):  # only glibc has it
            ctypes.CDLL("libc.so.6").malloc_trim(0)
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimport.zipimporter):
            sys.path_importer_cache.pop(path, None)
