"""A layout that is only guessed is checked against its values, and the advice works when it is followed."""

import pytest

from pmfspark.errors import InputError
from tests.logs.helpers import read, write


def table(column, good, bad):
    return f"day,user,host,{column}\n2026-03-13,ana,h,{good}\n2026-03-13,bo,h,{bad}\n"


@pytest.mark.parametrize(
    ("content", "advice", "options"),
    [
        (table("what", "Success", "Failure"), "--outcome-column 'what'", {"outcome_column": "what"}),
        (table("kind", "UserLogon", "UserLogoff"), "--outcome-column 'kind'", {"outcome_column": "kind"}),
        (table("code", "4624", '"4,625"'), "--event-column 'code'", {"event_column": "code"}),
    ],
)
def test_failures_in_an_unread_column_are_refused(tmp_path, content, advice, options):
    path = write(tmp_path, content)
    with pytest.raises(InputError, match=advice):
        read(path)
    assert read(path, **options).links == {("ana", "h")}
    assert len(read(path, outcome_column="none").links) == 2


@pytest.mark.parametrize("content", [table("rc_result", "0", "7"), table("x", "Success", "Success")])
def test_a_column_that_may_be_an_outcome_is_warned_of(tmp_path, content):
    assert "looks like outcomes but was not read" in read(write(tmp_path, content)).notes[0]


@pytest.mark.parametrize(
    "content", [table("is_admin", "true", "false"), table("port", "22", "4624"), table("n", "a", "b")]
)
def test_other_columns_pass(tmp_path, content):
    found = read(write(tmp_path, content))
    assert (len(found.links), found.notes) == (2, [])


@pytest.mark.parametrize(
    ("content", "role", "what"),
    [
        ("uid,host\nCqT0x83kLm2Zr7Wd,h\nCHhAvVGS1DHFjwGM9,h\n", "user", "connection ids"),
        ("login,host\n2026-03-13 08:00:00,h\n", "user", "times"),
        ("user,host\n10.0.0.1,h\n", "user", "addresses"),
        ("user,target\nana,WinEventLog:Security\n", "host", "the names of logs"),
    ],
)
def test_values_that_are_no_names_are_refused_until_the_column_is_named(tmp_path, content, role, what):
    path = write(tmp_path, content)
    with pytest.raises(InputError, match=f"holds {what}.*--{role}-column"):
        read(path, time_column="none")
    column = content.partition("\n")[0].split(",")[role == "host"]
    assert read(path, time_column="none", **{f"{role}_column": column}).links


def test_a_guess_says_which_columns_it_took(tmp_path):
    path = write(tmp_path, "day,uid,employee,asset\n2026-03-13,CqT0x83kLm2Zr7Wd,ana,h\n")
    assert "a guess from the columns' names: user from employee, host from asset" in read(path).notes[0]
    assert not read(path, user_column="employee", host_column="asset").notes


def test_a_product_without_its_outcome_is_warned_of(tmp_path):
    found = read(write(tmp_path, "@timestamp,user.name,host.name\n2026-03-13,ana,h\n"))
    assert found.links == {("ana", "h")} and "whether a logon succeeded" in found.notes[0]
