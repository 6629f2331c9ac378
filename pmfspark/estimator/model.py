"""The fitted model."""

import json
from dataclasses import asdict, replace
from functools import reduce
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.ml import Model
from pyspark.ml.util import MLReadable, MLReader, MLWritable, MLWriter
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from pmfspark.errors import InputError, suggestion
from pmfspark.estimator import scoring
from pmfspark.estimator.columns import id_field
from pmfspark.estimator.fitted import Fitted
from pmfspark.estimator.folding import fold
from pmfspark.estimator.metadata import TRACE_SCHEMA, ModelMetadata
from pmfspark.estimator.settings import HasSettings
from pmfspark.estimator.training import for_roles
from pmfspark.runtime.frames import from_rows
from pmfspark.runtime.lineage import materialise
from pmfspark.runtime.spark_internals import ml_metadata
from pmfspark.text import sql_name


class PMFModel(Model, HasSettings, MLReadable["PMFModel"], MLWritable):
    """What `PMF.fit` returns. Of its settings, only the column names can be changed to any effect."""

    __module__ = "pmfspark"  # saved pipelines name the class by it

    def __init__(self, fitted: Fitted) -> None:
        super().__init__()
        self._base = fitted
        self._set(**{**asdict(fitted.metadata.settings), "rank": fitted.metadata.parameters.spec.rank})

    @property
    def _fitted(self) -> Fitted:
        columns = {name: self.getOrDefault(name) for name in ("userCol", "hostCol", "dayCol", "graphCol")}
        settings = replace(self._base.metadata.settings, **columns)
        if settings != self._base.metadata.settings:
            self._base = replace(self._base, metadata=replace(self._base.metadata, settings=settings))
        return self._base

    @property
    def converged(self) -> bool:
        """Whether the stopping rule was met. Running out of iterations is not convergence."""
        return self._base.metadata.converged

    @property
    def trace(self) -> DataFrame:
        """Iteration, elbo and seconds of the final fit. For the tuned preset, elbo is the log posterior."""
        return from_rows(self._base.spark, self._base.metadata.trace, TRACE_SCHEMA)

    @property
    def userFactors(self) -> DataFrame:
        """Each trained user's id and `features`: the posterior means of their factors."""
        return self._factors(0, 0)

    @property
    def hostFactors(self) -> DataFrame:
        """As `userFactors`. A joint model adds the graph."""
        metadata = self._fitted.metadata
        if len(metadata.graphs) == 1:
            return self._factors(metadata.parameters.spec.host_side(0), 1)
        column = metadata.settings.graphCol or ""
        parts = [self._factors(g + 1, 1).withColumn(column, F.lit(name)) for g, name in enumerate(metadata.graphs)]
        return reduce(lambda a, b: a.union(b), parts)

    @property
    def interactions(self) -> DataFrame:
        """The rate that each pair of a user's and a host's attribute levels adds."""
        return self._base.metadata.interactions(self._base.spark).drop("shape", "pairs", "cell")

    def transform(self, dataset: DataFrame, params: Any = None, *, samples: int = 0) -> DataFrame:
        """Keeps every row and adds rate, probability, cold_start and, if links were held out, p_value.

        Rank by rate: probability rounds to 1. With `samples`, probability is the mean over that many draws from the
        posterior, and probability_low and probability_high bound its 95% credible interval.
        """
        if samples < 0:
            raise InputError(f"samples must be 0 or more, not {samples}")
        return scoring.transform((self.copy(params) if params else self)._fitted, dataset, samples)

    def _transform(self, dataset: DataFrame) -> DataFrame:
        return self.transform(dataset)

    def recommendForUserSubset(self, dataset: DataFrame, numItems: int, graph: str | None = None) -> DataFrame:
        """For each distinct user, `recommendations`: their likeliest hosts, best first, each with its rate."""
        metadata = self._fitted.metadata
        settings, graph = metadata.settings, metadata.graphs[0] if graph is None else graph
        if graph not in metadata.graphs:
            raise InputError(f"the model has no graph {graph!r}: {suggestion(graph, metadata.graphs)}")
        if numItems < 1:
            raise InputError(f"numItems must be 1 or more, not {numItems}")
        user, host = (F.col(sql_name(name)) for name in (id_field(dataset, settings.userCol).name, settings.hostCol))
        hosts = self._factors(metadata.parameters.spec.host_side(metadata.graphs.index(graph)), 1).select(host)
        pairs = hosts.crossJoin(dataset.select(user).distinct())
        if settings.graphCol:
            pairs = pairs.withColumn(settings.graphCol, F.lit(graph))
        if settings.graphType != "bipartite":
            pairs = pairs.where(user != host)
        place = F.row_number().over(Window.partitionBy(user).orderBy(F.desc("rate"), host))
        best = self.transform(pairs).withColumn("_place", place).where(F.col("_place") <= numItems)
        ordered = F.array_sort(F.collect_list(F.struct("_place", F.struct(host, "rate").alias("item"))))
        return best.groupBy(user).agg(ordered["item"].alias("recommendations"))

    def foldIn(
        self, edges: DataFrame | None = None, *, users: DataFrame | None = None, hosts: DataFrame | None = None
    ) -> "PMFModel":
        """A model in which new nodes have factors from their attributes and their links so far, with no refit."""
        return PMFModel(fold(self._fitted, edges, for_roles(self._fitted.metadata.settings, [users, hosts])))

    def write(self) -> MLWriter:
        return _Writer(self)

    @classmethod
    def read(cls) -> "MLReader[PMFModel]":
        return _Reader()

    def _factors(self, side: int, role: int) -> DataFrame:
        metadata = self._fitted.metadata
        id_column = (metadata.settings.userCol, metadata.settings.hostCol)[role]
        name = F.col("name").cast(metadata.id_types[role]).alias(id_column)
        nodes = self._base.named.where(f"side = {side} AND NOT cold_start")
        return nodes.select(name, F.slice("factors", 1, metadata.parameters.spec.rank).alias("features"))


class _Writer(MLWriter):
    """Spark ML's layout: Parquet data, and metadata, written last so that a model cut short does not load."""

    def __init__(self, model: PMFModel) -> None:
        super().__init__()
        self.model = model

    def save(self, path: str) -> None:
        """Unlike Spark's own, this needs no JVM, and a model may overwrite the files that it was loaded from."""
        fitted, path = self.model._fitted, str(path)
        mode = "overwrite" if self.shouldOverwrite else "error"
        if self.shouldOverwrite and fitted.names is None:
            fitted = self.model._base = Fitted(fitted.spark, fitted.metadata, materialise(fitted.named))
        spark = fitted.spark
        header = from_rows(spark, [{"header": fitted.metadata.to_json()}], "header string")
        header.coalesce(1).write.parquet(path + "/header", mode)
        fitted.named.write.parquet(path + "/nodes", mode)
        fitted.metadata.interactions(spark).write.parquet(path + "/interactions", mode)
        for_pipelines = from_rows(spark, [{"value": ml_metadata(self.model, spark)}], "value string")
        for_pipelines.coalesce(1).write.mode(mode).text(path + "/metadata")


class _Reader(MLReader[PMFModel]):
    def load(self, path: str) -> PMFModel:
        read, path = self.sparkSession.read, str(path)
        try:
            uid = json.loads(read.text(path + "/metadata").collect()[0][0])["uid"]
            text = read.parquet(path + "/header").collect()[0]["header"]
        except AnalysisException as error:
            raise InputError(f"{path} holds no saved PMFModel: give the folder that save() wrote") from error
        metadata = ModelMetadata.from_json(text, lambda: read.parquet(path + "/interactions").toArrow())
        return PMFModel(Fitted(self.sparkSession, metadata, read.parquet(path + "/nodes")))._resetUid(uid)
