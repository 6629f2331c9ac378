"""A weighted list of keys for each node, and the two operations that the peer terms need on such lists."""

from dataclasses import dataclass, replace

import numpy as np

from pmfspark.numeric import Array, f32
from pmfspark.numeric.hashing import uniform
from pmfspark.numeric.jit import frozen, kernel
from pmfspark.numeric.keys import find, ranked
from pmfspark.numeric.simd import prefetch


@dataclass(frozen=True)
class Lists:
    """List i is keys[offsets[i]:offsets[i + 1]], with the same slice of weights."""

    offsets: Array
    keys: Array
    weights: Array

    @classmethod
    def of(cls, sizes: Array, keys: Array, weights: Array) -> "Lists":
        return cls(np.append(0, np.cumsum(sizes, dtype=np.int64)), keys, weights.astype(f32, copy=False))

    @classmethod
    def join(cls, parts: list["Lists"]) -> "Lists":
        fields = [(np.zeros(0, np.int64),) * 2 + (np.zeros(0, f32),), *((p.sizes, p.keys, p.weights) for p in parts)]
        return cls.of(*map(np.concatenate, zip(*fields, strict=True)))

    @property
    def sizes(self) -> Array:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Array:
        """The list that each item is in."""
        return np.repeat(np.arange(len(self.offsets) - 1), self.sizes)

    def take(self, rows: Array) -> "Lists":
        sizes = self.sizes[rows]
        items = np.repeat(self.offsets[rows] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        return Lists.of(sizes, self.keys[items], self.weights[items])

    def where(self, kept: Array) -> "Lists":
        return Lists(np.append(0, np.cumsum(kept))[self.offsets], self.keys[kept], self.weights[kept])

    def heaviest(self, limit: int) -> "Lists":
        return self.where(_heaviest(frozen(self.offsets), self.weights * _tie_break(self.keys), limit))


def walk(nodes: Array, first: Lists, middles: Array, second: Lists, limit: int) -> Lists:
    """For each node, the `limit` keys that two steps reach with the most weight, in the order of the keys.

    `first` has the nodes' lists, and `second` the lists of `middles`, which are the keys that occur in `first`.
    """
    targets, index = ranked(second.keys)
    steps = np.argsort(middles)[ranked(first.keys)[1]]
    present, at = find(targets, nodes)
    own = np.full(len(nodes), -1)
    own[present] = at
    arrays = (first.offsets, steps, first.weights, second.offsets, index, second.weights, own, _tie_break(targets))
    sizes, found, weights = _walk(*map(frozen, arrays), limit)
    return Lists.of(sizes, targets[found], weights)


class Overlap:
    """Compares `weighted` lists with lists of `members`. Keys become small numbers, which index a row of marks."""

    def __init__(self, members: Lists, *weighted: Lists) -> None:
        given = (members, *weighted)
        distinct, index = ranked(np.concatenate([lists.keys for lists in given]))
        numbers = np.split(index, np.cumsum([len(lists.keys) for lists in given])[:-1])
        self._members, *self._weighted = (replace(lists, keys=keys) for lists, keys in zip(given, numbers, strict=True))
        self._marks = np.zeros(len(distinct), np.uint8)

    def __call__(self, rows: Array, columns: Array) -> list[tuple[Array, Array]]:
        """For each of `weighted`, the weight and the number of the keys in its row that are in `members[column]`."""
        pairs = (np.argsort(columns), rows, columns, self._members.offsets, self._members.keys)
        return [_overlap(*map(frozen, (*pairs, *vars(lists).values())), self._marks) for lists in self._weighted]


def positions(members: Lists, rows: Array, keys: Array) -> Array:
    """Where each key stands in `members.keys` within the sorted list `members[row]`, or -1."""
    return _positions(*map(frozen, (members.offsets, members.keys, rows, keys)))


def _tie_break(keys: Array) -> Array:
    """Equal weights are common, and which is kept must not depend on the order of the rows."""
    return 1 + 1e-4 * uniform(keys, 0).astype(np.float64)


@kernel
def _threshold(values: Array, limit: int, heap: Array) -> float:
    """The `limit`-th largest of positive values, or 0 if there are fewer."""
    if len(values) <= limit:
        return 0.0
    heap[:] = 0
    for value in values:
        if value > heap[0]:
            at = 0
            while 2 * at + 1 < limit:
                child = 2 * at + 1
                child += child + 1 < limit and heap[child + 1] < heap[child]
                if heap[child] >= value:
                    break
                heap[at] = heap[child]
                at = child
            heap[at] = value
    return heap[0]


@kernel
def _heaviest(offsets: Array, weights: Array, limit: int) -> Array:
    kept, heap = np.empty(len(weights), np.bool_), np.empty(limit)
    for row in range(len(offsets) - 1):
        least = _threshold(weights[offsets[row] : offsets[row + 1]], limit, heap)
        for item in range(offsets[row], offsets[row + 1]):
            kept[item] = weights[item] >= least
    return kept


@kernel
def _walk(
    offsets: Array,
    steps: Array,
    scale: Array,
    ends: Array,
    index: Array,
    weights: Array,
    own: Array,
    ties: Array,
    k: int,
) -> tuple[Array, Array, Array]:
    sizes, found, result = np.zeros(len(own), np.int64), np.empty(len(own) * k, np.uint32), np.empty(len(own) * k, f32)
    sums, seen, scores = np.zeros(len(ties)), np.empty(len(ties) + 1, np.uint32), np.empty(len(ties))
    heap, filled = np.empty(k), 0
    for row in range(len(own)):
        n, first = 0, filled
        for item in range(offsets[row], offsets[row + 1]):
            for at in range(np.uint64(ends[steps[item]]), np.uint64(ends[steps[item] + 1])):
                seen[n] = index[at]
                n += sums[index[at]] == 0
                sums[index[at]] += np.float64(scale[item]) * weights[at]
        for i in range(n):
            scores[i] = -1 if seen[i] == own[row] else sums[seen[i]] * ties[seen[i]]
        least = _threshold(scores[:n], k, heap)
        for i in range(n):
            if scores[i] >= least and filled - first < k:
                place = filled
                while place > first and found[place - 1] > seen[i]:
                    found[place] = found[place - 1]
                    place -= 1
                found[place] = seen[i]
                filled += 1
        for place in range(first, filled):
            result[place] = max(sums[found[place]], 1e-30)
        for i in range(n):
            sums[seen[i]] = 0
        sizes[row] = filled - first
    return sizes, found[:filled], result[:filled]


@kernel
def _search(keys: Array, low: int, high: int, key: int) -> int:
    size = high - low
    while size > 1:
        half = size // 2
        low += half * (keys[np.uint64(low + half)] <= key)
        size -= half
    return low if size and keys[low] == key else -1


@kernel
def _positions(offsets: Array, members: Array, rows: Array, keys: Array) -> Array:
    result = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        result[i] = _search(members, offsets[rows[i]], offsets[rows[i] + 1], keys[i])
    return result


@kernel
def _overlap(
    order: Array,
    rows: Array,
    columns: Array,
    ends: Array,
    members: Array,
    offsets: Array,
    keys: Array,
    weights: Array,
    marks: Array,
) -> tuple[Array, Array]:
    """Marks a column's members once for all its pairs, so that no key needs a search or a branch."""
    sums, counts, marked = np.zeros(len(rows)), np.zeros(len(rows), np.int32), members[:0]
    for at, i in enumerate(order):
        if at == 0 or columns[i] != columns[order[at - 1]]:
            for key in marked:
                marks[key] = 0
            marked = members[ends[columns[i]] : ends[columns[i] + 1]]
            for key in marked:
                marks[key] = 1
        soon = rows[order[min(at + 4, len(order) - 1)]]
        for item in range(offsets[soon], offsets[soon + 1] + 15, 16):
            prefetch(keys, item)
            prefetch(weights, item)
        weight, count = 0.0, 0
        for item in range(np.uint64(offsets[rows[i]]), np.uint64(offsets[rows[i] + 1])):
            weight += weights[item] * f32(marks[keys[item]])
            count += marks[keys[item]] != 0
        sums[i], counts[i] = weight, count
    for key in marked:
        marks[key] = 0
    return sums, counts
