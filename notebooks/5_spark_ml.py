# Databricks notebook source
# MAGIC %md
# MAGIC # PMF in a Spark ML pipeline
# MAGIC
# MAGIC Fits the link model with attributes, chooses its rank by cross-validation, and logs it to MLflow.
# MAGIC
# MAGIC The data is real, though not of logons: in nycflights13 (H. Wickham, CC0), aircraft stand for users and routes
# MAGIC for hosts. Set `data` to a folder with `events.csv.gz` (time, user, host), `users.csv` and `hosts.csv`.
# MAGIC Outside Databricks this needs the `mlflow` extra, and keeps its runs in `folder`.

# COMMAND ----------

import os
from pathlib import Path

import mlflow
from pyspark.ml import Pipeline
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder
from pyspark.sql import functions as F

from pmfspark import PMF, LinkEvaluator, spark_session, split_by_day, with_non_links


def setting(name: str, default: str) -> str:
    """A widget on Databricks, and elsewhere an environment variable such as PMFSPARK_NOTEBOOK_DATA."""
    if "dbutils" not in globals():
        return os.environ.get(f"PMFSPARK_NOTEBOOK_{name.upper()}", default)
    widgets = globals()["dbutils"].widgets
    widgets.text(name, default)
    return widgets.get(name)


folder, data = Path(setting("folder", "pmfspark-notebooks")).resolve(), Path(setting("data", "flights")).resolve()
spark = spark_session()

# COMMAND ----------

# MAGIC %md
# MAGIC ## Edges, with attributes as columns

# COMMAND ----------

events, users, hosts = (
    spark.read.csv(str(data / name), header=True) for name in ("events.csv.gz", "users.csv", "hosts.csv")
)
of_users, of_hosts = ["carrier", "manufacturer"], ["from_airport", "tzone"]
edges = events.withColumn("day", F.to_date("time")).join(users, "user", "left").join(hosts, "host", "left")
earlier, later = split_by_day(edges.select("user", "host", "day", *of_users, *of_hosts))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Choosing the rank
# MAGIC
# MAGIC A ranking needs non-links too. They have the label 0, so `fit` leaves them out.

# COMMAND ----------

pmf = PMF(userAttributeCols=of_users, hostAttributeCols=of_hosts)
grid = ParamGridBuilder().addGrid(pmf.rank, [1, 16]).build()
tuner = CrossValidator(
    estimator=Pipeline(stages=[pmf]), estimatorParamMaps=grid, evaluator=LinkEvaluator(), numFolds=2, seed=0
)
tuned = tuner.fit(with_non_links(earlier.drop("day"), hostAttributeCols=of_hosts))
model = tuned.bestModel.stages[-1]
print("AUC of each rank:", tuned.avgMetrics, "Chosen:", model.getRank())

# COMMAND ----------

# MAGIC %md
# MAGIC ## Testing it on later days
# MAGIC
# MAGIC Matched non-links are as popular as the new links, so popularity alone scores about 0.5.

# COMMAND ----------

test = with_non_links(later, earlier, kind="matched", hostAttributeCols=of_hosts)
auc = LinkEvaluator().evaluate(model.transform(test))
print(f"AUC of new links: {auc:.3f}")
model.recommendForAllUsers(3, excludeSeen=True).show(5, truncate=False)

# COMMAND ----------

# MAGIC %md
# MAGIC ## Logging it, and scoring without Spark
# MAGIC
# MAGIC The later days have aircraft that the model never saw. They start from their attribute columns.

# COMMAND ----------

if "dbutils" not in globals():
    folder.mkdir(parents=True, exist_ok=True)
    mlflow.set_tracking_uri(f"sqlite:///{folder}/mlflow.db")
    if mlflow.get_experiment_by_name("flights") is None:
        mlflow.create_experiment("flights", artifact_location=(folder / "mlflow").as_uri())
    mlflow.set_experiment("flights")
with mlflow.start_run() as run:
    mlflow.log_metric("auc_of_new_links", auc)
    logged = model.logModel()

by_spark = model.transform(later.drop("day").distinct()).toPandas()
by_pyfunc = mlflow.pyfunc.load_model(logged.model_uri).predict(by_spark[["user", "host", *of_users, *of_hosts]])
print("The largest relative difference:", (by_pyfunc["rate"] / by_spark["rate"] - 1).abs().max())
