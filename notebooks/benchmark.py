# Databricks notebook source
# MAGIC %md
# MAGIC # The benchmark
# MAGIC Install spstay first, as docs/databricks.md says. With no data folder it runs on a simulated town.

# COMMAND ----------

import shlex
from pathlib import Path

import pandas as pd

import spstay

dbutils.widgets.text("options", "--agents 100", "Options of spstay benchmark")
dbutils.widgets.text("out", "/Volumes/main/default/spstay/benchmark", "Folder")

# COMMAND ----------

out = Path(dbutils.widgets.get("out"))
spstay.command("benchmark", "--out", out, *shlex.split(dbutils.widgets.get("options")))
display(pd.read_csv(out / "results.csv"))

# COMMAND ----------

displayHTML((out / "report.html").read_text("utf-8"))
