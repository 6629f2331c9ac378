"""Reading and copying stores in tests."""

import shutil
from collections import Counter

from pmfspark import read_table


def table(store, name, *order):
    rows = read_table(store, name).toArrow().to_pandas()
    return rows.sort_values(list(order), ignore_index=True) if order else rows


def edge_counts(store):
    """The events of each graph, day, user and host."""
    counts = Counter()
    for row in read_table(store, "edges").collect():
        counts[row.graph, row.day, row.user, row.host] += row.events
    return counts


def copy(store, tmp_path):
    return str(shutil.copytree(store, tmp_path / "store"))
