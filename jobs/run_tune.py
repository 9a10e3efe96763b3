"""`spstay tune` for spark-submit."""

from spstay.cli import job

job("tune")
