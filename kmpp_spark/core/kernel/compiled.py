"""The kernel in C, called through ctypes, which lets other threads run meanwhile."""

from collections.abc import Callable
from ctypes import CDLL, Structure, byref, c_double, c_int64, c_void_p
from typing import Any

import numpy as np

from kmpp_spark.core.kernel.interface import ESTIMATE_SHARE, Nearest, Query, Totals
from kmpp_spark.core.kernel.twin import Twin
from kmpp_spark.core.rows import Array, Matrix, is_sparse

# A call takes about this many multiply-adds, or half a millisecond. Loading a row counts as so many
# centers, and a call's rows are a multiple of the most that any CPU takes at a time.
_SPAN_WORK, _CENTERS_A_LOAD, _LONGEST_TILE = 1 << 25, 24, 32
# A letter for each argument: a pointer, an integer or a double.
_TYPES = {"p": c_void_p, "i": c_int64, "d": c_double}
_SIGNATURES = {
    "runs_here": "",
    "panel_bytes": "p",
    "scratch_bytes": "p",
    "prepare": "pi",
    "nearest": "pppiiddiipppp",
    "improve": "ppppp",
    "tally": "pdpppppppp",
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

    def _tile_filler(
        self, rows: Matrix, which: Array | None, query: Query, found: Nearest
    ) -> tuple[Callable[[slice], None], int]:
        if is_sparse(rows):
            return super()._tile_filler(rows, which, query, found)
        screen, (ranges, exact, slack) = self._screen(rows), query
        given = screen, byref(_rows(rows, which)), _address(ranges), len(ranges), exact, slack
        outputs = list(map(_address, found))

        def fill(span: slice) -> None:
            scratch = self._scratch(screen)
            self._library.nearest(
                *given, ESTIMATE_SHARE, span.start, span.stop, *outputs, _address(scratch)
            )

        work_a_row = (len(self._members) + _CENTERS_A_LOAD) * (rows.shape[1] + 8 * len(ranges))
        return fill, _LONGEST_TILE * (1 + _SPAN_WORK // (_LONGEST_TILE * work_a_row))

    def _improve(self, rows: Array, which: Array, labels: Array, squared: Array) -> None:
        scratch = self._scratch(screen := self._screen(rows))
        outputs = map(_address, (labels, squared, scratch))
        self._library.improve(screen, byref(_rows(rows, which)), *outputs)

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
        centers, taken = _address(self.centers), byref(_rows(rows, which))
        self._library.tally(centers, self._resolution, taken, *map(_address, arrays))
        return found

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

    def _scratch(self, screen: Any) -> Array:
        """It is new for each call, as threads share a kernel."""
        return np.empty(self._library.scratch_bytes(screen), np.uint8)


def _address(values: Array | None) -> int | None:
    return None if values is None else int(values.ctypes.data)


def _rows(rows: Array, which: Array | None) -> _Rows:
    count = len(rows if which is None else which)
    return _Rows(_address(rows), _address(which), count, rows.shape[1], rows.dtype == np.float64)
