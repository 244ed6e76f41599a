"""`update`: its checks, the ids of its batches, and its steps on Spark."""

from dataclasses import replace
from hashlib import sha256
from numbers import Integral, Real

from pyspark import StorageLevel

from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.errors import ParamError, RepeatedBatchWarning, issue
from kmpp_spark.core.history.history import History, needed
from kmpp_spark.core.limits import check_model
from kmpp_spark.core.rows import is_thin
from kmpp_spark.core.settings import Settings
from kmpp_spark.core.updating.new_levels import with_levels
from kmpp_spark.core.updating.update import update
from kmpp_spark.report.cautions import Fitted
from kmpp_spark.report.drift import Drift
from kmpp_spark.spark.loading import Loaded
from kmpp_spark.spark.new_rows import NewRows

_REMEMBERED_BATCHES = 200


def check_update(
    clustering: Clustering, history: History | None, settings: Settings, decay: object
) -> None:
    if isinstance(decay, bool) or not isinstance(decay, Real) or not 0 <= float(decay) <= 1:
        raise ParamError(f"`decay` must be a number from 0 to 1, not {decay!r}.")
    instead = "Fit again with `previousModel`, which keeps the ids."
    if (objective := clustering.space.objective) != "k-means":
        raise ParamError(
            f"An update moves centers to means, which `objective={objective}` does not use. "
            + instead
        )
    if settings.size_options or clustering.prices is not None:
        raise ParamError(f"An update cannot keep a model's limits on sizes. {instead}")
    if settings.trim:
        raise ParamError(
            f"An update gives every row a say, which `trim` does not. {instead}"
            " Set `trim` again too."
        )
    if decay != 0:
        needed(history, "an update")


def digest_of(batch_id: object) -> str | None:
    """7 and "7" are one id, as the command line has only text."""
    if batch_id is None:
        return None
    if isinstance(batch_id, bool) or not isinstance(batch_id, str | Integral) or batch_id == "":
        raise ParamError(f"`batchId` must be a whole number or some text, not {batch_id!r}.")
    return sha256(str(batch_id).encode(errors="surrogatepass")).hexdigest()[:16]


def has_seen(history: History | None, batch_id: object) -> bool:
    digest = digest_of(batch_id)
    return history is not None and digest in history.batches


def remembering(history: History, batch_id: object, is_latest: bool = True) -> History:
    if (digest := digest_of(batch_id)) is None:
        return history
    batches = [one for one in history.batches if one != digest]
    batches.insert(len(batches) if is_latest else -1, digest)
    return replace(history, batches=tuple(batches[-_REMEMBERED_BATCHES:]))


def warn_if_not_latest(history: History | None, batch_id: object) -> None:
    """A retry repeats the latest id. An older one may be in use again, for other rows."""
    if history is not None and history.batches[-1] != digest_of(batch_id):
        issue(
            RepeatedBatchWarning(
                f"The model has seen batch {batch_id!r} before its latest one, so these rows are "
                "left out. If they are new, give them a `batchId` of their own."
            )
        )


def updated(
    rows: NewRows,
    clustering: Clustering,
    history: History | None,
    decay: float,
    batch_id: object,
    level: StorageLevel,
) -> tuple[Fitted, Loaded] | None:
    """None if there is nothing to learn from."""
    if (space := clustering.space).sparse is None:
        # Centers from elsewhere have no layout yet, and sums of both layouts would not add up.
        clustering = Clustering(
            replace(space, sparse=is_thin(clustering.centers)), clustering.centers
        )
    if space.categories:
        categories = rows.categories(space.categories)
        check_model(len(clustering.centers), space.numbers + categories.width)
        clustering, history = with_levels(clustering, history, categories)
    with rows.loaded(clustering, level) as found:
        if found is None:
            return None
        loaded, batch = found
        result = update(loaded.data, batch, clustering, history, decay, rows.stream)
    after = replace(result.fit.history, batches=history.batches if history else ())
    fit = replace(result.fit, history=remembering(after, batch_id))
    drift = Drift(result.comparison, clustering.space, rows.source) if result.comparison else None
    return Fitted(fit, 1, (), update=replace(result, fit=fit), drift=drift), loaded
