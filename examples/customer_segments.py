"""Finds customer segments in a CSV, and lets a sweep say how many there are.

    python examples/customer_segments.py FOLDER

The customers are made up. With a file of your own, the same takes one command:

    kmpp sweep customers.csv --k 2..8 --standardize --output segments
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from kmpp_spark import LocalModel

MEASURES = ["orders_a_year", "mean_basket", "days_since_order"]
# The means of four kinds of customer, and how many there are of each.
KINDS = [((30, 35, 10), 500), ((6, 180, 45), 200), ((5, 30, 40), 900), ((2, 40, 280), 400)]


def write_customers(path: Path) -> None:
    random = np.random.default_rng(1)
    rows = np.concatenate([random.normal(means, (1.5, 9, 9), (count, 3)) for means, count in KINDS])
    table = pd.DataFrame(np.abs(rows).round(1), columns=MEASURES)
    table.rename_axis("customer_id").to_csv(path)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    customers, segments = folder / "customers.csv", folder / "segments"
    write_customers(customers)
    arguments = ["sweep", str(customers), "--k", "2..8", "--standardize", "--overwrite"]
    subprocess.run(
        [sys.executable, "-m", "kmpp_spark", *arguments, "--output", segments], check=True
    )

    # A service can place a new customer with no Spark.
    newcomer = pd.DataFrame([[4, 170, 60]], columns=MEASURES)
    print("The newcomer is in segment", LocalModel.load(segments).predict(newcomer)[0])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
