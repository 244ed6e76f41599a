"""Which format a file has, and a module for each but text. Never imports pyspark."""
