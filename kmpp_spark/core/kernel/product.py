"""Scores rows against centers by a matrix product, and bounds what rounding does to the scores.

A center's score is ‖c‖² − 2x·c, which is D² − ‖x‖². With ε the relative error of a dot product,
the score is off by at most ε(‖c‖² + 2‖x‖‖c‖). As ‖c‖ ≤ ‖x‖ + D, that is at most ε(5‖x‖² + 3D²),
whatever other centers there are. The true nearest center therefore scores within twice that of
the best score. A price p joins the score, and so adds at most 4ε|p| to its error.
"""

from typing import Any

import numpy as np

from kmpp_spark.core.rows import Array, Matrix, is_sparse, squared_norms

# Beyond these spreads of the centers, float32 squares underflow or overflow.
_FLOAT32_SPREADS = (1e-12, 1e12)
# Beyond this width the float32 error bound is too loose to settle many rows.
_FLOAT32_WIDTH = 1 << 14


def origin_of(centers: Array, members: Array | None = None) -> Array:
    """About a median, so that one far center does not drag the origin away from all the others."""
    step = 1 + len(centers if members is None else members) // 32
    some = centers[::step] if members is None else centers[members[::step]]
    return np.asarray(np.partition(some, len(some) // 2, axis=0)[len(some) // 2], np.float64)


def precision_for(shifted: Array) -> type:
    (least, most), spread = _FLOAT32_SPREADS, max(shifted.max(), -shifted.min())
    fits = least < spread < most and shifted.shape[1] <= _FLOAT32_WIDTH
    return np.float32 if fits else np.float64


class Product:
    def __init__(self, centers: Array, origin: Array | None, dtype: Any, prices: Any = 0) -> None:
        """Dense rows need an `origin` near them. Sparse rows take None, and so stay sparse."""
        shifted = centers if origin is None else centers - origin
        self.dtype, self._origin = np.dtype(dtype or precision_for(shifted)), origin
        # Each center's −2c, and then ‖c‖², so that one product gives whole scores.
        self._factors: Array = np.empty((centers.shape[1] + 1, len(centers)), self.dtype)
        np.multiply(shifted.T, -2, out=self._factors[:-1], casting="same_kind")
        with np.errstate(over="ignore"):
            self._factors[-1] = squared_norms(shifted) + prices
        self.price_error = 8 * float(np.abs(prices).max())

    def scores(self, rows: Matrix) -> tuple[Array, Array]:
        """(rows, centers), and the rows' squared norms about the origin."""
        if self._origin is None:
            scores = rows @ self._factors[:-1]
            scores += self._factors[-1]
            return scores, squared_norms(rows)
        extended = np.empty((len(rows), len(self._factors)), self.dtype)
        np.subtract(rows, self._origin, out=extended[:, :-1], casting="same_kind")
        extended[:, -1] = 1
        return extended @ self._factors, squared_norms(extended[:, :-1])

    def epsilon(self, terms: Any) -> Any:
        # Beside the dot product's own, x, c and ‖c‖² are each rounded on the way in.
        return (terms + 8) * float(np.finfo(self.dtype).eps) * 0.55

    def margins(self, rows: Matrix, norms: Array, best: Array) -> Array:
        """How far above each row's best score that of its truly nearest center can lie."""
        terms = np.diff(rows.indptr) if is_sparse(rows) else rows.shape[1]
        margins = self.epsilon(terms) * (10 * norms + 6 * np.abs(norms + best) + self.price_error)
        return np.asarray(margins + 1e4 * float(np.finfo(self.dtype).tiny))
