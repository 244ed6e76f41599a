"""Reads rows in the space of a model that exists: to compare them with it, or to update it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

from pyspark import StorageLevel
from pyspark.sql import DataFrame

from kmpp_spark.arrow.levels import LevelSurvey, in_order
from kmpp_spark.arrow.loading import Loading, Report, Scanning
from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.distances.clustering import Clustering
from kmpp_spark.core.fitting.survey import Surveying
from kmpp_spark.core.history.batch import Batch, Comparing
from kmpp_spark.core.passes.protocol import Pass, Scan, Together
from kmpp_spark.core.randomness import Stream
from kmpp_spark.core.validation import Rules
from kmpp_spark.spark import driver_passes, partitions, platform
from kmpp_spark.spark.columns import Source, distinct_levels, select_inputs, select_levels
from kmpp_spark.spark.dataset import SparkDataset
from kmpp_spark.spark.failures import explained
from kmpp_spark.spark.jobs import scan_uncached, small_batches
from kmpp_spark.spark.loading import Loaded, shape_of
from kmpp_spark.spark.scoring import check_scoring
from kmpp_spark.spark.shipping import Shipment, shipped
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

    def compared(self, clustering: Clustering) -> Batch | None:
        """In one pass that stores nothing. None if no good row has any weight."""
        with self._loading(clustering) as (inputs, loading):
            reports = scan_uncached(inputs, Scanning(loading), self._sized(clustering))
            if not any(report.blocks for report in reports) and self._may_skip(reports):
                return None
            (survey, batch), _ = loading.conclude(reports)
        return batch if survey.weight else None

    @contextmanager
    def loaded(
        self, clustering: Clustering, level: StorageLevel
    ) -> Iterator[tuple[Loaded, Batch] | None]:
        """As `compared`, and stores the rows until the block ends."""
        spark = self.frame.sparkSession
        with self._loading(clustering) as (inputs, loading), ExitStack() as cleanup:
            storage = Storage(inputs, loading, level, cleanup)
            reports = storage.load()
            if not any(report.blocks or report.faults.rows for report in reports):
                yield None
                return
            (survey, batch), skipped = loading.conclude(reports)
            shape = shape_of(spark, survey, clustering.space, len(reports))
            data, k = SparkDataset(storage, shape), len(clustering.centers)
            if not batch.is_whole and driver_passes.is_within_reach(spark, shape, k, reports):
                data.make_passes_on_driver()
            yield (Loaded(data, [], skipped), batch) if survey.weight else None

    def _may_skip(self, reports: Sequence[Report]) -> bool:
        return self.rules.skips or not any(report.faults.rows for report in reports)

    def _sized(self, clustering: Clustering) -> DataFrame:
        return select_inputs(self.frame, self.source, clustering.space.categories, "struct")[1]

    @contextmanager
    def _loading(self, clustering: Clustering) -> Iterator[tuple[DataFrame, Loading]]:
        """The columns to read, and what to do with them."""
        spark, space = self.frame.sparkSession, clustering.space
        layout, inputs = select_inputs(self.frame, self.source, space.categories, "array")
        check_scoring(spark, clustering, layout)
        slots, limit = platform.task_slots(spark), platform.result_limit(spark)
        # Each partition sends three figures of every cluster.
        affordable = max(slots, limit // (24 * len(clustering.centers)))
        count = min(partitions.most_useful(self._sized(clustering), slots), affordable)
        comparing = Comparing.within(clustering, count, limit, self.stream)
        with explained(), small_batches(spark), shipped(spark, comparing) as shipment:
            passes = Together([Surveying(with_moments=False), _Shipped(shipment)])
            yield inputs.coalesce(count), Loading(layout, self.rules, passes, width=space.width)


@dataclass(frozen=True)
class _Shipped(Pass[Batch]):
    """Keeps the centers out of the plan, which every task carries."""

    shipment: Shipment[Comparing]

    def scan(self, partition: int) -> Scan[Batch]:
        return self.shipment.value.scan(partition)

    def merge(self, results: Sequence[Batch]) -> Batch:
        return self.shipment.value.merge(results)

    def driver_bytes(self, pieces: int) -> int:
        return self.shipment.value.driver_bytes(pieces)
