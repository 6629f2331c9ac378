"""The steps that run at a block of nodes: starting its factors, and updating them from the tiles' sums."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from pmfspark.cavi import factors
from pmfspark.cavi.edge_pass import add_rows
from pmfspark.cavi.factors import Factors
from pmfspark.cavi.interactions import one_hot
from pmfspark.cavi.spec import USERS, Spec
from pmfspark.engines.mail import DRIVER, Inbox, Message
from pmfspark.estimator.node_table import flat
from pmfspark.numeric import Array, f32
from pmfspark.numeric.keys import find


def warm_start(spec: Spec, block: int, rows: pa.Table) -> Iterator[Message]:
    """Passes on the shapes and rates in rows of an earlier model's node table."""
    for side in spec.sides:
        mine = rows.filter((rows["side"].to_numpy() == side) & ~rows["cold_start"].to_numpy())
        size = (len(mine), len(spec.snapshots), spec.rank)
        mean, shape = (flat(mine, name).reshape(size).swapaxes(0, 1).copy() for name in ("factors", "shapes"))
        mean[1:] /= mean[0]
        yield Message("warm", block, (side,), {"keys": mine["key"].to_numpy(), "shape": shape, "rate": shape / mean})


def start_block(spec: Spec, seed: int, blank_levels: list[Array], inbox: Inbox) -> Iterator[Message]:
    """Gathers the block's nodes from what the tiles touch, and gives them levels, routes and first factors."""
    twin, on_sides = None, []
    for side in spec.sides:
        touches, role = inbox.all("touch", side), min(side, 1)
        named = touches if spec.kind == "bipartite" else inbox.all("touch")
        keys = np.unique(np.concatenate([np.zeros(0, np.int64), *(message["keys"] for message in named)]))
        levels = np.tile(blank_levels[role].astype(np.uint16), (len(keys), 1))
        for given in inbox.all("attributes", role):
            present, at = find(keys, given["keys"])
            levels[at] = given["levels"][present]
        shape, rate = factors.start(spec, side, keys, seed)
        for given in inbox.all("warm", side):
            present, at = find(keys, given["keys"])
            shape[:, at], rate[:, at] = given["shape"][:, present], given["rate"][:, present]
        routes = {}
        for touch in touches:
            _, tile, end = touch.origin
            at = np.searchsorted(keys, touch["keys"])
            routes[f"{tile} {end}"] = (touch["segments"] * len(keys) + at).astype(np.uint32)
            yield Message("levels", tile, (end, inbox.address), {"values": levels[at]})
        members = one_hot(levels, spec.levels[role])
        on_sides.append(members)
        meets_itself = spec.kind != "bipartite" and side == spec.host_side(0)
        own = (on_sides[USERS].T @ members).toarray() if meets_itself else 0.0
        census = {"counts": np.asarray(members.sum(axis=0)).ravel(), "own": own}
        yield Message("census", DRIVER, (side, inbox.address), census)
        yield Message("nodes", inbox.address, (side,), {"keys": keys, "levels": levels})
        yield from _publish(spec, side, inbox.address, shape, rate, routes, twin)
        twin = Factors(shape, rate, keys) if spec.kind == "directed" else None


def update_users(spec: Spec, opposite: Array, season_zeta: Array, inbox: Inbox) -> Iterator[Message]:
    """Sums each side's evidence and updates the users. The hosts wait: their rates need every user's new values."""
    twin: dict[str, Any] = {}
    for side in spec.sides:
        state = inbox.one("state", side)
        evidence = np.zeros((len(spec.snapshots), len(state["zeta"]), spec.rank), f32)
        for message in inbox.all("evidence", side):
            add_rows(evidence.reshape(-1, spec.rank), state["{} {}".format(*message.origin[1:])], message["values"])
        if side != USERS:
            yield Message("waiting", inbox.address, (side,), {**state.data, **twin, "evidence": evidence})
            continue
        mirror = None if spec.kind == "bipartite" else _factors(inbox.one("state", spec.host_side(0)))
        shape, rate = factors.update(spec, side, _factors(state), evidence, opposite, season_zeta, mirror)
        yield from _publish(spec, side, inbox.address, shape, rate, _routes(state), None)
        twin = {"twin_shape": shape, "twin_rate": rate} if spec.kind == "directed" else {}


def update_hosts(spec: Spec, opposite: Array, season_zetas: list[Array], state: Message) -> Iterator[Message]:
    (side,) = state.origin
    twin = Factors(state["twin_shape"], state["twin_rate"], state["zeta"]) if spec.kind == "directed" else None
    evidence = state["evidence"]
    shape, rate = factors.update(spec, side, _factors(state), evidence, opposite, season_zetas[side], twin)
    return _publish(spec, side, state.to, shape, rate, _routes(state), twin)


def _publish(
    spec: Spec, side: int, block: int, shape: Array, rate: Array, routes: dict[str, Array], twin: Factors | None
) -> Iterator[Message]:
    new, rows, totals = factors.settle(spec, side, shape, rate, twin)
    # The plain model's next update needs zeta alone, so its shapes and rates need not travel.
    segments = 0 if len(spec.snapshots) == 1 and spec.kind == "bipartite" else None
    state = {"shape": shape[:segments], "rate": rate[:segments], "zeta": new.zeta, **routes}
    yield Message("state", block, (side,), state)
    yield Message("factors", block, (side,), {"shape": shape, "rate": rate})
    yield Message("totals", DRIVER, (side, block), vars(totals))
    for name, route in routes.items():
        tile, end = map(int, name.split())
        whole = len(route) == len(rows)
        yield Message("rows", tile, (end, block), {"values": rows if whole else rows.take(route, axis=0)})


def _factors(state: Message) -> Factors:
    return Factors(state["shape"], state["rate"], state["zeta"])


def _routes(state: Message) -> dict[str, Array]:
    """For each "tile end", the positions of the rows that it touches."""
    return {name: route for name, route in state.data.items() if name[0].isdigit()}
