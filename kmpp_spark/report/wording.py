"""Words that the page and the command's table share."""

from typing import Any

from kmpp_spark.core.errors import counted

SWEEP_HEADINGS = {
    "k": "k",
    "cost": "cost",
    "silhouette": "silhouette (sample)",
    "calinski_harabasz": "Calinski-Harabasz",
    "davies_bouldin": "Davies-Bouldin",
    "separation": "separation",
}


def headline(facts: dict[str, Any]) -> str:
    skipped = f", {facts['rows_skipped']:,} skipped" if facts["rows_skipped"] else ""
    return (
        f"{counted(facts['rows'], 'row')}{skipped} in {counted(facts['k'], 'cluster')}, "
        f"at a cost of {facts['cost']:.7g}."
    )
