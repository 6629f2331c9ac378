# Databricks notebook source
# MAGIC %md
# MAGIC # From logs to alerts
# MAGIC
# MAGIC Simulates an enterprise with a few intruders, learns who logs on to what, and ranks the unexpected new links.
# MAGIC All the data here is simulated. For your own logs, give `ingest` their path and a store of their own.
# MAGIC
# MAGIC On Databricks, install the pmfspark wheel, set `folder` to a volume such as `/Volumes/main/default/pmfspark`,
# MAGIC and `store` to a schema such as `main.pmfspark_tour`.

# COMMAND ----------

import os
from pathlib import Path

import pandas as pd

from pmfspark import PmfsparkError, figures, read_table
from pmfspark.commands import evaluate, ingest, report, score, simulate, train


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

# COMMAND ----------

# MAGIC %md
# MAGIC ## Logs
# MAGIC
# MAGIC Windows logon events, a directory of users and one of hosts, and the list of the intruders' logons.

# COMMAND ----------

made = simulate(out=folder / "simulated", size=size, scenario="campaigns")
display(pd.DataFrame([made])[["n_users", "n_hosts", "days", "logons", "hostile_logons"]])

# COMMAND ----------

# MAGIC %md
# MAGIC `ingest` keeps the logons, and derives a row for each graph, day, user and host. Reading the same files again
# MAGIC adds nothing.

# COMMAND ----------

try:
    earlier = [row["file"] for row in read_table(store, "files").collect()]
except PmfsparkError:  # there is no store yet
    earlier = []
if any(f"{folder.resolve().name}/simulated/" not in file for file in earlier):
    raise ValueError(f"{store} holds other logs, which the simulated ones would spoil: choose a new store")

ingest(made["logs"], store, users=made["users"], hosts=made["hosts"])
display(read_table(store, "edges").select("graph", "day", "user", "host", "events").limit(5).toPandas())

# COMMAND ----------

# MAGIC %md
# MAGIC ## A model
# MAGIC
# MAGIC It learns from the days before the intruders arrive, with one set of rates for weekdays and one for weekends.

# COMMAND ----------

model = train(store, until=made["split"], seasons="weekend")
display(pd.DataFrame([model]))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Incidents and alerts
# MAGIC
# MAGIC `score` takes the days that the model has not seen. It raises incidents, and keeps the 25 new links of each
# MAGIC day with the highest priority.

# COMMAND ----------

scored = score(store)
display(pd.DataFrame(scored["top_incidents"]))
display(pd.DataFrame(scored["top_alerts"]))

# COMMAND ----------

# MAGIC %md
# MAGIC ## How good are they?
# MAGIC
# MAGIC An AUC of 0.5 is chance. `degree` ranks pairs by popularity, and `seen` by whether they occurred before.

# COMMAND ----------

evaluation = evaluate(store, model=model["model_id"], labels=made["labels"])
display(pd.DataFrame(evaluation["auc"]))
display(pd.DataFrame(evaluation["campaigns"]))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Plots and the report
# MAGIC
# MAGIC `figures` returns the report's plots as matplotlib figures.

# COMMAND ----------

plots = figures(store)
for name, figure in plots.items():
    figure.savefig(folder / f"{name.replace(':', '')}.png", dpi=150)
    if "dbutils" in globals():
        display(figure)

print("Open", report(store, out=folder / "report.html")["out"])
