"""The figures that a report shows, under the keys that they have in summary.json."""

from collections.abc import Sequence
from dataclasses import asdict
from math import isfinite
from typing import Any

from kmpp_spark import __version__
from kmpp_spark.arrow.groups import Groups, most_clusters
from kmpp_spark.core.balance.size_limits import Balance
from kmpp_spark.core.choosing_k.sweep import Sweep
from kmpp_spark.core.fitting.fit import Fit
from kmpp_spark.core.updating.update import Update
from kmpp_spark.params.preparation import by_name
from kmpp_spark.report.drift import Drift, defined
from kmpp_spark.report.groups import GroupFigures
from kmpp_spark.report.labelled import AnyLabelled, Totals

Facts = dict[str, Any]


def of_rows(rows: AnyLabelled, totals: Totals) -> Facts:
    numbers, space = rows.clustering, rows.clustering.space
    by_cluster: Facts = {"sizes": totals.sizes, "cluster_costs": totals.costs}
    if isinstance(numbers, Groups):
        by_cluster = {
            "groups": {"columns": list(rows.source.groups), **GroupFigures(numbers, totals).facts()}
        }
    counts = list(map(len, space.categories.levels))
    logged, weights = by_name(space.preparation, rows.source)
    return {
        "k": most_clusters(numbers),
        "rows": sum(totals.sizes),
        "rows_skipped": totals.skipped,
        "filled": asdict(totals.filled),
        "features": rows.source.names,
        "width": space.width,
        "objective": space.objective,
        "distance": space.measure,
        "cost": space.total(totals.costs),
        **by_cluster,
        "scales": None if space.scales is None else space.scales[: space.numbers].tolist(),
        **(
            {"categories": dict(zip(rows.source.categories, counts, strict=True))} if counts else {}
        ),
        **({"trim": rows.trim} if rows.trim else {}),
        **({"logarithms": logged} if logged else {}),
        **({"feature_weights": weights} if weights else {}),
        "versions": {"kmpp_spark": __version__, "spark": rows.frame.sparkSession.version},
    }


def of_fit(fit: Fit) -> Facts:
    return {
        "iterations": fit.iterations,
        "converged": fit.converged,
        "cost_history": fit.cost_history,
        **({"size_limits": of_limits(fit.balance)} if fit.balance else {}),
        **({"trimmed_cost": fit.trimmed_cost} if fit.trim else {}),
    }


def of_limits(balance: Balance) -> Facts:
    limits, loads = balance.limits, balance.loads
    beyond, number = limits.beyond(loads), int if limits.tolerance is None else float
    return {
        "unit": "rows" if limits.tolerance is None else "weight",
        "min": number(limits.least) if limits.least else None,
        "max": number(limits.most) if isfinite(limits.most) else None,
        "tolerance": number(limits.tolerance or 0),
        "smallest": number(loads.min()),
        "largest": number(loads.max()),
        "met": balance.is_met,
        "over": number(beyond[beyond > 0].sum()),
        "under": number(abs(beyond[beyond < 0].sum())),
        "cost_without_limits": balance.free_cost,
    }


def of_sweep(sweep: Sweep) -> Facts:
    return {
        "recommended_k": sweep.recommended_k,
        "natural_k": sweep.natural,
        "recommendation": sweep.reason,
        "silhouette_sample_rows": sweep.silhouette_rows,
        "sweep": sweep.table,
        **({"stable_k": sweep.stable_k} if sweep.is_resampled else {}),
    }


def of_drift(drift: Drift) -> Facts:
    return {
        "drifted": drift.drifted,
        "reasons": drift.reasons,
        "cost_ratio": defined(drift.costRatio),
        "clusters": drift.clusters,
        "features": drift.features,
    }


def of_update(update: Update | None, weights: Sequence[float]) -> Facts:
    """With no update, nothing has moved."""
    relocated = update.relocated if update else []
    moves, is_relocated = update.moves.tolist() if update else [0.0] * len(weights), set(relocated)
    clusters = [
        {"cluster": n, "moved": moved, "relocated": n in is_relocated, "weight": weight}
        for n, (moved, weight) in enumerate(zip(moves, weights, strict=True))
    ]
    return {"learned": update is not None, "relocated": relocated, "clusters": clusters}


def of_changes(fit: Fit, sizes: list[int], previous_sizes: Sequence[int | None]) -> Facts:
    """What has become of a previous model's clusters, whose sizes need not be known."""
    clusters = []
    for cluster, ancestor in enumerate(fit.ancestors or []):
        before = previous_sizes[ancestor.cluster] if ancestor else None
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
    ended = [cluster for cluster in range(len(previous_sizes)) if cluster not in continued]
    return {"clusters": clusters, "ended": ended}
