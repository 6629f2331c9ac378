"""Scores each day's links with what was known on the evening before."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.estimator import scoring
from pmfspark.estimator.fitted import Fitted
from pmfspark.estimator.folding import fold
from pmfspark.estimator.training import for_roles
from pmfspark.runtime.lineage import materialise
from pmfspark.text import sql_name


def score_links(fitted: Fitted, links: DataFrame, edges: DataFrame, tables: list[DataFrame | None]) -> DataFrame:
    """Adds the model's scores to daily links. `edges` is their history, and `tables` holds the newest attributes.

    A node that the model has not seen is folded in afresh for each day, from its links on earlier days alone. It
    goes by another name each day, so that one model holds all its versions.
    """
    settings, trained = fitted.metadata.settings, fitted.named.where("NOT cold_start")
    sides = {"user": F.lit(0), "host": F.array_position(F.lit(fitted.metadata.graphs), F.col("graph"))}
    sides["host"] = F.lit(0) if settings.graphType == "undirected" else sides["host"]
    renamed = links.withColumns({"_user": F.col("user"), "_host": F.col("host")})
    for end, side in sides.items():
        known = trained.selectExpr("side AS _side", "name AS _name")
        renamed = renamed.join(known, (F.col("_name") == F.col(end)) & (F.col("_side") == side), "left")
        alias = F.concat_ws("\0", end, F.coalesce(F.col("day").cast("string"), F.lit("")))
        renamed = renamed.withColumn(end, F.when(F.col("_name").isNull(), alias).otherwise(F.col(end))).drop(
            "_side", "_name"
        )
    renamed = materialise(renamed)

    history, attributes = [], []
    for (end, other), table in zip((("user", "host"), ("host", "user")), for_roles(settings, tables), strict=True):
        cold = (
            renamed.where(F.col(end) != F.col(f"_{end}"))
            .selectExpr(f"{end} AS _alias", f"_{end} AS _name", "day AS _day")
            .distinct()
        )
        before = edges.join(F.broadcast(cold), (F.col(end) == F.col("_name")) & (F.col("day") < F.col("_day")), "inner")
        history.append(before.select("graph", F.col("_alias").alias(end), other))
        if table is not None:
            ids, *columns = (F.col(sql_name(name)) for name in table.columns)
            table = table.join(cold, ids == F.col("_name"), "inner").select(
                F.col("_alias").alias(table.columns[0]), *columns
            )
        attributes.append(table)
    if renamed.where("user != _user OR host != _host").take(1):
        fitted = fold(fitted, history[0].unionByName(history[1]) if settings.tuned else None, attributes)
    scored = scoring.transform(fitted, renamed)
    return scored.withColumns({"user": F.col("_user"), "host": F.col("_host")}).drop("_user", "_host")
