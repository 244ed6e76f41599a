"""Finds out how an input is written, from samples on the driver. Never imports pyspark."""
