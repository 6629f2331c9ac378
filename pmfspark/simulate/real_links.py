"""An enterprise whose habits are a real network's user-host links. Days, times, teams and sources are made up."""

import os

import numpy as np
import pandas as pd

from pmfspark.errors import InputError
from pmfspark.simulate.enterprise import (
    ADMINISTRATOR,
    CONTROLLER,
    FEWEST_ACCOUNTS,
    HELP_DESK,
    SERVICE,
    Enterprise,
    found,
)
from pmfspark.simulate.routine import SERVER_POOLS

SERVER_ACCOUNTS = 8  # a host with this many accounts is taken for a server
ONE_OFF = 1 / 190  # the daily chance of a link that is used once in nine months of working days


def read_links(links: pd.DataFrame | str | os.PathLike[str]) -> pd.DataFrame:
    """The distinct `user,host` pairs of a frame or a CSV file."""
    if not isinstance(links, pd.DataFrame):
        try:
            # An absolute path, so that pandas never takes it for a URL.
            links = pd.read_csv(os.path.abspath(os.path.expanduser(links)), dtype=str, keep_default_na=False)
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"cannot read links from {links}: {error}") from error
    if not {"user", "host"} <= set(links.columns):
        raise InputError(f"links need the columns user and host, and have {', '.join(map(str, links.columns))}")
    pairs = links[["user", "host"]].dropna().astype(str)
    pairs = pairs[(pairs != "").all(axis="columns")].drop_duplicates()
    if pairs["user"].nunique() < FEWEST_ACCOUNTS:
        raise InputError(f"links need at least {FEWEST_ACCOUNTS} accounts, and have {pairs['user'].nunique()}")
    return pairs.sort_values(["user", "host"], ignore_index=True)


def found_on_links(
    rng: np.random.Generator, links: pd.DataFrame, accounts: int, days: int
) -> tuple[Enterprise, pd.DataFrame]:
    """An enterprise of a sample of the links' accounts, and its people's habits."""
    firm = found(rng, accounts, days)
    links = links.assign(accounts=links.groupby("host")["user"].transform("size"))
    links = links[links["user"].isin(rng.choice(links["user"].unique(), accounts, replace=False))]
    links = links.sort_values("accounts", ascending=False, kind="stable")  # so the busiest host becomes machine 0
    links = links.assign(host=pd.factorize(links["host"])[0])
    links = links.assign(user=links["user"].map(_places(firm.people, links)))
    return Enterprise(firm.people, _machines(rng, firm, links), days), _habits(rng, links, days)


def _places(people: pd.DataFrame, links: pd.DataFrame) -> pd.Series:
    """Each real account's row in `people`.

    The widest-ranging accounts become the help desk and administrators, and the narrowest become services. The others
    are teamed by their least used server, so that colleagues have hosts in common.
    """
    # The default sort leaves ties in an order that depends on the processor.
    by_range = links["user"].value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    staff = people.index[people["job"].isin([HELP_DESK, ADMINISTRATOR])]
    services = people.index[people["job"] == SERVICE]
    others = people.drop(staff.union(services)).sort_values("team", kind="stable").index
    rarest_server = links[links["accounts"] >= SERVER_ACCOUNTS].groupby("user")["host"].max()
    teamed = rarest_server.reindex(by_range[len(staff) : -len(services)]).sort_values(kind="stable").index
    return pd.Series(np.r_[staff, others, services], np.r_[by_range[: len(staff)], teamed, by_range[-len(services) :]])


def _machines(rng: np.random.Generator, firm: Enterprise, links: pd.DataFrame) -> pd.DataFrame:
    """The real hosts, then the made-up machines that people sit at. A person's least shared host is their own."""
    accounts = links.groupby("host")["accounts"].first()
    is_server = (accounts >= SERVER_ACCOUNTS) | (accounts.index < 6)  # even the sparsest links need some servers
    site = rng.choice(firm.people["site"], len(accounts))
    real = pd.DataFrame(
        {
            "pool": np.where(is_server, "company", "other"),
            "owner": 0,
            "type": np.where(is_server, "server", "workstation"),
            "site": site,
            "subnet": site,
            "born": 0,
            "popularity": accounts.to_numpy(float),
        }
    )
    real.loc[0, "type"] = CONTROLLER

    seats = firm.machines[~firm.machines["pool"].isin(SERVER_POOLS)]
    desks = seats[seats["pool"] == "workstation"]
    claims = links[~links["host"].map(is_server) & links["user"].isin(desks["owner"])]
    claims = claims.drop_duplicates("user", keep="last").drop_duplicates("host")
    claimed = desks.reset_index().set_index("owner", drop=False).loc[claims["user"]]
    for name in ("pool", "owner", "site", "subnet"):
        real.loc[claims["host"], name] = claimed[name].to_numpy()
    return pd.concat([real, seats.drop(claimed["index"])], ignore_index=True)


def _habits(rng: np.random.Generator, links: pd.DataFrame, days: int) -> pd.DataFrame:
    """Each link's days and daily chance. Links to busy hosts are mostly habits, and the others mostly one-offs."""
    count = len(links)
    breadth = links.groupby("user")["host"].transform("size").to_numpy()
    habitual = np.clip(0.15 + 0.22 * np.log10(links["accounts"].to_numpy()), 0, 0.9) * np.minimum(1, 40 / breadth)
    is_busiest = ~links["user"].duplicated().to_numpy()
    chance = np.where(rng.random(count) < habitual, rng.beta(1, 2, count), ONE_OFF)
    changes = ~is_busiest & (rng.random(count) < min(0.6, 0.003 * days))
    begins, when = rng.random(count) < 0.5, rng.integers(days, size=count)
    return links[["user", "host"]].assign(
        chance=np.where(is_busiest, 0.9, chance),
        start=np.where(changes & begins, when, 0),
        end=np.where(changes & ~begins, when, days),
    )
