"""pmfspark retrain: the one command to schedule. Each step looks at what is done, so a second run repeats nothing."""

import json
import logging
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from functools import partial

from threadpoolctl import threadpool_limits

from pmfspark.days import FIRST_CALENDAR_DAY, show_day
from pmfspark.detection import health
from pmfspark.errors import InputError
from pmfspark.options import Summary, command, option
from pmfspark.store import Store, open_store, promotion, registry, upkeep
from pmfspark.store.links import Day, Links
from pmfspark.workflows import export
from pmfspark.workflows.alert_options import AlertOptions
from pmfspark.workflows.batches import Batch, pending
from pmfspark.workflows.daily import Keep, score_days
from pmfspark.workflows.ingest import FirstStep, unless_broken
from pmfspark.workflows.model_options import ModelChanges, inherited_recipe
from pmfspark.workflows.outbox import FindingOptions
from pmfspark.workflows.refit import HELD, RefitOptions, is_light, refit
from pmfspark.workflows.report import report
from pmfspark.workflows.train import describe

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NightOptions(FirstStep):
    out: str | None = option(None, "write the alerts that are new since the last run, as CSV or .jsonl", metavar="FILE")
    report: str | None = option(None, "write the HTML report here when the run is done", metavar="FILE")


@dataclass(frozen=True)
class UpkeepOptions:
    keep_logons: int | None = option(None, "delete logons older than this; their edges stay", metavar="DAYS")
    tidy_days: int = option(7, "how often the tables are compacted and vacuumed; 0 is every run", metavar="DAYS")

    def __post_init__(self) -> None:
        if self.tidy_days < 0 or (self.keep_logons is not None and self.keep_logons < 1):
            raise InputError("--keep-logons must be 1 or more, and --tidy-days 0 or more")


@command
def retrain(
    paths: Sequence[str] | str,
    store: str | Store,
    *,
    options: RefitOptions,
    model: ModelChanges,
    alerts: AlertOptions,
    night: NightOptions,
    outbox: FindingOptions,
    care: UpkeepOptions,
) -> Summary:
    """Ingest what is new, score the days not yet scored, refit, and promote the new model if it is no worse.

    An option of the model that is not given stays as the current model has it.
    """
    started, clock = datetime.now(timezone.utc), time.monotonic()
    with open_store(store, create=bool(paths), write=True) as opened:
        is_first = not registry.promoted(opened)
        recipe = inherited_recipe(opened, model)
        alerts.rules(opened)  # their mistakes, before anything is written
        result: Summary = {}
        if paths or night.users or night.hosts:
            result["ingest"] = night.ingest(paths, opened)
        if is_first:  # the ingest may have settled the store's rules for names
            recipe = inherited_recipe(opened, model)
        links = Links.of(opened)
        dated = [day for day in links.window(recipe.graph, None, None) if day.day]
        ended = [day for day in dated if not links.is_open(day.day)]
        if not dated or (is_first and len(ended) <= options.check_days):
            raise InputError(f"retrain needs over {options.check_days} days of logs with times, and has {len(ended)}")

        batches, warnings = pending(opened)
        warnings = _health(links, recipe.graph, ended, batches, options.window) + warnings
        warnings += [HELD] if promotion.is_held(opened) else []
        for warning in warnings:
            log.warning("%s", warning)

        # Whatever happens to the refit, the night's days are scored: a light one runs meanwhile, and any other after.
        # BLAS's threads would spin while they wait for the cores that Spark is using.
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(1) as beside:
            fit_candidate = partial(refit, opened, ended, recipe, options)
            meanwhile = beside.submit(fit_candidate) if is_light(opened, recipe) else None
            result |= _score(opened, batches, alerts, night.out) | outbox.deliver(opened)
        refitted = meanwhile.result() if meanwhile else fit_candidate()
        outcome, entry = refitted.outcome, refitted.save() if refitted.save else None
        if is_first:
            result |= _score(opened, pending(opened)[0], alerts, night.out) | outbox.deliver(opened)
        result |= {"outcome": outcome, **({"candidate": describe(entry)} if entry else {})}
        result |= {"current": registry.find(opened)["model_id"], "warnings": warnings}
        result |= _look_after(opened, (ended or dated)[-1], care)
        if entry or result["scored"]:
            record = {"started": started, "seconds": time.monotonic() - clock, "outcome": outcome, "warnings": warnings}
            opened.append("runs", [{**record, "model_id": result["current"], "summary": json.dumps(result)}])
        if night.report:
            result["report"] = report(opened, out=night.report)
        return unless_broken(result, result.get("ingest", {}))


def _score(store: Store, batches: list[Batch], options: AlertOptions, out: str | None) -> Summary:
    days = {day.day for batch in batches for day in batch.days}
    if out:
        export.announce(store, days)
    keep = Keep(alerts_of=days, trained_links_quiet=True)
    result: Summary = {"scored": [score_days(store, batch, options, keep) for batch in batches]}
    if out and (exported := export.export_due(store, out)) is not None:
        result["exported"] = {"out": out, "alerts": exported}
    return result


def _health(links: Links, graph: str, ended: list[Day], batches: list[Batch], window: int) -> list[str]:
    events = {day.day: day.events for day in links.days(graph) if day.day}
    changed = {day.day for batch in batches for day in batch.days}
    warnings = health.about_the_calendar(events, bool(changed), window, links.today)
    if links.cut_short and links.cut_short >= FIRST_CALENDAR_DAY:
        warnings.append(f"the logs of day {show_day(links.cut_short)} stop early, so it stays open until more come")
    # The last day to end may not have changed since it was open, when it was too soon to judge.
    if judged := [day for day in ended if changed and (day.day in changed or day is ended[-1])]:
        days = [day.day for day in judged if day.day]
        lately = links.select(graph, links.days(graph, days[0] - timedelta(weeks=health.WEEKS), days[-1]))
        warnings += health.about_days(lately, links.first_days(graph), events, days)
    return warnings


def _look_after(store: Store, newest: Day, options: UpkeepOptions) -> Summary:
    done: Summary = {}
    if options.keep_logons:
        first_kept = (newest.day or date.min) - timedelta(options.keep_logons - 1)
        done["days_of_logons_deleted"] = upkeep.expire_logons(store, first_kept)
    if upkeep.tidy_if_due(store, Links.of(store).today, options.tidy_days):
        done["tidied"] = True
    return done
