"""Which rows of a source table a night reads."""

from datetime import date

import pytest

from pmfspark.logs.files.layout import sniff
from pmfspark.logs.files.sources import find
from pmfspark.logs.formats.mapping import choose, hints_for
from pmfspark.logs.increments import increment
from pmfspark.logs.names import DEFAULT_SETTINGS
from pmfspark.logs.read_options import ReadOptions

NOON = "(1772366400 + id * 86400)"  # of 1 March 2026, and the days after


def days(spark, first, last, time=f"timestamp_seconds({NOON})"):
    return spark.range(first, last).selectExpr(f"{time} AS time", "string(id) AS user", "'h' AS host")


def read(spark, name, bookmark=None, since=None):
    """The users of the rows to read, and the increment."""
    head = sniff(spark, find(spark, [name])[0], hints_for(ReadOptions()))
    part = increment(spark, head, choose(head, ReadOptions(), DEFAULT_SETTINGS, []), bookmark, since)
    table = spark.read.format("delta").load(name) if "/" in name else spark.table(name)
    return sorted(int(row.user) for row in table.where(part.where or "false").collect()), part


@pytest.mark.parametrize(
    "time", [f"{NOON} * 1000", f"date(timestamp_seconds({NOON}))", f"string(timestamp_seconds({NOON}))"]
)
def test_a_view_is_read_by_the_days_that_changed_whatever_the_type_of_its_times(spark, time):
    days(spark, 0, 6, time).createOrReplaceTempView("growing")
    users, first = read(spark, "growing", since=date(2026, 3, 4))
    assert users == [2, 3, 4, 5]
    days(spark, 0, 8, time).createOrReplaceTempView("growing")
    assert read(spark, "growing", first.bookmark)[0] == [6, 7]


def test_a_night_opens_no_old_file_of_a_delta_table_unless_it_was_rewritten(spark, tmp_path):
    path = str(tmp_path / "source")
    days(spark, 0, 4).repartitionByRange(4, "time").write.format("delta").save(path)
    bookmark = read(spark, path)[1].bookmark
    days(spark, 4, 5).write.format("delta").mode("append").save(path)
    users, part = read(spark, path, bookmark)
    assert users == [4] and len(spark.read.format("delta").load(path).where(part.where).inputFiles()) == 1
    spark.sql(f"UPDATE delta.`{path}` SET host = 'other' WHERE user = '1'")
    assert read(spark, path, part.bookmark)[0] == [0, 1, 2, 3, 4]
