"""Who works in the enterprise and which machines it owns. Accounts, machines and days are numbered from 0."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

HELP_DESK, ADMINISTRATOR, SERVICE = "help desk", "administrator", "service"
CONTROLLER = "domain controller"
FEWEST_ACCOUNTS = 20
_JOBS = (
    "engineer, scientist, technician, analyst, manager, assistant, developer, accountant, buyer, designer, planner, "
    "inspector, operator, chemist, writer, recruiter, lawyer, trainer, librarian, nurse"
)
JOBS = _JOBS.split(", ")


@dataclass(frozen=True, eq=False)
class Enterprise:
    """`people` has the attributes, job, role (the job's number), first and last day, and a `lean` in [0, 1).

    `machines` has the attributes, the day each is `born`, its `popularity`, and whom it is for: a `pool`, such as
    "team", and an `owner` within the pool, such as team 7.
    """

    people: pd.DataFrame
    machines: pd.DataFrame
    days: int

    def pick(self, rng: np.random.Generator, pool: str, owners: np.ndarray) -> np.ndarray:
        """For each owner, one of its machines in the pool, by popularity; -1 where it has none."""
        members = self.machines[self.machines["pool"] == pool].sort_values("owner", kind="stable")
        first, end = (np.searchsorted(members["owner"], owners, side) for side in ("left", "right"))
        total = np.r_[0, members["popularity"].cumsum()]
        drawn = np.searchsorted(total, rng.uniform(total[first], total[end]), "right") - 1
        return np.r_[members.index, -1][np.where(end > first, np.minimum(drawn, end - 1), -1)]


def found(rng: np.random.Generator, accounts: int, days: int) -> Enterprise:
    """An enterprise with this many accounts, those of later joiners included."""
    teams, sites = max(4, accounts // 16), max(2, round(accounts**0.5 / 2.75))
    department_site = _spread(rng, teams // 6 + 1, sites)
    team_site = _mostly(rng, 0.7, department_site[np.arange(teams) // 6], sites)
    people = _people(rng, accounts, days, team_site, sites)
    return Enterprise(people, _machines(rng, people, days, team_site, sites), days)


def _spread(rng: np.random.Generator, count: int, groups: int) -> np.ndarray:
    """A group for each of `count` things. Groups differ in size, and none is empty if there are things enough."""
    weights = rng.lognormal(0, 0.8, groups)
    rest = rng.choice(groups, max(0, count - groups), p=weights / weights.sum())
    return rng.permutation(np.r_[rng.permutation(groups)[:count], rest])


def _mostly(rng: np.random.Generator, share: float, usual: np.ndarray, groups: int) -> np.ndarray:
    return np.where(rng.random(len(usual)) < share, usual, rng.integers(groups, size=len(usual)))


def _arrivals(rng: np.random.Generator, count: int, days: int, daily: float) -> np.ndarray:
    """The day on which each thing appears: 0 for most, and a steady trickle of the others."""
    late = round(count * min(0.5, daily * days))
    spaced = (np.arange(late) + rng.random(late)) * days / max(late, 1)
    return rng.permutation(np.r_[np.zeros(count - late, int), spaced.astype(int)])


def _people(rng: np.random.Generator, count: int, days: int, team_site: np.ndarray, sites: int) -> pd.DataFrame:
    team = _spread(rng, count, len(team_site))
    roles = int(np.clip(count**0.5 / 2, 4, len(JOBS)))
    role = _mostly(rng, 0.6, _spread(rng, len(team_site), roles)[team], roles)
    job = np.array(JOBS, dtype=object)[role]
    special = np.repeat([HELP_DESK, ADMINISTRATOR, SERVICE], [count // 150 + 1, count // 250 + 1, count // 40 + 1])
    job[: len(special)] = special
    grade = rng.integers(max(1, round(count**0.5 / 22)), size=count) + 1
    employment = rng.choice(["staff", "contractor", "student"], count, p=[0.75, 0.17, 0.08])
    first = np.r_[np.zeros(len(special), int), _arrivals(rng, count - len(special), days, 0.0017)]
    return pd.DataFrame(
        {
            "division": team // 36,
            "department": team // 6,
            "team": team,
            "site": _mostly(rng, 0.88, team_site[team], sites),
            "title": np.where(job == SERVICE, SERVICE, job + " " + grade.astype(str).astype(object)),
            "employment": np.where(job == SERVICE, SERVICE, employment),
            "job": job,
            "role": role,
            "first": first,
            "last": np.where(job == SERVICE, days, first + 10 + rng.geometric(0.001, count)),
            "lean": rng.random(count),  # a lasting taste, such as for the Friday off
        }
    )


def _machines(
    rng: np.random.Generator, people: pd.DataFrame, days: int, team_site: np.ndarray, sites: int
) -> pd.DataFrame:
    count, teams = len(people), len(team_site)
    # A site's first subnet holds its servers and its second the open floor; teams have the others, some shared.
    team_subnet = (2 + pd.Series(team_site).groupby(team_site).cumcount().to_numpy() * 4 // 5) * sites + team_site

    def servers(pool: str, owners: int, each: float, at: np.ndarray | None = None, new: float = 0.0007) -> pd.DataFrame:
        owner = _spread(rng, round(owners * each), owners)
        site = rng.integers(min(3, sites), size=len(owner)) if at is None else at[owner]
        born = _arrivals(rng, len(owner), days, new)
        return pd.DataFrame(
            {"pool": pool, "owner": owner, "type": "server", "site": site, "subnet": site, "born": born}
        )

    def personal(pool: str, kind: str, share: float, born: np.ndarray) -> pd.DataFrame:
        site, team = people["site"].to_numpy(), people["team"].to_numpy()
        subnet = np.where(site == team_site[team], team_subnet[team], sites + site)
        everyone = {"pool": pool, "owner": people.index, "type": kind, "site": site, "subnet": subnet, "born": born}
        return pd.DataFrame(everyone)[(people["job"] != SERVICE) & (rng.random(count) < share)]

    first = people["first"].to_numpy()
    benches = servers("bench", teams, 1.2, team_site, new=0)
    desks = servers("hot desk", sites, max(4, count / 25 / sites), np.arange(sites), new=0)
    machines = pd.concat(
        [
            servers("company", 1, 6 + count**0.5 / 2, new=0),
            servers("site", sites, 3, np.arange(sites)),
            servers("department", people["department"].max() + 1, 2),
            servers("team", teams, 1, team_site),
            servers("role", people["role"].max() + 1, 1 + count**0.5 / 14),
            servers("project", 4 + count // 70, 2.5, new=0.002),
            servers("gateway", 1, 2 + count / 1000, new=0).assign(type="gateway"),
            benches.assign(type="shared workstation", subnet=team_subnet[benches["owner"]]),
            desks.assign(type="shared workstation", subnet=sites + desks["site"]),
            personal("workstation", "workstation", 1, first),
            personal("replacement", "workstation", min(1, 0.0017 * days), rng.integers(first, days)),
            personal("laptop", "laptop", 0.16, first),
        ],
        ignore_index=True,
    )
    machines["popularity"] = rng.lognormal(0, 1, len(machines))
    company = machines.index[machines["pool"] == "company"]
    machines.loc[company, "popularity"] = (company + 1.0) ** -1.5
    machines.loc[0, "type"] = CONTROLLER
    return machines
