"""Has Spark read an input as its plan says."""
