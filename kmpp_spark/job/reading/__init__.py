"""Has Spark read an input as the plan says, and chooses its features."""
