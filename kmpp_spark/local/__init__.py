"""Fitting and scoring in plain Python, with no Spark and no Java."""
