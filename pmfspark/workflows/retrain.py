"""pmfspark retrain: the one command to schedule. Each step looks at what is done, so a second run repeats nothing."""

import json
import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, timezone
from functools import partial

from threadpoolctl import threadpool_limits

from pmfspark.days import FIRST_CALENDAR_DAY, show_day
from pmfspark.detection import health
from pmfspark.errors import InputError, UnhealthyError
from pmfspark.options import Summary, command, option
from pmfspark.runtime.failures import first_line
from pmfspark.store import Store, open_store, promotion, registry, upkeep
from pmfspark.store.links import Day, Links
from pmfspark.store.tables import Row
from pmfspark.workflows import export
from pmfspark.workflows.alert_options import AlertOptions
from pmfspark.workflows.batches import Batch, pending
from pmfspark.workflows.checkup import FAILED, Checkup
from pmfspark.workflows.daily import Keep, score_days, take_warnings
from pmfspark.workflows.ingest import FirstStep, unless_broken
from pmfspark.workflows.model_options import ModelChanges, Recipe, inherited_recipe
from pmfspark.workflows.outbox import FindingOptions
from pmfspark.workflows.refit import HELD, RefitOptions, is_light, refit
from pmfspark.workflows.report import report
from pmfspark.workflows.train import describe
from pmfspark.workflows.withdrawal import withdraw_lost

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NightOptions(FirstStep):
    out: str | None = option(None, "write the alerts that are new since the last run, as CSV or .jsonl", metavar="FILE")
    report: str | None = option(None, "write the HTML report here when the run is done", metavar="FILE")
    fail_unhealthy: bool = option(False, "end with exit status 4 if the job is not healthy, as status does")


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
    started = datetime.now(timezone.utc)
    with open_store(store, create=bool(paths), write=True) as opened:
        try:
            result, checkup = _night(paths, opened, options, model, alerts, night, outbox, care)
            if night.report:
                result["report"] = report(opened, out=night.report)
        except Exception as error:
            _record_failure(opened, started, error)
            raise
        result["health"] = checkup.summary(_run_row(started, result))
        for problem in result["health"]["problems"]:
            log.warning("%s", problem)
        opened.append("runs", [_run_row(started, result)])
    unless_broken(result, result.get("ingest", {}))
    if night.fail_unhealthy and not result["health"]["healthy"]:
        raise UnhealthyError(result["health"]["problems"], result)
    return result


def _night(
    paths: Sequence[str] | str,
    store: Store,
    options: RefitOptions,
    model: ModelChanges,
    alerts: AlertOptions,
    night: NightOptions,
    outbox: FindingOptions,
    care: UpkeepOptions,
) -> tuple[Summary, Checkup]:
    def read_recipe() -> Recipe:
        return replace(inherited_recipe(store, model), allowed=alerts.rules(store))

    is_first = not registry.promoted(store)
    recipe = read_recipe()  # its mistakes show before anything is written
    result: Summary = {}
    if paths or night.users or night.hosts or night.aliases:
        result["ingest"] = night.ingest(paths, store, [night.out, night.report, outbox.findings])
    if is_first:  # the ingest may have settled the store's rules for names
        recipe = read_recipe()
    links = Links.of(store)
    dated = [day for day in links.window(recipe.graph, None, None) if day.day]
    ended = [day for day in dated if not links.is_open(day.day)]
    if not dated or (is_first and len(ended) <= options.check_days):
        raise InputError(f"retrain needs over {options.check_days} days of logs with times, and has {len(ended)}")

    batches, warnings = pending(store)
    warnings = _health(links, recipe.graph, ended, batches, options.window) + warnings + withdraw_lost(store)
    warnings += [HELD] if promotion.is_held(store) else []
    checkup = Checkup.of(store, save=True)
    blind_spot = None if is_first else checkup.against_a_refit()

    # Whatever happens to the refit, the night's days are scored: a light one runs meanwhile, and any other after.
    # BLAS's threads would spin while they wait for the cores that Spark is using.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(1) as beside:
        fit_candidate = partial(refit, store, ended, recipe, options, blind_spot)
        meanwhile = beside.submit(fit_candidate) if is_light(store, recipe) else None
        result |= _score(store, batches, alerts, night.out) | outbox.deliver(store)
        warnings += take_warnings(result["scored"])
        for warning in warnings:
            log.warning("%s", warning)
    refitted = meanwhile.result() if meanwhile else fit_candidate()
    outcome, entry = refitted.outcome, refitted.save() if refitted.save else None
    if is_first:
        result |= _score(store, pending(store)[0], alerts, night.out) | outbox.deliver(store)
        warnings += take_warnings(result["scored"])
    result |= {"outcome": outcome, **({"candidate": describe(entry)} if entry else {})}
    result["current"] = registry.find(store)["model_id"]
    result["warnings"] = result.get("ingest", {}).pop("warnings", []) + warnings
    return result | _look_after(store, (ended or dated)[-1], care), checkup


def _run_row(started: datetime, result: Summary) -> Row:
    return {
        "started": started,
        "seconds": (datetime.now(timezone.utc) - started).total_seconds(),
        "outcome": result["outcome"],
        "model_id": result.get("current"),
        "warnings": result.get("warnings", []) + result.get("health", {}).get("problems", []),
        "summary": json.dumps(result),
    }


def _record_failure(store: Store, started: datetime, error: Exception) -> None:
    """A place that is not yet a store is left as it was."""
    if store.settings:
        with suppress(Exception):  # the store may be what failed, and that error is the one to show
            store.append("runs", [_run_row(started, {"outcome": f"{FAILED}: {first_line(error)}"})])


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
