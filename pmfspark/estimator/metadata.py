"""What describes a fitted model, and its JSON."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from pmfspark.cavi.spec import Prior, Spec
from pmfspark.errors import StoreError
from pmfspark.estimator.parameters import GlobalParameters
from pmfspark.estimator.settings import PRIOR_GROUPS, Settings
from pmfspark.estimator.vocabulary import Vocabulary
from pmfspark.numeric import f32
from pmfspark.runtime.frames import from_arrow, from_rows, parse_schema
from pmfspark.seasons import Seasons
from pmfspark.stacking.calibration import Calibration
from pmfspark.stacking.stacker import Expert

MODEL_FORMAT = 2  # format 1 lacks `ModelMetadata.ancestors_until`
INTERACTION_SCHEMA = (
    "graph string, user_attribute string, user_level string, host_attribute string, host_level string, "
    "rate float, shape float, pairs double, cell int"
)
TRACE_SCHEMA = "iteration int, elbo double, seconds double"


@dataclass(frozen=True)
class ModelMetadata:
    """What is small enough to go everywhere."""

    settings: Settings
    parameters: GlobalParameters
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
        state = asdict(replace(self, parameters=replace(self.parameters, phi=[], phi_shapes=[], phi_pairs=[])))
        state = {"shared" if name == "parameters" else name: value for name, value in state.items()}
        return json.dumps({"format": MODEL_FORMAT, **state}, default=lambda array: array.tolist())

    @classmethod
    def from_json(cls, text: str, interactions: Callable[[], pa.Table]) -> "ModelMetadata":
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
        del state["shared"]
        state.update(parameters=GlobalParameters(**{**shared, "spec": spec}))
        return cls(**{**state, "vocabularies": [Vocabulary(**words) for words in state["vocabularies"]]})

    def interactions(self, spark: SparkSession) -> DataFrame:
        """Phi by name. `pairs` is how many pairs of nodes, times snapshots, have the two levels."""
        shared = self.parameters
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
