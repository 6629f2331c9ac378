"""Files to logons, and the attribute, label and pair files that go with them.

`files/` turns bytes into records, and `formats/` turns records into logons. `scan` runs the two over many files, here
or on the executors, and `packed_logons` carries the kept lines. `increments` says which part of a table is new.
"""

from pmfspark.logs.auxiliary import read_days, read_labels, read_pairs, read_rows
from pmfspark.logs.names import normal_host, normal_user

__all__ = ["normal_host", "normal_user", "read_days", "read_labels", "read_pairs", "read_rows"]
