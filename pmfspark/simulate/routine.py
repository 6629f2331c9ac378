"""The enterprise's ordinary logons: habits that recur, errands that do not, and the seats they come from."""

import numpy as np
import pandas as pd

from pmfspark.simulate.enterprise import ADMINISTRATOR, HELP_DESK, SERVICE, Enterprise

DAY, HOUR = 86400, 3600
# For each pool of servers, how many times a person chooses from it on average. Choices may repeat.
HABITS = {"company": 5.0, "site": 1.4, "department": 0.6, "team": 1.4, "role": 0.9}
SERVER_POOLS = (*HABITS, "project")


def attendance(day: int, lean: np.ndarray) -> np.ndarray:
    """Each person's chance of working on a day. Day 0 is a Thursday."""
    if day % 7 in (2, 3):
        return np.where(lean > 0.9, 0.4, 0.02)
    if day % 14 == 8:
        return np.where(lean < 0.6, 0.04, 0.9)
    return np.full(len(lean), 0.92)


def routine(
    rng: np.random.Generator, firm: Enterprise, churn: float, habits: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Every ordinary logon: time, user, source and host. `habits` replaces the made-up ones."""
    people = firm.people
    employed = np.array([(people["first"] <= day) & (day <= people["last"]) for day in range(firm.days)])
    working = np.array(
        [rng.random(len(people)) < attendance(day, people["lean"].to_numpy()) for day in range(firm.days)]
    )
    working &= employed & (people["job"] != SERVICE).to_numpy()
    shifts = _shifts(rng, firm, working, churn)

    if habits is None:
        habits = pd.concat([_habits(rng, firm, churn), _projects(rng, firm, churn)], ignore_index=True)
    user, host, start, end, chance = (habits[name].to_numpy() for name in ("user", "host", "start", "end", "chance"))
    shift_of = np.cumsum(working).reshape(working.shape) - 1
    visits = _errands(rng, firm, shifts, churn)
    for day in range(firm.days):
        kept = working[day, user] & (start <= day) & (day <= end) & (rng.random(len(user)) < chance)
        visits.append((shift_of[day, user[kept]], host[kept]))

    shift, target = (np.concatenate(column) for column in zip(*visits, strict=True))
    done = shifts.iloc[shift]
    hour = (done["arrival"] + rng.uniform(0, 9, len(done))) % 24
    logons = pd.DataFrame(
        {
            "time": done["day"] * DAY + (hour * HOUR).astype("int64"),
            "user": done["user"],
            "source": np.where(rng.random(len(done)) < 0.75, done["seat"], done["other_seat"]),
            "host": target,
        }
    )
    logons = pd.concat([logons, _polling(rng, firm)], ignore_index=True)
    born = firm.machines["born"].to_numpy()
    possible = (logons["host"] >= 0) & (born[logons["host"]] <= logons["time"] // DAY)
    return logons[possible & (logons["host"] != logons["source"])]


def _owners(people: pd.DataFrame, pool: str) -> np.ndarray:
    return np.zeros(len(people), int) if pool == "company" else people[pool].to_numpy()


def any_server(rng: np.random.Generator, firm: Enterprise, count: int) -> np.ndarray:
    return rng.choice(firm.machines.index[firm.machines["pool"].isin(SERVER_POOLS)], count)


def workstation(rng: np.random.Generator, firm: Enterprise, user: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Each user's own machine on that day."""
    newer = firm.pick(rng, "replacement", user)
    replaced = (newer >= 0) & (firm.machines["born"].to_numpy()[newer] <= day)
    return np.where(replaced, newer, firm.pick(rng, "workstation", user))


def _colleague(rng: np.random.Generator, people: pd.DataFrame, user: np.ndarray, sharing: str) -> np.ndarray:
    """For each user, someone with the same value of the attribute."""
    values = people[sharing].to_numpy()
    order = np.argsort(values, kind="stable")
    first, end = (np.searchsorted(values[order], values[user], side) for side in ("left", "right"))
    return order[rng.integers(first, end)]


def _shifts(rng: np.random.Generator, firm: Enterprise, working: np.ndarray, churn: float) -> pd.DataFrame:
    """One row for each day that someone works: at which site, from when, and from which two machines."""
    people = firm.people
    day, user = np.nonzero(working)
    count, home = len(user), people["site"].to_numpy()
    travels = rng.random(count) < 0.004 * churn * rng.exponential(1, len(people))[user]
    site = np.where(travels, home[_colleague(rng, people, user, "division")], home[user])
    own, desk = workstation(rng, firm, user, day), firm.pick(rng, "hot desk", site)
    borrowed = workstation(rng, firm, _colleague(rng, people, user, "team"), day)
    borrowed = np.where(firm.machines["born"].to_numpy()[borrowed] <= day, borrowed, -1)
    gateway = firm.pick(rng, "gateway", np.zeros(len(people), int))[user]

    def some(share: float) -> np.ndarray:
        return (rng.random(len(people)) < share)[user]

    places = [  # where else one may sit, and how often
        (firm.pick(rng, "laptop", user), 0.25),
        (firm.pick(rng, "bench", people["team"].to_numpy()[user]), 0.12 * some(0.85)),
        (gateway, np.where(np.isin(day % 7, (2, 3)), 0.6, 0.12) * some(0.6)),
        (firm.pick(rng, "hot desk", home)[user], 0.15 * some(0.6)),  # a favourite one
        (desk, 0.035 * churn**0.5),
        (borrowed, 0.03 * churn**0.5),
    ]
    seats = {}
    for name in ("seat", "other_seat"):
        taken = [(place >= 0) & (rng.random(count) < often) for place, often in places]
        seats[name] = np.where(travels, desk, np.select(taken, [place for place, _ in places], own))
    arrival = rng.normal(8, 1, len(people))[user] + rng.normal(0, 0.5, count)
    # Whoever comes in through a gateway may want their own desktop.
    remote = np.where((seats["seat"] == gateway) & some(0.04), own, -1)
    return pd.DataFrame(
        {"day": day, "user": user, "site": site, "travels": travels, "arrival": arrival, "remote": remote, **seats}
    )


def _habits(rng: np.random.Generator, firm: Enterprise, churn: float) -> pd.DataFrame:
    """The servers that each person returns to, between which days, and with what chance on a working day."""
    people, born = firm.people, firm.machines["born"].to_numpy()
    appetite = rng.gamma(3, 1 / 3, len(people))
    parts = [pd.DataFrame({"user": people.index, "host": 0, "chance": 0.9})]  # the domain controller
    for pool, choices in HABITS.items():
        user = np.repeat(people.index, rng.poisson(choices * appetite))
        host = firm.pick(rng, pool, _owners(people, pool)[user])
        parts.append(pd.DataFrame({"user": user, "host": host, "chance": rng.beta(1.2, 1.5, len(user))}))
    habits = pd.concat(parts).query("host >= 0").drop_duplicates(["user", "host"])
    count, host = len(habits), habits["host"].to_numpy()
    changes = (host > 0) & (rng.random(count) < min(0.6, 0.003 * churn * firm.days))
    begins, when = rng.random(count) < 0.5, rng.integers(firm.days, size=count)
    adopted = np.where(born[host] > 0, born[host] + rng.geometric(0.2, count) - 1, 0)
    return habits.assign(
        start=np.maximum(adopted, np.where(changes & begins, when, 0)), end=np.where(changes & ~begins, when, firm.days)
    )


def _projects(rng: np.random.Generator, firm: Enterprise, churn: float) -> pd.DataFrame:
    """Habits that come from joining a project for some weeks. Each project draws mostly on a few teams."""
    people, lead_in = firm.people, 90
    projects = firm.machines.loc[firm.machines["pool"] == "project", "owner"].max() + 1
    appeal = rng.lognormal(0, 1, projects)
    partners = rng.choice(projects, (people["team"].max() + 1, 3), p=appeal / appeal.sum())
    count = round(0.0045 * churn * len(people) * (lead_in + firm.days))
    user, start = rng.integers(len(people), size=count), rng.integers(-lead_in, firm.days, count)
    usual = partners[people["team"].to_numpy()[user], rng.integers(3, size=count)]
    project = np.where(rng.random(count) < 0.7, usual, rng.integers(projects, size=count))
    members = pd.DataFrame({"user": user, "start": start, "end": start + rng.integers(14, lead_in, count)})
    members = members.loc[members.index.repeat(rng.integers(1, 4, count))]
    return members.assign(host=firm.pick(rng, "project", project[members.index]), chance=rng.beta(2, 4, len(members)))


def _errands(
    rng: np.random.Generator, firm: Enterprise, shifts: pd.DataFrame, churn: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Visits outside anyone's habits, as pairs of arrays: the shift and the host."""
    people = firm.people
    user, day, site = (shifts[name].to_numpy() for name in ("user", "day", "site"))

    def draw(rate: float | np.ndarray) -> np.ndarray:
        return np.repeat(np.arange(len(shifts)), rng.poisson(rate, len(shifts)))

    tickets = draw(0.9 * churn**0.5 * (people["job"] == HELP_DESK).to_numpy()[user])
    upkeep = draw(0.7 * churn**0.5 * (people["job"] == ADMINISTRATOR).to_numpy()[user])
    away, wandering, remote = draw(shifts["travels"].to_numpy() * 1.0), draw(0.002 * churn), shifts["remote"].to_numpy()
    visits = [
        (tickets, workstation(rng, firm, _colleague(rng, people, user[tickets], "site"), day[tickets])),
        (upkeep, any_server(rng, firm, len(upkeep))),
        (away, firm.pick(rng, "site", site[away])),
        (wandering, any_server(rng, firm, len(wandering))),
        (np.flatnonzero(remote >= 0), remote[remote >= 0]),
    ]
    for pool in HABITS:  # a one-off need, or a favour for someone in the department
        shift = draw(0.003 * churn)
        asker = np.where(rng.random(len(shift)) < 0.6, user[shift], _colleague(rng, people, user[shift], "department"))
        visits.append((shift, firm.pick(rng, pool, _owners(people, pool)[asker])))
    return visits


def _polling(rng: np.random.Generator, firm: Enterprise) -> pd.DataFrame:
    """Service accounts: each runs on one server and calls a few others by the clock, weekends included."""
    accounts = firm.people.index[firm.people["job"] == SERVICE]
    user = accounts.repeat(1 + rng.geometric(0.2, len(accounts)))
    old = firm.machines[firm.machines["pool"].isin(SERVER_POOLS) & (firm.machines["born"] == 0)]
    source = rng.choice(old.index[1:], len(firm.people))[user]
    host = np.where(user.duplicated(), any_server(rng, firm, len(user)), 0)
    period = rng.choice([8 * HOUR, 12 * HOUR, DAY], len(user))
    polls = pd.DataFrame({"time": rng.integers(period), "user": user, "source": source, "host": host})
    polls = polls.loc[polls.index.repeat(firm.days * DAY // period)]
    return polls.assign(time=polls["time"] + polls.groupby(level=0).cumcount() * period[polls.index])
