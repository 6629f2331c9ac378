"""A tile of edges, and the one pass over it that gives every shape and the likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmfspark.numeric import Array, f32
from pmfspark.numeric.jit import frozen, kernel, lanes
from pmfspark.numeric.simd import add_scaled, dot, exp, exp_tail, log, total

_CHUNK = 1024
_SLAB = 1 << 16


@dataclass(frozen=True)
class Tile:
    """Edges in compressed rows. A row or column is a (segment, node) that the tile touches."""

    graph: int
    ends: Array  # where each row's edges end
    columns: Array
    counts: Array  # c: the snapshots that have the edge; empty if always 1
    row_levels: Array  # rows x attributes; level K stands for none
    column_levels: Array


@dataclass(frozen=True)
class Evidence:
    """What a tile adds to the sums of the updates."""

    rows: Array  # S of the tile's rows
    columns: Array
    interactions: Array  # X' W Y, with a last row and column to be ignored
    likelihood: float  # sum of c log(exp(theta) - 1)


def edge_pass(tile: Tile, rows: Array, columns: Array, phi: Array) -> Evidence:
    """Takes G of the tile's rows and columns, and G[Phi] with a last row and column of zeros."""
    row_sums, column_sums, interactions = np.zeros_like(rows), np.zeros_like(columns), np.zeros(phi.shape)
    terms = np.zeros(len(tile.columns) if phi.size > 1 else 0, f32)
    if len(terms):
        levels = (frozen(tile.ends), frozen(tile.row_levels), tile.column_levels.take(tile.columns, axis=0))
        _visit_interactions(*levels, phi.astype(np.float64), terms, False, lanes(levels[2].shape[1]))
    inputs = map(frozen, (tile.ends, tile.columns, tile.counts, rows, columns))
    likelihood = _edge_pass(*inputs, terms, row_sums, column_sums, lanes(rows.shape[1]))
    if len(terms):
        _visit_interactions(*levels, interactions, terms, True, lanes(levels[2].shape[1]))
    row_sums *= rows
    column_sums *= columns
    return Evidence(row_sums, column_sums, interactions, likelihood)


@kernel
def _edge_pass(
    ends: Array, columns: Array, counts: Array, u: Array, v: Array, terms: Array, su: Array, sv: Array, rank: Any
) -> float:
    """Works in chunks that stay in the cache, one simple loop a step, so that each loop vectorises.

    `terms`, unless empty, comes with each edge's covariate term and leaves with its weight w.
    """
    rows, theta, weight = np.empty(_CHUNK, np.uint32), np.empty(_CHUNK, f32), np.ones(_CHUNK, f32)
    row, likelihood = 0, 0.0
    for start in range(0, len(columns), _CHUNK):
        cols, repeats, extra = columns[start:][:_CHUNK], counts[start:][:_CHUNK], terms[start:][:_CHUNK]
        n = len(cols)
        for e in range(n):
            row += start + e >= ends[np.uint64(row)]  # no row is empty
            rows[e], weight[e] = row, 1
        for e in range(n):
            theta[e] = dot(u, rows[e], v, cols[e], rank)
        for e in range(len(extra)):
            theta[e] += extra[e]
        for e in range(len(repeats)):
            weight[e] = repeats[e]
        for e in range(n):
            x = theta[e]
            linked = x * exp_tail(-min(x, f32(0.4))) if x < f32(0.4) else f32(1) - exp(-x)
            theta[e] = weight[e] * (x + log(linked))
            weight[e] /= linked
        likelihood += total(theta[:n])
        for e in range(n):
            add_scaled(su, rows[e], v, cols[e], weight[e], rank)
            add_scaled(sv, cols[e], u, rows[e], weight[e], rank)
        for e in range(len(extra)):
            extra[e] = weight[e]
    return likelihood


@kernel
def _visit_interactions(
    ends: Array, row_levels: Array, edge_levels: Array, matrix: Array, values: Array, spread: bool, width: Any
) -> None:
    """Adds to each edge's value the cells of its pairs of levels or, if `spread`, its value to those cells.

    Phi outgrows the cache. So a slab of rows is visited once for each attribute, in the order of its levels.
    """
    order, first = np.empty(len(ends), np.uint32), 0
    while first < len(ends):
        last = min(len(ends), np.searchsorted(ends, ends[first] + _SLAB) + 1)
        for attribute in range(row_levels.shape[1]):
            slots = np.zeros(len(matrix) + 1, np.int64)  # a counting sort
            for row in range(first, last):
                slots[row_levels[row, attribute] + 1] += 1
            slots = np.cumsum(slots)
            for row in range(first, last):
                order[slots[row_levels[row, attribute]]] = row
                slots[row_levels[row, attribute]] += 1
            for row in order[: last - first]:
                k = row_levels[row, attribute]
                for e in range(np.uint64(ends[row - 1] if row else 0), np.uint64(ends[row])):
                    value = np.float64(values[e])
                    if spread:
                        for h in range(len(width)):
                            matrix[k, edge_levels[e, h]] += value
                    else:
                        for h in range(len(width)):
                            value += matrix[k, edge_levels[e, h]]
                        values[e] = value
        first = last


@kernel
def _add_rows(target: Array, index: Array, values: Array, rank: Any) -> None:
    for i in range(len(index)):
        add_scaled(target, index[i], values, i, f32(1), rank)


def add_rows(target: Array, index: Array, values: Array) -> None:
    """target[index] += values, where an index may repeat."""
    _add_rows(target, frozen(index.astype(np.uint32, copy=False)), frozen(values), lanes(target.shape[1]))
