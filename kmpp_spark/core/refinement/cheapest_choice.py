"""The cheapest choice of one center from each of k lists of candidates, exactly.

Most rows can be served from one list only, whatever is chosen. That bounds what a candidate can
gain over another, and a few passes strike out nearly all. The rest are tried in every
combination, but only within each group of lists that still compete for a row.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod

import numpy as np

from kmpp_spark.core.errors import ParamError
from kmpp_spark.core.kernel.pairwise import Pairwise
from kmpp_spark.core.passes.protocol import BlockPass, Place, Program
from kmpp_spark.core.rows import Array, Block, spans

MOST_COMBINATIONS = 1 << 21
_FEW_COMBINATIONS = 1 << 8
_MOST_ROUNDS = 12
_TILE_VALUES = 1 << 21
# Arrays to add up, each for a tuple of lists.
_Tables = dict[tuple[int, ...], Array]


def cheapest_choice(candidates: list[Array]) -> Program[Array]:
    favourites = [0] * len(candidates)
    for round_number in range(_MOST_ROUNDS):
        before = sum(map(len, candidates))
        if prod(map(len, candidates)) <= _FEW_COMBINATIONS:
            break
        bounds: _Tables = yield _Bounding(candidates, favourites)
        survivors, next_favourites = [], []
        for number, own in enumerate(candidates):
            least_extra, costs = bounds[number,]
            kept = least_extra <= 0
            survivors.append(own[kept])
            next_favourites.append(int(costs[kept].argmin()))
        candidates, favourites = survivors, next_favourites
        if round_number > 1 and sum(map(len, candidates)) == before:
            break

    contests: _Tables = yield _Contests(candidates)
    groups = _connected(list(contests), len(candidates))
    largest = max(prod(len(candidates[number]) for number in group) for group in groups)
    if largest > MOST_COMBINATIONS:
        raise ParamError(
            f"The clusters overlap too much for `refinement=centroid-estimation`: {largest:,} "
            f"combinations are left to try, and the limit is {MOST_COMBINATIONS:,}. Raise "
            "`omega`, or use `refinement=lloyd`."
        )
    tables: _Tables = yield _Pricing(candidates)
    chosen = np.array([own[0] for own in candidates])
    for group in groups:
        total = np.zeros([len(candidates[number]) for number in group])
        for lists in sorted(key for key in tables if key[0] in group):
            total += tables[lists].reshape([len(candidates[n]) if n in lists else 1 for n in group])
        for number, best in zip(group, np.unravel_index(total.argmin(), total.shape), strict=True):
            chosen[number] = candidates[number][best]
    return chosen


def _connected(contests: list[tuple[int, ...]], count: int) -> list[list[int]]:
    groups = [{number} for number in range(count)]
    for contest in contests:
        joined = set().union(*(group for group in groups if group & set(contest)))
        groups = [group for group in groups if not group & joined] + [joined]
    return [sorted(group) for group in groups]


@dataclass(frozen=True)
class _TablePass(BlockPass[_Tables]):
    candidates: list[Array]

    @abstractmethod
    def tables(self, squared: list[Array], weights: Array) -> _Tables:
        """`squared` has, for each list, the (rows, candidates) distances."""

    def measure(self, block: Block, place: Place) -> _Tables:
        found: _Tables = {}
        for span in spans(len(block), _TILE_VALUES // sum(map(len, self.candidates))):
            pairwise = Pairwise(block.rows[span])
            squared = [pairwise.squared_to(own) for own in self.candidates]
            found = self.merge([found, self.tables(squared, block.weights[span])])
        return found

    def merge(self, results: Sequence[_Tables]) -> _Tables:
        merged: _Tables = {}
        for tables in results:
            for key, table in tables.items():
                merged[key] = merged[key] + table if key in merged else table
        return merged

    def driver_bytes(self, pieces: int) -> int:
        return 16 * pieces * sum(map(len, self.candidates))


@dataclass(frozen=True)
class _Bounding(_TablePass):
    """For each candidate, the least that it can cost above its list's favourite, whatever the
    other lists choose, and what it costs beside their favourites."""

    favourites: list[int]

    def tables(self, squared: list[Array], weights: Array) -> _Tables:
        lows = np.array([own.min(axis=1) for own in squared])
        highs = np.array([own.max(axis=1) for own in squared])
        usual = np.array([own[:, n] for own, n in zip(squared, self.favourites, strict=True)])
        found: _Tables = {}
        for number, own in enumerate(squared):
            low, high, beside = (
                np.delete(values, number, axis=0).min(axis=0, initial=np.inf)[:, None]
                for values in (lows, highs, usual)
            )
            favourite = usual[number][:, None]
            rival = np.where(own < favourite, high, low)
            extra = np.minimum(own, rival) - np.minimum(favourite, rival)
            found[number,] = np.stack([weights @ extra, weights @ np.minimum(own, beside)])
        return found


class _Contests(_TablePass):
    """Each set of lists that compete for some row."""

    def tables(self, squared: list[Array], weights: Array) -> _Tables:
        return {lists: np.array(len(rows)) for lists, rows in _by_contest(squared, weights)}


class _Pricing(_TablePass):
    """For each such set, what its rows cost under each combination of its candidates."""

    def tables(self, squared: list[Array], weights: Array) -> _Tables:
        found: _Tables = {}
        for lists, rows in _by_contest(squared, weights):
            table = np.zeros(prod(squared[number].shape[1] for number in lists))
            for span in spans(len(rows), _TILE_VALUES // table.size):
                own = [squared[number][rows[span]] for number in lists]
                table += weights[rows[span]] @ reduce(_nearer_of_each_pair, own)
            found[lists] = table
        return found

    def driver_bytes(self, pieces: int) -> int:
        return 8 * pieces * min(prod(map(len, self.candidates)), MOST_COMBINATIONS)


def _nearer_of_each_pair(left: Array, right: Array) -> Array:
    return np.asarray(np.minimum(left[:, :, None], right[:, None, :]).reshape(len(left), -1))


def _by_contest(squared: list[Array], weights: Array) -> Iterator[tuple[tuple[int, ...], Array]]:
    """The rows, grouped by the lists that could hold their nearest center."""
    ceiling = np.min([own.max(axis=1) for own in squared], axis=0)
    codes = np.zeros(len(weights), np.int64)
    for number, own in enumerate(squared):
        codes += (own.min(axis=1) <= ceiling) * (1 << number)
    codes[weights == 0] = 0
    for code in np.unique(codes[codes > 0]).tolist():
        lists = tuple(number for number in range(len(squared)) if code >> number & 1)
        yield lists, np.flatnonzero(codes == code)
