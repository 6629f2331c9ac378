"""Errors that the user can mend. Each message is one line with the cause and the remedy."""

import difflib
from collections.abc import Iterable
from typing import Any


class PmfsparkError(Exception):
    """The base of every error that pmfspark raises on purpose."""


class InputError(PmfsparkError, ValueError):
    """A file, DataFrame or option cannot be used as given."""


class BrokenFilesError(InputError):
    """Some logs could not be read. The command did all its work on the others, and `summary` is its result."""

    def __init__(self, message: str, summary: dict[str, Any]) -> None:
        super().__init__(message)
        self.summary = summary


class UnhealthyError(PmfsparkError):
    """The job cannot see as it should. The command did all its work, and `summary` is its result."""

    def __init__(self, problems: list[str], summary: dict[str, Any]) -> None:
        more = f" (and {len(problems) - 1} more)" if problems[1:] else ""
        super().__init__(f"not healthy: {problems[0]}{more}")
        self.summary = summary


class StoreError(PmfsparkError):
    """The store is missing, foreign, too new, busy or lacks what the command needs."""


class SetupError(PmfsparkError):
    """Java, Spark, Delta or an optional package is missing."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the closest known one, or else all of them."""
    names = sorted(known)
    close = difflib.get_close_matches(word, names, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}"
