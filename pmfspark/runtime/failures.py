"""Reads Spark's errors."""

import re


def first_line(error: BaseException) -> str:
    """What went wrong, without the Java stack."""
    return (str(getattr(error, "java_exception", None) or error).strip() or repr(error)).splitlines()[0]


def _unsupported(error: Exception) -> bool:
    return bool(re.search("NOT.SUPPORTED|UNSUPPORTED", first_line(error), re.IGNORECASE))
