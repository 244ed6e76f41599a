"""Reads rows in the space of a model that exists: to compare them with it, or to update it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from pyspark import StorageLevel
from pyspark.sql import DataFrame

from kmpp_spark.arrow.decoding import Layout
from kmpp_spark.arrow.levels import LevelSurvey, in_order
from kmpp_spark.arrow.loading import Loading, Scanning
from kmpp_spark.arrow.source import Source
from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.fitting.survey import Surveying
from kmpp_spark.core.history.batch import Batch, Totalling
from kmpp_spark.core.history.history import ClusterTotals
from kmpp_spark.core.history.sampling import KeepingOrSampling, Sampling
from kmpp_spark.core.passes.protocol import Pass, Together
from kmpp_spark.core.passes.sample import LEAST_ROWS, SMALL_ROWS, Keeping
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.validation import Rules
from kmpp_spark.spark import driver_passes, partitions, platform
from kmpp_spark.spark.columns import distinct_levels, select_inputs, select_levels
from kmpp_spark.spark.dataset import SparkDataset
from kmpp_spark.spark.failures import explained
from kmpp_spark.spark.jobs import scan_uncached, small_batches
from kmpp_spark.spark.loading import Loaded, shape_of
from kmpp_spark.spark.scoring import check_scoring
from kmpp_spark.spark.storage import Storage


@dataclass(frozen=True)
class NewRows:
    frame: DataFrame
    source: Source
    rules: Rules
    stream: Stream

    def categories(self, known: Categories) -> Categories:
        """In one pass over their columns: the known levels, and any others."""
        values = select_levels(self.frame, self.source, known)
        found = scan_uncached(values, LevelSurvey(known.levels)).levels
        levels = []
        for name, old, new in zip(self.source.categories, known.levels, found, strict=True):
            distinct = distinct_levels(self.frame, name, in_order(name, new)) if new else ()
            levels.append(in_order(name, [*old, *distinct]))
        return replace(known, levels=tuple(levels))

    def compared(self, clustering: Clustering, totals: ClusterTotals | None = None) -> Batch | None:
        """In one pass that stores nothing. None if no good row has any weight.

        With `totals`, these rows are a sample of those that have them.
        """
        inputs, layout, sampling, _ = self._prepared(clustering)
        passes: list[Pass[Any]] = [sampling] if totals else [sampling, Totalling(clustering)]
        loading = self._loading(layout, clustering, passes)
        reports = scan_uncached(inputs, Scanning(loading), self._sized(clustering))
        has_faults = not self.rules.skips and any(report.faults.rows for report in reports)
        if not has_faults and not any(report.blocks for report in reports):
            return None
        (survey, drawn, *found), _ = loading.conclude(reports)
        return Batch.of(clustering, drawn, totals or found[0]) if survey.weight else None

    @contextmanager
    def loaded(
        self, clustering: Clustering, level: StorageLevel
    ) -> Iterator[tuple[Loaded, Batch] | None]:
        """Stores the rows until the block ends. Gives None if there are none, or of no weight."""
        spark, k = self.frame.sparkSession, len(clustering.centers)
        inputs, layout, sampling, count = self._prepared(clustering)
        taking = KeepingOrSampling(Keeping(platform.result_limit(spark) // (2 * count)), sampling)
        loading = self._loading(layout, clustering, [taking])
        with ExitStack() as cleanup, explained(), small_batches(spark):
            storage = Storage(inputs.coalesce(count), loading, level, cleanup)
            reports = storage.load()
            if not any(report.blocks or report.faults.rows for report in reports):
                yield None
                return
            (survey, kept), skipped = loading.conclude(reports)
            if not survey.weight:
                yield None
                return
            copy, drawn = taking.conclude(kept)
            shape = shape_of(spark, survey, clustering.space, len(reports))
            # As in a fit, thousands of centers are the executors' work unless the rows are few.
            is_small = survey.rows <= (LEAST_ROWS if clustering.space.has_many(k) else SMALL_ROWS)
            data = SparkDataset(storage, shape, copy if is_small else None)
            if not (is_small and copy) and driver_passes.is_within_reach(spark, shape, k, reports):
                data.make_passes_on_driver()
            yield Loaded(data, [], skipped), Batch.estimated(clustering, drawn, survey.rows)

    def _sized(self, clustering: Clustering) -> DataFrame:
        return select_inputs(self.frame, self.source, clustering.space.categories, "struct")[1]

    def _prepared(self, clustering: Clustering) -> tuple[DataFrame, Layout, Sampling, int]:
        """The columns to read, how to draw from them, and in how many partitions at most."""
        spark, space = self.frame.sparkSession, clustering.space
        layout, inputs = select_inputs(self.frame, self.source, space.categories, "array")
        check_scoring(spark, clustering, layout)
        count = partitions.most_useful(self._sized(clustering), platform.task_slots(spark))
        sampling = Sampling.within(clustering, count, platform.result_limit(spark), self.stream)
        return inputs, layout, sampling, count

    def _loading(self, layout: Layout, clustering: Clustering, passes: list[Pass[Any]]) -> Loading:
        together = Together([Surveying(with_moments=False), *passes])
        return Loading(layout, self.rules, together, width=clustering.space.width)
