"""Compiles loops with numba."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from pmfspark.numeric import Array

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz", "nnan", "ninf"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles on first use, releases the GIL, and keeps the machine code on disk where it can."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    try:
        compiled.enable_caching()
        compiled._cache._impl.locator.ensure_cache_path()  # for code in a zip, numba would find out only when saving
    except (RuntimeError, OSError):  # nowhere to write
        return numba.njit(**_OPTIONS)(function)
    return compiled


inline: Any = numba.njit(inline="always", **_OPTIONS)


def frozen(array: Array) -> Array:
    """A read-only view. Arrow's buffers are read-only, and numba would compile once for each kind."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def lanes(rank: int) -> tuple[int, ...]:
    """The rank as a tuple's length. That is part of its type, so a kernel is compiled for the rank."""
    return (0,) * rank
