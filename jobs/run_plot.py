"""`spstay plot` for spark-submit."""

from spstay.cli import job

job("plot")
