"""The terms that describe a pair."""

from pmfspark.numeric import Array

Terms = dict[str, Array]


COLD_USER, COLD_HOST = 1, 2
