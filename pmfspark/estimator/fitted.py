"""A fitted model as data: its metadata and its node table."""

from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from pmfspark.estimator.metadata import ModelMetadata
from pmfspark.estimator.node_table import NODE_SCHEMA
from pmfspark.runtime.frames import from_arrow, parse_schema
from pmfspark.stacking.neighbours import PEERS, TWO_HOP_NEIGHBOURS

_LOCAL_BYTES = 64 << 20


@dataclass
class Fitted:
    """`nodes` has `NODE_SCHEMA`, and either a name column or a `names` frame of side, key and name beside it."""

    spark: SparkSession
    metadata: ModelMetadata
    nodes: pa.Table | DataFrame
    names: DataFrame | None = None
    first_stage: "Fitted | None" = None  # if asked for: the same nodes, fitted without the held-out days

    @cached_property
    def frame(self) -> DataFrame:
        if isinstance(self.nodes, pa.Table):
            return from_arrow(self.spark, self.nodes, parse_schema(NODE_SCHEMA))
        return self.nodes.select(parse_schema(NODE_SCHEMA).names)

    @property
    def named(self) -> DataFrame:
        if self.names is None:
            return self.nodes.select("name", *self.frame.columns)
        return self.frame.join(self.names, ["side", "key"], "inner").select("name", *self.frame.columns)

    @cached_property
    def sizes(self) -> tuple[int, int]:
        """Roughly the bytes of the users' rows, and of the hosts'."""
        metadata, spec = self.metadata, self.metadata.parameters.spec
        users, *host_sides = metadata.parameters.nodes
        row_bytes = 80 + 8 * spec.rank * len(spec.snapshots)
        neighbour_bytes = link_bytes = 0
        if metadata.settings.holds_out:
            neighbour_bytes = 12 * (PEERS + TWO_HOP_NEIGHBOURS) * users
            link_bytes = 16 * metadata.edges
        cold_starts = metadata.cold_nodes // 2
        user_bytes = (users + cold_starts) * row_bytes + neighbour_bytes
        if not host_sides:  # the nodes of an undirected graph are both
            return user_bytes + link_bytes, user_bytes + link_bytes
        return user_bytes, (sum(host_sides) + cold_starts) * row_bytes + link_bytes

    @cached_property
    def local(self) -> pa.Table | None:
        """The node table in memory, if it is small enough to send with every task."""
        if sum(self.sizes) > _LOCAL_BYTES:
            return None
        return self.nodes if isinstance(self.nodes, pa.Table) else self.frame.toArrow()
