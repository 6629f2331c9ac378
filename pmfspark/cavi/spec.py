"""What is being fitted: the priors, and which parts of the one model are switched on."""

from dataclasses import dataclass
from math import lgamma, log

import numpy as np

from pmfspark.numeric import Array

USERS = 0


@dataclass(frozen=True)
class Prior:
    """x ~ Gamma(a, zeta) for each x of a group, whose members share zeta ~ Gamma(b, c)."""

    a: float = 1.0
    b: float = 1.0
    c: float = 0.1

    def zeta(self, size: int, total: Array) -> Array:
        """E[zeta] of groups of `size` members whose means add up to `total`."""
        return (self.b + size * self.a) / (self.c + total)

    def bound(self, size: int, total: Array) -> float:
        """Every term of those groups' ELBO that holds zeta or no variable at all, with q(zeta) at its best."""
        shape = self.b + size * self.a
        constant = self.b * log(self.c) - lgamma(self.b) + lgamma(shape) - size * lgamma(self.a)
        return float(np.size(total) * constant - shape * np.log(self.c + np.asarray(total, np.float64)).sum())


@dataclass(frozen=True)
class Spec:
    """A side is a set of nodes with factors: side 0 is the users, and side g + 1 the hosts of graph g.

    A `directed` graph has the same nodes on both its sides. An `undirected` one has side 0 at both ends.
    """

    rank: int
    graphs: int = 1
    kind: str = "bipartite"
    snapshots: tuple[int, ...] = (1,)  # n_p: how many snapshots each seasonal segment has
    levels: tuple[int, int] = (0, 0)  # K and H
    user: Prior = Prior()
    host: Prior = Prior()
    season: Prior = Prior()
    interaction: Prior = Prior()
    means: bool = False  # E[x] in place of G[x] in the edge pass, which makes the fit EM for a posterior mode

    @property
    def sides(self) -> range:
        return range(1 if self.kind == "undirected" else self.graphs + 1)

    @property
    def has_interactions(self) -> bool:
        return min(self.levels) > 0

    def host_side(self, graph: int) -> int:
        return USERS if self.kind == "undirected" else graph + 1

    def prior(self, side: int) -> Prior:
        return self.user if side == USERS else self.host
