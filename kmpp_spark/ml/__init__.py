"""The pyspark.ml face of the package: estimator, model, params and persistence."""
