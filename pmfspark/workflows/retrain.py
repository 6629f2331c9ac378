"""pmfspark retrain: the one command to schedule. Each step looks at what is done, so a second run repeats nothing."""

import json
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone

from pmfspark.days import show_day
from pmfspark.detection.health import warnings_for
from pmfspark.errors import InputError
from pmfspark.estimator.fitted import Fitted
from pmfspark.evaluation.protocols import ALL, UNSEEN
from pmfspark.evaluation.trial import Trial, model_method
from pmfspark.frames import release
from pmfspark.options import Summary, command, option
from pmfspark.store import Store, open_store, registry
from pmfspark.store.links import GRAPHS, Day, Links, on
from pmfspark.store.registry import Entry
from pmfspark.workflows.choices import AlertOptions, ModelOptions
from pmfspark.workflows.ingest import FirstStep
from pmfspark.workflows.score import export_alerts, score_days
from pmfspark.workflows.train import SaveOptions, Training, describe

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RetrainOptions(SaveOptions):
    window: int = option(56, "how many days a model is trained on", metavar="DAYS")
    check_days: int = option(
        2, "the newest days, kept from the candidate to compare it with the current model", metavar="DAYS"
    )
    margin: float = option(0.0, "how much lower a candidate's AUC may be, beyond the sampling error", metavar="AUC")
    warm_start: bool = option(True, "start from the current model's factors")

    def __post_init__(self) -> None:
        if min(self.window, self.check_days) < 1:
            raise InputError("--window and --check-days must be 1 or more")


@dataclass(frozen=True)
class NightOptions(FirstStep):
    out: str | None = option(
        None, "write the alerts of the days that this run scores, as CSV or .jsonl", metavar="FILE"
    )


@command
def retrain(
    paths: Sequence[str] | str,
    store: str | Store,
    *,
    options: RetrainOptions,
    model: ModelOptions,
    alerts: AlertOptions,
    night: NightOptions,
) -> Summary:
    """Ingest what is new, score the days not yet scored, refit, and promote the new model if it is no worse."""
    started, clock = datetime.now(timezone.utc), time.monotonic()
    with open_store(store, create=bool(paths), write=True) as opened:
        model.settings(opened), alerts.rules(opened)  # their mistakes, before anything is written
        result: Summary = {}
        if paths or night.users or night.hosts:
            result["ingest"] = night.ingest(paths, opened)
        links, today = Links.of(opened), started.date()
        held = {day.day: day for day in links.window(model.graph, None, None) if day.day}
        days = [day for when, day in held.items() if when <= today + timedelta(1)]
        if len(days) <= options.check_days:
            raise InputError(f"retrain needs over {options.check_days} days of logs with times, and has {len(days)}")
        batches, stranded = _pending(opened)
        changed = sorted(day.day for batch in batches.values() for day in batch if day.day)
        events = {when: day.events for when, day in held.items()}
        warnings = warnings_for(links.select(model.graph), events, changed, options.window, today)
        warnings += [
            f"day {show_day(day)} has changed, but every model has seen it: score it with --since" for day in stranded
        ]
        for warning in warnings:
            log.warning("%s", warning)

        def score(batches: dict[str, list[Day]]) -> None:
            for model_id, batch in batches.items():
                result.setdefault("scored", []).append(
                    score_days(opened, registry.find(opened, model_id), batch, alerts)
                )
                scored.extend(batch)
            if night.out and batches:  # so that a second run leaves the first one's file alone
                export_alerts(opened.read("alerts").where(on(scored)), night.out)

        # Alerts come first: whatever happens to the refit, the night's days are scored.
        scored: list[Day] = []
        score(batches)
        first = not registry.promoted(opened)
        outcome, entry = _refit(opened, days, model, options)
        if first:
            score(_pending(opened)[0])
        result |= {"outcome": outcome, **({"candidate": describe(entry)} if entry else {})}
        result |= {"current": registry.find(opened)["model_id"], "warnings": warnings}
        if entry or scored:
            record = {"started": started, "seconds": time.monotonic() - clock, "outcome": outcome, "warnings": warnings}
            opened.append("runs", [{**record, "model_id": result["current"], "summary": json.dumps(result)}])
        return {"scored": [], **result} if not scored else result


def _pending(store: Store) -> tuple[dict[str, list[Day]], list[date]]:
    """The days that are new or have changed, by the model to score them; and the changed days that none may score."""
    line, links = registry.promoted(store), Links.of(store)
    if not line:
        return {}, []
    done = {row["day"]: row["fingerprint"] for row in store.rows("scored_days")}
    by_graph = {graph: {day.day: day for day in links.days(graph)} for graph in GRAPHS}
    batches: dict[str, list[Day]] = {}
    stranded = []
    for day in filter(None, by_graph[line[0]["graph"]]):
        if any(days[day].fingerprint == done.get(day) for days in by_graph.values() if day in days):
            continue
        # The newest model that ends before the day. A day that came late may lie inside every window, yet be unseen.
        able = [e for e in line if day in by_graph[e["graph"]] and (e["since"] or date.min) < day not in e["days"]]
        if entry := next((e for e in able if (e["until"] or date.min) < day), able[0] if able else None):
            batches.setdefault(entry["model_id"], []).append(by_graph[entry["graph"]][day])
        elif day in done:
            stranded.append(day)
    return batches, stranded


def _refit(store: Store, days: list[Day], model: ModelOptions, options: RetrainOptions) -> tuple[str, Entry | None]:
    """What became of the candidate, and its entry if one was fitted."""
    past, recent = days[: -options.check_days], days[-options.check_days :]
    first = (past[-1].day or date.min) - timedelta(options.window - 1)
    job = Training(store, model, [day for day in past if day.day and day.day >= first])
    if any(entry["fingerprint"] == job.fingerprint for entry in registry.entries(store)):
        return "no refit: these days and settings were fitted before", None
    entry = next(iter(registry.promoted(store)), None)
    if entry and entry["graph"] != model.graph:
        raise InputError(f"the current model is of the {entry['graph']} graph: give --graph, or change it with train")
    unseen = [day for day in recent if entry is None or day.day not in entry["days"]]
    if not unseen:
        return "no refit: the current model has seen every day, so none is left to compare on", None
    current = registry.load(store, entry) if entry else None
    candidate = job.fit(options.checkpoint_seconds, current if options.warm_start else None)
    if entry is None or current is None:
        promote, verdict = True, "the first model"
    else:
        promote, verdict = _compare(
            job, [day for day in days if day not in unseen], unseen, candidate, current, options.margin
        )
    outcome = f"{'promoted' if promote else 'not promoted'}: {verdict}"
    return outcome, job.save(candidate, promote, outcome)


def _compare(
    job: Training, before: list[Day], unseen: list[Day], candidate: Fitted, current: Fitted, margin: float
) -> tuple[bool, str]:
    """By the AUC of all links, and of those that no earlier day has. A loss within the sampling error is none:
    a few days are a small sample, and a model that was lucky once would otherwise stay for ever.
    """
    graph = job.options.graph
    test = job.without_hostile(job.links.select(graph, unseen))
    trial = Trial(job.links.select(graph, before), test, job.tables, job.settings, GRAPHS[graph], (UNSEEN, ALL))
    rows = trial.compare({"candidate": model_method(candidate), "current": model_method(current)})
    release(trial.test_set.pairs)
    measured = [row for row in rows if row["metric"] == "auc" and row["value"] is not None]
    new, old = ([row for row in measured if row["method"] == name] for name in ("candidate", "current"))
    if not new:
        return False, "the newest days have no links to compare on"
    pairs = list(zip(new, old, strict=True))
    said = (f"{a['value']:.4f} against {b['value']:.4f} on {a['graph']} {a['protocol']}" for a, b in pairs)
    verdict = f"AUC {', and '.join(said)} of days {show_day(unseen[0].day)} to {show_day(unseen[-1].day)}"
    return all(a["value"] >= b["value"] - b["error"] - margin for a, b in pairs), verdict
