"""The kernel in C, called through ctypes, which lets other threads run meanwhile."""

from ctypes import CDLL, Structure, byref, c_double, c_int64, c_void_p
from typing import Any

import numpy as np

from kmpp_spark.core.kernel.interface import Known, Nearest, Totals
from kmpp_spark.core.kernel.twin import Twin
from kmpp_spark.core.rows import Array, Matrix, is_sparse, spans
from kmpp_spark.core.threads import ONE_THREAD, Threads

# A call takes about this many multiply-adds, or half a millisecond, so that threads can share work.
_CALL_WORK = 1 << 25
# What the rest of the work on a row is worth.
_CENTERS_A_LOAD, _CENTERS_A_HALVING, _FEATURES_A_PICK = 24, 128, 16
# The most rows that any CPU takes at a time.
_LONGEST_TILE = 32
# A letter for each argument: a pointer, an integer or a double.
_TYPES = {"p": c_void_p, "i": c_int64, "d": c_double}
_SIGNATURES = {
    "runs_here": "",
    "panel_bytes": "p",
    "scratch_bytes": "p",
    "prepare": "pi",
    "nearest": "ppiippiidppp",
    "follow": "ppiipdpiipppp",
    "improve": "ppiippp",
    "tally": "pdpppppppp",
    "halve": "piipppppp",
}


def _fields(names: str, letters: str) -> list[tuple[str, Any]]:
    return [(name, _TYPES[letter]) for name, letter in zip(names.split(), letters, strict=True)]


class _Rows(Structure):
    _fields_ = _fields("values which count width is_double", "ppiii")


class _Screen(Structure):
    _fields_ = _fields("centers prices members count width resolution", "pppiid") + _fields(
        "origin short_origin panel unit greatest_price is_integer", "pppddi"
    )


def open_library(path: str) -> CDLL:
    library = CDLL(path)
    for name, letters in _SIGNATURES.items():
        function = getattr(library, name)
        function.argtypes, function.restype = [_TYPES[letter] for letter in letters], c_int64
    return library


class Compiled(Twin):
    """Sparse rows are left to the twin."""

    def __init__(self, library: CDLL, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._library = library
        # By the rows' type: a screen, and the arrays that it points into.
        self._screens: dict[Any, tuple[_Screen, list[Array]]] = {}

    def _nearest(
        self,
        rows: Matrix,
        which: Array | None,
        ranges: Array,
        exact: int,
        slack: float,
        found: Nearest,
        threads: Threads,
    ) -> None:
        if is_sparse(rows):
            super()._nearest(rows, which, ranges, exact, slack, found, threads)
        else:
            self._screened(
                "nearest", rows, which, threads, ranges, len(ranges), exact, slack, *found
            )

    def _follow(
        self,
        rows: Matrix,
        which: Array,
        known: Known,
        has_changed: Array,
        slack: float,
        threads: Threads,
    ) -> Array:
        if is_sparse(rows):
            return super()._follow(rows, which, known, has_changed, slack, threads)
        is_unsure, sizes = np.empty(len(which), bool), (len(has_changed), len(rows))
        self._screened(
            "follow", rows, which, threads, slack, has_changed, *sizes, *known, is_unsure
        )
        return is_unsure

    def _improve(self, rows: Array, which: Array, labels: Array, squared: Array) -> None:
        self._screened("improve", rows, which, ONE_THREAD, labels, squared)

    def _halve(
        self,
        rows: Matrix,
        which: Array,
        weights: Array,
        edges: Array,
        starts: Array,
        savings: Array,
        halves: Array,
        threads: Threads,
    ) -> None:
        if is_sparse(rows):
            super()._halve(rows, which, weights, edges, starts, savings, halves, threads)
            return
        taken, arrays = _rows(rows, which), (weights, edges, starts, savings, halves)

        def cut(span: slice) -> None:
            scratch = np.empty(4 * rows.shape[1])
            self._library.halve(taken, span.start, span.stop, *map(_address, (scratch, *arrays)))

        step = _CALL_WORK * len(starts) // (1 + _CENTERS_A_HALVING * len(which) * rows.shape[1])
        threads.each(cut, list(spans(len(starts), step)))

    def _tally(
        self, rows: Matrix, which: Array | None, labels: Array, weights: Array | None, sums: bool
    ) -> Totals:
        if is_sparse(rows):
            return super()._tally(rows, which, labels, weights, sums)
        k, width = self.centers.shape
        sizes = np.bincount(labels, minlength=k)
        slots = np.cumsum(sizes > 0, dtype=np.int64) - 1 if sums else None
        table = None if slots is None else np.zeros((slots[-1] + 1, width))
        found = Totals(np.empty(len(labels)), sizes, np.zeros(k), np.zeros(k), table)
        arrays = (labels, weights, found.squared, found.weights, found.costs, slots, table)
        centers, taken = _address(self.centers), _rows(rows, which)
        self._library.tally(centers, self._resolution, taken, *map(_address, arrays))
        return found

    def _screened(
        self, name: str, rows: Array, which: Array | None, threads: Threads, *more: Any
    ) -> None:
        """Calls a function that screens rows, for one span of them at a time."""
        function, screen, taken = (
            getattr(self._library, name),
            self._screen(rows),
            _rows(rows, which),
        )
        arguments = [_address(one) if isinstance(one, np.ndarray) else one for one in more]
        scratch_bytes = self._library.scratch_bytes(screen)

        def call(span: slice) -> None:
            scratch = np.empty(scratch_bytes, np.uint8)
            function(screen, taken, span.start, span.stop, _address(scratch), *arguments)

        work_a_row = (len(self._members) + _CENTERS_A_LOAD) * (rows.shape[1] + _FEATURES_A_PICK)
        step = _LONGEST_TILE * (1 + _CALL_WORK // (_LONGEST_TILE * work_a_row))
        threads.each(call, list(spans(len(rows if which is None else which), step)))

    def _screen(self, rows: Array) -> Any:
        if rows.dtype not in self._screens:
            given = map(_address, (self.centers, self._prices, self._members))
            screen = _Screen(*given, len(self._members), rows.shape[1], self._resolution)
            panel = np.zeros(self._library.panel_bytes(byref(screen)), np.uint8)
            arrays = [self._origin.copy(), np.empty(rows.shape[1], np.float32), panel]
            screen.origin, screen.short_origin, screen.panel = map(_address, arrays)
            self._library.prepare(byref(screen), rows.dtype == np.float64)
            # Another thread may be at work on an equal one, whose arrays must stay.
            self._screens.setdefault(rows.dtype, (screen, arrays))
        return byref(self._screens[rows.dtype][0])


def _address(values: Array | None) -> int | None:
    return None if values is None else int(values.ctypes.data)


def _rows(rows: Array, which: Array | None) -> Any:
    count, is_double = len(rows if which is None else which), rows.dtype == np.float64
    return byref(_Rows(_address(rows), _address(which), count, rows.shape[1], is_double))
