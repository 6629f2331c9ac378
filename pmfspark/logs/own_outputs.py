"""Recognises the alerts, scores and findings that pmfspark writes, so that they never come back as logons."""

from pmfspark.logs.files.layout import Head
from pmfspark.logs.files.records import LogRecord, value_at

_SCORE_COLUMNS = {"rate", "p_value", "cold_start"}


def is_own(head: Head) -> bool:
    """Every record must show it, or one planted line could have a whole log passed over."""
    if not head.sample:
        return set(head.layout.header) >= _SCORE_COLUMNS
    return all(map(_is_own_record, head.sample))


def _is_own_record(record: LogRecord) -> bool:
    is_finding = value_at(record.values, ("metadata", "product", "name")) == "pmfspark"
    return is_finding or record.values.keys() >= _SCORE_COLUMNS
