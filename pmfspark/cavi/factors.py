"""The factors of a block of nodes, and their update. One routine serves users and hosts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmfspark.cavi.gamma import moments
from pmfspark.cavi.spec import Spec
from pmfspark.numeric import Array, f32
from pmfspark.numeric.hashing import mix, uniform
from pmfspark.numeric.jit import kernel, lanes


@dataclass(frozen=True)
class Factors:
    """Gamma factors as segments x nodes x rank: segment 0 holds alpha (or beta), segment p its gamma (or delta)."""

    shape: Array
    rate: Array
    zeta: Array  # E[zeta_i]

    def means(self) -> Array:
        """E[alpha] E[gamma] in each segment."""
        return _seasonal(self.shape / self.rate)


@dataclass(frozen=True)
class Totals:
    """Sums over nodes: all that one side needs to know of another."""

    nodes: int
    mass: Array  # A or B, segments x rank
    corrections: Array  # sum of E[gamma] in each segment
    own: Array  # each segment's sum of the rates of a node with itself, where one set of nodes meets itself
    bound: float

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


def start(spec: Spec, side: int, keys: Array, seed: int) -> tuple[Array, Array]:
    """Shapes and rates near the prior's, from the seed and the nodes' keys alone. Corrections start at 1."""
    prior, nodes = spec.prior(side), mix(mix(keys, seed), side)[:, None]
    shape = np.ones((len(spec.snapshots), len(keys), spec.rank), f32)
    rate = np.ones_like(shape)
    shape[0] = prior.a * (f32(1) + f32(0.3) * uniform(nodes, np.arange(spec.rank)))
    rate[0] = prior.b / prior.c
    return shape, rate


def update(
    spec: Spec, side: int, old: Factors, evidence: Array, opposite: Array, season_zeta: Array, twin: Factors | None
) -> tuple[Array, Array]:
    """New shapes and rates from S and from the opposite side's mass.

    `twin` holds the same nodes on the opposite side, if they are there: a node cannot link to itself.
    """
    snapshots = np.asarray(spec.snapshots, f32)[:, None, None]
    exposure = snapshots * opposite.astype(f32)[:, None, :]
    if twin is not None:
        exposure = np.maximum(exposure - snapshots * twin.means(), 0)
    shape, rate = evidence + f32(spec.prior(side).a), np.empty_like(evidence)
    corrections = old.shape[1:] / old.rate[1:]
    for segment in range(1, len(shape)):
        shape[0] += evidence[segment]
        shape[segment] = evidence[segment] + f32(spec.season.a)
    base = exposure[0] + (corrections * exposure[1:]).sum(axis=0) if len(corrections) else exposure[0]
    zeta = season_zeta.astype(f32)[1:, None, None]
    if spec.kind != "undirected":
        np.add(old.zeta[:, None], base, out=rate[0])
        if len(corrections):
            rate[1:] = zeta + shape[0] / rate[0] * exposure[1:]
        return shape, rate
    # All nodes move at once although they meet each other. That still raises the ELBO, because the update maximises
    # a bound that touches it at the old values: x y <= (x^2 y0/x0 + y^2 x0/y0) / 2 for each pair.
    before = old.shape[0] / old.rate[0]
    rate[0] = _quadratic_rate(shape[0], old.zeta[:, None], base / before)
    rate[1:] = _quadratic_rate(shape[1:], zeta, exposure[1:] * (shape[0] / rate[0]) ** 2 / (before * corrections))
    return shape, rate


def _quadratic_rate(shape: Array, linear: Array, quadratic: Array) -> Array:
    """The rate at which the mean m maximises shape log(m) - linear m - quadratic m^2 / 2."""
    return (linear + np.sqrt(linear**2 + 4 * shape * quadratic)) / 2


def settle(spec: Spec, side: int, shape: Array, rate: Array, twin: Factors | None) -> tuple[Factors, Array, Totals]:
    """Completes new shapes and rates: the factors with their zeta, their rows for the edge pass, and their sums."""
    prior, rank = spec.prior(side), lanes(spec.rank)
    mean, rows, bound = moments(shape[:1], rate[:1], prior.a, spec.means)
    by_node, by_factor = _sums(mean[0], rank)
    mass, corrections = [by_factor], np.zeros(len(shape))
    if len(shape) > 1:
        gammas, gamma_rows, gamma_bound = moments(shape[1:], rate[1:], spec.season.a, spec.means)
        corrections[1:] = [_sums(segment, rank)[1].sum() for segment in gammas]
        mass += [_sums(segment * mean[0], rank)[1] for segment in gammas]
        rows, bound = np.maximum(_seasonal(np.concatenate([rows, gamma_rows])), f32(1e-15)), bound + gamma_bound
    factors = Factors(shape, rate, prior.zeta(spec.rank, by_node).astype(f32))
    twin = factors if spec.kind == "undirected" else twin
    own = np.zeros(len(shape)) if twin is None else (factors.means() * twin.means()).sum(axis=(1, 2), dtype=np.float64)
    totals = Totals(shape.shape[1], np.array(mass), corrections, own, bound + prior.bound(spec.rank, by_node))
    return factors, rows.reshape(-1, spec.rank), totals


def _seasonal(values: Array) -> Array:
    values[1:] *= values[0]
    return values


@kernel
def _sums(mean: Array, rank: Any) -> tuple[Array, Array]:
    by_node, by_factor = np.empty(len(mean)), np.zeros(len(rank))
    for i in range(len(mean)):
        node = 0.0
        for r in range(len(rank)):
            node += mean[i, r]
            by_factor[r] += mean[i, r]
        by_node[i] = node
    return by_node, by_factor
