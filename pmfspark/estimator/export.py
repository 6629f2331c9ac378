"""Turns what the blocks hold at the end of a fit into the model's node table."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from pmfspark.cavi.factors import Factors
from pmfspark.cavi.interactions import one_hot
from pmfspark.cavi.spec import USERS, Spec
from pmfspark.engines.mail import DRIVER, Inbox, Message
from pmfspark.estimator.node_table import packed
from pmfspark.estimator.parameters import GlobalParameters
from pmfspark.numeric import Array, f32
from pmfspark.numeric.keys import find
from pmfspark.stacking.lists import Lists
from pmfspark.stacking.neighbours import lists


def sum_levels(spec: Spec, inbox: Inbox) -> Iterator[Message]:
    """For each level, and last for everyone, the number of nodes and the sum of their factors."""
    for side in spec.sides:
        means = _means(inbox, side)
        means = np.column_stack([np.ones(len(means)), means.reshape(len(means), len(spec.snapshots) * spec.rank)])
        members = one_hot(inbox.one("nodes", side)["levels"], spec.levels[min(side, 1)])
        yield Message(
            "level sums", DRIVER, (side, inbox.address), {"sums": np.vstack([members.T @ means, means.sum(0)])}
        )


def level_means(spec: Spec, sums: Array) -> Array:
    """Each level counts everyone's mean as one more member, so that a rare level stays close to it."""
    everyone = sums[-1, 1:] / max(sums[-1, 0], 1)
    means = (sums[:, 1:] + everyone) / (sums[:, :1] + 1)
    return means.reshape(len(sums), len(spec.snapshots), spec.rank).astype(f32)


def node_rows(shared: GlobalParameters, inbox: Inbox) -> pa.Table:
    """The block's nodes, and as cold starts those that have attributes but no links."""
    parts = []
    for side in shared.spec.sides:
        nodes = inbox.one("nodes", side)
        keys, shapes = nodes["keys"], inbox.one("factors", side)["shape"].swapaxes(0, 1)
        parts.append(node_table(side, keys, nodes["levels"], _means(inbox, side), shapes, inbox))
        for given in inbox.all("attributes", min(side, 1)):
            new = ~find(keys, given["keys"])[0]
            parts.append(cold_rows(shared, side, given["keys"][new], given["levels"][new]))
    return pa.concat_tables(parts)


def cold_rows(
    shared: GlobalParameters, side: int, keys: Array, levels: Array, factors: Array | None = None
) -> pa.Table:
    factors = shared.cold_factors(side, levels) if factors is None else factors
    return node_table(side, keys, levels, factors, np.full(factors.shape, shared.spec.prior(side).a), None)


def node_table(side: int, keys: Array, levels: Array, factors: Array, shapes: Array, inbox: Inbox | None) -> pa.Table:
    """Rows of `NODE_SCHEMA`. Cold starts have no inbox."""
    n, held = len(keys), inbox or Inbox([])
    columns = {"side": np.full(n, side, np.int32), "key": keys, "cold_start": np.full(n, inbox is None)}
    for name, values in (
        ("levels", levels.astype(np.int32)),
        ("factors", factors.astype(f32)),
        ("shapes", shapes.astype(f32)),
    ):
        offsets = np.arange(n + 1, dtype=np.int32) * int(np.prod(values.shape[1:]))
        columns[name] = pa.ListArray.from_arrays(offsets, values.ravel())
    for name in ("degree", "rarity"):
        columns[name] = np.zeros(n, f32)
        for standing in held.all("standing", side):
            columns[name][np.searchsorted(keys, standing["keys"])] = standing[name]
    for kind, weights in (("peers", "peer_weights"), ("circle", "circle_weights")):
        found = _spread(keys, held.all(kind) if side == USERS else [], "users")
        columns.update({kind: packed(found.offsets, found.keys), weights: packed(found.offsets, found.weights)})
    links = _spread(keys, held.all("links", side), "hosts")
    recency = held.one("links", side)["recency"] if len(links.keys) else links.weights
    for name, values in (("users", links.keys), ("user_days", links.weights), ("user_recency", recency)):
        columns[name] = packed(links.offsets, values)
    return pa.table(columns)


def _means(inbox: Inbox, side: int) -> Array:
    factors = inbox.one("factors", side)
    return Factors(factors["shape"], factors["rate"], np.zeros(0)).means().swapaxes(0, 1)


def _spread(keys: Array, messages: list[Message], owners: str) -> Lists:
    """The message's lists with an empty one for each node that it leaves out. Both sets of keys are sorted."""
    found, sizes = Lists.join([lists(message) for message in messages]), np.zeros(len(keys), np.int64)
    for message in messages:
        sizes[np.searchsorted(keys, message[owners])] = found.sizes
    return Lists.of(sizes, found.keys, found.weights)
