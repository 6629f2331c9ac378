"""Gives nodes that a model has not seen factors from their attributes and first links, without a refit."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pmfspark.cavi.spec import USERS
from pmfspark.estimator.assembly import cold_rows
from pmfspark.estimator.columns import name_of
from pmfspark.estimator.fitted import Fitted
from pmfspark.estimator.metadata import ModelMetadata
from pmfspark.estimator.node_table import NODE_SCHEMA
from pmfspark.estimator.parameters import GlobalParameters
from pmfspark.estimator.scoring import keyed
from pmfspark.estimator.vocabulary import Vocabulary, attribute_rows, on_sides
from pmfspark.numeric import Array
from pmfspark.runtime.frames import from_rows
from pmfspark.runtime.lineage import materialise

_MOST_PARTNERS = 500
_PRIOR_LINKS = 2  # what a node's cold-start factors are worth
_EM_STEPS = 20


def fold(fitted: Fitted, edges: DataFrame | None, tables: list[DataFrame | None]) -> Fitted:
    """Nodes that had links in training stay as they are."""
    metadata, spark = fitted.metadata, fitted.spark
    trained = fitted.frame.where("NOT cold_start")
    rows = attribute_rows(tables, (metadata.settings.userCol, metadata.settings.hostCol))
    if rows is None:
        new = from_rows(spark, [], "side int, name string, key long, values map<string,string>")
    else:
        new = on_sides(rows, metadata.parameters.spec)
    if edges is not None:
        new = new.join(_partners(fitted, edges, trained), ["side", "key", "name"], "full")
    earlier = fitted.frame.where("cold_start").select("side", "key", "levels")
    new = new.join(trained, ["side", "key"], "left_anti").join(earlier, ["side", "key"], "left")
    added = materialise(new.mapInArrow(partial(_new_rows, metadata), f"name string, {NODE_SCHEMA}"))
    kept = fitted.named.join(added, ["side", "key"], "left_anti")
    return Fitted(spark, metadata, kept.unionByName(added))


def _partners(fitted: Fitted, edges: DataFrame, trained: DataFrame) -> DataFrame:
    """For each node that was not trained, the factors of the trained nodes that it links to."""
    settings, spec = fitted.metadata.settings, fitted.metadata.parameters.spec
    user = (F.lit(USERS), F.col("_user_key"))
    host = (F.lit(USERS) if spec.kind == "undirected" else F.col("_graph") + 1, F.col("_host_key"))

    def seen_from(id_column: str, node: tuple[Column, Column], other: tuple[Column, Column]) -> Column:
        columns = (name_of(edges, id_column), *node, *other)
        names = ("name", "side", "key", "other_side", "other_key")
        return F.struct(*(column.alias(name) for column, name in zip(columns, names, strict=True)))

    both_ways = F.array(seen_from(settings.userCol, user, host), seen_from(settings.hostCol, host, user))
    links = keyed(fitted, edges).select(F.inline(both_ways)).where("name IS NOT NULL")
    links = links.join(trained, ["side", "key"], "left_anti").distinct()
    factors = trained.selectExpr("side AS other_side", "key AS other_key", f"slice(factors, 1, {spec.rank}) AS factors")
    links = links.join(factors, ["other_side", "other_key"], "inner")
    in_order = F.array_sort(F.collect_list(F.struct("other_key", "other_side", "factors")))
    return links.groupBy("side", "key", "name").agg(F.slice(in_order, 1, _MOST_PARTNERS).alias("partners"))


def _new_rows(metadata: ModelMetadata, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    parameters, spec = metadata.parameters, metadata.parameters.spec
    for batch in batches:
        for side in spec.sides:
            rows = pa.Table.from_batches([batch]).filter(batch["side"].to_numpy() == side)
            levels = _levels(metadata.vocabularies[spec.role(side)], rows)
            factors = np.array(parameters.cold_factors(side, levels))
            column_sums = _opposite_column_sums(parameters, side)
            all_partners = rows["partners"].to_pylist() if "partners" in rows.column_names else []
            for at, partners in enumerate(all_partners):
                if partners:
                    theirs = np.array([partner["factors"] for partner in partners])
                    factors[at] = _fold_in(factors[at], column_sums, theirs)
            table = cold_rows(parameters, side, rows["key"].to_numpy(), levels, factors)
            yield from table.add_column(0, "name", rows["name"]).to_batches()


def _levels(vocabulary: Vocabulary, rows: pa.Table) -> Array:
    """From the attributes that are given now, or else those that the model already had."""
    levels = vocabulary.encode(rows)
    for at, (is_given, known) in enumerate(zip(rows["values"].is_valid(), rows["levels"], strict=True)):
        if known.is_valid and not is_given.as_py():
            levels[at] = known.as_py()
    return levels


def _opposite_column_sums(parameters: GlobalParameters, side: int) -> Array:
    spec = parameters.spec
    opposite = [spec.host_side(graph) for graph in range(spec.graphs)] if side == USERS else [USERS]
    sums = [parameters.level_means[other][-1, 0].astype(float) * parameters.nodes[other] for other in opposite]
    return np.sum(sums, axis=0)


def _fold_in(prior: Array, column_sums: Array, partners: Array) -> Array:
    """A new user's factors, segments x rank. For a host, swap alpha and beta.

    A few days say which factors a node has, but not how active it will be. So EM moves the factors' shares of its
    expected links, and their total only ever rises.

    prior:       its cold-start factors
    column_sums: sum_j E[beta_jr] over all hosts
    partners:    E[beta_j] of the hosts that it linked to
    """
    expected = prior[0] * column_sums
    share = expected / expected.sum()
    for _ in range(_EM_STEPS):
        parts = partners * (share / column_sums)
        chi = parts / parts.sum(axis=1, keepdims=True)
        share = _PRIOR_LINKS * expected / expected.sum() + chi.sum(axis=0)
        share /= share.sum()
    links = max(expected.sum(), len(partners))
    return prior * (share * links / expected)
