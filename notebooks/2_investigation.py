# Databricks notebook source
# MAGIC %md
# MAGIC # One incident, investigated
# MAGIC
# MAGIC Takes the incident with the highest priority, or the worst of the `user` you name, and asks what an analyst
# MAGIC would.
# MAGIC It only reads the store. If there is none yet, it makes one from simulated data.
# MAGIC
# MAGIC On Databricks, install the pmfspark wheel, set `folder` to a volume such as `/Volumes/main/default/pmfspark`,
# MAGIC and `store` to a schema such as `main.pmfspark_tour`.

# COMMAND ----------

import os
from pathlib import Path

import pandas as pd
from pyspark.sql import functions as F

from pmfspark import PmfsparkError, read_table
from pmfspark.commands import explain, incidents, ingest, score, simulate, train


def setting(name: str, default: str) -> str:
    """A widget on Databricks, and elsewhere an environment variable such as PMFSPARK_NOTEBOOK_STORE."""
    if "dbutils" not in globals():
        return os.environ.get(f"PMFSPARK_NOTEBOOK_{name.upper()}", default)
    widgets = globals()["dbutils"].widgets
    widgets.text(name, default)
    return widgets.get(name)


folder = Path(setting("folder", "pmfspark-notebooks"))
store = setting("store", "") or str(folder / "store")
size = setting("size", "small")
display = globals().get("display", lambda table: print(table.to_string(index=False), end="\n\n"))
wanted = setting("user", "")

# COMMAND ----------

try:
    read_table(store, "settings")
except PmfsparkError:  # there is no store yet
    made = simulate(out=folder / "simulated", size=size, scenario="campaigns")
    ingest(made["logs"], store, users=made["users"], hosts=made["hosts"])
    train(store, until=made["split"])
    score(store)

# COMMAND ----------

# MAGIC %md
# MAGIC ## The incident
# MAGIC
# MAGIC Names come from logs, so an attacker may have chosen them. Keep them in column expressions, never in SQL text.

# COMMAND ----------

raised = read_table(store, "incidents").where(F.array_contains("users", wanted) if wanted else F.lit(True))
incident = raised.orderBy(F.desc("priority"), "incident_id").first()
if incident is None:
    raise ValueError(f"{store} has no incident for {wanted or 'any user'}: run score, or name another user")
told = incidents(store, incident["incident_id"])
display(pd.DataFrame({"story": [told["title"], *told["story"]]}))
display(pd.DataFrame(told["logons"]))

# COMMAND ----------

# MAGIC %md
# MAGIC ## What does the model make of its oddest host?
# MAGIC
# MAGIC `explain` judges any pair as on a given day, from the history before it. A chain may have no odd host at all.

# COMMAND ----------

own = read_table(store, "incident_logons").where(F.col("incident_id") == incident["incident_id"])
oddest = own.where("role = 'odd' AND host IS NOT NULL").orderBy(F.asc_nulls_last("host_p")).first()
if oddest:
    why = explain(oddest["user"], oddest["host"], store, day=oddest["day"], model=incident["model_id"])
    display(pd.DataFrame({"reason": why["reasons"]}))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Where do these accounts usually come from, and go?
# MAGIC
# MAGIC In the `destination` graph a host is one that was logged on to, and in the `source` graph one logged on from.

# COMMAND ----------

before = read_table(store, "edges").where(F.col("day") < F.lit(incident["first_day"]))
spans = [F.count_distinct("day").alias("days"), F.min("day").alias("first"), F.max("day").alias("last")]
usual = before.where(F.col("user").isin(incident["users"])).groupBy("user", "graph", "host").agg(*spans)
display(usual.orderBy("user", "graph", F.desc("days"), "host").limit(50).toPandas())

# COMMAND ----------

# MAGIC %md
# MAGIC ## What else happened at its sources?
# MAGIC
# MAGIC Whoever entered a source first may be the way in, and other logons from it may be part of the same campaign.

# COMMAND ----------

days = F.col("day").between(F.date_sub(F.lit(incident["first_day"]), 1), incident["last_day"])
at_sources = F.col("source").isin(incident["sources"]) | F.col("host").isin(incident["sources"])
around = read_table(store, "logons").where(days & at_sources).orderBy("day", "time")
around = around.select("day", "time", "user", "source", "host", "logon_type", "protocol").limit(50).toPandas()
display(around)

# COMMAND ----------

# MAGIC %md
# MAGIC ## Who are they, and what are the machines?

# COMMAND ----------

named = F.col("name").isin([*incident["users"], *incident["sources"], *incident["hosts"]])
attributes = read_table(store, "attributes").where(named)
display(attributes.groupBy("kind", "name").pivot("attribute").agg(F.first("value")).orderBy("kind", "name").toPandas())

# COMMAND ----------

# MAGIC %md
# MAGIC ## Then
# MAGIC
# MAGIC Record the decision with `verdict(incident["incident_id"], "hostile", store)` from `pmfspark.commands`, so that
# MAGIC the model does not learn these logons as normal. With `"harmless"`, the pattern is not raised again.
