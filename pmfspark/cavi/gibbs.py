"""The Gibbs sampler of the paper's appendix A, for checking the variational fit on a graph that fits in memory."""

import numpy as np

from pmfspark.cavi.interactions import one_hot
from pmfspark.cavi.spec import Spec
from pmfspark.numeric import Array
from pmfspark.numeric.jit import kernel

Pairs = tuple[Array, Array]


def gibbs(spec: Spec, edges: Pairs, levels: Pairs, pairs: Pairs, draws: int, burn_in: int, seed: int) -> Array:
    """Each pair's posterior link probability in the static model of one bipartite graph.

    Edges and pairs are row and column indices, and `levels` has each side's nodes x attributes. Probabilities are
    averaged as the chain runs: averaged factors would mean nothing, because they can swap places.
    """
    rng = np.random.default_rng(seed)
    priors, phi_prior = (spec.user, spec.host), spec.interaction
    factors = [rng.gamma(p.a, p.c / p.b, (len(x), spec.rank)) for p, x in zip(priors, levels, strict=True)]
    phi = np.pad(rng.gamma(phi_prior.a, phi_prior.c / phi_prior.b, spec.levels), (0, 1))
    exposure = np.outer(*(np.asarray(one_hot(x, n).sum(axis=0)) for x, n in zip(levels, spec.levels, strict=True)))
    total = np.zeros(len(pairs[0]))
    for draw in range(burn_in + draws):
        counts = [np.zeros_like(values) for values in (*factors, phi)]
        _split_counts(*edges, *levels, *factors, phi, *counts, rng.integers(1 << 31))
        for side, prior in enumerate(priors):
            zeta = rng.gamma(prior.b + spec.rank * prior.a, 1 / (prior.c + factors[side].sum(axis=1)))
            factors[side] = rng.standard_gamma(prior.a + counts[side]) / (zeta[:, None] + factors[1 - side].sum(axis=0))
        zeta = rng.gamma(phi_prior.b + exposure.size * phi_prior.a, 1 / (phi_prior.c + phi.sum()))
        phi[:-1, :-1] = rng.standard_gamma(phi_prior.a + counts[2][:-1, :-1]) / (zeta + exposure)
        if draw >= burn_in:
            _add_probabilities(*pairs, *levels, *factors, phi, total)
    return total / draws


@kernel
def _components(i: int, j: int, x: Array, y: Array, alpha: Array, beta: Array, phi: Array, running: Array) -> float:
    """Fills in the running sum of the pair's rates, factors first and then pairs of levels."""
    rate, at = 0.0, 0
    for r in range(alpha.shape[1]):
        rate += alpha[i, r] * beta[j, r]
        running[at], at = rate, at + 1
    for k in range(x.shape[1]):
        for h in range(y.shape[1]):
            rate += phi[x[i, k], y[j, h]]
            running[at], at = rate, at + 1
    return rate


@kernel
def _split_counts(
    rows: Array,
    cols: Array,
    x: Array,
    y: Array,
    alpha: Array,
    beta: Array,
    phi: Array,
    za: Array,
    zb: Array,
    zphi: Array,
    seed: int,
) -> None:
    """Draws each link's zero-truncated Poisson count, and deals it out to the components."""
    np.random.seed(seed)
    rank = alpha.shape[1]
    running = np.empty(rank + x.shape[1] * y.shape[1])
    for e in range(len(rows)):
        i, j = rows[e], cols[e]
        rate = _components(i, j, x, y, alpha, beta, phi, running)
        # One event is certain. Its time is a truncated exponential, and the rest of the interval is Poisson.
        for _ in range(1 + np.random.poisson(max(rate + np.log1p(np.random.random() * np.expm1(-rate)), 0.0))):
            part = min(np.searchsorted(running, rate * np.random.random()), len(running) - 1)
            if part < rank:
                za[i, part] += 1
                zb[j, part] += 1
            else:
                zphi[x[i, (part - rank) // y.shape[1]], y[j, (part - rank) % y.shape[1]]] += 1


@kernel
def _add_probabilities(
    rows: Array, cols: Array, x: Array, y: Array, alpha: Array, beta: Array, phi: Array, total: Array
) -> None:
    running = np.empty(alpha.shape[1] + x.shape[1] * y.shape[1])
    for e in range(len(rows)):
        total[e] -= np.expm1(-_components(rows[e], cols[e], x, y, alpha, beta, phi, running))
