"""`spstay reprocess` for spark-submit."""

from spstay.cli import job

job("reprocess")
