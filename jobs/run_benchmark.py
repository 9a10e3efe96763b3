"""`spstay benchmark` for spark-submit."""

from spstay.cli import job

job("benchmark")
