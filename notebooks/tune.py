# Databricks notebook source
# MAGIC %md
# MAGIC # Tune a method on true stays
# MAGIC Install spstay first, as docs/databricks.md says. A search that is stopped resumes from its folder.

# COMMAND ----------

import spstay

dbutils.widgets.text("fixes", "main.default.fixes", "Table of fixes")
dbutils.widgets.text("truth", "main.default.truth", "Table of true stays")
dbutils.widgets.text("method", "sspe", "Method")
dbutils.widgets.text("trials", "200", "Trials")
dbutils.widgets.text("out", "/Volumes/main/default/spstay/tuning", "Folder")

# COMMAND ----------

fixes, truth = (spark.table(dbutils.widgets.get(name)) for name in ("fixes", "truth"))
method, trials, out = (dbutils.widgets.get(name) for name in ("method", "trials", "out"))
tuning = spstay.tune(fixes, truth, method, trials=int(trials), out=out)
print(tuning)
display(tuning.trials)

# COMMAND ----------

# MAGIC %md Is it better than `auto`, which needs no tuning?

# COMMAND ----------

display(spstay.evaluate(spstay.detect(fixes, method, **tuning.params), truth))
display(spstay.evaluate(spstay.detect(fixes), truth))
