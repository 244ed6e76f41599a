"""Fits under limits on sizes: against k-means-constrained, and against the fit without limits."""

from functools import partial
from math import ceil, floor
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import inputs
from benchmarks.cases import Case
from benchmarks.contenders import ours
from benchmarks.results import Record
from benchmarks.run import Run, skipped_without_data, timed
from benchmarks.session import frame
from kmpp_spark import KMeansModel

PEER = "k-means-constrained"
_SMALL_SETS = {"digits": 10, "s1": 15, "letter": 26}
# How far a size may lie from the mean, as a share of it.
_LEEWAYS = {"tight": 0, "loose": 0.05}
# k, and the least size as a share of the mean.
_LARGE_FITS = ((64, None), (64, 0.95), (1000, None))
_IMBALANCE = 1.05


def against_peer(run: Run) -> None:
    ours.warm_up(run)
    for name, k in _SMALL_SETS.items():
        with skipped_without_data(name):
            case = inputs.prepare(name, k, run.folder, run.quick)
            mean = len(case.read()) / case.k
            for label, leeway in _LEEWAYS.items():
                least, most = floor(mean * (1 - leeway)), ceil(mean * (1 + leeway))
                own = partial(_fit, case, minClusterSize=least, maxClusterSize=most)
                warm_up = partial(ours.warm_up_reading, case)
                run.take_turns("limits-peer", {f"{name}, {label}, ours": own}, warm_up)
                peer = {f"{name}, {label}, {PEER}": partial(_fit_peer, case, least, most)}
                run.take_turns("limits-peer", peer, lambda: None, once=True)


def against_free_fit(run: Run) -> None:
    tasks = {}
    for k, share in _LARGE_FITS:
        case = inputs.prepare("windows-distinct", k, run.folder, run.quick)
        least = {"minClusterSize": floor(share * len(case.read()) / case.k)} if share else {}
        tasks[f"{k:,}, free"] = partial(_fit, case)
        tasks[f"{k:,}, {'both' if share else 'upper'}"] = partial(
            _fit, case, maxImbalance=_IMBALANCE, **least
        )
    run.take_turns("limits", tasks, partial(ours.warm_up, run))


def _fit(case: Case, seed: int, **limits: float) -> Record:
    """The sizes and the cost are those of `transform`, after a save and a load."""
    fitted = timed(partial(ours.fit, case, **limits), seed)
    with TemporaryDirectory() as folder:
        fitted["model"].save(f"{folder}/model")
        model = KMeansModel.load(f"{folder}/model")
    labelled = model.transform(frame(case)).toArrow()
    rows = labelled["features"].combine_chunks().flatten().to_numpy().reshape(len(labelled), -1)
    found = _outcome(rows, np.array(model.clusterCenters()), labelled["prediction"].to_numpy())
    asked = fitted["model"].summary.sizeLimits or {}
    notes = {name: fitted[name] for name in ("seconds", "passes", "phases")}
    return {**notes, **found, "min": asked.get("min"), "max": asked.get("max")}


def _fit_peer(case: Case, least: int, most: int, seed: int) -> Record:
    from joblib import parallel_config
    from k_means_constrained import KMeansConstrained

    rows = case.read()
    peer = KMeansConstrained(case.k, least, most, n_init=10, n_jobs=-1, random_state=seed)
    # Its workers fail on the read-only copy that joblib would give them of a large array.
    with parallel_config(max_nbytes=None):
        peer.fit(rows)
    return _outcome(rows, peer.cluster_centers_, peer.labels_)


def _outcome(rows: np.ndarray, centers: np.ndarray, labels: np.ndarray) -> Record:
    sizes = np.bincount(labels, minlength=len(centers))
    cost = float(((rows - centers[labels]) ** 2).sum())
    return {"cost": cost, "smallest": int(sizes.min()), "largest": int(sizes.max())}
