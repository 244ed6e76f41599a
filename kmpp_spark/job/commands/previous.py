"""--previous: the earlier run's centers as a start, and what has changed since."""

from typing import Any

from kmpp_spark.core.errors import DataError
from kmpp_spark.core.rows import Array
from kmpp_spark.job.input.features import Features
from kmpp_spark.job.output.saved_run import SavedRun
from kmpp_spark.ml.model import KMeansModel
from kmpp_spark.tables.text.columns import fold


def previous_centers(previous: SavedRun, features: Features) -> Array:
    """In the input's units, with their columns in the order of this run's features."""
    before = {fold(name): number for number, name in enumerate(previous.feature_names)}
    now = {fold(name) for name in features.names}
    lost = [name for name in previous.feature_names if fold(name) not in now]
    gained = [name for name in features.names if fold(name) not in before]
    if lost or gained:
        differences = [
            f"{what} {', '.join(map(repr, names[:10]))}"
            for what, names in (("lacks", lost), ("adds", gained))
            if names
        ]
        raise DataError(
            f"The features differ from those of --previous: this run {' and '.join(differences)}. "
            "Name the same ones with --features, or start afresh without --previous."
        )
    centers = previous.clustering.space.restore(previous.clustering.centers)
    return centers if features.is_vector else centers[:, [before[fold(n)] for n in features.names]]


def changes(previous: SavedRun, model: KMeansModel, sizes: list[int]) -> dict[str, Any]:
    count = len(previous.clustering.centers)
    earlier_sizes = previous.summary.get("sizes") or [None] * count
    clusters = []
    for cluster, ancestor in enumerate(model.summary._fit.ancestors or []):
        before = earlier_sizes[ancestor.cluster] if ancestor else None
        clusters.append(
            {
                "cluster": cluster,
                "previous_cluster": ancestor and ancestor.cluster,
                "moved": ancestor and ancestor.moved,
                "previous_size": before,
                "size_change": None if before is None else sizes[cluster] - before,
            }
        )
    continued = {cluster["previous_cluster"] for cluster in clusters}
    return {
        "run_id": previous.summary.get("run_id"),
        "clusters": clusters,
        "ended": [cluster for cluster in range(count) if cluster not in continued],
    }
