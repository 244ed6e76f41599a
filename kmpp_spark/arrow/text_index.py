"""Looks many texts up at once. Arrow's own lookup hashes all known texts anew for each batch."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kmpp_spark.core.hashing import scrambled
from kmpp_spark.core.rows import Array

_SLOTS_A_TEXT, _PROBES = 4, 8
_FACTORS = scrambled(np.arange(1, 257, dtype=np.uint64))


class TextIndex:
    """A hash table over an array of `large_binary`. It may miss a text, but never mistakes one."""

    def __init__(self, texts: pa.Array) -> None:
        self._texts, hashes = texts, _hashes(texts)
        self._slots = np.full(1 << (_SLOTS_A_TEXT * len(texts)).bit_length(), -1, np.int32)
        waiting = np.arange(len(texts))
        for probe in range(_PROBES):
            slots = self._slots_of(hashes[waiting], probe)
            is_free = self._slots[slots] < 0
            self._slots[slots[is_free]] = waiting[is_free]
            waiting = waiting[self._slots[slots] != waiting]

    def places(self, texts: pa.Array) -> Array:
        """-1 for a text that it does not find, and for null."""
        places, hashes, waiting = (
            np.full(len(texts), -1, np.int32),
            _hashes(texts),
            np.arange(len(texts)),
        )
        for probe in range(_PROBES):
            tried = self._slots.take(self._slots_of(hashes, probe))
            known = self._texts.take(pa.array(tried, mask=tried < 0))
            is_same = pc.equal(known, texts).fill_null(False).to_numpy(zero_copy_only=False)
            places[waiting] = np.where(is_same, tried, -1)
            if not len(left := np.flatnonzero((tried >= 0) & ~is_same)):
                break
            texts, hashes, waiting = texts.take(pa.array(left)), hashes[left], waiting[left]
        return places

    def _slots_of(self, hashes: Array, probe: int) -> Array:
        return (hashes.view(np.int64) + probe) & (len(self._slots) - 1)


def _hashes(texts: pa.Array) -> Array:
    """From the sum of a text's bytes, each times a factor for its place."""
    if not len(texts):
        return np.zeros(0, np.uint64)
    _, offsets, content = texts.buffers()
    edges = np.frombuffer(offsets, np.int64, len(texts) + 1, 8 * texts.offset)
    octets, edges = np.frombuffer(content or b"", np.uint8)[edges[0] : edges[-1]], edges - edges[0]
    # As bytes, places wrap around after the last factor.
    places = np.arange(len(octets)).astype(np.uint8) - edges[:-1].astype(np.uint8).repeat(
        np.diff(edges)
    )
    sums = np.zeros(len(octets) + 1, np.uint64)
    np.cumsum(_FACTORS.take(places) * octets, out=sums[1:])
    return scrambled(np.diff(sums[edges]))
