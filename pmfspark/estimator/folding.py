"""Gives nodes that a model has not seen factors from their attributes and first links, without a refit."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.cavi.spec import USERS
from pmfspark.estimator.columns import name_of
from pmfspark.estimator.export import cold_rows
from pmfspark.estimator.fitted import Fitted
from pmfspark.estimator.metadata import ModelMetadata
from pmfspark.estimator.node_table import NODE_SCHEMA
from pmfspark.estimator.scorer import fold_in
from pmfspark.estimator.scoring import keyed
from pmfspark.estimator.vocabulary import attribute_rows, on_sides
from pmfspark.runtime.frames import from_rows
from pmfspark.runtime.lineage import materialise

_MOST_PARTNERS = 500


def fold(fitted: Fitted, edges: DataFrame | None, tables: list[DataFrame | None]) -> Fitted:
    """Nodes that had links in training stay as they are."""
    header, spark = fitted.metadata, fitted.spark
    trained = fitted.frame.where("NOT cold_start")
    rows = attribute_rows(tables, (header.settings.userCol, header.settings.hostCol))
    if rows is None:
        new = from_rows(spark, [], "side int, name string, key long, values map<string,string>")
    else:
        new = on_sides(rows, header.parameters.spec)
    if edges is not None:
        new = new.join(_partners(fitted, edges, trained), ["side", "key", "name"], "full")
    earlier = fitted.frame.where("cold_start").select("side", "key", "levels")
    new = new.join(trained, ["side", "key"], "left_anti").join(earlier, ["side", "key"], "left")
    added = materialise(new.mapInArrow(partial(_new_rows, header), f"name string, {NODE_SCHEMA}"))
    kept = fitted.named.join(added, ["side", "key"], "left_anti")
    return Fitted(spark, header, kept.unionByName(added))


def _partners(fitted: Fitted, edges: DataFrame, trained: DataFrame) -> DataFrame:
    """For each node that was not trained, the factors of the trained nodes that it links to."""
    settings, spec = fitted.metadata.settings, fitted.metadata.parameters.spec
    users = (F.lit(USERS), F.col("_user_key"), name_of(edges, settings.userCol))
    hosts = (
        F.lit(USERS) if spec.kind == "undirected" else F.col("_graph") + 1,
        F.col("_host_key"),
        name_of(edges, settings.hostCol),
    )
    names = ("side", "key", "name", "other_side", "other_key")
    ends = [
        F.struct(*(c.alias(n) for c, n in zip(a + b, names, strict=False))) for a, b in ((users, hosts), (hosts, users))
    ]
    links = keyed(fitted, edges).select(F.inline(F.array(*ends))).where("name IS NOT NULL")
    links = links.join(trained, ["side", "key"], "left_anti").distinct()
    factors = trained.selectExpr("side AS other_side", "key AS other_key", f"slice(factors, 1, {spec.rank}) AS factors")
    gathered = F.slice(F.array_sort(F.collect_list(F.struct("other_key", "other_side", "factors"))), 1, _MOST_PARTNERS)
    return (
        links.join(factors, ["other_side", "other_key"], "inner")
        .groupBy("side", "key", "name")
        .agg(gathered.alias("partners"))
    )


def _new_rows(header: ModelMetadata, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    shared, spec = header.parameters, header.parameters.spec
    masses = [means[-1, 0].astype(float) * nodes for means, nodes in zip(shared.level_means, shared.nodes, strict=True)]
    for batch in batches:
        for side in spec.sides:
            rows = pa.Table.from_batches([batch]).filter(batch["side"].to_numpy() == side)
            levels = header.vocabularies[min(side, 1)].encode(rows)
            for at, (given, known) in enumerate(zip(rows["values"].is_valid(), rows["levels"], strict=True)):
                if known.is_valid and not given.as_py():
                    levels[at] = known.as_py()
            factors = np.array(shared.cold_factors(side, levels))
            mass = masses[USERS] if side else np.sum(masses[spec.host_side(0) :], axis=0)
            for at, partners in enumerate(rows["partners"].to_pylist() if "partners" in rows.column_names else []):
                if partners:
                    factors[at] = fold_in(factors[at], mass, np.array([partner["factors"] for partner in partners]))
            table = cold_rows(shared, side, rows["key"].to_numpy(), levels, factors)
            yield from table.add_column(0, "name", rows["name"]).to_batches()
