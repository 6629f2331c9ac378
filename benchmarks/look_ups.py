"""Times each look-up from the shell, beside starting Spark and reading the table `incidents`.

python -m benchmarks.look_ups [STORE]

Without a store it makes the demo's. It gives that store's worst incident a verdict, on a copy.
"""

import shutil
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.common import REPEATS, table, timed
from pmfspark.commands import incidents

WITH_SPARK = "import sys, pmfspark; pmfspark.spark_session().read.format('delta').load(sys.argv[1]).collect()"


def seconds(*arguments: str) -> float:
    return timed(partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True), REPEATS)[0]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = f"{folder}/store"
        if sys.argv[1:]:
            shutil.copytree(sys.argv[1], store)
        else:
            subprocess.run(
                [sys.executable, "-m", "pmfspark", "demo", "--store", store], check=True, capture_output=True
            )
        worst = max(incidents(store, limit=1000)["incidents"], key=lambda row: row["priority"])["incident_id"]
        account = incidents(store, worst)["sessions"][0]["account"]
        look_ups = [["incidents"], ["incidents", worst], ["history", account], ["scope", worst], ["status"], ["models"]]
        bare, rows = seconds("-c", WITH_SPARK, f"{store}/incidents"), []
        for words in [*look_ups, ["verdict", worst, "hostile"]]:
            ours = seconds("-m", "pmfspark", *words, "--store", store)
            rows.append([" ".join(words), ours, ours / bare])
    table(f"Median seconds. Starting Spark and reading a table takes {bare:.1f}", ["Command", "Seconds", "Ratio"], rows)


if __name__ == "__main__":
    main()
