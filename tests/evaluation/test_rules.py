from datetime import date, timedelta

import pytest

from pmfspark.errors import InputError
from pmfspark.evaluation.rules import rule_cases


def day(number):
    return date(1970, 1, 1) + timedelta(number)


@pytest.fixture(scope="module")
def logons(spark):
    rows = [(number, user, f"{user}'s pc", "files") for number in range(12) for user in ("ann", "bob", "cat")]
    rows += [
        (10, "ann", "files", "files2"),  # from a host that she also entered today
        (8, "bob", "bob's pc", "web"),
        (10, "bob", "web", "files"),  # from a host that he entered two days ago
        (10, "cat", "ann's pc", "files"),
        (11, "cat", "cat's pc", "ann's pc"),  # which must not count for the day before
        *[(11, "ann", None, f"server {number}") for number in range(3)],
    ]
    frame = spark.createDataFrame(rows, "number int, user string, source string, host string")
    return frame.selectExpr("*", "timestamp_seconds(number * 86400) AS time", "date_from_unix_date(number) AS day")


def ranked(cases):
    return cases.sort_values(["day", "priority"], ascending=[True, False])["case"].tolist()


def test_a_stranger_whose_credentials_were_left_on_the_source_comes_first_and_later_days_change_nothing(logons):
    cases, held = rule_cases(logons, day(10), day(11))
    assert ranked(cases) == ["1970-01-11 web", "1970-01-11 ann's pc", "1970-01-12 ann"]
    assert held.loc[held["source"] == "web", ["time", "user", "host"]].values.tolist() == [[864000, "bob", "files"]]
    that_night, _ = rule_cases(logons, day(10), day(10))
    assert set(that_night.itertuples(index=False)) == set(cases[cases["day"] == day(10)].itertuples(index=False))


def test_the_plain_rule_counts_an_accounts_new_hosts_and_a_new_source(logons):
    cases, _ = rule_cases(logons, day(10), day(11), "new links", per_day=1)
    assert dict(zip(cases["case"], cases["priority"], strict=True)) == {"1970-01-11 ann": 2, "1970-01-12 ann": 3}


def test_an_unknown_rule_is_named(logons):
    with pytest.raises(InputError, match="did you mean 'strangers'"):
        rule_cases(logons, day(10), day(11), "stranger")


def test_the_three_rules_see_a_stranger_a_fan_out_and_a_spray(spark, logons):
    def on(number, *rows):
        frame = spark.createDataFrame([(number, *row) for row in rows], logons.select(logons.columns[:4]).schema)
        return frame.selectExpr("*", "timestamp_seconds(number * 86400) AS time", "date_from_unix_date(number) AS day")

    servers = on(0, *((user, None, host) for user in ("dan", "eve", "fay") for host in ("hr", "sql")))
    fan_out = on(10, ("bob", "bob's pc", "hr"), ("bob", "bob's pc", "sql"))
    failures = on(10, *((f"victim {n}", "ann's pc", "files") for n in range(30)))
    cases, _ = rule_cases(logons.union(servers).union(fan_out), day(10), day(10), "three rules", failures=failures)
    priorities = {case.partition(" ")[2]: priority for case, _, priority in cases.values}
    assert priorities == {
        "spray ann's pc": 25,
        "stranger files": 6.4,
        "stranger web": 3.2,
        "stranger ann's pc": 3.2,
        "fan-out bob": 2,
    }
