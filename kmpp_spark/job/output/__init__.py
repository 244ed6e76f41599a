"""The output folder: what goes into it, and how it gets there safely."""
