"""Speed beside hpfrec, implicit and Spark's ALS, at rank 20 on two cores. `scale` has the Spark engine on large graphs.

python -m benchmarks.speed [driver] [covariates] [seasons] [fits] [scoring] [engines] [sql]
"""

import sys
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from benchmarks.common import (
    CORES,
    REPEATS,
    frame,
    heavy_tailed,
    hpfrec,
    hpfrec_scores,
    lanl_aucs,
    per_iteration,
    real,
    spark,
    table,
    timed,
)
from pmfspark import PMF
from pmfspark.evaluation.baselines import baseline

HPFREC = [{"allow_inconsistent_math": inexact, "sum_exp_trick": False} for inexact in (False, True)]
LEVELS = {"user": (4, 10, 50, 100, 300, 600), "host": (5, 130, 600)}


@cache
def graph(name: str) -> DataFrame:
    return (
        frame(real("lanl2014/train.csv.gz"))
        if name == "lanl2014"
        else heavy_tailed(5_000_000).distinct().localCheckpoint()
    )


@cache
def iteration(name: str, engine: str) -> float:
    iterations = 60 if name == "lanl2014" else 12
    return per_iteration(PMF(preset="paper", engine=engine, maxIter=iterations, tol=0).fit(graph(name)))


def by_difference(fit: Any, few: int, many: int) -> float:
    """A peer's time for one iteration, without its set-up."""
    return (timed(partial(fit, many), REPEATS)[0] - timed(partial(fit, few), REPEATS)[0]) / (many - few)


@cache
def fastest_hpfrec() -> tuple[float, dict[str, bool]]:
    links = real("lanl2014/train.csv.gz")
    return min(((by_difference(partial(hpfrec, links, **s), 2, 12), s) for s in HPFREC), key=lambda found: found[0])


def driver() -> None:
    small, settings = fastest_hpfrec()
    large = by_difference(partial(hpfrec, graph("5M edges").toArrow().to_pandas(), **settings), 1, 3)
    rows = [
        [name, ours := iteration(name, "driver"), theirs, theirs / ours]
        for name, theirs in (("lanl2014", small), ("5M edges", large))
    ]
    table("Driver engine, seconds per iteration", ["Graph", "pmfspark", "hpfrec", "Times faster"], rows)


def covariates() -> None:
    edges, rows = graph("5M edges"), []
    tables = {
        f"{end}s": edges.select(end)
        .distinct()
        .select(end, *(F.pmod(F.hash(end, F.lit(n)), F.lit(n)).alias(f"of {n}") for n in sizes))
        .localCheckpoint()
        for end, sizes in LEVELS.items()
    }
    for engine in ("driver", "spark"):
        seconds = per_iteration(PMF(preset="paper", engine=engine, maxIter=12, tol=0).fit(edges, **tables))
        rows.append([engine, plain := iteration("5M edges", engine), seconds, seconds / plain])
    table(
        "6 and 3 attributes with 1,064 and 735 levels, 5M edges, seconds per iteration",
        ["Engine", "Without", "With", "Ratio"],
        rows,
    )


def seasons() -> None:
    pairs, rows = heavy_tailed(100_000).distinct(), []
    for days in (7, 70):
        edges = pairs.withColumn("day", F.explode(F.sequence(F.lit(1), F.lit(days))))
        rows.append(
            [
                days,
                per_iteration(PMF(preset="paper", seasons="weekend", engine="driver", maxIter=100, tol=0).fit(edges)),
            ]
        )
    table(
        "The seasonal model on the same 100,000 pairs every day, driver engine", ["Days", "Seconds per iteration"], rows
    )


def fits() -> None:
    links, pairs, rows = real("lanl2014/train.csv.gz"), real("lanl2014/pairs.csv.gz"), []
    edges, asked = graph("lanl2014"), frame(pairs)
    for preset in ("tuned", "paper"):
        PMF(preset=preset).fit(edges)  # loads the compiled code
        seconds, model = timed(partial(PMF(preset=preset).fit, edges), REPEATS)
        rows.append([f"pmfspark, {preset}", seconds, *lanl_aucs(model.transform(asked).toArrow().to_pandas(), "rate")])
    seconds, model = timed(lambda: hpfrec(links, 100, **fastest_hpfrec()[1]), REPEATS)
    rows.append(
        ["hpfrec, 100 iterations", seconds, *lanl_aucs(pairs.assign(score=hpfrec_scores(model, pairs)), "score")]
    )
    for name in ("implicit-als", "spark-als"):
        seconds, _ = timed(partial(baseline, name, edges, asked.limit(1), 20, 0), REPEATS)
        rows.append([name, seconds, *lanl_aucs(baseline(name, edges, asked, 20, 0).toArrow().to_pandas(), "score")])
    table("The whole fit on lanl2014, indexing included", ["Method", "Seconds", "AUC, uniform", "AUC, matched"], rows)
    taken = {name: seconds for name, seconds, *_ in rows}
    print(f"\nThe default fit takes {taken['pmfspark, tuned'] / taken['implicit-als']:.2f} times as long as implicit's")


def scoring() -> None:
    model, pairs = PMF().fit(graph("lanl2014")), frame(pd.concat([real("lanl2014/pairs.csv.gz")] * 10))

    def score(pairs: DataFrame) -> None:
        model.transform(pairs).agg(F.sum("rate")).collect()

    score(pairs.limit(50_000).repartition(CORES))
    rows = [["lanl2014", pairs.count(), pairs.count() / timed(partial(score, pairs), REPEATS)[0]]]
    table("Scoring on Spark with the default preset", ["Model", "Pairs", "Pairs a second"], rows)


def engines() -> None:
    def set_up_and_iteration(engine: str, edges: int) -> tuple[float, float]:
        estimator = PMF(preset="paper", engine=engine, maxIter=8, tol=0)
        seconds, model = timed(partial(estimator.fit, heavy_tailed(edges)))
        return seconds - sum(row["seconds"] for row in model.trace.collect()), per_iteration(model)

    rows = []
    for edges in (250_000, 30_000_000):
        runs = [[*set_up_and_iteration("spark", edges), *set_up_and_iteration("driver", edges)] for _ in range(REPEATS)]
        medians = np.median(runs, axis=0)
        rows.append([edges, *medians, medians[1] / medians[3]])
    header = ["Edges", "Spark, set-up", "Spark, iteration", "Driver, set-up", "Driver, iteration", "Iterations' ratio"]
    table(f"The engines by size, seconds, median of {REPEATS} alternating fits", header, rows)


def sql() -> None:
    rows = []
    for name, edges, rank, iterations in (
        ("2,000 edges", heavy_tailed(2000).localCheckpoint(), 4, 100),
        ("lanl2014", graph("lanl2014"), 20, 7),
    ):
        model = PMF(preset="paper", engine="sql", rank=rank, maxIter=iterations, tol=0).fit(edges)
        seconds = [row["seconds"] for row in model.trace.orderBy("iteration").collect()][1:]
        thirds = [float(np.median(part)) for part in np.array_split(seconds, 3)]
        rows.append([name, rank, iterations, per_iteration(model), thirds[0], thirds[-1]])
    header = ["Graph", "Rank", "Iterations", "All", "First third", "Last third"]
    table("The sql engine, median seconds per iteration", header, rows)


PARTS = {
    "driver": driver,
    "covariates": covariates,
    "seasons": seasons,
    "fits": fits,
    "scoring": scoring,
    "engines": engines,
    "sql": sql,
}

if __name__ == "__main__":
    spark()
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
