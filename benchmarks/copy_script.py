"""What no job that writes assignments can go below: python copy_script.py INPUT OUTPUT."""

import sys

from pyspark.sql import SparkSession

if __name__ == "__main__":
    spark = (
        SparkSession.builder.master("local[*]")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.ui.enabled", "false")
        .getOrCreate()
    )
    spark.read.parquet(sys.argv[1]).write.parquet(sys.argv[2])
    spark.stop()
