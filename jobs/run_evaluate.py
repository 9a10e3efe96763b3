"""`spstay evaluate` for spark-submit."""

from spstay.cli import job

job("evaluate")
