"""How alike two users, or two hosts, are."""

import numpy as np

from pmfspark.numeric import Array


def profiles(factors: Array, opposite_sums: Array) -> Array:
    """Rows whose dot product is a likeness from 0 to 1: the overlap of two nodes' shares of links by factor.

    A factor's scale is arbitrary, so each is weighted by its sum over the other side.
    """
    links = factors * opposite_sums
    return np.sqrt(links / np.maximum(links.sum(axis=1, keepdims=True), 1e-30))
