"""The params of the Python API, with no Spark: their declarations, and what follows from them."""
