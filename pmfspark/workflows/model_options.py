"""The options that say which model to fit, and the recipe that they stand for."""

import json
from dataclasses import asdict, dataclass, field, fields, make_dataclass, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pmfspark.detection.allowlist import AllowList
from pmfspark.errors import InputError
from pmfspark.estimator.settings import ENGINES, GRAPH_TYPES, PRESETS, Settings, plain
from pmfspark.logs import read_days
from pmfspark.options import option
from pmfspark.seasons import CYCLES
from pmfspark.store import Store, registry
from pmfspark.store.links import GRAPHS
from pmfspark.store.registry import Entry
from pmfspark.workflows.file_options import AuxiliaryFiles

# The estimator's settings that each option decides, and that a retrained model inherits.
_SETTINGS = {
    "preset": ["preset"],
    "rank": ["rank"],
    "seasons": ["seasons"],
    "graph_type": ["graphType"],
    "seed": ["seed"],
    "max_iter": ["maxIter"],
    "tol": ["tol"],
    "priors": ["a", "b", "c", "priors"],
}
_INHERITED = {*_SETTINGS, "graph", "attributes", "exclude"}


@dataclass(frozen=True)
class Recipe:
    """All that decides a model, but for its days."""

    graph: str
    settings: Settings
    attributes: bool
    excluded: list[list[str]]  # each hostile link's graph, user, host and, if known, first hostile day; in order
    allowed: AllowList = AllowList()  # left out when the incidents' threshold is set


@dataclass(frozen=True)
class ModelOptions(AuxiliaryFiles):
    graph: str = option("destination", "the hosts that users log on to, from, or both", choices=tuple(GRAPHS))
    preset: str = option("tuned", "the best that we know, or the paper to the letter", choices=tuple(PRESETS))
    engine: str = option("auto", "where the iterations run", choices=ENGINES)
    tasks: int | None = option(None, "Spark tasks that share a fit; by default by its size and the cores", metavar="N")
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
    exclude: str | None = option(None, "a file of hostile links to keep out of training, or none", metavar="FILE")

    def recipe(self, store: Store) -> Recipe:
        return Recipe(self.graph, self._settings(store), self.attributes, self._excluded(store))

    def _excluded(self, store: Store) -> list[list[str]]:
        if not self.exclude or self.exclude.lower() == "none":
            return []
        days: dict[tuple[str, str, str], list[date | None]] = {}
        for row in self.labels(store, self.exclude).collect():
            days.setdefault((row["graph"], row["user"], row["host"]), []).append(row["day"])
        return sorted([*link] if None in some else [*link, min(map(str, some))] for link, some in days.items())

    def _settings(self, store: Store) -> Settings:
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
            tasks=self.tasks,
            graphCol="graph",
            graphType=self.graph_type or ("directed" if one_set else "bipartite"),
            seasons=self._seasons(),
            **{letter: priors.pop(letter, None) for letter in "abc"},
            priors=priors or None,
            calibrate=True,
        )

    def _seasons(self) -> Any:
        is_cycle = self.seasons.lower() in CYCLES or self.seasons.isdecimal()
        looks_like_a_file = Path(self.seasons).suffix or Path(self.seasons).exists()
        if is_cycle or not looks_like_a_file:
            return self.seasons
        rows = self.rows(self.seasons, ("segment",))
        if rows and "segment" not in rows[0]:
            raise InputError(f"{self.seasons} has the columns {', '.join(rows[0])}: a calendar needs segment")
        rows = [{"day": row.get("date", ""), **row} for row in rows]
        calendar: dict[date, str] = {}
        for day, row in zip(read_days((row["day"] for row in rows), self.date_order), rows, strict=True):
            segment = row["segment"].lower()
            if not segment or calendar.setdefault(day, segment) != segment:
                raise InputError(f"{self.seasons} gives day {row['day']} no segment, or two: give each listed day one")
        return plain(calendar)


if TYPE_CHECKING:
    ModelChanges = ModelOptions
else:  # the same options, but None unless they are given
    ModelChanges = make_dataclass(
        "ModelChanges",
        [
            (item.name, item.type | None, field(default=None, metadata=item.metadata))
            for item in fields(ModelOptions)
            if item.name in _INHERITED
        ],
        bases=(ModelOptions,),
        frozen=True,
    )


def inherited_recipe(store: Store, changes: ModelChanges) -> Recipe:
    """The current model's recipe, with the changes. Where the iterations run is no part of a model."""
    given = {name: value for name, value in asdict(changes).items() if value is not None}
    asked = ModelOptions(**given).recipe(store)
    current = next(iter(registry.promoted(store)), None)
    if current is None:
        return asked
    changed = {name: getattr(asked.settings, name) for key in given for name in _SETTINGS.get(key, [])}
    changed |= {"engine": asked.settings.engine, "tasks": asked.settings.tasks}
    return Recipe(
        asked.graph if "graph" in given else current["graph"],
        replace(Settings(**json.loads(current["settings"])), **changed),
        asked.attributes if "attributes" in given else not _declined_attributes(store, current),
        asked.excluded if "exclude" in given else registry.excluded(store, current),
    )


def _declined_attributes(store: Store, entry: Entry) -> bool:
    were_there = "attributes" in json.loads(entry["table_versions"])
    return were_there and not registry.load(store, entry).metadata.parameters.spec.has_interactions
