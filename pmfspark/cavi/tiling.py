"""Cuts the graph into tiles of edges and blocks of nodes, once.

A node is known by its key, a 64-bit hash of its name. The key's last bits choose its block, and fewer of them its
stripe. With four blocks, two stripes of users and two of hosts:

                          host blocks 0, 2    host blocks 1, 3
    user blocks 0, 2           tile 0              tile 1
    user blocks 1, 3           tile 2              tile 3

Tiles stay where they are. Each iteration, user block 2 sends tiles 0 and 1 the rows that they touch, and gets
back their sums for those rows. A host that every user logs on to is spread over its whole column of tiles.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pmfspark.cavi.spec import USERS, Spec
from pmfspark.engines.mail import Inbox, Message
from pmfspark.numeric import Array
from pmfspark.numeric.keys import ranked

_TILE_EDGES = 7_000_000
_TILE_VALUES = 22_000_000  # float32 factors that one tile touches
_BLOCK_VALUES = 4_000_000
_BLOCK_PEERS = 16_000  # users whose peers are found at once
_BLOCK_EDGES = 2_000_000
_WORTH_A_WORKER = 20_000  # edges


@dataclass(frozen=True)
class Grid:
    """Powers of two, so that each block lies in one stripe."""

    rows: int
    columns: int
    blocks: int

    @classmethod
    def plan(cls, spec: Spec, edges: int, users: int, hosts: int, workers: int, peers: bool) -> "Grid":
        """The fewest tiles that keep the workers busy and fit their memory: each further stripe resends factors."""
        width, busy = spec.rank * len(spec.snapshots), min(workers, 1 + edges // _WORTH_A_WORKER)
        rows = columns = blocks = 1
        while (
            rows * columns < max(busy, edges / _TILE_EDGES)
            or min(users / rows + hosts / columns, 2 * edges / (rows * columns)) * width > _TILE_VALUES
        ):
            rows, columns = (rows * 2, columns) if users / rows >= hosts / columns else (rows, columns * 2)
        for_peers = max(users / _BLOCK_PEERS, edges / _BLOCK_EDGES) if peers else 1
        while blocks < max(rows, columns, busy, (users + hosts) * width / _BLOCK_VALUES, for_peers):
            blocks *= 2
        return cls(rows, columns, blocks)

    def graph(self, tile: int) -> int:
        return tile // (self.rows * self.columns)

    @property
    def tile_sql(self) -> str:
        stripe = f"graph * {self.rows} + (user & {self.rows - 1})"
        return f"CAST(({stripe}) * {self.columns} + (host & {self.columns - 1}) AS INT)"

    def split(self, keys: Array) -> Iterator[tuple[int, Array]]:
        """Each block among the keys, with its positions."""
        blocks = (keys & (self.blocks - 1)).astype(np.uint16)
        order, sizes = np.argsort(blocks, kind="stable"), np.bincount(blocks)
        for block, positions in enumerate(np.split(order, np.cumsum(sizes)[:-1])):
            if len(positions):
                yield block, positions


def cut_tile(spec: Spec, grid: Grid, count: str | None, counted: bool, tile: int, edges: pa.Table) -> Iterator[Message]:
    """Packs a tile's edges, and tells each block which of its nodes the tile touches at each end.

    The edges are the records whose `count` column is above 0. If `counted`, it is their number of snapshots.
    """
    kept = edges[count].to_numpy() > 0 if count else np.ones(len(edges), bool)
    if spec.kind == "undirected":  # the records have each link both ways
        kept &= edges["user"].to_numpy() < edges["host"].to_numpy()
    if not kept.any():
        return

    def column(name: str) -> Array:
        """One at a time and in NumPy's memory, which goes back to the system at once: this is a fit's largest step."""
        return np.concatenate([chunk.to_numpy() for chunk in edges[name].chunks])[kept]

    segments = column("segment") if len(spec.snapshots) > 1 else None
    packed = np.zeros(kept.sum(), np.uint64)
    for end, (name, side) in enumerate([("user", USERS), ("host", spec.host_side(grid.graph(tile)))]):
        keys, index = ranked(column(name))
        in_segment = np.zeros(len(keys), np.int32)
        if segments is not None:
            codes, index = ranked(index.astype(np.int64) * len(spec.snapshots) + segments)
            keys, in_segment = keys[codes // len(spec.snapshots)], (codes % len(spec.snapshots)).astype(np.int32)
        order = np.lexsort((keys, in_segment, keys & (grid.blocks - 1)))
        packed <<= np.uint64(32)
        packed |= np.argsort(order).astype(np.uint32)[index]
        keys, in_segment = keys[order], in_segment[order]
        for block, at in grid.split(keys):
            yield Message("touch", block, (side, tile, end), {"keys": keys[at], "segments": in_segment[at]})
    counts = np.zeros(0, np.uint16)
    if count and counted:
        counts = column(count).astype(np.uint16)[np.argsort(packed)]
    packed.sort()
    packed = packed[np.append(True, packed[1:] != packed[:-1])]
    ends = np.searchsorted(packed, np.arange(1, (int(packed[-1]) >> 32) + 2, dtype=np.uint64) << np.uint64(32))
    data = {
        "graph": grid.graph(tile),
        "ends": ends.astype(np.uint32),
        "columns": packed.astype(np.uint32),
        "counts": counts,
    }
    yield Message("edges", tile, (), data)


def finish_tile(inbox: Inbox) -> Iterator[Message]:
    """Adds the attribute levels that the blocks sent for the tile's rows and columns."""
    levels = {name: stacked(inbox, "levels", end) for end, name in enumerate(["row_levels", "column_levels"])}
    yield Message("tile", inbox.address, (), {**inbox.one("edges").data, **levels})


def stacked(inbox: Inbox, kind: str, end: int) -> Array:
    """What the blocks sent for one end of a tile, in the order of its rows or columns."""
    parts = [message["values"] for message in inbox.all(kind, end)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
