"""The fit on rows that are in memory."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from kmpp_spark.arrow.levels import Coder, distinct_levels, in_order
from kmpp_spark.arrow.names import fold
from kmpp_spark.core.distances.categories import Categories
from kmpp_spark.core.errors import DataError, ParamError
from kmpp_spark.core.fitting.fit import fit
from kmpp_spark.core.fitting.observer import Observer
from kmpp_spark.core.fitting.restart import Start
from kmpp_spark.core.fitting.survey import Surveying
from kmpp_spark.core.hashing import weighted_keys_of
from kmpp_spark.core.limits import check_width
from kmpp_spark.core.passes.dataset import InMemory
from kmpp_spark.core.rows import Array, Block, is_sparse, join
from kmpp_spark.core.validation import Faults, Rules, bad_weights
from kmpp_spark.local.model import LocalModel
from kmpp_spark.local.named_rows import columns_named, has_column, table_names
from kmpp_spark.local.rows import RowReader, as_data_error, floats
from kmpp_spark.params.declarations import KEYWORDS, converted
from kmpp_spark.params.previous_model import Carry, Previous
from kmpp_spark.params.values import ParamValues

# The search of a small table is then over in a few hundredths of a second. A trimmed one has more
# local optima, and needs its whole budget.
_SEARCH_ROUNDS = 80


class LocalKMeans:
    """The fit of `KMeans` on rows that are in memory, with no Spark and no Java.

    It takes the same params. Those that only bear on `transform` are saved with the model.

        model = LocalKMeans(k=50, seed=1).fit(rows)
        model.predict(rows)
    """

    def __init__(self, **params: Any) -> None:
        given = {name: converted(name, value, KEYWORDS) for name, value in params.items()}
        self._values = ParamValues({}).changed(**given)

    def fit(self, rows: Any, weights: ArrayLike | None = None) -> LocalModel:
        """From an (n, d) array, a SciPy sparse matrix, a pandas DataFrame or a PyArrow table.

        Unless features are named, they are a table's column `features`, or else all its columns
        but the weight. `weights` has one for each row, in place of `weightCol`.
        """
        previous, observer = self._previous(), Observer()
        values = self._values_for(rows, previous)
        settings, source, centers = values.settings(), values.source(), values.initial_centers()
        carry = None if previous is None else Carry(previous, source)
        if previous is not None:
            previous.warn_of_changes(values, observer)
        values.check_fit(settings, observer)

        block, categories = _good_rows(rows, weights, values)
        if settings.layout_independent:
            block = block.take(np.argsort(weighted_keys_of(block), kind="stable"))
        surveying = Surveying(settings.needs_moments, False, categories.width, values.preparation())
        survey = InMemory([block]).run(surveying)
        space = survey.space(settings, source.scalars, categories)
        data = InMemory([join(list(space.embed_block(block)))], space)
        # The model must bring new rows into the space as well.
        data.shape = replace(data.shape, space=space)
        start = Start(centers) if carry is None else carry.start(space)
        result = fit(data, settings, start, observer, np.inf if settings.trim else _SEARCH_ROUNDS)
        return LocalModel(result.clustering, values.changed(previousModel=None), result.history)

    def _previous(self) -> Previous | None:
        if (model := self._values["previousModel"]) is None:
            return None
        model = LocalModel.load(model) if isinstance(model, str) else model
        previous: Previous = model._as_previous()
        previous.check_kind(is_grouped=False)
        return previous

    def _values_for(self, rows: Any, previous: Previous | None) -> ParamValues:
        """With the names of the features, where the rows have any."""
        values, names = self._values, table_names(rows)
        lacks_numbers = not values.names_numbers and not has_column(rows, values["featuresCol"])
        if previous is not None:
            vector = previous.source.vector
            can_inherit = vector is None or has_column(rows, vector)
            values = values.changed(**previous.inherited(values, lacks_numbers and can_inherit))
        if names is None:
            return values
        if "featuresCol" in values.given and values["featuresCols"] is None:
            # It raises if the table lacks that column.
            columns_named(rows, [values["featuresCol"]])
        others = [*filter(None, [values["weightCol"]]), *(values["categoricalCols"] or ())]
        # pandas numbers the columns of a bare array, and those go by position.
        has_names = others or any(isinstance(name, str) for name in names)
        if not (lacks_numbers and has_names) or values.names_numbers:
            return values
        barred = {fold(name) for name in others + _index_names(rows)}
        return values.changed(
            featuresCols=[str(one) for one in names if fold(str(one)) not in barred]
        )


def _index_names(rows: Any) -> list[str]:
    """The columns in which a PyArrow table keeps the index of a pandas frame."""
    notes = rows.schema.pandas_metadata if isinstance(rows, pa.Table | pa.RecordBatch) else None
    return [name for name in (notes or {}).get("index_columns", ()) if isinstance(name, str)]


def _good_rows(given: Any, weights: Any, values: ParamValues) -> tuple[Block, Categories]:
    """With a coordinate for each level."""
    settings, source, faults = values.settings(), values.source(), Faults()
    reader = RowReader(source, len(source.scalars) if source.vector is None else None)
    rows, rules = reader.read(given), Rules(settings.handle_invalid, settings.spherical)
    whole, categories = rows.numbers, Categories()
    if 0 in (whole.shape[0], whole.shape[1] + len(rows.levels)):
        raise DataError(f"There are no rows to cluster: the data has the shape {whole.shape}.")
    if whole.shape[0] == 1 and table_names(given) is None and np.ndim(given) < 2:
        raise DataError("The data has one dimension. If it is one feature, give it reshape(-1, 1).")
    check_width(whole.shape[1])
    bad = reader.bad_rows(rows, rules, faults)
    if (weights := _weights(given, weights, source.weight, len(bad))) is not None:
        where = f"column {source.weight!r}" if source.weight else "the data"
        bad |= bad_weights(weights, where, faults)
    if bad.any() and not rules.skips:
        raise faults.error()
    if bad.all():
        raise DataError(f"There are no rows to cluster. All are bad: {faults.describe()}.")
    if rows.levels:
        named = zip(source.categories, rows.levels, strict=True)
        levels = tuple(in_order(name, distinct_levels(column)[0]) for name, column in named)
        categories = Categories(levels, settings.category_weight)
        codes = [Coder(own).codes(column) for own, column in zip(levels, rows.levels, strict=True)]
        whole = categories.widened(whole, np.column_stack(codes))
    block = Block(whole if is_sparse(whole) else np.ascontiguousarray(whole), weights)
    return block.take(np.flatnonzero(~bad)) if bad.any() else block, categories


def _weights(rows: Any, given: Any, column: str | None, count: int) -> Array | None:
    if given is None and column is None:
        return None
    if given is None:
        if (named := columns_named(rows, [str(column)])) is None:
            raise ParamError(
                "These rows have no names, and so no `weightCol`. Use fit(rows, weights)."
            )
        (given,) = named
    with as_data_error("the weights: "):
        weights = floats(given)
    if weights.shape != (count,):
        raise DataError(
            f"There are {count:,} rows, but the weights have the shape {weights.shape}."
        )
    return np.ascontiguousarray(weights)
