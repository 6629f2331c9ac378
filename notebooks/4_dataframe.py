# Databricks notebook source
# MAGIC %md
# MAGIC # From a DataFrame to incidents
# MAGIC
# MAGIC This needs no files and no store. The logons here are simulated: put your own table in their place, with the
# MAGIC columns `time`, `user`, `host` and, if you have it, `source`.

# COMMAND ----------

from pmfspark import Detector, spark_session
from pmfspark.simulate import simulate

made = simulate("tiny", scenario="campaigns")
logons = spark_session().createDataFrame(made.logons[["time", "user", "source", "host"]])

model = Detector(falseAlarms=1).fit(logons.where(logons.time < made.split * 86_400), made.users, made.hosts)
found = model.detect(logons)
found.incidents.orderBy("priority", ascending=False).select("incident_id", "title").show(truncate=False)
found.incident_logons.select("incident_id", "time", "user", "source", "host", "why").show(truncate=False)
