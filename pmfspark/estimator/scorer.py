"""Rates, probabilities and p-values of pairs, from a fitted model's nodes and its small global part."""

import numpy as np
import pyarrow as pa

from pmfspark.cavi import interactions
from pmfspark.cavi.spec import USERS
from pmfspark.estimator.node_table import flat, lists_of, unpacked
from pmfspark.estimator.parameters import GlobalParameters
from pmfspark.numeric import Array, f32
from pmfspark.numeric.hashing import mix
from pmfspark.numeric.jit import frozen, kernel
from pmfspark.numeric.keys import find
from pmfspark.stacking.lists import Overlap, positions
from pmfspark.stacking.terms import COLD_HOST, COLD_USER, Terms


class Nodes:
    """One side's rows of the node table as arrays, with a last row for a node that is not there."""

    def __init__(self, shared: GlobalParameters, side: int, table: pa.Table) -> None:
        mine = table["side"].to_numpy() == side
        self.places = np.append(np.flatnonzero(mine), len(table))  # in the whole table, and so in its lists
        table = table.select([item.name for item in table.schema if item.type != pa.binary()]).filter(mine)
        spec, n, blank = shared.spec, len(table), shared.blank_levels[min(side, 1)][None]
        self._order = np.argsort(table["key"].to_numpy())
        self._keys = table["key"].to_numpy()[self._order]
        self.cold = np.append(table["cold_start"].to_numpy(), True).astype(bool)
        self.levels = np.concatenate([flat(table, "levels").reshape(n, blank.shape[1]), blank]).astype(np.int64)
        size = (n, len(spec.snapshots), spec.rank)
        self.factors = np.concatenate([flat(table, "factors").reshape(size), shared.level_means[side][-1:]], dtype=f32)
        if "shapes" in table.column_names:  # only sampling needs them
            unknown = np.full((1, *size[1:]), spec.prior(side).a)
            self.shapes = np.concatenate([flat(table, "shapes").reshape(size), unknown], dtype=f32)
        self.degree, self.rarity = (np.append(table[name].to_numpy(), 0) for name in ("degree", "rarity"))

    def rows(self, keys: Array) -> Array:
        rows = np.full(len(keys), len(self._keys))
        present, at = find(self._keys, keys)
        rows[present] = self._order[at]
        return rows


class Scorer:
    """Scores the pairs of one graph. `table` needs only the nodes that those pairs name.

    Pairs are arrays of user keys, host keys and segments, where segment -1 is an average day.
    """

    def __init__(self, shared: GlobalParameters, graph: int, table: pa.Table) -> None:
        self.parameters, self.graph, self.spec = shared, graph, shared.spec
        self.host_side = self.spec.host_side(graph)
        self.users = Nodes(shared, USERS, table)
        self.hosts = self.users if self.host_side == USERS else Nodes(shared, self.host_side, table)
        self.links, self.recency = lists_of(table, "users", "user_days"), unpacked(table, "user_recency", "<f4")
        peers, circle = lists_of(table, "peers", "peer_weights"), lists_of(table, "circle", "circle_weights")
        self.overlap, self.peer_totals = Overlap(self.links, peers, circle), peers.sizes
        self.phi = interactions.pad(self.spec, shared.phi[graph])
        self.shares = np.array(self.spec.snapshots) / sum(self.spec.snapshots)

    def terms(self, users: Array, hosts: Array, segments: Array) -> Terms:
        """Everything that the model knows about each pair. `base` is the paper's rate."""
        users, i, j = self.rows(users, hosts)
        u, v = self.users, self.hosts
        alpha, beta = u.factors.take(i, axis=0), v.factors.take(j, axis=0)
        by_segment = np.einsum("npr,npr->np", alpha, beta)
        terms = {"factors": by_segment @ self.shares}
        if len(self.shares) > 1:
            terms["usual_day"] = terms["factors"]
            terms["factors"] = np.where(segments < 0, terms["factors"], by_segment[np.arange(len(i)), segments])
        terms["attributes"] = self.phi[u.levels[i][:, :, None], v.levels[j][:, None, :]].sum(axis=(1, 2), dtype=float)
        terms["base"] = np.maximum(terms["factors"] + terms["attributes"], 1e-30)
        terms["cold"] = COLD_USER * u.cold[i] + COLD_HOST * v.cold[j]
        for name, side, levels, other in (
            ("user", USERS, u.levels[i], beta),
            ("host", self.host_side, v.levels[j], alpha),
        ):
            means = self.parameters.level_means[side][:, 0].astype(f32)
            for attribute in range(levels.shape[1]):
                terms[f"{name}_level_{attribute}"] = np.einsum("nr,nr->n", means[levels[:, attribute]], other[:, 0])
        (terms["peers"], terms["peer_count"]), (terms["circle"], _) = self.overlap(u.places[i], v.places[j])
        terms["peer_total"] = self.peer_totals[u.places[i]]
        at = positions(self.links, v.places[j], users)
        for name, values in (("days", self.links.weights), ("recency", self.recency)):
            terms[name] = np.zeros(len(at))
            terms[name][at >= 0] = values[at[at >= 0]]
        terms.update(user_degree=u.degree[i], host_degree=v.degree[j], user_rarity=u.rarity[i], host_rarity=v.rarity[j])
        return terms

    def rates(self, terms: Terms) -> Array:
        rates = terms["base"].copy()
        if not self.parameters.tuned:
            return rates
        experts = {kind: self.parameters.experts.get(f"{self.graph} {kind}") for kind in ("new", "seen", "cold")}
        seen, cold = terms["days"] > 0, terms["cold"] > 0
        chosen = {"new": ~cold & ~(seen & bool(experts["seen"])), "seen": seen, "cold": cold}
        for kind, expert in experts.items():
            if expert and chosen[kind].any():
                log_odds = expert.log_odds({name: terms[name][chosen[kind]] for name in ("base", *expert.names)})
                rates[chosen[kind]] = np.logaddexp(0, np.maximum(log_odds, -600))
        # With no days to learn from, a link that was there counts as one more expected occurrence.
        return rates if experts["seen"] else rates + seen

    def p_values(self, terms: Terms, rates: Array) -> Array:
        """Against held-out new links of the same kind, cold start or not. With none held out, the probability."""
        p_values = -np.expm1(-rates)
        for cold in np.unique(terms["cold"]):
            known = self.parameters.calibrations
            if calibration := known.get(f"{self.graph} {min(cold, COLD_HOST)}") or known.get(f"{self.graph} any"):
                p_values[terms["cold"] == cold] = calibration.p_values(rates[terms["cold"] == cold])
        return p_values

    def sampled(self, users: Array, hosts: Array, segments: Array, scale: Array, draws: int) -> Array:
        """Link probabilities under draws from the posterior: pairs x draws. `scale` is rate over base."""
        _, i, j = self.rows(users, hosts)
        u, v = self.users, self.hosts
        shares = np.where(segments[:, None] < 0, self.shares, np.arange(len(self.shares)) == segments[:, None])
        cells = (u.levels[i][:, :, None], v.levels[j][:, None, :])
        shapes = interactions.pad(self.spec, self.parameters.phi_shapes[self.graph])
        phi = [matrix[cells].reshape(len(i), -1).astype(f32) for matrix in (self.phi, shapes)]
        seeds = mix(users ^ hosts).astype(np.uint32)
        arrays = (u.factors[i] * v.factors[j], u.shapes[i], v.shapes[j], shares, *phi, seeds)
        return -np.expm1(-scale[:, None] * _draw_rates(*map(frozen, arrays), draws))

    def rows(self, users: Array, hosts: Array) -> tuple[Array, Array, Array]:
        if self.spec.kind == "undirected":
            users, hosts = np.minimum(users, hosts), np.maximum(users, hosts)
        return users, self.users.rows(users), self.hosts.rows(hosts)


@kernel
def _draw_rates(
    products: Array, left: Array, right: Array, shares: Array, phi: Array, phi_shapes: Array, seeds: Array, draws: int
) -> Array:
    """Each factor is its mean times a gamma draw of mean 1. A pair's draws depend on its own seed alone."""
    rates = np.zeros((len(seeds), draws))
    for n in range(len(seeds)):
        np.random.seed(seeds[n])
        for m in range(draws):
            for r in range(products.shape[2]):
                base = _unit_gamma(left[n, 0, r]) * _unit_gamma(right[n, 0, r])
                for p in range(products.shape[1]):
                    if shares[n, p] > 0:
                        season = _unit_gamma(left[n, p, r]) * _unit_gamma(right[n, p, r]) if p else 1.0
                        rates[n, m] += shares[n, p] * products[n, p, r] * base * season
            for cell in range(phi.shape[1]):
                if phi[n, cell] > 0:
                    rates[n, m] += phi[n, cell] * _unit_gamma(phi_shapes[n, cell])
    return rates


@kernel
def _unit_gamma(shape: float) -> float:
    return np.random.standard_gamma(shape) / shape


def fold_in(prior: Array, mass: Array, partners: Array) -> Array:
    """A new node's factors, segments x rank, from its cold-start ones and the factors of the nodes that it linked to.

    A few days say which factors a node has, but not how active it will be. So EM moves the factors' shares of its
    expected links, with the prior worth two links, and their total only ever rises.
    """
    expected = prior[0] * mass
    share = expected / expected.sum()
    for _ in range(20):
        weights = partners * (share / mass)
        share = 2 * expected / expected.sum() + (weights / weights.sum(axis=1, keepdims=True)).sum(axis=0)
        share /= share.sum()
    return prior * (share * max(expected.sum(), len(partners)) / expected)
