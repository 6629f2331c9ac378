"""Gamma-distributed factors: their moments, their share of the ELBO, and seeded noise to start them."""

from typing import Any

import numpy as np

from pmfspark.numeric import Array, f32
from pmfspark.numeric.jit import frozen, kernel
from pmfspark.numeric.simd import exp, log, total

_CHUNK = 2048
_FLOOR = f32(1e-15)  # a product of two such values is still a normal float32


def moments(shape: Array, rate: Array, a: float, means: bool) -> tuple[Array, Array, float]:
    """E[x], what the edge pass uses of x, and the part of the objective that `Prior.bound` leaves out.

    The edge pass uses G[x] = exp(digamma(shape)) / rate, or E[x] if `means`.
    """
    mean, shape, rate = np.empty(shape.shape, f32), frozen(shape), frozen(rate)
    if means:
        return mean, mean, _mode(shape.ravel(), rate.ravel(), f32(a), mean.ravel())
    geometric = np.empty(shape.shape, f32)
    return mean, geometric, _variational(shape.ravel(), rate.ravel(), f32(a), mean.ravel(), geometric.ravel())


@kernel
def _variational(shape: Array, rate: Array, a: Any, mean: Array, geometric: Array) -> float:
    """Sums (a - s) digamma(s) + lgamma(s) + s - a log(rate).

    Both functions come from Stirling's series at y = s + 4, stepped back down. Their large terms cancel
    on paper, so float32 is enough however large the shape is.
    """
    terms, bound = np.empty(_CHUNK, f32), 0.0
    for start in range(0, len(shape), _CHUNK):
        stop = min(start + _CHUNK, len(shape))
        shapes, rates, means, geometrics = shape[start:stop], rate[start:stop], mean[start:stop], geometric[start:stop]
        for i in range(stop - start):
            s, scale = shapes[i], f32(1) / rates[i]
            y = s + f32(4)
            v = f32(1) / y
            z = v * v
            low, high = s * v * (s + f32(3)) * v, (s + f32(1)) * v * (s + f32(2)) * v
            steps = low * high  # s (s + 1) (s + 2) (s + 3) / y^4
            series = f32(0.5) * v + z * (f32(1 / 12) - z * (f32(1 / 120) - z * f32(1 / 252)))
            gap = -series - (s + s + f32(3)) * z * (low + high) / steps  # digamma(s) - log(y)
            stirling = v * (f32(1 / 12) - z * (f32(1 / 360) - z * f32(1 / 1260))) + f32(0.9189385332046727 - 4)
            means[i] = s * scale
            geometrics[i] = max(y * scale * exp(gap), _FLOOR)
            terms[i] = a * log(y * scale) - f32(0.5) * log(y * steps * steps) + (a - s) * gap + stirling
        bound += total(terms[: stop - start])
    return bound


@kernel
def _mode(shape: Array, rate: Array, a: Any, mean: Array) -> float:
    """Sums a log(x): the prior's log density on the scale of log(x)."""
    terms, bound = np.empty(_CHUNK, f32), 0.0
    for start in range(0, len(shape), _CHUNK):
        stop = min(start + _CHUNK, len(shape))
        shapes, rates, means = shape[start:stop], rate[start:stop], mean[start:stop]
        for i in range(stop - start):
            means[i] = max(shapes[i] / rates[i], _FLOOR)
            terms[i] = log(means[i])
        bound += total(terms[: stop - start])
    return a * bound
