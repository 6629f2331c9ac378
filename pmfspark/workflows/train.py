"""pmfspark train: the store's edges to a model in its registry."""

import hashlib
import json
import logging
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame

from pmfspark.days import show_day
from pmfspark.estimator import training
from pmfspark.estimator.fitted import Fitted
from pmfspark.estimator.stages import Checkpoints
from pmfspark.options import Summary, command, option
from pmfspark.store import Store, backdating, open_store, registry
from pmfspark.store.links import Day, Links
from pmfspark.store.registry import Entry
from pmfspark.workflows import detectors
from pmfspark.workflows.alert_options import AllowOptions
from pmfspark.workflows.detectors import Equipment
from pmfspark.workflows.model_options import ModelOptions, Recipe
from pmfspark.workflows.network import hostile_links, judged_hostile
from pmfspark.workflows.window import Window

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SaveOptions:
    checkpoint_seconds: float = option(600.0, "how often a long fit saves its state, to resume from", metavar="S")


@dataclass(frozen=True)
class TrainOptions(SaveOptions):
    promote: bool = option(True, "make the new model the current one")


@command
def train(
    store: str | Store, *, model: ModelOptions, window: Window, allow: AllowOptions, options: TrainOptions
) -> Summary:
    """Fit a model to the store's links and register it."""
    with open_store(store, write=True) as opened:
        links, recipe = Links.of(opened), replace(model.recipe(opened), allowed=allow.rules(opened))
        job = Training(opened, recipe, _ended(links, links.window(model.graph, *window.days)))
        return describe(job.save(job.fit(options.checkpoint_seconds), options.promote, "trained on request"))


def _ended(links: Links, days: list[Day]) -> list[Day]:
    """Without the open days, unless there are no others."""
    unended = [day for day in days if links.is_open(day.day)]
    if len(unended) == len(days):
        log.warning("No day has ended yet, so the model is trained on open ones")
        return days
    if unended:
        log.warning("Day %s has not ended, so it is left out of training", show_day(unended[0].day))
    return [day for day in days if day not in unended]


class Training:
    """One set of days and one recipe. Fitting it again after a crash resumes from its last checkpoint."""

    def __init__(self, store: Store, recipe: Recipe, days: list[Day]) -> None:
        self.store, self.recipe, self.days = store, recipe, days
        self.links, self.graph, self.settings = Links.of(store), recipe.graph, recipe.settings
        self.tables: list[DataFrame | None] = self.links.attributes if recipe.attributes else [None, None]
        self.hostile = hostile_links(store, recipe.excluded)

    @property
    def edges(self) -> DataFrame:
        return self.without_hostile(self.links.select(self.graph, self.days))

    def without_hostile(self, edges: DataFrame) -> DataFrame:
        return backdating.without(self.store, self.hostile.without(edges))

    @cached_property
    def fingerprint(self) -> str:
        """Of all that decides the model."""
        return self._fingerprint([asdict(day) for day in self.days])

    def _fingerprint(self, days: list[dict[str, Any]]) -> str:
        attributes = self.links.versions.get("attributes") if self.recipe.attributes else None
        settings = {name: value for name, value in asdict(self.settings).items() if name != "tasks"}
        inputs: list[Any] = [self.graph, settings, days, attributes, self.recipe.excluded or None]
        inputs += judged_hostile(self.store)
        if self.recipe.allowed.rules:
            inputs.append(self.recipe.allowed.digest)
        return hashlib.sha256(json.dumps(inputs, default=str, sort_keys=True).encode()).hexdigest()[:16]

    def fit(self, checkpoint_seconds: float, start: Fitted | None = None) -> Fitted:
        saved = [e for e in registry.entries(self.store, finished=False) if e["fingerprint"] == self.fingerprint]
        start = registry.load(self.store, saved[-1]) if saved else start
        checkpoints = Checkpoints(lambda fitted: self._register(fitted, False, "checkpoint"), checkpoint_seconds)
        older = self._model_ending_by
        return training.train(self.settings, self.edges, self.tables, start, checkpoints, older, keep_working_data=True)

    def fit_links(self, graph: str, days: list[Day]) -> Fitted:
        """By the same recipe, but without checkpoints."""
        edges = self.without_hostile(self.links.select(graph, days))
        return training.train(self.settings, edges, self.tables, keep_working_data=True)

    def equip(self, fitted: Fitted) -> Equipment:
        """What the model needs to raise incidents."""
        return detectors.equip(
            self.store, fitted, self.days, self.fit_links, self.hostile, self.recipe.allowed, self._fingerprint([])
        )

    def save(self, fitted: Fitted, promote: bool, note: str, parent: Entry | None = None, **columns: Any) -> Entry:
        """The model takes over its `parent`'s equipment for incidents, if that is recent enough."""
        if parent and detectors.is_fresh(self.store, parent, self.days, self._fingerprint([])):
            texts = registry.texts(self.store, parent)
            columns |= {name: texts[name] for name in ("detector", "companion_state")}
            columns["companion_id"] = parent["companion_id"]
        else:
            equipment = self.equip(fitted)
            columns |= {"detector": equipment.to_json(), "companion": equipment.companion}
        fitted.release_working_data()
        entry = self._register(fitted, promote, note, **columns)
        registry.remove(self.store, registry.entries(self.store, finished=False))
        return entry

    def _model_ending_by(self, last: date) -> Fitted | None:
        older = [entry for entry in registry.promoted(self.store) if entry["until"] and entry["until"] <= last]
        return registry.load(self.store, older[0]) if older else None

    def _register(self, fitted: Fitted, promote: bool, note: str, **columns: Any) -> Entry:
        log.info("Saving the %s", "model" if fitted.metadata.stage == "done" else "fit's state")
        days = [day.day for day in self.days if day.day]
        columns = {"graph": self.graph, "fingerprint": self.fingerprint, "note": note, "shortfall": None, **columns}
        columns["excluded"] = json.dumps(self.recipe.excluded)
        return registry.save(self.store, fitted, promote=promote, days=days, versions=self.links.versions, **columns)


def describe(entry: Entry) -> Summary:
    """A model in a line."""
    days = {name: show_day(entry[name]) or None for name in ("since", "until")}
    rest = ("graph", "preset", "rank", "engine", "links", "iterations", "converged")
    return {"model_id": entry["model_id"], **days, **{name: entry[name] for name in rest}}
