"""A 64-bit hash of each row, which does not depend on its type or layout."""

import numpy as np

from kmpp_spark.core.rows import Array, Block, Matrix, is_sparse, spans

_TILE_VALUES = 1 << 14


def keys_of(rows: Matrix, names: Array | None = None) -> Array:
    """Columns are told apart by their places, or else by the whole numbers in `names`."""
    if is_sparse(rows):
        terms = _mixed(rows.data) * _factors(rows.indices if names is None else names[rows.indices])
        return scrambled(np.diff(np.cumsum(np.append(np.uint64(0), terms))[rows.indptr]))
    keys = np.empty(len(rows), np.uint64)
    factors = _factors(np.arange(rows.shape[1]) if names is None else names)
    for span in spans(len(rows), _TILE_VALUES // rows.shape[1]):
        keys[span] = np.einsum("ij,j->i", _mixed(rows[span]), factors)
    return scrambled(keys)


def _mixed(values: Array) -> Array:
    """Their bits, with the high ones copied down, as a product carries only upwards. It keeps 0."""
    # Adding 0 turns −0 into 0, whose term is 0 whether it is stored or not.
    bits = np.add(values, 0, dtype=np.float64).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    bits ^= bits >> np.uint64(20)
    return np.asarray(bits)


def _factors(columns: Array) -> Array:
    return scrambled(columns.astype(np.uint64) + np.uint64(1)) | np.uint64(1)


def scrambled(bits: Array) -> Array:
    """One to one, and keeps 0. The factor is 2⁶⁴ over the golden ratio."""
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray(bits ^ (bits >> np.uint64(32)))


def weighted_keys_of(block: Block, names: Array | None = None) -> Array:
    """As `keys_of`, of each row together with its weight."""
    keys = keys_of(block.rows, names)
    if block.given_weights is not None:
        keys += scrambled(keys_of(block.given_weights[:, None]))
    return keys
