"""Brings pairs and their nodes together on Spark, and runs a function of a `Scorer` on them."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from pmfspark.engines.packing import slot
from pmfspark.errors import InputError
from pmfspark.estimator.columns import day_of, key_of, name_of
from pmfspark.estimator.fitted import Fitted
from pmfspark.estimator.metadata import ModelMetadata
from pmfspark.estimator.scorer import Scorer
from pmfspark.numeric import Array
from pmfspark.runtime.frames import from_arrow, parse_schema
from pmfspark.runtime.resources import parallelism
from pmfspark.runtime.worker import tune_worker
from pmfspark.stacking.terms import Terms

Work = Callable[[Scorer, Array, Array, Array], Terms]  # of users, hosts and segments
KEYS = ("_graph", "_user_key", "_host_key", "_day_number")
_BATCH = 8192
_TILE_PAIRS = 1_500_000
_TILE_BYTES = 200 << 20
_PAIR_BYTES = 10_000  # a generous size for the two nodes of a pair
_INTERVAL = (0.025, 0.975)


def keyed(fitted: Fitted, pairs: DataFrame) -> DataFrame:
    """The pairs with the `KEYS` columns added."""
    settings, graphs = fitted.metadata.settings, fitted.metadata.graphs
    graph = F.lit(0)
    if settings.graphCol and (len(graphs) > 1 or settings.graphCol in pairs.columns):
        name = name_of(pairs, settings.graphCol)
        problem = F.concat(
            F.lit(f"the model has the graphs {', '.join(graphs)}, and not "), F.coalesce(name, F.lit("null"))
        )
        graph = F.when(name.isin(graphs), F.array_position(F.lit(graphs), name) - 1).otherwise(F.raise_error(problem))
    day = day_of(pairs, settings.dayCol) if len(fitted.metadata.seasons.segments) > 1 else None
    users, hosts = (key_of(name_of(pairs, name)) for name in (settings.userCol, settings.hostCol))
    values = (graph.cast("int"), users, hosts, (F.lit(None) if day is None else day).cast("double"))
    return pairs.withColumns(dict(zip(KEYS, values, strict=True)))


def transform(fitted: Fitted, pairs: DataFrame, samples: int = 0) -> DataFrame:
    added = "rate double, probability double, cold_start boolean"
    added += ", p_value double" * fitted.metadata.settings.holds_out
    added += ", probability_low double, probability_high double" * (samples > 0)
    if clash := {name.lower() for name in pairs.columns} & {*parse_schema(added).names, *KEYS}:
        raise InputError(f"the pairs already have a column {min(clash)!r}, which scoring adds: rename or drop it")
    return apply(fitted, keyed(fitted, pairs), partial(scores, samples), added, sampling=samples > 0)


def scores(samples: int, scorer: Scorer, users: Array, hosts: Array, segments: Array) -> Terms:
    terms = scorer.terms(users, hosts, segments)
    rates = scorer.rates(terms)
    result = {**terms, "rate": rates, "probability": -np.expm1(-rates), "cold_start": terms["cold"] > 0}
    result["p_value"] = scorer.p_values(terms, rates)
    if samples:
        parts = []
        for at in np.array_split(np.arange(len(rates)), 1 + len(rates) * samples // 4_000_000):
            drawn = scorer.sampled(users[at], hosts[at], segments[at], (rates / terms["base"])[at], samples)
            parts.append(np.vstack([drawn.mean(axis=1), np.quantile(drawn, _INTERVAL, axis=1)]))
        result.update(zip(("probability", "probability_low", "probability_high"), np.hstack(parts), strict=True))
    return result


def apply(fitted: Fitted, pairs: DataFrame, work: Work, added: str, sampling: bool = False) -> DataFrame:
    """The keyed pairs without their keys, and with the columns of `added` from what `work` returns.

    A small model goes with the tasks. A large one is joined: pairs are cut into tiles of bounded size, and each
    tile gets the nodes that it names, once.
    """
    own = [name for name in pairs.columns if name not in KEYS]
    # By position, because Arrow functions trip over names that repeat or have dots.
    plain = pairs.toDF(*(name if name in KEYS else f"_{at}" for at, name in enumerate(pairs.columns)))
    return _apply(fitted, plain, work, parse_schema(added), sampling).toDF(*own, *parse_schema(added).names)


def _apply(fitted: Fitted, pairs: DataFrame, work: Work, new: StructType, sampling: bool) -> DataFrame:
    schema = StructType([item for item in pairs.schema if item.name not in KEYS] + new.fields)
    run = partial(_score_batches, fitted.metadata, work, {item.name: item.dataType.simpleString() for item in new})
    workers = parallelism(fitted.spark)
    if fitted.local is not None:
        return pairs.mapInArrow(partial(run, fitted.local), schema)

    def tile(rows: pa.Table, nodes: pa.Table) -> pa.Table:
        # A host's pairs together mark its users once. NumPy sorts 16 bits of the key in linear time.
        order = np.argsort((rows["_host_key"].to_numpy() >> 32).astype(np.uint16), kind="stable")
        by_host = rows.drop_columns("_tile").take(order)
        return pa.Table.from_batches(run(nodes, by_host.combine_chunks().to_batches()))

    count, (users, hosts) = pairs.count(), fitted.sizes
    rows = columns = 1  # stripes: each further one sends the other side's nodes again
    while rows * columns < max(workers, count / _TILE_PAIRS) or (
        users / rows + hosts / columns > _TILE_BYTES and count / (rows * columns) > _TILE_BYTES / _PAIR_BYTES
    ):
        rows, columns = (rows + 1, columns) if users / rows >= hosts / columns else (rows, columns + 1)
    tiled = pairs.withColumn("_tile", F.expr(f"pmod(_user_key, {rows}) * {columns} + pmod(_host_key, {columns})"))
    one_side = fitted.metadata.parameters.spec.kind == "undirected"
    if (
        count > sum(fitted.metadata.parameters.nodes) * max(rows, columns) and not one_side
    ):  # most tiles want most nodes
        across = f"transform(sequence(0, {columns - 1}), c -> pmod(key, {rows}) * {columns} + c)"
        down = f"transform(sequence(0, {rows - 1}), r -> r * {columns} + pmod(key, {columns}))"
        nodes = fitted.frame.selectExpr("*", f"explode(IF(side = 0, {across}, {down})) AS _for")
    else:
        ends = f"stack(2, 0, _user_key, {0 if one_side else '_graph + 1'}, _host_key) AS (side, key)"
        wanted = tiled.selectExpr("_tile AS _for", ends).distinct()
        nodes = fitted.frame.join(wanted.hint("shuffle_hash"), ["side", "key"], "inner")
    tiles, nodes = rows * columns, nodes if sampling else nodes.drop("shapes")
    slots = F.lit([slot(at, tiles) for at in range(tiles)]).cast("array<long>")  # a task for each tile
    tiled, nodes = (
        frame.withColumn(name, slots[F.col(name)]).repartition(tiles, name)
        for frame, name in ((tiled, "_tile"), (nodes, "_for"))
    )
    return tiled.groupBy("_tile").cogroup(nodes.groupBy("_for")).applyInArrow(tile, schema)


def _score_batches(
    header: ModelMetadata, work: Work, added: dict[str, str], nodes: pa.Table, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    tune_worker(nodes.nbytes)
    scorers: dict[int, Scorer] = {}
    for batch in (whole.slice(at, _BATCH) for whole in batches for at in range(0, len(whole), _BATCH)):
        graphs, users, hosts, days = (batch[name].to_numpy(zero_copy_only=False) for name in KEYS)
        segments = header.seasons.index(days)
        columns = {name: np.zeros(len(batch), bool if kind == "boolean" else float) for name, kind in added.items()}
        for graph in np.unique(graphs):
            if graph not in scorers:
                scorers[graph] = Scorer(header.parameters, int(graph), nodes)
            mine = graphs == graph
            found = work(scorers[graph], users[mine], hosts[mine], segments[mine])
            for name in columns.keys() & found.keys():
                columns[name][mine] = found[name]
        kept = [at for at, name in enumerate(batch.schema.names) if name not in KEYS]
        names = [batch.schema.names[at] for at in kept] + list(columns)
        yield pa.record_batch([*(batch.column(at) for at in kept), *map(pa.array, columns.values())], names)


def terms_of(fitted: Fitted, graph: int, users: Array, hosts: Array, segments: Array) -> tuple[Scorer, Terms]:
    """The terms of a bounded sample of pairs on the driver, and a scorer that can turn them into rates."""
    shared = fitted.metadata.parameters
    nodes = fitted.nodes if isinstance(fitted.nodes, pa.Table) else fitted.local
    if nodes is not None:
        scorer = Scorer(shared, graph, nodes.filter(np.isin(nodes["key"].to_numpy(), np.append(users, hosts))))
        return scorer, scorer.terms(users, hosts, segments)
    scorer = Scorer(shared, graph, fitted.frame.limit(0).toArrow())
    names = list(scorer.terms(users[:1], hosts[:1], segments[:1]))
    days = fitted.metadata.seasons.examples()[segments]
    table = pa.table([np.arange(len(users)), np.full(len(users), graph, np.int32), users, hosts, days], ["at", *KEYS])
    added = ", ".join(f"{name} double" for name in names)
    found = apply(fitted, from_arrow(fitted.spark, table), Scorer.terms, added).toArrow().sort_by("at")
    return scorer, {name: found[name].to_numpy().astype(int if name == "cold" else float) for name in names}
