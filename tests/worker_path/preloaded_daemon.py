"""PySpark's daemon, with the libraries loaded before it forks.

Spark replaces a worker after each failed or cut-off task, and tests cause many of those. PySpark
does not do this, as the libraries start threads and a fork may then hang. So the tests do it on
Linux alone. Suspect it first if a worker hangs.
"""

import pandas  # noqa: F401
import pyspark.worker  # noqa: F401
import scipy.sparse  # noqa: F401
from pyspark import daemon

if __name__ == "__main__":
    daemon.manager()
