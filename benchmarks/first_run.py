"""Times `pmfspark run` on the flights, from the shell, beside a bare Spark that reads them and writes one Delta table.

Both have pmfspark's own session, with its Java options and its archive of classes.

python -m benchmarks.first_run
"""

import subprocess
import sys
import tempfile
from functools import partial
from statistics import median

from benchmarks.common import DATA, real, table, timed

REPEATS = 5  # a short job feels every change in the machine's speed
BARE = """
import sys
from pmfspark import spark_session
spark_session().read.csv(sys.argv[1], header=True).write.format("delta").save(sys.argv[2])
"""


def seconds(*arguments: object) -> float:
    command = [sys.executable, *map(str, arguments)]
    return timed(partial(subprocess.run, command, check=True, capture_output=True))[0]


def main() -> None:
    events, flights = len(real("flights/events.csv.gz")), DATA / "flights"
    attributes = ["--users", flights / "users.csv", "--hosts", flights / "hosts.csv"]
    runs = []
    for _ in range(1 + REPEATS):  # the first may compile the kernels and archive Spark's classes
        with tempfile.TemporaryDirectory() as folder:
            ours = seconds("-m", "pmfspark", "run", flights / "events.csv.gz", "--store", f"{folder}/s", *attributes)
            runs.append((ours, seconds("-c", BARE, flights / "events.csv.gz", f"{folder}/table")))
    ours, theirs = map(median, zip(*runs[1:], strict=True))
    rows = [[ours, theirs, ours / theirs, ", ".join("{:.0f} and {:.0f}".format(*pair) for pair in runs)]]
    table(f"{events:,} flights, seconds", ["run, median", "Bare Spark", "Ratio", "Each pair, with the first"], rows)


if __name__ == "__main__":
    main()
