"""What a model needs to raise incidents: a companion model of the other graph, and a detector. Fits and loads them."""

import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from statistics import median

from pmfspark.detection.allowlist import AllowList
from pmfspark.detection.detector import Detector, learn_detector
from pmfspark.detection.evidence import Network
from pmfspark.errors import InputError
from pmfspark.estimator.edge_records import HELD_OUT_DAYS
from pmfspark.estimator.fitted import Fitted
from pmfspark.runtime.lineage import release
from pmfspark.store import Store, registry
from pmfspark.store.hostile import Hostile
from pmfspark.store.links import GRAPHS, Day, Links
from pmfspark.store.registry import Entry
from pmfspark.workflows.network import days_with_logons, knowledge, network

log = logging.getLogger(__name__)

_MOST_HELD_OUT = 21  # days to learn from
_FRESH_DAYS = 7
_FRESH_GROWTH = 1.25  # of the number of training days

Fit = Callable[[str, list[Day]], Fitted]  # fits a graph on those days, keeping the first stage


@dataclass(frozen=True)
class Equipment:
    """A stored model of the released format has none of this, and takes the defaults."""

    detector: Detector = field(default_factory=Detector)
    companion: Fitted | None = None
    until: str | None = None  # the last training day
    days: int = 0
    recipe: str = ""  # a fingerprint
    graphs: list[str] = field(default_factory=list)  # that the detector has learned from
    allowed: str = ""  # the digest of the allow-list that it was calibrated with

    def models(self, fitted: Fitted) -> dict[str, Fitted]:
        """By graph."""
        return {graph: model for model in (self.companion, fitted) if model for graph in model.metadata.graphs}

    def detector_for(self, store: Store, days: Sequence[date]) -> Detector:
        """Weights and a threshold that were learned without sources would take every new source for an intruder."""
        has_sources = bool(Links.of(store).days("source", min(days), max(days)))
        return Detector() if has_sources and "source" not in self.graphs else self.detector

    def to_json(self) -> str:
        about = {name: getattr(self, name) for name in ("until", "days", "recipe", "graphs", "allowed")}
        return json.dumps({**about, "detector": self.detector.to_json()})


def load(store: Store, entry: Entry) -> Equipment:
    text = registry.texts(store, entry)["detector"]
    if not text:
        return Equipment()
    state = json.loads(text)
    detector = Detector.from_json(state.pop("detector"))
    return Equipment(detector, registry.load_companion(store, entry), **state)


def is_fresh(store: Store, entry: Entry, days: list[Day], recipe: str) -> bool:
    """Whether a model of those days can take over the entry's equipment, which spares most nights a second fit."""
    state = json.loads(registry.texts(store, entry)["detector"] or "{}")
    if not state.get("until") or state["recipe"] != recipe:
        return False
    until = date.fromisoformat(state["until"])
    # With a week of logons and still no calibration, the network is too quiet for another night to help.
    if not json.loads(state["detector"])["calibration"] and not _has_week_of_logons(store, until, state["days"]):
        return False
    age = (days[-1].day or date.min) - until
    has_new_graph = any(graph not in state["graphs"] for graph in _graphs_with_links(store, days))
    return (
        timedelta(0) <= age < timedelta(_FRESH_DAYS) and len(days) < _FRESH_GROWTH * state["days"] and not has_new_graph
    )


def _has_week_of_logons(store: Store, until: date, training_days: int) -> bool:
    held_out = round(training_days * HELD_OUT_DAYS)
    return len(days_with_logons(store, until - timedelta(held_out - 1), until)) >= _FRESH_DAYS


def equip(
    store: Store, fitted: Fitted, days: list[Day], fit: Fit, hostile: Hostile, allowed: AllowList, recipe: str
) -> Equipment:
    """For a model that was fitted on those days. Links without days make no incidents, and need nothing."""
    dated = [day.day for day in days if day.day]
    if not dated:
        return Equipment()
    companion = _companion(store, fitted, days, fit)
    models = Equipment(companion=companion).models(fitted)
    detector = _detector(store, models, days, fit, hostile, allowed)
    if companion:
        companion.release_working_data()
    return Equipment(
        detector, companion, dated[-1].isoformat(), len(days), recipe, _graphs_with_links(store, days), allowed.digest
    )


def _graphs_with_links(store: Store, days: list[Day]) -> list[str]:
    return [graph for graph in GRAPHS["joint"] if _days_of(store, graph, days)]


def _days_of(store: Store, graph: str, days: list[Day]) -> list[Day]:
    wanted = {day.day for day in days}
    return [day for day in Links.of(store).days(graph) if day.day in wanted]


def _companion(store: Store, fitted: Fitted, days: list[Day], fit: Fit) -> Fitted | None:
    for graph in _graphs_with_links(store, days):
        if graph not in fitted.metadata.graphs:
            log.info("Fitting the %s graph, for incidents", graph)
            try:
                return fit(graph, _days_of(store, graph, days))
            except InputError as error:
                log.warning("Incidents must do without a model of the %s graph: %s", graph, error)
    return None


def _detector(
    store: Store, models: dict[str, Fitted], days: list[Day], fit: Fit, hostile: Hostile, allowed: AllowList
) -> Detector:
    """Learned on the last quarter of the days, with the fits' first stages, which have not seen them."""
    early = {graph: _early(_days_of(store, graph, days)) for graph in models}
    if not all(any(day.day for day in some) for some in early.values()):
        return Detector()
    last_seen = max(day.day for some in early.values() for day in some if day.day)
    logged = days_with_logons(store, last_seen + timedelta(1), days[-1].day or last_seen)
    held_out = [day for day in days if day.day in logged]
    held_out = held_out[-_MOST_HELD_OUT:]
    if not held_out:
        return Detector()
    try:
        unseeing = {graph: model.first_stage or fit(graph, early[graph]) for graph, model in models.items()}
    except InputError as error:
        log.warning("The incidents' threshold cannot be calibrated: %s", error)
        return Detector()
    log.info("Learning to weigh evidence, on %d held-out days", len(held_out))
    dates = [day.day for day in held_out if day.day]
    known = network(store, dates, hostile)
    ordinary = Network(hostile.without_logons(known.logons), known.seen)
    detector = learn_detector(ordinary, dates, _working_days(store, dates, days), unseeing, knowledge(store), allowed)
    release(*(model.nodes for model in unseeing.values()))
    return detector


def _early(days: list[Day]) -> list[Day]:
    dated = sum(day.day is not None for day in days)
    return days[: len(days) - max(1, round(dated * HELD_OUT_DAYS))]


def _working_days(store: Store, held_out: list[date], days: list[Day]) -> float:
    """The held-out days' links, in typical days: a weekend among them must not make working days look quiet."""
    links = dict.fromkeys((day.day for day in days if day.day), 0)
    for row in Links.of(store).by_day:
        if row["day"] in links:
            links[row["day"]] += row["links"]
    recent = list(links.values())[-2 * _MOST_HELD_OUT :]
    busy = [count for count in recent if count >= median(recent) / 2]
    return sum(links[day] for day in held_out) / median(busy)
