"""Files to logons, and the attribute, label and pair files that go with them.

A log passes through these modules in order: `sources` finds it, `layout` sees how it is written, `mapping` picks its
row of `formats`, `scan` reads it (through `feed`, with `records`, `blocks` or `bulk`), `events` judges each line, and
`logons` carries the kept ones. `increments` says which part of a table is new.
"""

from pmfspark.logs.names import normal_host, normal_user
from pmfspark.logs.sides import read_days, read_labels, read_pairs, read_rows

__all__ = ["normal_host", "normal_user", "read_days", "read_labels", "read_pairs", "read_rows"]
