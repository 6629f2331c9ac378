"""Files to logons, and the attribute, label and pair files that go with them.

`files/` turns bytes into records, `formats/` turns records into logons, and `machines/` makes one node of a machine's
names. `scan` runs the first two over many files, here or on the executors. `results` and `packed_logons` carry what
they find, and `increments` says which part of a table is new.
"""

from pmfspark.logs.auxiliary import read_days, read_label_rows, read_labels, read_pairs, read_rows
from pmfspark.logs.names import normal_host, normal_user

__all__ = ["normal_host", "normal_user", "read_days", "read_label_rows", "read_labels", "read_pairs", "read_rows"]
