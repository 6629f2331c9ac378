import numpy as np
import pandas as pd
import pytest

from pmfspark.errors import InputError
from pmfspark.evaluation.campaigns import as_they_stood, best_places, campaigns_found, group_campaigns

DAY = 86400
LOGON = ["time", "user", "source", "host"]
STAR, HOP = (10, "ann", "pc1", "db"), (20, "bob", None, "mail")
LABELS = pd.DataFrame([(*STAR, "a", "star"), (*HOP, "b", "single hop")], columns=[*LOGON, "campaign", "kind"])


def harmless(count):
    return [(100 + number, "cat", "pc3", "web") for number in range(count)]


def queue(*cases):
    """The two frames of cases given as (case, day, priority, logons)."""
    logons = [(case, day, *logon) for case, day, _, held in cases for logon in held]
    return (
        pd.DataFrame([case[:3] for case in cases], columns=["case", "day", "priority"]),
        pd.DataFrame(logons, columns=["case", "day", *LOGON]),
    )


def places(*cases):
    return best_places(*queue(*cases), LABELS)["place"].tolist()


def test_campaigns_are_counted_by_budget_and_kind():
    cases = queue(("x", 0, 9, [STAR]), ("y", 0, 8, harmless(1)), ("z", 0, 7, [HOP]))
    found = campaigns_found(*cases, LABELS, budgets=(1, 3)).set_index(["kind", "budget"])["share"]
    assert found.unstack().T.to_dict("list") == {"all": [0.5, 1], "single hop": [0, 1], "star": [1, 1]}


def test_a_fifth_of_a_case_must_be_hostile():
    assert places(("x", 0, 1, [STAR, *harmless(4)])) == [1, np.inf]
    assert places(("x", 0, 1, [STAR, *harmless(5)])) == [np.inf, np.inf]


def test_an_old_case_takes_a_place_only_when_it_grows():
    old, new = ("x", 0, 9, harmless(1)), ("y", 1, 1, [STAR])
    assert places(old, ("x", 1, 9, harmless(1)), new)[0] == 1
    assert places(old, ("x", 1, 9, harmless(2)), new)[0] == 2


def test_a_case_is_judged_as_it_stood_on_the_day():
    cases, joined = queue(("x", 0, 1, [STAR]), ("x", 1, 1, harmless(9)))
    stood = as_they_stood(cases, joined)
    assert stood.groupby("day").size().tolist() == [1, 10]
    assert best_places(cases, stood, LABELS)["place"][0] == 1


def test_a_source_must_match_only_where_the_label_has_one():
    assert places(("x", 0, 1, [(10, "ann", "pc2", "db"), (20, "bob", "pc2", "mail")])) == [np.inf, 1]


def test_timestamps_match_seconds():
    cases, logons = queue(("x", 0, 1, [STAR]))
    assert best_places(cases, logons.assign(time=pd.to_datetime(logons["time"], unit="s")), LABELS)["place"][0] == 1


def test_no_cases_find_nothing_and_no_labels_give_no_rows():
    assert campaigns_found(*queue(), LABELS)["share"].tolist() == [0] * 12
    assert campaigns_found(*queue(("x", 0, 1, [STAR])), LABELS[:0]).empty


def test_bad_frames_are_named():
    cases, logons = queue(("x", 0, 1, [STAR]))
    with pytest.raises(InputError, match="labels lack these columns: campaign"):
        campaigns_found(cases, logons, LABELS.drop(columns="campaign"))
    with pytest.raises(InputError, match="days of cases and of their logons"):
        campaigns_found(cases.assign(day=pd.Timestamp(0).date()), logons, LABELS)


def test_labels_are_grouped_by_source_account_and_path_within_a_few_days():
    rows = [
        (9 * DAY, "ann", "pc1", "db"),  # long after the others
        (0, "ann", "pc1", "db"),
        (1, "bob", "pc1", "web"),  # the same source
        (DAY, "bob", None, "mail"),  # the same account
        (2 * DAY, "cat", "mail", "files"),  # goes on from there
        (2 * DAY + 1, "dan", None, "db"),  # a shared host is not enough
    ]
    grouped = group_campaigns(pd.DataFrame(rows, columns=LOGON))
    assert grouped["campaign"].tolist() == [f"campaign {number}" for number in (3, 1, 1, 1, 1, 2)]


def test_labels_without_sources_are_grouped_and_given_campaigns_are_kept():
    assert group_campaigns(LABELS[LOGON].assign(source=None))["campaign"].nunique() == 2
    assert group_campaigns(LABELS).equals(LABELS)
