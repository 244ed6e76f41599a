"""A model's short summary of itself in a notebook."""

import pandas as pd

from kmpp_spark.arrow.source import Source
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import counted
from kmpp_spark.ml.summary import KMeansSummary
from kmpp_spark.report.shares import readable


def model_html(clustering: Clustering, source: Source, summary: KMeansSummary | None) -> str:
    space = clustering.space
    names = source.labels(space.numbers) if source.vector is None or source.categories else None
    features = space.numbers + len(space.categories)
    facts = (
        f"{counted(len(clustering.centers), 'cluster')} in {counted(features, 'feature')}, "
        f"{space.objective} by {space.measure} distance."
    )
    centers = clustering.centers
    cells = readable(space, centers) if space.categories else space.restore(centers)
    table = pd.DataFrame(cells, columns=names).rename_axis("cluster")
    if summary is not None:
        table.insert(0, "size", summary.clusterSizes, allow_duplicates=True)
        facts += (
            f" Cost {summary.trainingCost:.6g} on {counted(sum(summary.clusterSizes), 'row')}, "
            f"{'converged' if summary.converged else 'not converged'} after "
            f"{counted(summary.numIter, 'step')}."
        )
    shown = table.to_html(max_rows=12, max_cols=10, float_format="{:.4g}".format, escape=True)
    return f"<p><b>KMeansModel</b>: {facts}</p>{shown}"
