"""Ours and the peers. Each reads a case's Parquet files, and returns centers and notes."""
