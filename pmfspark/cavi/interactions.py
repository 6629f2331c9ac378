"""Phi: a rate for each pair of a user's and a host's attribute levels."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pmfspark.cavi.gamma import moments
from pmfspark.cavi.spec import Spec
from pmfspark.numeric import Array, f32
from pmfspark.numeric.simd import total


@dataclass(frozen=True)
class Interactions:
    """One graph's Phi. The arrays are K x H, and `padded` has a last row and column of zeros for "no level"."""

    shape: Array
    rate: Array
    exposure: Array  # T times the number of pairs of nodes that have the two levels
    zeta: float
    padded: Array  # for the edge pass
    bound: float  # E[log prior] - E[log q]
    expected: float  # the sum of its rates over all pairs and snapshots

    @classmethod
    def of(cls, spec: Spec, shape: Array, rate: Array, exposure: Array) -> "Interactions":
        prior, size = spec.interaction, shape.size
        if not size:
            return cls(shape, rate, exposure, 0.0, np.zeros((1, 1), f32), 0.0, 0.0)
        mean, used, bound = moments(shape, rate, prior.a, spec.means)
        mass, expected = np.array(total(mean.ravel())), total((mean * exposure).ravel())
        zeta = float(prior.zeta(size, mass))
        return cls(shape, rate, exposure, zeta, pad(spec, used), bound + prior.bound(size, mass), expected)

    def updated(self, spec: Spec, weights: Array) -> "Interactions":
        """After an edge pass that gave X' W Y."""
        if not self.shape.size:
            return self
        weights = _symmetric(spec, weights[:-1, :-1].astype(f32))
        if spec.kind == "undirected":
            weights *= moments(self.shape, self.rate, spec.interaction.a, spec.means)[1]
        else:
            weights *= self.padded[:-1, :-1]
        weights += f32(spec.interaction.a)
        return Interactions.of(spec, weights, self.exposure + f32(self.zeta), self.exposure)


def exposure(spec: Spec, user_counts: Array, host_counts: Array, own: Array | float = 0.0) -> Array:
    """From the number of nodes at each level, less X' Y of the nodes with themselves where they are on both sides."""
    pairs = np.outer(user_counts, host_counts) - own
    return (sum(spec.snapshots) * pairs / (2 if spec.kind == "undirected" else 1)).astype(f32)


def one_hot(levels: Array, count: int) -> sparse.csr_matrix:
    """X or Y, from each node's level of each attribute, where level `count` stands for none."""
    nodes, attributes = np.nonzero(levels < count)
    return sparse.csr_matrix((np.ones(len(nodes)), (nodes, levels[nodes, attributes])), (len(levels), count))


def pad(spec: Spec, phi: Array) -> Array:
    return np.pad(_symmetric(spec, phi), ((0, 1), (0, 1)))


def _symmetric(spec: Spec, matrix: Array) -> Array:
    """An undirected pair has no first and second node, so it takes half of phi_kh and half of phi_hk."""
    return (matrix + matrix.T) / 2 if spec.kind == "undirected" else matrix
