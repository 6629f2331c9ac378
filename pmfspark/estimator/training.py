"""From DataFrames to a fitted model: checks the input, settles the model's form, and chooses the engine."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Any

import psutil
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.cavi.rank import adjacency, elbow, singular_values
from pmfspark.cavi.spec import Spec
from pmfspark.cavi.tiling import Grid
from pmfspark.days import DAY_ONE
from pmfspark.engines.driver import DriverEngine
from pmfspark.engines.mail import Engine
from pmfspark.engines.spark import SparkEngine
from pmfspark.errors import InputError
from pmfspark.estimator.columns import id_field, key_of
from pmfspark.estimator.edge_records import Census, named_edges, node_names, records, take_census, window
from pmfspark.estimator.fitted import Fitted
from pmfspark.estimator.metadata import ModelMetadata
from pmfspark.estimator.parameters import GlobalParameters
from pmfspark.estimator.settings import PRIOR_GROUPS, Settings
from pmfspark.estimator.stages import Checkpoints, Stages
from pmfspark.estimator.vocabulary import attribute_rows, on_sides, send_levels, vocabularies
from pmfspark.numeric import Array
from pmfspark.runtime.lineage import materialise
from pmfspark.runtime.resources import is_local, parallelism
from pmfspark.seasons import Seasons

log = logging.getLogger(__name__)

_DRIVER_RECORDS = 20_000_000  # beyond them a cluster is faster, and Spark's default maxResultSize is in the way
_WORTH_A_TASK = 500_000  # records; with fewer, starting a Spark task costs more than it saves
_SCREE_EDGES = 1_000_000
_ATTEMPTS = 3

OlderModel = Callable[[date], Fitted | None]  # finds a stored model that ends by that day


def train(
    settings: Settings,
    edges: DataFrame,
    tables: list[DataFrame | None],
    start: Fitted | None = None,
    checkpoints: Checkpoints | None = None,
    older: OlderModel | None = None,
    keep_first_stage: bool = False,
) -> Fitted:
    """Starts again if Spark loses every copy of something: a fit is deterministic, so that costs only time."""
    for _ in range(_ATTEMPTS - 1):
        try:
            return _train(settings, edges, tables, start, checkpoints, older, keep_first_stage)
        except Exception as error:
            if "CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND" not in str(error):
                raise
            log.warning("Executors were lost with part of the fit, so it starts again")
    return _train(settings, edges, tables, start, checkpoints, older, keep_first_stage)


def _train(
    settings: Settings,
    edges: DataFrame,
    tables: list[DataFrame | None],
    start: Fitted | None,
    checkpoints: Checkpoints | None,
    older: OlderModel | None,
    keep_first_stage: bool,
) -> Fitted:
    spark, named = edges.sparkSession, named_edges(edges, settings)
    census = take_census(named, settings)
    seasons = Seasons.parse(settings.seasons).trained_on(census.days)
    rows = attribute_rows(for_roles(settings, tables), (settings.userCol, settings.hostCol))
    names = linked = materialise(node_names(named, census, settings))
    roles = F.array(F.lit(0), F.lit(1)) if settings.graphType == "undirected" else F.array(F.least("side", F.lit(1)))
    words = vocabularies(rows, names.select(F.explode(roles).alias("role"), "key"))
    rank = elbow(scree(named, census.edges)) if settings.rank == "auto" else settings.rank
    levels = (len(words[0].levels), len(words[1].levels))
    priors: dict[str, Any] = {group: settings.prior(group) for group in PRIOR_GROUPS}
    snapshots = tuple(seasons.snapshots)
    spec = Spec(rank, len(census.graphs), settings.graphType, snapshots, levels, means=settings.tuned, **priors)
    if rank > min(census.users, census.hosts):
        log.warning("Rank %d is above the number of users or of hosts, so some factors will stay empty", rank)
    if rows is not None:
        names = materialise(names.union(on_sides(rows, spec).drop("values")).distinct())

    with closing(_choose_engine(settings, spec, census, edges)) as engine:
        sizes = (census.edges * len(seasons.segments), census.users, census.hosts)
        grid = Grid.plan(spec, *sizes, engine.workers, settings.holds_out)
        given = []
        if rows is not None:
            step = partial(send_levels, words)
            given.append(engine.keep(engine.scatter(engine.load(rows.drop("name")), "key", grid.blocks - 1, step)))
        loaded = engine.load(records(named, census, settings, seasons).withColumn("tile", F.expr(grid.tile_sql)))
        shared = GlobalParameters(spec, [vocabulary.blank for vocabulary in words], tuned=settings.tuned)
        id_types = [id_field(edges, name).dataType.simpleString() for name in (settings.userCol, settings.hostCol)]
        header = ModelMetadata(
            settings, shared, census.graphs, seasons, words, id_types, window(census), census.edges, engine.name
        )
        trained = linked.count()
        header = replace(header, cold_nodes=0 if names is linked else names.count() - trained)
        stages = Stages(spark, engine, grid, census, loaded, given, names, checkpoints, keep_first_stage)
        if start and not _same_form(header, start.metadata):
            log.info("The earlier model has another rank, preset, graph or seasons, so this fit starts cold")
            start = None
        fitted = stages.run(header, start, _holdout_start(header, census, start, older))
    if trained != sum(fitted.metadata.parameters.nodes):
        raise InputError("the edges changed during the fit, or two ids share a 64-bit hash: fit on a saved table")
    if not fitted.metadata.converged and settings.tolerance:
        log.warning("The fit has not converged in %d iterations: allow more", settings.maxIter)
    return fitted


def for_roles(settings: Settings, tables: list[DataFrame | None]) -> list[DataFrame | None]:
    """The attribute tables of the users and of the hosts. One set of nodes has one table, for both."""
    if settings.graphType == "bipartite":
        return tables
    if tables[0] is not None and tables[1] is not None and tables[0] is not tables[1]:
        raise InputError(f"a {settings.graphType} graph has one set of nodes: give their attributes as hosts alone")
    return [tables[0] if tables[1] is None else tables[1]] * 2


def scree(named: DataFrame, edges: int) -> Array:
    """The largest singular values of the adjacency matrix, or of a sample of its users' rows if it is large."""
    keys = named.select(key_of("user").alias("user"), F.xxhash64("graph", "host").alias("host"))
    sample = keys.where(F.pmod(F.hash("user"), F.lit(1 + edges // _SCREE_EDGES)) == 0).distinct().toArrow()
    sample = sample if len(sample) else keys.limit(_SCREE_EDGES).toArrow()
    return singular_values(adjacency(sample["user"].to_numpy(), sample["host"].to_numpy()))


def _choose_engine(settings: Settings, spec: Spec, census: Census, edges: DataFrame) -> Engine:
    """On the same cores the driver is several times faster, if the fit has room there: see docs/performance.md."""
    name, segments, spark = settings.engine, len(spec.snapshots), edges.sparkSession
    if name == "auto":
        needed = census.edges * segments * (250 if settings.holds_out else 100)
        needed += (census.users + census.hosts) * spec.rank * segments * 60 + census.users * 8000 * settings.holds_out
        unlimited = is_local(spark) and spark.conf.get("spark.driver.maxResultSize", None) == "0"
        fits = (unlimited or census.edges * segments <= _DRIVER_RECORDS) and needed < _free_memory() / 2
        name = "driver" if fits else "spark"
    log.info("Fitting about %s links at rank %d on the %s engine", f"{census.edges:,}", spec.rank, name)
    if name == "driver":
        return DriverEngine()
    return SparkEngine(min(parallelism(spark), 1 + census.edges * segments // _WORTH_A_TASK))


def _free_memory() -> int:
    """In a container, the machine's free memory says nothing of the container's limit."""
    free = psutil.virtual_memory().available
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            with open(limit) as file:
                free = min(free, int(file.read()) // 2)
        except (OSError, ValueError):
            continue
    return free


def _same_form(new: ModelMetadata, old: ModelMetadata) -> bool:
    forms = [
        (h.parameters.spec.rank, h.parameters.spec.kind, h.graphs, h.seasons.segments, h.settings.preset)
        for h in (new, old)
    ]
    return forms[0] == forms[1]


def _holdout_start(
    header: ModelMetadata, census: Census, start: Fitted | None, older: OlderModel | None
) -> Fitted | None:
    """An earlier model that the held-out days have not shaped. Any other would make their links look too likely."""
    if start is None or not census.early_days:
        return None
    last = DAY_ONE + timedelta(census.early_days[-1])
    model = older(last) if older else start
    if model is None or not _same_form(header, model.metadata):
        return None
    has_days = bool(model.metadata.window)
    return model if has_days and model.metadata.seen_until <= last.isoformat() else None
