"""`spstay simulate` for spark-submit."""

from spstay.cli import job

job("simulate")
