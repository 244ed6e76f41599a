"""A DataFrame as cached blocks, and a pass as a Spark job."""
