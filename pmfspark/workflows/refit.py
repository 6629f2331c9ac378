"""The night's refit: a candidate on the newest window, compared with the current model on days that neither saw."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

from pyspark.sql import functions as F

from pmfspark.days import show_day
from pmfspark.errors import InputError
from pmfspark.estimator.fitted import Fitted
from pmfspark.evaluation.protocols import ALL, LINK, UNSEEN
from pmfspark.evaluation.trial import Trial, model_method, score_all
from pmfspark.options import option
from pmfspark.runtime.lineage import release
from pmfspark.store import Store, promotion, registry
from pmfspark.store.links import GRAPHS, Day
from pmfspark.store.promotion import P_LEVEL, Auc, Comparison
from pmfspark.store.registry import Entry
from pmfspark.workflows.model_options import Recipe
from pmfspark.workflows.train import SaveOptions, Training

HELD = "the current model is held since a rollback: pmfspark models release lets retrain promote again"
_LIGHT_LINKS = 1_000_000  # a fit of that many takes the driver under a gigabyte


@dataclass(frozen=True)
class RefitOptions(SaveOptions):
    window: int = option(56, "how many days a model is trained on", metavar="DAYS")
    check_days: int = option(
        2, "the newest days, kept from the candidate to compare it with the current model", metavar="DAYS"
    )
    margin: float = option(0.0, "how much AUC promotions may lose in all, beyond the sampling error", metavar="AUC")
    warm_start: bool = option(True, "start from the current model's factors")

    def __post_init__(self) -> None:
        if min(self.window, self.check_days) < 1:
            raise InputError("--window and --check-days must be 1 or more")


@dataclass(frozen=True)
class Refit:
    """What is to become of the candidate, and how to store it if one was fitted."""

    outcome: str
    save: Callable[[], Entry] | None = None


def is_light(store: Store, recipe: Recipe) -> bool:
    """Whether the refit may run beside the scoring: it is like the last one, and too small to exhaust the memory."""
    if not registry.promoted(store):
        return False
    current = registry.find(store)
    return current["links"] <= _LIGHT_LINKS and json.loads(current["settings"])["rank"] == recipe.settings.rank


def refit(store: Store, days: list[Day], recipe: Recipe, options: RefitOptions, blind_spot: str | None) -> Refit:
    """Fits and judges a candidate, and writes nothing but its checkpoints. `days` are all that have ended."""
    if blind_spot:
        return Refit(f"no refit: a model of a blind feed is not promoted, and {blind_spot}")
    past, recent = days[: -options.check_days], days[-options.check_days :]
    if not past:
        return Refit(f"no refit: that takes over {options.check_days} days that have ended")
    first = (past[-1].day or date.min) - timedelta(options.window - 1)
    job = Training(store, recipe, [day for day in past if day.day and day.day >= first])
    if any(entry["fingerprint"] == job.fingerprint for entry in registry.entries(store)):
        return Refit("no refit: these days and settings were fitted before")
    if not registry.promoted(store):
        outcome = "promoted: the first model"
        return Refit(outcome, partial(job.save, job.fit(options.checkpoint_seconds), True, outcome))

    entry = registry.find(store)
    if entry["graph"] != recipe.graph:
        raise InputError(
            f"the current model is of the {entry['graph']} graph: leave out --graph, or change it with train"
        )
    unseen = [day for day in recent if day.day not in entry["days"]]
    if not unseen:
        return Refit("no refit: the current model has seen every day, so none is left to compare on")
    current = registry.load(store, entry)
    candidate = job.fit(options.checkpoint_seconds, current if options.warm_start else None)
    comparison = _compare(job, [day for day in recent if day not in unseen], unseen, candidate, current)
    objection = HELD if promotion.is_held(store) else promotion.objection(comparison, entry, options.margin)
    figures = _in_words(comparison, unseen)
    if objection:
        outcome = "not promoted: " + "; ".join(filter(None, (objection, figures)))
        return Refit(outcome, partial(job.save, candidate, False, outcome, _newest(store)))
    outcome = f"promoted: {figures}"
    shortfall = json.dumps(promotion.shortfall(comparison, entry))
    return Refit(outcome, partial(job.save, candidate, True, outcome, _newest(store), shortfall=shortfall))


def _newest(store: Store) -> Entry:
    """Promoted or not, it has the newest equipment for incidents."""
    return registry.entries(store)[-1]


def _compare(job: Training, between: list[Day], unseen: list[Day], candidate: Fitted, current: Fitted) -> Comparison:
    """By the AUC of all links and of those that the days before do not have, and by the latter's p-values.

    The days before are the candidate's, and those `between` them and the `unseen` ones.
    """
    before = (candidate.links or job.edges).select(LINK).union(job.links.select(job.graph, between).select(LINK))
    test = job.without_hostile(job.links.select(job.graph, unseen))
    trial = Trial(before, test, job.tables, job.settings, GRAPHS[job.graph], (UNSEEN, ALL))
    methods = {"candidate": model_method(candidate), "current": model_method(current)}
    scored = score_all(methods, trial.test_set.pairs)
    measured = [
        row for row in trial.measure(scored, list(methods)) if row["metric"] == "auc" and row["value"] is not None
    ]
    new_links = scored.where((F.col("protocol") == UNSEEN) & F.col("linked"))
    low = [F.count_if((F.col("method") == name) & (F.col("p_value") < P_LEVEL)) for name in methods]
    links, candidate_low, current_low = new_links.agg(F.count_if(F.col("method") == "current"), *low).collect()[0]
    release(scored, trial.test_set.pairs)

    new, old = ([row for row in measured if row["method"] == name] for name in methods)
    aucs = {
        f"{a['graph']} {a['protocol']}": Auc(a["value"], b["value"], b["error"]) for a, b in zip(new, old, strict=True)
    }
    return Comparison(
        aucs, links, candidate_low, current_low, candidate.metadata.converged or not job.settings.tolerance
    )


def _in_words(comparison: Comparison, days: list[Day]) -> str:
    said = [f"{auc.candidate:.4f} against {auc.current:.4f} on {name}" for name, auc in comparison.aucs.items()]
    return f"AUC {', and '.join(said)} of days {show_day(days[0].day)} to {show_day(days[-1].day)}" if said else ""
