"""The default fit on the Spark engine: beside MLlib's ALS on five million edges, and then on fifty million.

python -m benchmarks.scale [--preset tuned] [--repeats 3] [--millions 5 50]
"""

import argparse
import os
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from statistics import median

import psutil
from pyspark.ml.recommendation import ALS
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from benchmarks.common import CORES, REPEATS, heavy_tailed, per_iteration, spark, table, timed
from pmfspark import PMF, PMFModel
from pmfspark.evaluation.baselines import SPARK_ALS

ITERATIONS, ALS_ITERATIONS = 30, 10


def saved_graph(millions: float, folder: str) -> DataFrame:
    """With one more host, which every user links to."""
    heavy_tailed(int(millions * 1_000_000), hub=True).write.parquet(f"{folder}/{millions}")
    return spark().read.parquet(f"{folder}/{millions}")


def als(edges: DataFrame, iterations: int, blocks: int) -> None:
    settings = SPARK_ALS | {"numUserBlocks": blocks, "numItemBlocks": blocks, "maxIter": iterations}
    ALS(rank=20, itemCol="host", **settings).fit(edges.withColumn("rating", F.lit(1.0)))


def score(model: PMFModel, pairs: DataFrame) -> None:
    model.transform(pairs).agg(F.sum("rate")).collect()


def bytes_in(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):  # Spark has just deleted it
                total += os.stat(os.path.join(parent, name)).st_size
    return total


@contextmanager
def peaks() -> Iterator[Counter[str]]:
    """The most bytes that this process, any one Python worker, and Spark's folders on disk hold meanwhile."""
    most, stop, me = Counter[str](), threading.Event(), psutil.Process()
    folders = spark()._jvm.org.apache.spark.SparkEnv.get().blockManager().diskBlockManager().localDirsString()
    on_disk = [Path(folder) for folder in folders]

    def watch() -> None:
        while not stop.wait(0.5):
            now = Counter(driver=me.memory_info().rss, disk=sum(map(bytes_in, on_disk)))
            with suppress(psutil.Error):
                workers = [child for child in me.children(recursive=True) if "python" in child.name()]
                now["worker"] = max((worker.memory_info().rss for worker in workers), default=0)
            most.update(now - most)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield most
    finally:
        stop.set()


def beside_als(estimator: PMF, edges: DataFrame, repeats: int) -> tuple[float, float, Counter[str]]:
    """Prints the comparison. Returns our seconds in all and for an iteration, and our peaks."""
    blocks = min((CORES, 10), key=lambda blocks: timed(partial(als, edges, 2, blocks))[0])
    runs = []
    for _ in range(repeats):
        short, long = (timed(partial(als, edges, iterations, blocks))[0] for iterations in (1, ALS_ITERATIONS))
        with peaks() as most:
            whole, model = timed(partial(estimator.fit, edges))
        runs.append((whole, long, per_iteration(model), (long - short) / (ALS_ITERATIONS - 1)))
    whole, theirs, step, their_step = map(median, zip(*runs, strict=True))
    rows = [
        ["The whole fit", whole, theirs, f"{whole / theirs:.2f} times as long"],
        ["An iteration", step, their_step, f"{their_step / step:.2f} times as fast"],
    ]
    table(f"Seconds, median of {repeats} alternating runs", ["", "pmfspark", "MLlib's ALS", "Ratio"], rows)
    print(f"\nScoring: {edges.count() / timed(partial(score, model, edges), repeats)[0]:,.0f} pairs a second")
    return whole, step, most


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", choices=["tuned", "paper"], default="tuned")
    parser.add_argument("--repeats", type=int, default=REPEATS)
    parser.add_argument("--millions", type=int, nargs="+", default=[5, 50])
    given = parser.parse_args()
    estimator = PMF(preset=given.preset, engine="spark", maxIter=ITERATIONS, tol=0)
    with tempfile.TemporaryDirectory() as folder:
        warm_up = saved_graph(0.6, folder)  # of the JVM and the workers
        score(estimator.copy({estimator.maxIter: 3}).fit(warm_up), warm_up)
        als(warm_up, 2, CORES)
        sizes = {given.millions[0]: beside_als(estimator, saved_graph(given.millions[0], folder), given.repeats)}
        for millions in given.millions[1:]:
            edges = saved_graph(millions, folder)
            with peaks() as most:
                whole, model = timed(partial(estimator.fit, edges))
            sizes[millions] = whole, per_iteration(model), most
    first = sizes[given.millions[0]][0]
    rows = [
        [f"{size}M", whole, whole / first, step, most["driver"] >> 20, most["worker"] >> 20, most["disk"] / 1e9]
        for size, (whole, step, most) in sizes.items()
    ]
    header = ["Edges", "The whole fit, s", "Ratio", "An iteration, s", "Driver, MB", "Largest worker, MB", "Disk, GB"]
    table(f"The {given.preset} preset; users and hosts grow with the edges", header, rows)


if __name__ == "__main__":
    main()
