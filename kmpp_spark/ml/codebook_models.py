"""The models that turn a row into codes. They share all but their params."""

from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pyarrow as pa
from pyspark.ml import Model
from pyspark.ml.util import MLWritable
from pyspark.sql import DataFrame, SparkSession

from kmpp_spark.arrow.lists import as_lists
from kmpp_spark.core.rows import Array
from kmpp_spark.local.model import LocalModel
from kmpp_spark.ml.accessors import (
    HierarchicalKMeansAccessors,
    ProductQuantizerAccessors,
    ResidualKMeansAccessors,
)
from kmpp_spark.ml.params import OwnParams, check_frame
from kmpp_spark.ml.persistence import Readable, Writer
from kmpp_spark.params.codebook_declarations import declared_for
from kmpp_spark.spark.jobs import from_driver
from kmpp_spark.vectors import codebook_format
from kmpp_spark.vectors.codebooks import Codebooks, Tree
from kmpp_spark.vectors.coding import with_codes, with_points

Self = TypeVar("Self", bound="CodebookModel")


class CodebookModel(Model, OwnParams, MLWritable, Readable):
    _stored_class: ClassVar[str]
    # Trips over the rows, with loading. A loaded model has none.
    _passes: int | None = None

    def __init__(self, codebooks: Codebooks) -> None:
        """For internal use."""
        super().__init__()
        self._codebooks = codebooks

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}: uid={self.uid}, codes={self._codebooks.length}, "
            f"k={self._values()['k']}, numFeatures={self.numFeatures}"
        )

    @property
    def numFeatures(self) -> int:
        return self._codebooks.space.width

    @property
    def codebooks(self) -> list[Array]:
        """For each code of a row, an array of centers in the input's units.

        A tree has all centers of each level, in the order of their codes.
        """
        return self._codebooks.arrays()

    def decode(self, dataset: DataFrame) -> DataFrame:
        """Adds the point that each row's codes stand for. It needs no column but `codesCol`."""
        check_frame(dataset, "decode")
        self._check_free(dataset, ["decodedCol"])
        values = self._values()
        names = values["codesCol"], values["decodedCol"]
        return with_points(dataset, self._codebooks, *names, bool(values["uniqueCodes"]))

    def toLocal(self) -> LocalModel:
        """What `LocalModel.load` would give after a `save`."""
        return LocalModel(self._codebooks, self._values(), uid=self.uid)

    def write(self) -> Writer:
        return Writer(self, partial(codebook_format.stored, self._codebooks))

    @classmethod
    def _from_files(cls: type[Self], *stored: Any) -> Self:
        return cls(codebook_format.read(*stored))

    def _transform(self, dataset: DataFrame) -> DataFrame:
        check_frame(dataset, "transform")
        self._check_free(dataset, ["codesCol", "distanceCol"])
        values = self._values()
        rules = values.rules_for(self._codebooks)
        source = self._source_to_label(dataset, rules)
        names, is_unique = (values["codesCol"], values["distanceCol"]), bool(values["uniqueCodes"])
        return with_codes(dataset, source, self._codebooks, rules, names, is_unique)


class ProductQuantizerModel(CodebookModel, ProductQuantizerAccessors):
    """A codebook for each slice of a row, from `ProductQuantizer.fit` or `load`."""

    _stored_class, _declared = "kmpp_spark.ProductQuantizerModel", declared_for("ProductQuantizer")


class ResidualKMeansModel(CodebookModel, ResidualKMeansAccessors):
    """A codebook for each level, from `ResidualKMeans.fit` or `load`."""

    _stored_class, _declared = "kmpp_spark.ResidualKMeansModel", declared_for("ResidualKMeans")


class HierarchicalKMeansModel(CodebookModel, HierarchicalKMeansAccessors):
    """A tree of clusters, from `HierarchicalKMeans.fit` or `load`. A row's codes are its path."""

    _stored_class = "kmpp_spark.HierarchicalKMeansModel"
    _declared = declared_for("HierarchicalKMeans")

    def centers(self) -> DataFrame:
        """A row for each cluster of each level: `level`, `codes`, `size`, `cost` and `center`.

        Levels count from 1, and `codes` is the path to the cluster. The figures are the fit's.
        """
        tree = self._codebooks
        assert isinstance(tree, Tree)
        by_level = (
            {
                "level": np.full(len(paths), paths.shape[1], np.int32),
                "codes": as_lists(paths.astype(np.int32)),
                "size": level.sizes.astype(np.int64),
                "cost": level.costs,
                "center": as_lists(centers),
            }
            for level, paths, centers in zip(tree.levels, tree.paths(), tree.arrays(), strict=True)
        )
        table = pa.concat_tables(map(pa.table, by_level))
        return from_driver(SparkSession.active(), table, is_exact=True)
