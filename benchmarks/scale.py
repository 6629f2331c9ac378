"""Time and memory of the Spark engine from five to fifty million edges, with one host that every user links to.

python -m benchmarks.scale [paper|tuned] [MILLIONS ...]

Under ten million edges the seconds are a median of three fits.
"""

import sys
import threading
from functools import partial

import psutil

from benchmarks.common import REPEATS, heavy_tailed, per_iteration, spark, table, timed
from pmfspark import PMF

ITERATIONS = 10


def watch(peaks: dict[str, int], stop: threading.Event) -> None:
    """The most resident memory of this process, and of any one Python worker."""
    me = psutil.Process()
    while not stop.wait(0.1):
        peaks["driver"] = max(peaks["driver"], me.memory_info().rss)
        for child in me.children(recursive=True):
            try:
                if "python" in child.name():
                    peaks["worker"] = max(peaks["worker"], child.memory_info().rss)
            except psutil.Error:
                continue


def main(preset: str, millions: list[int]) -> None:
    estimator, rows = PMF(preset=preset, engine="spark", maxIter=ITERATIONS, tol=0), []
    spark()
    estimator.fit(heavy_tailed(500_000))  # warms the JVM and the workers
    for size in millions:
        edges = heavy_tailed(size * 1_000_000, hub=True).selectExpr(
            "concat('user', user) AS user", "concat('host', host) AS host"
        )
        peaks, stop = {"driver": 0, "worker": 0}, threading.Event()
        threading.Thread(target=watch, args=(peaks, stop), daemon=True).start()
        seconds, model = timed(partial(estimator.fit, edges), REPEATS if size < 10 else 1)
        stop.set()
        rows.append([f"{size}M", seconds, per_iteration(model), peaks["driver"] >> 20, peaks["worker"] >> 20])
    header = [
        "Edges",
        f"Seconds, set-up and {ITERATIONS} iterations",
        "Seconds per iteration",
        "Driver, MB",
        "Largest worker, MB",
    ]
    table(f"Spark engine, {preset} preset; users and hosts grow with the edges", header, rows)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "paper", [int(size) for size in sys.argv[2:]] or [5, 50])
