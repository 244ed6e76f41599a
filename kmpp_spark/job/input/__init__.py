"""What a run reads: the table, its features, and whether it is that of an earlier run."""
