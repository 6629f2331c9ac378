"""AUC, average precision and the ROC curve of scored pairs, with ties handled exactly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from pmfspark.runtime.resources import most_to_collect

GROUP = ["graph", "protocol", "method"]
_MOST_BYTES, _PAIR_BYTES = 100 << 20, 70  # on the driver
_STEPS = 12  # of the ROC curve, each time that its false positives grow by a factor of e
# Over the distinct scores. Each has p positives and n negatives, and tp and fp are those with at least that score.
# A positive is outranked by the negatives above it and by half of those level with it; likewise a negative.
_SUMS = {
    "p": "p",
    "n": "n",
    "lost": "p * (fp - n / 2)",
    "lost2": "p * (fp - n / 2) * (fp - n / 2)",
    "won2": "n * (tp - p / 2) * (tp - p / 2)",
    "precise": "p * tp / (tp + fp)",
}


@dataclass(frozen=True)
class Ranking:
    """How well a score puts the positives first. Where one class is missing, only the counts are known."""

    positives: int
    negatives: int
    auc: float | None = None
    error: float | None = None  # DeLong's standard error of the AUC
    precision: float | None = None
    roc: tuple[list[float], list[float]] | None = None


def rankings(scored: DataFrame) -> dict[tuple[str, ...], Ranking]:
    """By `GROUP`, from rows with a score and whether the pair is `linked`."""
    is_few = scored.count() * _PAIR_BYTES <= min(_MOST_BYTES, most_to_collect(scored.sparkSession))
    table = _steps_on_the_driver(scored) if is_few else _steps_on_spark(scored)
    result = {}
    for key, rows in table.sort_values("step").groupby(GROUP):
        total = rows[list(_SUMS)].sum()
        p, n = int(total["p"]), int(total["n"])
        if not p or not n:
            result[key] = Ranking(p, n)
            continue
        auc = 1 - total["lost"] / (p * n)
        variance = (total["lost2"] / (p * n * n) - (1 - auc) ** 2) / max(p - 1, 1)
        variance += (total["won2"] / (n * p * p) - auc**2) / max(n - 1, 1)
        roc = tuple([0.0, *(rows[name].cumsum() / size).tolist()] for name, size in (("n", n), ("p", p)))
        result[key] = Ranking(
            p, n, float(auc), float(np.sqrt(max(variance, 0))), float(total["precise"] / p), (roc[0], roc[1])
        )
    return result


def _steps_on_the_driver(scored: DataFrame) -> pd.DataFrame:
    """`_SUMS` for each group and step of its ROC curve. This takes a tenth of the time that Spark does."""
    pairs = scored.select(*GROUP, "score", "linked").toArrow().to_pandas(strings_to_categorical=True)
    pairs = pairs.assign(p=pairs["linked"], n=~pairs["linked"])
    ties = pairs.groupby([*GROUP, "score"], observed=True, dropna=False)[["p", "n"]].sum()[::-1].reset_index()
    ties[["tp", "fp"]] = ties.groupby(GROUP, observed=True)[["p", "n"]].cumsum().astype(float)
    parts = ties.assign(step=np.floor(_STEPS * np.log1p(ties["fp"])), **{n: ties.eval(f) for n, f in _SUMS.items()})
    steps = parts.groupby([*GROUP, "step"], observed=True)[list(_SUMS)].sum().reset_index()
    return steps.astype(dict.fromkeys(GROUP, object))


def _steps_on_spark(scored: DataFrame) -> pd.DataFrame:
    """Scores are cut into narrow bands. Only the bands' totals are summed in sequence, so no task sorts a group."""
    ties = scored.groupBy(*GROUP, "score").agg(F.expr("count_if(linked) AS p"), F.expr("count_if(NOT linked) AS n"))
    ties = ties.withColumn("band", F.expr("floor(signum(score) * 16 * log1p(least(abs(score), 1e200) * 1e30))"))
    inside = Window.partitionBy(*GROUP, "band").orderBy(F.desc("score"))
    ties = ties.withColumns({"tp": F.sum("p").over(inside), "fp": F.sum("n").over(inside)})
    bands = ties.groupBy(*GROUP, "band").agg(F.sum("p").alias("p"), F.sum("n").alias("n"))
    above = Window.partitionBy(*GROUP).orderBy(F.desc("band"))
    offsets = [(F.sum(name).over(above) - F.col(name)).alias(f"{name}_above") for name in ("p", "n")]
    ties = ties.join(F.broadcast(bands.select(*GROUP, "band", *offsets)), [*GROUP, "band"], "inner")
    ties = ties.withColumns({"tp": F.expr("double(tp + p_above)"), "fp": F.expr("double(fp + n_above)")})
    steps = ties.groupBy(*GROUP, F.expr(f"floor({_STEPS} * log1p(fp)) AS step"))
    return steps.agg(*(F.expr(f"sum({formula}) AS {name}") for name, formula in _SUMS.items())).toArrow().to_pandas()
