"""Brings each agent's fixes to a piece of work: on Spark, or in this process."""
