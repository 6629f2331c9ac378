"""Reads Spark's errors."""

import re

_ON_EVERY_EXECUTOR = "every executor needs pmfspark and its dependencies: see docs/clusters.md"
_MORE_MEMORY = "raise spark.executor.memoryOverhead, from which Python workers take their memory"
_REMEDIES = {
    "ModuleNotFoundError|ImportError": _ON_EVERY_EXECUTOR,
    "PYTHON_VERSION_MISMATCH|Cannot run program": "point PYSPARK_PYTHON at a Python like the driver's, on every node",
    "MemoryError|Python worker exited unexpectedly|exceeding (physical )?memory limits": _MORE_MEMORY,
    "maxResultSize": "raise spark.driver.maxResultSize, or give --engine spark",
    "No space left on device": "give spark.local.dir more room",
}


def first_line(error: BaseException) -> str:
    """What went wrong, without the Java stack. Of a failure in a Python worker, the error that was raised there."""
    cause = getattr(error, "java_exception", None) or error
    message = str(cause).strip() or repr(error)
    in_python = re.findall(r"(?m)^[ \t]*Traceback \(most recent call last\):\n(?:[ \t].*\n)+(\S.*)", message)
    if in_python:
        return f"a Python worker raised {in_python[-1]}"
    line = message.splitlines()[0]
    return re.sub(r".*most recent failure: Lost task .*?\): ", "a task failed with ", line)


def remedy(cause: str) -> str | None:
    return next((advice for sign, advice in _REMEDIES.items() if re.search(sign, cause)), None)


def is_unsupported(error: Exception) -> bool:
    """Whether the platform refused an operation, as serverless refuses checkpoints."""
    return bool(re.search("NOT.SUPPORTED|UNSUPPORTED", first_line(error), re.IGNORECASE))
