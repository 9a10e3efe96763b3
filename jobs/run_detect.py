"""`spstay detect` for spark-submit."""

from spstay.cli import job

job("detect")
