"""A fitted model as data: its header, its node table, and how both are written as tables."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from pmfspark.core.blend import Calibration, Expert
from pmfspark.core.node_table import NODE_SCHEMA
from pmfspark.core.predict import Shared
from pmfspark.core.simd import f32
from pmfspark.core.spec import Prior, Spec
from pmfspark.engines.neighbours import CIRCLE, PEERS
from pmfspark.errors import StoreError
from pmfspark.estimator.attributes import Vocabulary
from pmfspark.estimator.settings import PRIOR_GROUPS, Settings
from pmfspark.frames import from_arrow, from_rows, parse_schema
from pmfspark.seasons import Seasons

MODEL_FORMAT = 2  # format 1 lacks `Header.ancestors_until`
INTERACTION_SCHEMA = (
    "graph string, user_attribute string, user_level string, host_attribute string, host_level string, "
    "rate float, shape float, pairs double, cell int"
)
TRACE_SCHEMA = "iteration int, elbo double, seconds double"
_LOCAL_BYTES = 64 << 20


@dataclass(frozen=True)
class Header:
    """What is small enough to go everywhere."""

    settings: Settings
    shared: Shared
    graphs: list[str]
    seasons: Seasons
    vocabularies: list[Vocabulary]
    id_types: list[str]
    window: list[str]
    edges: int  # approximate
    engine: str
    stage: str = "done"  # or, in a checkpoint, "holdout" or "final"
    warm: bool = False
    converged: bool = False
    trace: list[dict[str, float]] = field(default_factory=list)
    holdout_iterations: int = 0
    cold_nodes: int = 0  # those with attributes but no links
    ancestors_until: str = ""  # the last day of any model that it was warm-started from, however indirectly

    @property
    def seen_until(self) -> str:
        """The last day that has shaped its factors, as an ISO date; empty if it was fitted without days."""
        return max([*self.window, self.ancestors_until])

    def to_json(self) -> str:
        """Without Phi, which has a table."""
        state = asdict(replace(self, shared=replace(self.shared, phi=[], phi_shapes=[], phi_pairs=[])))
        return json.dumps({"format": MODEL_FORMAT, **state}, default=lambda array: array.tolist())

    @classmethod
    def from_json(cls, text: str, interactions: Callable[[], pa.Table]) -> "Header":
        state = json.loads(text)
        if (version := state.pop("format")) > MODEL_FORMAT:
            raise StoreError(
                f"the model has format {version}, and this pmfspark reads up to {MODEL_FORMAT}: upgrade it"
            )
        shared, spec = state["shared"], state["shared"]["spec"]
        spec.update({group: Prior(**spec[group]) for group in PRIOR_GROUPS})
        spec = Spec(**spec | {name: tuple(spec[name]) for name in ("snapshots", "levels")})
        cells = interactions().sort_by("cell") if spec.has_interactions else None
        for name, column in (("phi", "rate"), ("phi_shapes", "shape"), ("phi_pairs", "pairs")):
            values = np.zeros(0) if cells is None else cells[column].to_numpy()
            shared[name] = list(values.astype(f32).reshape(spec.graphs, *spec.levels))
        for name, kind in (("experts", Expert), ("calibrations", Calibration)):
            shared[name] = {key: kind(**_arrays(values)) for key, values in shared[name].items()}
        shared["blank_levels"] = [np.array(levels, np.int64) for levels in shared["blank_levels"]]
        shared["level_means"] = [np.array(means, f32) for means in shared["level_means"]]
        state.update(settings=Settings(**state["settings"]), seasons=Seasons(**state["seasons"]))
        state.update(shared=Shared(**{**shared, "spec": spec}))
        return cls(**{**state, "vocabularies": [Vocabulary(**words) for words in state["vocabularies"]]})

    def interactions(self, spark: SparkSession) -> DataFrame:
        """Phi by name. `pairs` is how many pairs of nodes, times snapshots, have the two levels."""
        shared = self.shared
        if not shared.spec.has_interactions:
            return from_rows(spark, [], INTERACTION_SCHEMA)
        graph, k, h = np.indices(np.shape(shared.phi)).reshape(3, -1)
        columns = [pa.array(self.graphs).take(graph)]
        for vocabulary, index in zip(self.vocabularies, (k, h), strict=True):
            columns += [pa.array(names).take(index) for names in zip(*vocabulary.levels, strict=True)]
        columns += [np.ravel(shared.phi), np.ravel(shared.phi_shapes), np.ravel(shared.phi_pairs).astype(float)]
        schema = parse_schema(INTERACTION_SCHEMA)
        return from_arrow(spark, pa.table([*columns, np.arange(len(k), dtype=np.int32)], schema.names), schema)


def _arrays(values: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(v) if isinstance(v, list) and name != "names" else v for name, v in values.items()}


@dataclass
class Fitted:
    """`nodes` has `NODE_SCHEMA`, and either a name column or a `names` frame of side, key and name beside it."""

    spark: SparkSession
    header: Header
    nodes: pa.Table | DataFrame
    names: DataFrame | None = None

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
        spec, settings = self.header.shared.spec, self.header.settings
        each, nodes = 80 + 8 * spec.rank * len(spec.snapshots), self.header.shared.nodes
        peers, links = 12 * (PEERS + CIRCLE) * settings.holds_out, 16 * self.header.edges * settings.holds_out
        users = (nodes[0] + self.header.cold_nodes // 2) * each + nodes[0] * peers
        return (
            (users + links,) * 2
            if len(nodes) == 1
            else (users, (sum(nodes[1:]) + self.header.cold_nodes // 2) * each + links)
        )

    @cached_property
    def local(self) -> pa.Table | None:
        """The node table in memory, if it is small enough to send with every task."""
        if sum(self.sizes) > _LOCAL_BYTES:
            return None
        return self.nodes if isinstance(self.nodes, pa.Table) else self.frame.toArrow()
