"""Getting a Spark, and stopping it."""
