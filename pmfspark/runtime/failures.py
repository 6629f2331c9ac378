"""Reads Spark's errors."""

import re


def first_line(error: BaseException) -> str:
    """What went wrong, without the Java stack."""
    cause = getattr(error, "java_exception", None) or error
    message = str(cause).strip() or repr(error)
    return message.splitlines()[0]


def is_unsupported(error: Exception) -> bool:
    """Whether the platform refused an operation, as serverless refuses checkpoints."""
    return bool(re.search("NOT.SUPPORTED|UNSUPPORTED", first_line(error), re.IGNORECASE))
