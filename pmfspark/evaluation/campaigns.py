"""How many of the intruders' campaigns an analyst finds by reading a few cases a day. All frames are pandas."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from pmfspark.errors import InputError

BUDGETS = (1, 3, 5, 10)
ALL, UNCLASSIFIED = "all", "unclassified"
LOGON = ["time", "user", "source", "host"]
CASE_DAY = ["case", "day"]
LEAST_HOSTILE_SHARE = 1 / 5
DAY = 86400


def campaigns_found(
    cases: pd.DataFrame, logons: pd.DataFrame, labels: pd.DataFrame, budgets: Sequence[int] = BUDGETS
) -> pd.DataFrame:
    """The campaigns found at each budget of cases a day, in all and by kind: budget, kind, campaigns, found, share.

    The arguments are those of `best_places`.
    """
    places = best_places(cases, logons, labels)
    groups = [(ALL, places), *places.groupby("kind")] if len(places) else []
    rows = []
    for budget in budgets:
        for kind, group in groups:
            found = int((group["place"] <= budget).sum())
            rows.append((budget, kind, len(group), found, found / len(group)))
    return pd.DataFrame(rows, columns=["budget", "kind", "campaigns", "found", "share"])


def best_places(cases: pd.DataFrame, logons: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """Each campaign, its kind, and the best `place` in a day's queue of a case that finds it (infinite if none does).

    cases:  case, day, priority. The highest priority is read first.
    logons: case, day, time, user, source, host. For each day of a case, all the logons that it then held.
    labels: time, user, source, host, campaign, kind. A label without a source matches any source.

    A case takes a place on each day that it is new or has grown. It finds the campaigns that it has logons of, if at
    least a fifth of its logons are hostile. Times are timestamps in UTC, or seconds since 1970.
    """
    _require(cases, "cases", [*CASE_DAY, "priority"])
    _require(logons, "the cases' logons", [*CASE_DAY, *LOGON])
    _require(labels, "labels", [*LOGON, "campaign", "kind"])
    campaigns = labels[["campaign", "kind"]].drop_duplicates("campaign", ignore_index=True)
    if cases.empty or logons.empty or labels.empty:
        return campaigns.assign(place=np.inf)
    if not cases["day"].isin(logons["day"]).any():
        raise InputError("the days of cases and of their logons never match: give both as dates, or both as numbers")
    logons = logons[[*CASE_DAY, *LOGON]].assign(time=_seconds(logons["time"])).drop_duplicates(ignore_index=True)
    hostile = _hostile(logons, labels.assign(time=_seconds(labels["time"])))
    logons["hostile"] = logons.index.isin(hostile["row"])
    shares = logons.groupby(CASE_DAY, as_index=False)["hostile"].mean()
    convincing = shares.loc[shares["hostile"] >= LEAST_HOSTILE_SHARE, CASE_DAY]
    finds = hostile.merge(convincing, on=CASE_DAY).merge(_queue(cases, logons), on=CASE_DAY)
    best = finds.groupby("campaign")["place"].min()
    return campaigns.assign(place=campaigns["campaign"].map(best).astype(float).fillna(np.inf))


def as_they_stood(cases: pd.DataFrame, logons: pd.DataFrame) -> pd.DataFrame:
    """Each case's logons on each of its days, from a table that lists a logon once, under the `day` that it joined."""
    both = cases[CASE_DAY].drop_duplicates().merge(logons.rename(columns={"day": "joined"}), on="case")
    return both[both["joined"] <= both["day"]].drop(columns="joined")


def group_campaigns(labels: pd.DataFrame, within_days: int = 3) -> pd.DataFrame:
    """The labels with `campaign` and `kind` columns, where they have none.

    Two hostile logons are of one campaign if they are at most `within_days` apart and share a source or an account,
    or if the later one comes from the earlier one's host.
    """
    _require(labels, "labels", LOGON)
    if "kind" not in labels:
        labels = labels.assign(kind=UNCLASSIFIED)
    if "campaign" in labels:
        return labels
    if labels.empty:
        return labels.assign(campaign=None)
    rows = labels[LOGON].assign(time=_seconds(labels["time"]), row=np.arange(len(labels)))
    rows = rows.sort_values("time", kind="stable")
    gap = within_days * DAY
    pairs = pd.concat([_repeats(rows, "user", gap), _repeats(rows, "source", gap), _continuations(rows, gap)])
    pairs = pairs.dropna().astype("int64")
    graph = coo_matrix((np.ones(len(pairs)), (pairs["row"], pairs["other"])), shape=(len(rows), len(rows)))
    _, component = connected_components(graph, directed=False)
    number = pd.Index(pd.unique(component[rows["row"]])).get_indexer(component) + 1  # in order of first logon
    return labels.assign(campaign=[f"campaign {each}" for each in number])


def _require(frame: pd.DataFrame, name: str, columns: list[str]) -> None:
    missing = [column for column in columns if column not in frame]
    if missing:
        raise InputError(f"{name} lack these columns: {', '.join(missing)}")


def _seconds(times: pd.Series) -> pd.Series:
    if times.isna().any():
        raise InputError("campaigns are matched by time, and some logons or labels have none")
    if pd.api.types.is_numeric_dtype(times):
        return times.astype("int64")
    return (pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")) // pd.Timedelta(seconds=1)


def _hostile(logons: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """The logons that match a label, with their `row` and `campaign`."""
    marks = labels[[*LOGON, "campaign"]].rename(columns={"source": "labelled_source"})
    matches = logons.reset_index(names="row").merge(marks, on=["time", "user", "host"])
    return matches[matches["labelled_source"].isna() | (matches["labelled_source"] == matches["source"])]


def _queue(cases: pd.DataFrame, logons: pd.DataFrame) -> pd.DataFrame:
    """Each day's new and grown cases, with their `place` from 1. Ties fall by a hash, so that order tells nothing."""
    additions = logons.sort_values("day", kind="stable").drop_duplicates(["case", *LOGON])
    queue = cases[[*CASE_DAY, "priority"]].merge(additions[CASE_DAY].drop_duplicates(), on=CASE_DAY)
    queue["lot"] = pd.util.hash_pandas_object(queue[CASE_DAY].astype(str), index=False)
    queue = queue.sort_values(["priority", "lot"], ascending=False).drop_duplicates(CASE_DAY)
    return queue[CASE_DAY].assign(place=queue.groupby("day").cumcount() + 1)


def _repeats(rows: pd.DataFrame, column: str, gap: int) -> pd.DataFrame:
    """Each row, and the previous one with the same value of the column if it is at most `gap` earlier."""
    previous = rows.groupby(column)[["time", "row"]].shift()
    return pd.DataFrame({"row": rows["row"], "other": previous["row"]})[rows["time"] - previous["time"] <= gap]


def _continuations(rows: pd.DataFrame, gap: int) -> pd.DataFrame:
    """Each row that enters a host, and the next to leave it; and each that leaves, and the last to enter."""
    entries = rows[["time", "row"]].assign(machine=rows["host"].astype(object))
    exits = rows[["time", "row"]].assign(machine=rows["source"].astype(object)).dropna()
    pairs = [
        pd.merge_asof(left, right.rename(columns={"row": "other"}), "time", by="machine", tolerance=gap, direction=way)
        for left, right, way in ((entries, exits, "forward"), (exits, entries, "backward"))
    ]
    return pd.concat(pairs)[["row", "other"]]
