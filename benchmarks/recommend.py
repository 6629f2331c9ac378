"""Times the top ten hosts of all lanl2014's users beside MLlib's ALS, and measures how many of the true ten are found.

python -m benchmarks.recommend
"""

from functools import partial

import pandas as pd
from pyspark.ml.recommendation import ALS
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from benchmarks.common import CORES, REPEATS, frame, real, table, timed
from pmfspark import PMF, PMFModel
from pmfspark.evaluation.baselines import SPARK_ALS

TOP, CHECKED = 10, 100


def used(lists: DataFrame) -> int:
    return lists.agg(F.sum(F.size("recommendations"))).collect()[0][0]


def recall(model: PMFModel, links: pd.DataFrame, end: str, excludes_seen: bool) -> float:
    """Against every pair of a sample of the users, or of the hosts."""
    other = "host" if end == "user" else "user"
    sample = frame(links[[end]].drop_duplicates().sample(CHECKED, random_state=0))
    pairs = frame(links[[other]].drop_duplicates()).crossJoin(sample)
    if excludes_seen:
        pairs = pairs.join(frame(links), ["user", "host"], "left_anti")
    scored = model.transform(pairs).select("user", "host", "rate").toArrow().to_pandas()
    tenth = scored.sort_values("rate", ascending=False).groupby(end)["rate"].agg(lambda rates: rates.iloc[TOP - 1])
    recommend = model.recommendForAllUsers if end == "user" else model.recommendForAllHosts
    found = recommend(TOP, excludes_seen).join(sample, end).selectExpr(end, "inline(recommendations)").toPandas()
    return float((found["rate"] >= found[end].map(tenth) * (1 - 1e-5)).mean())


def main() -> None:
    links = real("lanl2014/train.csv.gz")[["user", "host"]]
    model = PMF().fit(frame(links))
    numbered = frame(links.apply(lambda names: pd.factorize(names)[0].astype("int32")).assign(rating=1.0))
    als = ALS(rank=20, itemCol="host", numUserBlocks=CORES, numItemBlocks=CORES, **SPARK_ALS).fit(numbered)
    methods = {
        "MLlib's ALS": partial(als.recommendForAllUsers, TOP),
        "recommendForAllUsers": partial(model.recommendForAllUsers, TOP),
        "with excludeSeen": partial(model.recommendForAllUsers, TOP, excludeSeen=True),
    }
    seconds = {name: timed(lambda lists=lists: used(lists()), REPEATS)[0] for name, lists in methods.items()}
    rows = [[name, taken, taken / seconds["MLlib's ALS"]] for name, taken in seconds.items()]
    table(f"The top {TOP} of every user, median seconds", ["Method", "Seconds", "Ratio"], rows)
    rows = [[end, *(recall(model, links, end, unseen) for unseen in (False, True))] for end in ("user", "host")]
    table(f"Recall of the true top {TOP}, for {CHECKED} nodes", ["For each", "All links", "excludeSeen"], rows)


if __name__ == "__main__":
    main()
