"""Between Arrow and the core: batches into blocks, models into files. Never imports pyspark."""
