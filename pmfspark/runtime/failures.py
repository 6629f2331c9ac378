"""Reads Spark's errors."""

import re

_ON_EVERY_EXECUTOR = "every executor needs pmfspark and its dependencies: see docs/clusters.md"
_MORE_MEMORY = "raise spark.executor.memoryOverhead, from which Python workers take their memory"
_REMEDIES = {
    "ModuleNotFoundError|ImportError": _ON_EVERY_EXECUTOR,
    "PYTHON_VERSION_MISMATCH|Cannot run program": "point PYSPARK_PYTHON at a Python like the driver's, on every node",
    "MemoryError|Python worker exited unexpectedly|exceeding (physical )?memory limits": _MORE_MEMORY,
    "maxResultSize": "raise spark.driver.maxResultSize, or give --engine spark",
}
_NO_SPACE = re.compile(
    "No space left on device|Disk quota exceeded|DSQuotaExceededException|not enough space on the disk"
)
# The message names no disk, so the code that was writing must tell. This finds the first frame that is not Java's own.
_WRITER = re.compile(r"^\s*at (?!java\.|jdk\.|sun\.)(\S+)", re.MULTILINE)
_WRITES_TABLES = ("org.apache.hadoop.fs.RawLocalFileSystem", "org.apache.hadoop.hdfs.")
_WRITES_SPILLS = ("org.apache.spark.storage.", "org.apache.spark.shuffle.")
_FROM_DELTA_RS = "Generic LocalFileSystem error"


def first_line(error: BaseException) -> str:
    """What went wrong, without the Java stack. Of a failure in a Python worker, the error that was raised there."""
    cause = getattr(error, "java_exception", None) or error
    message = str(cause).strip() or repr(error)
    in_python = re.findall(r"(?m)^[ \t]*Traceback \(most recent call last\):\n(?:[ \t].*\n)+(\S.*)", message)
    if in_python:
        return f"a Python worker raised {in_python[-1]}"
    line = message.splitlines()[0]
    return re.sub(r".*most recent failure: Lost task .*?\): ", "a task failed with ", line)


def remedy(error: BaseException) -> str | None:
    writer = _writer_without_space(error)
    if writer is None:
        cause = first_line(error)
        return next((advice for sign, advice in _REMEDIES.items() if re.search(sign, cause)), None)
    if writer.startswith(_WRITES_SPILLS):
        return "give spark.local.dir more room"
    if is_destination_full(error):
        return "the disk that was being written to is full: free some space there"
    return "a disk is full: look at those of the store, the output, spark.local.dir and the temporary folder"


def is_destination_full(error: BaseException) -> bool:
    """Whether a write found no room for its own files, as opposed to the shuffle files of its query."""
    writer = _writer_without_space(error)
    return writer is not None and (writer.startswith(_WRITES_TABLES) or _FROM_DELTA_RS in str(error))


def _writer_without_space(error: BaseException) -> str | None:
    """The Java method that met a full disk. Empty if the error does not say, and None if no disk was full."""
    text = str(error)
    if hasattr(error, "getStackTrace"):  # PySpark keeps it out of the message
        text += f"\n{error.getStackTrace() or ''}"
    no_space = _NO_SPACE.search(text)
    if no_space is None:
        return None
    frame = _WRITER.search(text, no_space.end())
    return frame[1] if frame else ""


def is_unsupported(error: Exception) -> bool:
    """Whether the platform refused an operation, as serverless refuses checkpoints."""
    return bool(re.search("NOT.SUPPORTED|UNSUPPORTED", first_line(error), re.IGNORECASE))
