"""`python -m kmpp_spark` is the same program as `kmpp`."""

from kmpp_spark.job.cli import main

if __name__ == "__main__":
    main()
