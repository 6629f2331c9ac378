"""Options that several commands share, and what they stand for."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame

from pmfspark.days import parse_day
from pmfspark.errors import InputError
from pmfspark.estimator.settings import ENGINES, GRAPH_TYPES, PRESETS, Settings, plain
from pmfspark.logs import normal_host, normal_user, read_days, read_labels, read_rows
from pmfspark.logs.choices import TextOptions
from pmfspark.options import option
from pmfspark.seasons import CYCLES
from pmfspark.store import Store
from pmfspark.store.links import GRAPHS


@dataclass(frozen=True)
class SideFiles(TextOptions):
    """How to read label, pair, calendar and allow-list files where they do not say."""

    def labels(self, store: Store, path: str) -> DataFrame:
        return read_labels(store.spark, path, store.settings, self.encoding, self.date_order)

    def rows(self, path: str, what: str, columns: tuple[str, ...], needed: int) -> list[dict[str, str]]:
        rows = read_rows(path, self.encoding, columns)
        if rows and len(set(columns) & set(rows[0])) < needed:
            raise InputError(f"{path} has the columns {', '.join(rows[0])}: {what} needs {' and '.join(columns)}")
        return rows


@dataclass(frozen=True)
class Window:
    since: str | None = option(None, "the first day: an ISO date or a day number", metavar="DAY")
    until: str | None = option(None, "the last day", metavar="DAY")

    @property
    def days(self) -> tuple[date | None, date | None]:
        return (parse_day(self.since) if self.since else None, parse_day(self.until) if self.until else None)


@dataclass(frozen=True)
class ModelOptions(SideFiles):
    graph: str = option("destination", "the hosts that users log on to, from, or both", choices=tuple(GRAPHS))
    preset: str = option("tuned", "the best that we know, or the paper to the letter", choices=tuple(PRESETS))
    engine: str = option("auto", "where the iterations run", choices=ENGINES)
    rank: str = option("20", "the number of factors, or auto for the elbow of the singular values", metavar="R")
    seasons: str = option(
        "none", f"{', '.join(CYCLES)}, a period in days, or a file of day and segment", metavar="SPEC"
    )
    graph_type: str | None = option(
        None, "by default bipartite, or directed for host-to-host links", choices=GRAPH_TYPES
    )
    attributes: bool = option(True, "use the store's user and host attributes")
    seed: int = option(0, "the seed of starting values and samples", metavar="N")
    max_iter: int = option(300, "the most iterations of a fit", metavar="N")
    tol: float | None = option(None, "stop at this relative change; 0 never stops; by default the preset's")
    priors: tuple[str, ...] = option((), "gamma hyperparameters, for all groups or one", metavar="a=1,host.c=0.5")
    exclude: str | None = option(None, "a file of links, confirmed as hostile, to keep out of training", metavar="FILE")

    def settings(self, store: Store) -> Settings:
        priors: dict[str, Any] = {}
        for name, _, value in (item.partition("=") for item in self.priors):
            try:
                priors[name.strip()] = float(value)
            except ValueError:
                raise InputError(f"--priors takes name=number, as in a=0.5, not {name}={value}") from None
        one_set = store.settings.get("users_are") == "hosts"
        return Settings(
            rank=int(self.rank) if self.rank.lstrip("-").isdecimal() else self.rank,
            maxIter=self.max_iter,
            tol=self.tol,
            seed=self.seed,
            preset=self.preset,
            engine=self.engine,
            graphCol="graph",
            graphType=self.graph_type or ("directed" if one_set else "bipartite"),
            seasons=self._seasons(),
            **{letter: priors.pop(letter, None) for letter in "abc"},
            priors=priors or None,
            calibrate=True,
        )

    def _seasons(self) -> Any:
        if (
            self.seasons.lower() in CYCLES
            or self.seasons.isdecimal()
            or not (Path(self.seasons).suffix or Path(self.seasons).exists())
        ):
            return self.seasons
        rows = [{"day": row.get("date", ""), **row} for row in self.rows(self.seasons, "a calendar", ("segment",), 1)]
        calendar: dict[date, str] = {}
        for day, row in zip(read_days((row["day"] for row in rows), self.date_order), rows, strict=True):
            segment = row["segment"].lower()
            if not segment or calendar.setdefault(day, segment) != segment:
                raise InputError(f"{self.seasons} gives day {row['day']} no segment, or two: give each listed day one")
        return plain(calendar)


@dataclass(frozen=True)
class AlertOptions(SideFiles):
    budget: int = option(25, "the number of alerts a day", metavar="N")
    allow: str | None = option(
        None, "a file of user and host whose links never alert; * matches anything", metavar="FILE"
    )

    def __post_init__(self) -> None:
        if self.budget < 1:
            raise InputError(f"--budget must be 1 or more, not {self.budget}")

    def rules(self, store: Store) -> list[tuple[str, str]]:
        """An empty cell or a missing column matches anything."""
        rules = []
        for row in self.rows(self.allow, "an allow-list", ("user", "host"), 1) if self.allow else []:
            user, host = row.get("user", ""), row.get("host", "")
            if user or host:
                user = normal_user(user, store.settings) if user else "*"
                rules.append((user, host if "*" in host else normal_host(host, store.settings) if host else "*"))
        return rules
