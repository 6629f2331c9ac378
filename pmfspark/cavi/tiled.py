"""Algorithm 1 on tiles and blocks. The driver holds only Phi and each side's sums.

The hosts' rates need the sum of all users' new factors. So the hosts keep their evidence and wait, and are updated
at the start of the next iteration. That makes an iteration one job:

    blocks: update the waiting hosts  ->  tiles: the edge pass  ->  blocks: update the users
"""

from collections.abc import Iterable, Iterator
from functools import partial, reduce
from operator import add

import numpy as np

from pmfspark.cavi import blocks, interactions, tiling
from pmfspark.cavi.edge_pass import Tile, edge_pass
from pmfspark.cavi.factors import Totals
from pmfspark.cavi.interactions import Interactions
from pmfspark.cavi.spec import USERS, Spec
from pmfspark.cavi.tiling import Grid
from pmfspark.engines.mail import Engine, Inbox, Mail, Message, Step, add_up
from pmfspark.numeric import Array, f32

_CARRIED = ("waiting", "rows", "state", "totals")


class TiledCavi:
    """The state of a fit.

    `cut` is mail from `tiling.cut_tile`, `given` holds attributes and warm starts, and `phi` each graph's first shapes
    and rates.
    """

    def __init__(
        self,
        engine: Engine,
        spec: Spec,
        grid: Grid,
        cut: Mail,
        start: Step,
        given: list[Mail],
        phi: list[tuple[Array, Array]],
    ) -> None:
        self.engine, self.spec, self.grid = engine, spec, grid
        cut = engine.keep(cut)
        self._state = engine.keep(engine.deliver(start, engine.only(cut, "touch"), *given))
        tiles = engine.deliver(tiling.finish_tile, engine.only(cut, "edges"), engine.only(self._state, "levels"))
        self._tiles = engine.keep(tiles, resident=True)
        self.nodes = engine.keep(engine.only(self._state, "nodes"))
        engine.drop(cut)
        reports = engine.read(engine.deliver(add_up, engine.only(self._state, "totals", "census")), "totals", "census")
        self.totals = [_sum(reports, "totals", side) for side in spec.sides]
        counts = [reports.one("census", side)["counts"] for side in spec.sides]
        own = sum(message["own"] for message in reports.all("census"))
        self.phi = [
            Interactions.of(spec, *phi[g], interactions.exposure(spec, counts[USERS], counts[spec.host_side(g)], own))
            for g in range(spec.graphs)
        ]

    def step(self) -> tuple[float, float]:
        """One iteration. Returns the objective straight after its update of theta, and the likelihood's part of it."""
        engine, spec, before = self.engine, self.spec, self._state
        current = self._with_hosts_updated(_CARRIED)
        over_edges = partial(_at_tile, spec, self.grid, [phi.padded for phi in self.phi])
        evidence = engine.deliver(over_edges, current, resident=self._tiles)
        updated = engine.deliver(partial(_at_block, spec, self._season_zetas()[USERS]), evidence)
        self._state, reports = engine.keep_and_read(updated, "totals", "sides", "graph")
        engine.drop(before)

        self.totals = [_sum(reports, "sides", side) for side in spec.sides]
        likelihood = sum(report["likelihood"] for report in reports.all("graph")) - self._expected_links()
        objective = likelihood + self._prior_terms()
        self.totals[USERS] = _sum(reports, "totals", USERS)
        for report in reports.all("graph"):
            self.phi[report.origin[0]] = self.phi[report.origin[0]].updated(spec, report["weights"])
        return objective, likelihood

    def factors(self) -> Mail:
        """Every side's shapes and rates after the last iteration."""
        return self.engine.keep(self._with_hosts_updated(("waiting", "factors")))

    def close(self) -> None:
        self.engine.drop(self._tiles, self.nodes, self._state)

    def _with_hosts_updated(self, kinds: tuple[str, ...]) -> Mail:
        step = partial(_at_hosts, self.spec, self.totals[USERS].mass, self._season_zetas(), kinds)
        return self.engine.each(step, self.engine.only(self._state, *kinds))

    def _season_zetas(self) -> list[Array]:
        return [self.spec.season.zeta(side.nodes * self.spec.rank, side.corrections) for side in self.totals]

    def _prior_terms(self) -> float:
        rank, season = self.spec.rank, self.spec.season
        sides = (side.bound + season.bound(side.nodes * rank, side.corrections[1:]) for side in self.totals)
        return sum(sides) + sum(phi.bound for phi in self.phi)

    def _expected_links(self) -> float:
        """The sum of the rates of all pairs in all snapshots."""
        spec, total = self.spec, sum(phi.expected for phi in self.phi)
        for graph in range(spec.graphs):
            hosts = self.totals[spec.host_side(graph)]
            rates = (self.totals[USERS].mass * hosts.mass).sum(axis=1) - hosts.own
            total += float(np.dot(spec.snapshots, rates)) / (2 if spec.kind == "undirected" else 1)
        return total


def _sum(reports: Inbox, kind: str, side: int) -> Totals:
    return reduce(add, (Totals(**message.data) for message in reports.all(kind, side)))


def _at_hosts(spec: Spec, users: Array, zetas: list[Array], kinds: tuple[str, ...], inbox: Inbox) -> Iterator[Message]:
    for message in inbox.messages:
        results = blocks.update_hosts(spec, users, zetas, message) if message.kind == "waiting" else [message]
        yield from (result for result in results if result.kind in kinds)


def _at_tile(spec: Spec, grid: Grid, phi: list[Array], inbox: Inbox) -> Iterator[Message]:
    """Runs the edge pass. On the way, the blocks' state is passed on, and their totals are added up for the users."""
    yield from inbox.all("state")
    if inbox.all("totals"):
        sides = [_sum(inbox, "totals", side) for side in spec.sides]
        mass = sum(sides[spec.host_side(graph)].mass for graph in range(spec.graphs))
        for block in {message.origin[1] for message in inbox.all("totals", USERS)}:
            yield Message("opposite", block, (), {"mass": mass})
        yield from (Message("sides", grid.blocks, (side,), vars(totals)) for side, totals in enumerate(sides))
    for tile in (Tile(**message.data) for message in inbox.all("tile")):
        found = edge_pass(tile, tiling.stacked(inbox, "rows", 0), tiling.stacked(inbox, "rows", 1), phi[tile.graph])
        for end, (side, sums) in enumerate([(USERS, found.rows), (spec.host_side(tile.graph), found.columns)]):
            first = 0
            for sent in inbox.all("rows", end):
                last = first + len(sent["values"])
                yield Message("evidence", sent.origin[1], (side, inbox.address, end), {"values": sums[first:last]})
                first = last
        data = {"weights": found.interactions.astype(f32), "likelihood": found.likelihood}
        yield Message("graph", grid.blocks + tile.graph, (tile.graph, inbox.address), data)


def _at_block(spec: Spec, season_zeta: Array, inbox: Inbox) -> Iterable[Message]:
    """The addresses after the blocks add up each graph's tiles, so that the driver gets one Phi's worth."""
    if not inbox.all("state"):
        return add_up(inbox)
    return blocks.update_users(spec, inbox.one("opposite")["mass"], season_zeta, inbox)
