"""A model as one SELECT, for a database that has no Python. Start reading at query.py."""

DIALECTS = ("spark", "duckdb", "postgres", "sqlite", "bigquery", "snowflake")
