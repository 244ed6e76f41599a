"""Which files an input has, and their bytes as text. Never imports pyspark."""
