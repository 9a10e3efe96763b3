"""`spstay fit` for spark-submit."""

from spstay.cli import job

job("fit")
