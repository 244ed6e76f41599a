"""Runs the search on the executors, with a task for each group of nearby centers.

A round sends each sampled row to the group of its center. Each group searches on its own rows, and
tells what one more center would save there and what one fewer would cost. The next round has other
groups, so the borders move, and starts by passing centers to where they save more.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np

from kmpp_spark.core.distances.bundles import bundles_of, by_label
from kmpp_spark.core.distances.nearest import CenterIndex
from kmpp_spark.core.passes.dataset import Shape
from kmpp_spark.core.passes.protocol import Program, Shuffle
from kmpp_spark.core.passes.sample import calibrated, draw_rows, share_of
from kmpp_spark.core.rows import Array, Block, join
from kmpp_spark.core.search import audit
from kmpp_spark.core.search.audit import Audit
from kmpp_spark.core.search.breathing import Terms, search
from kmpp_spark.core.search.points import storage_for
from kmpp_spark.core.search.trades import Offers, offers_of, trades
from kmpp_spark.core.threads import in_task

_GROUP_CENTERS = 256
# Fresh seeds are single rows, and any seed nearby finds a row as good a group as its nearest.
_PROBES_FOR_SEEDS = 2
# Another round must promise this share of the cost.
_WORTH_A_ROUND = 0.0005
# Promises stay up on the sample's noise alone, so the round before the last must also have saved
# this share. The last one's saving is not known yet, and each saves about half of the one before.
_PROVEN_SAVING = 0.005
_MOST_ROUNDS = 6
# A dense region would swamp its group, which holds at most so many times its share of the sample.
_MOST_SKEW = 4
_MOST_GROUP_BYTES = 256 << 20
# A task sends its rows on once each group's part is about this large, or all are too much to hold.
_PART_BYTES, _MOST_HELD_BYTES = 1 << 20, 256 << 20


def search_in_groups(
    shape: Shape, seeds: Array, size: int, terms: Terms, probes: float
) -> Program[tuple[Array, Audit]]:
    """Up to as many centers, which should cost less than `seeds`, and what the seeds cost."""
    centers, changes, audits = seeds, np.zeros(len(seeds), int), []
    for number in range(ceil(_MOST_ROUNDS * terms.effort**0.5)):
        stream = terms.stream.child("round", number)
        groups = bundles_of(centers, _GROUP_CENTERS, stream.child("groups").generator())
        own = replace(terms, stream=stream, share=1 / len(groups))
        are_fresh = number == 0 and not terms.toll
        index = shape.space.index(centers).rough(_PROBES_FOR_SEEDS if are_fresh else probes)
        task = _Round(shape, index, groups, changes, size, own, audit.ROWS * (number == 0))
        searched, before = yield task
        audits.append(before)
        centers, offers = _joined(searched, len(seeds))
        changes, gain = trades(offers, terms.toll * before.rough_cost / len(seeds))
        saved = audits[-2].rough_cost - before.rough_cost if number else np.inf
        if min(gain / _WORTH_A_ROUND, saved / _PROVEN_SAVING) <= before.rough_cost / terms.effort:
            break
    return centers, audits[0]


@dataclass(frozen=True)
class _Searched:
    group: int
    centers: Array
    offers: Offers


def _joined(searched: Sequence[_Searched], k: int) -> tuple[Array, Offers]:
    centers = np.concatenate([one.centers for one in searched])
    offers = Offers.join([one.offers for one in searched])
    if len(centers) > k:
        # A group had fewer to give up than it was asked for.
        kept = np.sort(np.argsort(-offers.losses, kind="stable")[:k])
        return centers[kept], Offers(offers.savings[kept], offers.losses[kept])
    return centers, offers


@dataclass
class _Part:
    """Some of a group's sample, and the weight of the rows that it stands for, by center."""

    weights: Array | float = 0.0
    blocks: list[Block] = field(default_factory=list)
    labels: list[Array] = field(default_factory=list)


@dataclass(frozen=True)
class _Round(Shuffle[_Part | Audit, tuple[list[_Searched], Audit]]):
    """Each group is a key, and the audit has the one after them."""

    shape: Shape
    index: CenterIndex
    groups: list[Array]
    # For each center, how many its group gains or loses on its account.
    changes: Array
    size: int
    terms: Terms
    audited_rows: int

    @property
    def keys(self) -> int:
        return len(self.groups) + 1

    def scatter(
        self, partition: int, blocks: Iterable[Block]
    ) -> Iterator[tuple[int, _Part | Audit]]:
        k = len(self.index.centers)
        group_of = np.empty(k, np.intp)
        for number, members in enumerate(self.groups):
            group_of[members] = number
        random = self.terms.stream.child("sample", partition).generator()
        parts: dict[int, _Part] = defaultdict(_Part)
        weights, held, found = np.zeros(k), 0, Audit()
        for block in blocks:
            labels, squared = self.index.assign(block.rows)
            share, uniforms = share_of(self.shape, block), random.random(len(block))
            # Only now, so that it shares what the rough index has prepared.
            exact = self.index.rough(None)
            found += Audit.of(block, squared, exact, share * self.audited_rows, uniforms)
            weights += np.bincount(labels, block.weights, k)
            expected = len(block) if self.size >= self.shape.rows else share * self.size
            kept, drawn_weights = draw_rows(block.weights, labels, squared, expected, random)
            # float32 halves the shuffle.
            precision = storage_for(block.rows, np.median(squared))
            for group, own in by_label(group_of[labels[kept]]):
                rows = block.rows[kept[own]].astype(precision, copy=False)
                parts[group].blocks.append(Block(rows, drawn_weights[own]))
                parts[group].labels.append(labels[kept[own]])
                held += rows.nbytes
            if held > min(_PART_BYTES * len(self.groups), _MOST_HELD_BYTES):
                yield from parts.items()
                parts, held = defaultdict(_Part), 0
        for group, members in enumerate(self.groups):
            if weights[members].any():
                parts[group].weights = weights[members]
        yield from parts.items()
        yield len(self.groups), found

    def gather(self, key: int, parts: Iterator[_Part | Audit]) -> _Searched | Audit:
        if key == len(self.groups):
            return sum((part for part in parts if isinstance(part, Audit)), Audit())
        members = self.groups[key]
        sample = self._sample(key, (part for part in parts if isinstance(part, _Part)))
        terms, change = self.terms.for_group(key), int(self.changes[members].sum())
        with in_task():
            found = search(sample, self.index.centers[members], terms, change)
        offers = offers_of(found, terms.stream.child("offers").generator())
        return _Searched(key, self.shape.space.project(found.centers), offers)

    def merge(self, results: Sequence[_Searched | Audit]) -> tuple[list[_Searched], Audit]:
        *found, before = results
        assert isinstance(before, Audit)
        searched = {one.group: one for one in found if isinstance(one, _Searched)}
        for group in set(range(len(self.groups))) - set(searched):
            # It has no rows, so its centers are free to go.
            centers = self.index.centers[self.groups[group]]
            nothing = np.zeros(len(centers))
            searched[group] = _Searched(group, centers, Offers(nothing, nothing))
        return [searched[group] for group in sorted(searched)], before

    def driver_bytes(self) -> int:
        return int(self.index.centers.nbytes + 16 * len(self.changes))

    def _sample(self, group: int, parts: Iterable[_Part]) -> Block:
        members, whole, count = self.groups[group], _Part(), 0
        most = _MOST_SKEW * max(1, self.size * len(members) // len(self.changes))
        most = min(most, max(self.shape.rows_within(_MOST_GROUP_BYTES), 4 * len(members)))
        random = self.terms.stream.child("thin", group).generator()
        for part in parts:
            whole.weights = whole.weights + part.weights
            whole.blocks += part.blocks
            whole.labels += part.labels
            count += sum(map(len, part.blocks))
            if count > most:
                rows, labels = join(whole.blocks), np.concatenate(whole.labels)
                squared = self.index.kernel.distances(rows.rows, labels)
                kept, weights = draw_rows(rows.weights, labels, squared, 0.6 * most, random)
                whole.blocks, whole.labels = [Block(rows.rows[kept], weights)], [labels[kept]]
                count = len(kept)
        seeds = self.index.centers[members]
        if not whole.blocks:
            whole.blocks, whole.labels = [Block(seeds[:0])], [members[:0]]
        labels = np.searchsorted(members, np.concatenate(whole.labels))
        return calibrated(join(whole.blocks), labels, seeds, np.asarray(whole.weights))
