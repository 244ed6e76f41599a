"""How a CSV or another text table is written, found from samples. Never imports pyspark."""
