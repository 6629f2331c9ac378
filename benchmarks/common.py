"""The benchmarks' data, peers and output."""

import os
import platform
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from scipy.stats import mannwhitneyu

from pmfspark import spark_session
from pmfspark.runtime.frames import from_arrow

CORES = 2
REPEATS = 3
DATA = Path(os.environ.get("PMFSPARK_DATA") or Path(__file__).parents[2] / "shared" / "data")


@cache
def spark() -> SparkSession:
    if hasattr(os, "sched_setaffinity"):  # the same cores for everyone
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    print(f"{platform.processor() or platform.machine()}, {CORES} cores, Python {platform.python_version()}")
    return spark_session({"spark.master": f"local[{CORES}]", "spark.sql.shuffle.partitions": str(CORES)})


def real(name: str) -> pd.DataFrame:
    if not (DATA / name).exists():
        print(f"Skipped: no real data at {DATA / name}; set PMFSPARK_DATA")
        sys.exit()
    return pd.read_csv(DATA / name, dtype=str, keep_default_na=False, na_values="")


def frame(table: pd.DataFrame) -> DataFrame:
    """In Spark's memory, as a peer's input is in Python's."""
    return from_arrow(spark(), pa.Table.from_pandas(table, preserve_index=False)).repartition(CORES).localCheckpoint()


def heavy_tailed(edges: int, hub: bool = False) -> DataFrame:
    """About that many distinct random edges, with a user for every 25 and a host for every 50, as integers."""
    users, hosts = edges // 25, edges // 50
    draw = "CAST(pow(pmod(xxhash64(id, {}), 1000000007) / 1000000007D, {}) * {} AS INT)"
    rows = spark().range(int(edges * 1.015), numPartitions=2 * CORES)
    graph = rows.selectExpr(f"{draw.format(1, 2, users)} AS user", f"{draw.format(2, 3, hosts)} AS host")
    return graph.union(spark().range(users).selectExpr("CAST(id AS INT)", str(hosts))) if hub else graph


def auc(scores: Any, positive: Any, negative: Any) -> float:
    scores = np.asarray(scores)
    return mannwhitneyu(scores[positive], scores[negative]).statistic / np.sum(positive) / np.sum(negative)


def lanl_aucs(scored: pd.DataFrame, column: str) -> list[float]:
    return [auc(scored[column], scored["kind"] == "link", scored["kind"] == kind) for kind in ("uniform", "matched")]


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median of the seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def per_iteration(model: Any) -> float:
    """The median, without the first iteration."""
    return float(np.median([row["seconds"] for row in model.trace.orderBy("iteration").collect()][1:]))


def hpfrec(links: pd.DataFrame, iterations: int, **settings: Any) -> Any:
    """Without its optional work: no likelihood checks, no look-up tables, float32."""
    from hpfrec import HPF

    quick = {"stop_crit": "maxiter", "check_every": None, "keep_data": False, "produce_dicts": False, "use_float": True}
    model = HPF(k=20, maxiter=iterations, ncores=CORES, verbose=False, random_seed=1, **quick, **settings)
    return model.fit(links.rename(columns={"user": "UserId", "host": "ItemId"}).assign(Count=1))


def hpfrec_scores(model: Any, pairs: pd.DataFrame) -> np.ndarray:
    """An unknown node counts as an average one."""
    ends = ((model.Theta, model.user_mapping_, "user"), (model.Beta, model.item_mapping_, "host"))
    rows = [np.vstack([f, f.mean(axis=0)])[pd.Index(names).get_indexer(pairs[end])] for f, names, end in ends]
    return np.einsum("nr,nr->n", *rows)


def table(title: str, header: list[str], rows: list[list[Any]]) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.4g}" if abs(value) < 1 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)
