"""A fitted model as data: its header, its node table, and how both are written as tables."""

from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from pmfspark.estimator.metadata import ModelMetadata
from pmfspark.estimator.node_table import NODE_SCHEMA
from pmfspark.runtime.frames import from_arrow, parse_schema
from pmfspark.stacking.neighbours import CIRCLE, PEERS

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
        spec, settings = self.metadata.parameters.spec, self.metadata.settings
        each, nodes = 80 + 8 * spec.rank * len(spec.snapshots), self.metadata.parameters.nodes
        peers, links = 12 * (PEERS + CIRCLE) * settings.holds_out, 16 * self.metadata.edges * settings.holds_out
        users = (nodes[0] + self.metadata.cold_nodes // 2) * each + nodes[0] * peers
        return (
            (users + links,) * 2
            if len(nodes) == 1
            else (users, (sum(nodes[1:]) + self.metadata.cold_nodes // 2) * each + links)
        )

    @cached_property
    def local(self) -> pa.Table | None:
        """The node table in memory, if it is small enough to send with every task."""
        if sum(self.sizes) > _LOCAL_BYTES:
            return None
        return self.nodes if isinstance(self.nodes, pa.Table) else self.frame.toArrow()
