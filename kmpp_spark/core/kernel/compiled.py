"""Calls kernel.c for dense rows, through ctypes, which lets other threads run meanwhile.

C trusts what it is given, so every shape, type, stride and index is checked here.
"""

from ctypes import CDLL, Structure, byref, c_double, c_int64, c_void_p
from dataclasses import dataclass
from typing import Any

import numpy as np

from kmpp_spark.core.kernel.product import origin_of
from kmpp_spark.core.kernel.twin import Kernel, Known, Nearest, Totals
from kmpp_spark.core.rows import Array, Block, Matrix, is_sparse

# A call takes about this many multiply-adds, or half a millisecond, so that threads can share work.
_CALL_WORK = 1 << 25
# What the rest of the work on a row is worth.
_CENTERS_A_LOAD, _CENTERS_A_HALVING, _FEATURES_A_PICK = 24, 128, 16
# The most rows that any CPU takes at a time.
_LONGEST_TILE = 32


class _Rows(Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("values", "which")),
        *((name, c_int64) for name in ("count", "width", "is_double")),
    )


class _Screen(Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("centers", "prices", "members", "origin", "room")),
        *((name, c_int64) for name in ("count", "width", "is_double")),
        *((name, c_double) for name in ("resolution", "slack")),
        ("prepared", c_int64 * 4),
    )


@dataclass(eq=False, kw_only=True)
class Compiled(Kernel):
    library: CDLL

    def __post_init__(self) -> None:
        super().__post_init__()
        k, width = self.centers.shape
        self.centers = _plain(self.centers, float, (k, width))
        self.members = _numbers(self.members, k)
        self.prices = None if self.prices is None else _plain(self.prices, float, (k,))
        if self.centers.size == 0 or len(self.members) == 0:
            raise ValueError("There are no centers.")

    def label(self, rows: Matrix) -> Array:
        if is_sparse(rows):
            return super().label(rows)
        self._screened("label", rows, None, labels := np.empty(len(rows), np.int64))
        return labels

    def nearest(self, rows: Matrix, picks: int | Array = 1, exact: int | None = None) -> Nearest:
        if is_sparse(rows):
            return super().nearest(rows, picks, exact)
        ranges = _plain(ranges := self._ranges(picks), np.int64, (len(ranges), 2))
        if not all(0 <= start < end <= len(self.members) for start, end in ranges.tolist()):
            raise ValueError(f"{picks} are no picks among {len(self.members)} centers.")
        exact = len(ranges) if exact is None else exact
        found = Nearest.empty(len(ranges), len(rows))
        self._screened("nearest", rows, None, ranges, len(ranges), exact, *found)
        return found

    def improve(self, rows: Array, which: Array, labels: Array, squared: Array) -> None:
        state = map(_writable, (labels, squared), (np.int64, float), [(len(rows),)] * 2)
        self._screened("improve", rows, which, len(self.centers), *state)

    def follow(self, rows: Matrix, which: Array, known: Known, has_changed: Array) -> Array:
        if is_sparse(rows):
            return super().follow(rows, which, known, has_changed)
        k, count, is_unsure = len(self.centers), len(rows), np.empty(len(which), bool)
        state = map(_writable, known, (np.int64, float, float), [(2, count), (2, count), (count,)])
        marks = _plain(has_changed, bool, (k,))
        self._screened("follow", rows, which, marks, k, count, *state, is_unsure)
        return np.asarray(which[is_unsure])

    def tally(self, rows: Matrix, labels: Array, weights: Any, with_sums: bool = True) -> Totals:
        if is_sparse(rows):
            return super().tally(rows, labels, weights, with_sums)
        (k, width), (taken, _held) = self.centers.shape, self._rows(rows, None)
        labels = _numbers(_plain(labels, np.int64, (len(rows),)), k)
        weights = None if weights is None else _plain(weights, float, (len(rows),))
        sizes = np.bincount(labels, minlength=k)
        slots = np.cumsum(sizes > 0, dtype=np.int64) - 1
        sums = np.zeros((slots[-1] + 1, width)) if with_sums else None
        found = Totals(sizes, np.zeros(k), np.zeros(k), sums, np.empty(len(rows)))
        given = self.centers, c_double(self.resolution), taken, labels, weights, slots
        self.library.tally(*map(_argument, (*given, *found[1:])))
        return found

    def distances(self, rows: Matrix, labels: Array) -> Array:
        if is_sparse(rows):
            return super().distances(rows, labels)
        return self.tally(rows, labels, None, with_sums=False).squared

    def distances_in_ranges(self, rows: Matrix, starts: Array, ends: Array) -> Array:
        if is_sparse(rows):
            return super().distances_in_ranges(rows, starts, ends)
        (taken, _held), end = self._rows(rows, None), len(self.centers) + 1
        ranges = [_numbers(_plain(one, np.int64, (len(rows),)), end) for one in (starts, ends)]
        table = np.full((len(rows), most := (ranges[1] - ranges[0]).max(initial=0)), np.inf)
        given = self.centers, c_double(self.resolution), taken, *ranges, most, table
        self.library.distances_in_ranges(*map(_argument, given))
        return table

    def relax(
        self, block: Block, edges: Array, spherical: bool, tol: float, most_steps: int
    ) -> tuple[Array, Array]:
        count, width, edges = len(block), self.centers.shape[1], _numbers(edges, len(block) + 1)
        if not (edges[0] == 0 and edges[-1] == count and (np.diff(edges) > 0).all()):
            raise ValueError("A problem has no rows, or a row has no problem.")
        centers, squared = self.centers.reshape(len(edges) - 1, -1, width).copy(), np.empty(count)
        scratch = np.empty((np.diff(edges).max() + 8) * (width + 4) + centers.shape[1])
        rows = _plain(block.rows, float, (count, width)), _plain(block.weights, float, (count,))
        sizes = width, edges, *centers.shape[:2], spherical, c_double(tol), max(most_steps, 0)
        self.library.relax(*map(_argument, (*rows, *sizes, scratch, centers, squared)))
        return centers, squared

    def halve(self, block: Block, which: Array, edges: Array) -> tuple[Array, Array]:
        if is_sparse(block.rows):
            return super().halve(block, which, edges)
        (taken, _held), edges = self._rows(block.rows, which), _numbers(edges, len(which) + 1)
        if not (np.diff(edges) > 0).all():
            raise ValueError("A cell has no rows.")
        weights, count = _plain(block.weights, float, (len(block),)), len(edges) - 1
        found = np.zeros(count), np.zeros((count, 2, width := block.width))

        def call(span: slice) -> None:
            given = taken, span.start, span.stop, np.empty(4 * width), weights, edges, *found
            self.library.halve(*map(_argument, given))

        work = _CENTERS_A_HALVING * len(which) * width
        self.threads.each(call, count, _CALL_WORK * count // (1 + work))
        return found

    def _screened(self, name: str, rows: Array, which: Array | None, *more: Any) -> None:
        """Calls a function that screens rows, for one span of them at a time."""
        (taken, held), function = self._rows(rows, which), getattr(self.library, name)
        screen, arguments = self._screen(held[0].dtype == np.float64), list(map(_argument, more))

        def call(span: slice) -> None:
            scratch = np.empty(self.library.scratch_bytes(screen), np.uint8)
            function(screen, taken, *map(_argument, (span.start, span.stop, scratch)), *arguments)

        work = (len(self.members) + _CENTERS_A_LOAD) * (rows.shape[1] + _FEATURES_A_PICK)
        step = _LONGEST_TILE * (1 + _CALL_WORK // (_LONGEST_TILE * work))
        self.threads.each(call, len(held[-1]), step)

    def _rows(self, rows: Array, which: Array | None) -> tuple[Any, list[Array]]:
        """What C is given, and the arrays that must live for as long as it works."""
        dtype = np.float32 if rows.dtype == np.float32 else np.float64
        rows = _plain(rows, dtype, (len(rows), self.centers.shape[1]))
        held = [rows] if which is None else [rows, which := _numbers(which, len(rows))]
        sizes = len(held[-1]), rows.shape[1], dtype is np.float64
        return byref(_Rows(_argument(rows), _argument(which), *sizes)), held

    def _screen(self, is_double: bool) -> Any:
        if is_double not in self._screens:
            origin = origin_of(self.centers, self.members)
            arrays = map(_argument, (self.centers, self.prices, self.members, origin, None))
            sizes = len(self.members), self.centers.shape[1], is_double
            screen = _Screen(*arrays, *sizes, self.resolution, self.slack)
            room = np.zeros(self.library.room_bytes(byref(screen)), np.uint8)
            screen.room = _argument(room)
            self.library.prepare(byref(screen))
            # Another thread may be at work on an equal one, whose arrays must stay.
            self._screens.setdefault(is_double, (screen, origin, room))
        return byref(self._screens[is_double][0])


def open_library(path: str) -> CDLL:
    library = CDLL(path)
    for function in (library.runs_here, library.room_bytes, library.scratch_bytes):
        function.restype = c_int64
    return library


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return c_void_p(value.__array_interface__["data"][0])
    return c_int64(int(value)) if isinstance(value, int | np.integer) else value


def _plain(values: Array, dtype: type, shape: tuple[int, ...]) -> Array:
    """Of that type, in one piece, and aligned. It is a copy if it has to be."""
    if values.shape != shape:
        raise ValueError(f"An array of shape {shape} is needed, not of {values.shape}.")
    whole: Array = np.ascontiguousarray(values, dtype)
    return whole if whole.flags.aligned else whole.copy()


def _writable(values: Array, dtype: type, shape: tuple[int, ...]) -> Array:
    if _plain(values, dtype, shape) is not values or not values.flags.writeable:
        raise ValueError(f"A writable array of {np.dtype(dtype)} in one piece is needed.")
    return values


def _numbers(values: Array, end: int) -> Array:
    numbers = _plain(values, np.int64, (len(values),))
    # Without its sign, a negative number is a huge one.
    if len(numbers) and numbers.view(np.uint64).max() >= end:
        raise ValueError(f"Numbers from 0 to {end - 1} are needed.")
    return numbers
