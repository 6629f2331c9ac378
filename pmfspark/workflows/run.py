"""pmfspark run and demo: from logs to a report with one start of Spark."""

import logging
import tempfile
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from pmfspark.days import parse_day, show_day
from pmfspark.errors import InputError
from pmfspark.estimator.scoring import prepare_workers
from pmfspark.evaluation.campaigns import ALL
from pmfspark.evaluation.protocols import TestSet
from pmfspark.logs.names import DEFAULT_SETTINGS, USERS_ARE
from pmfspark.options import Summary, command, option
from pmfspark.runtime.jvm import SHORT_RUN
from pmfspark.runtime.session import spark_session
from pmfspark.store import Store, open_store
from pmfspark.store.links import Links
from pmfspark.workflows.alert_options import AlertOptions
from pmfspark.workflows.drills import INCIDENTS, RULE
from pmfspark.workflows.evaluate import StudyOptions, TestOptions, draw_test_set, evaluate_store, split_days
from pmfspark.workflows.incidents import story
from pmfspark.workflows.ingest import FirstStep, unless_broken
from pmfspark.workflows.model_options import ModelOptions
from pmfspark.workflows.outbox import FindingOptions
from pmfspark.workflows.report import report
from pmfspark.workflows.score import score
from pmfspark.workflows.simulate import simulate
from pmfspark.workflows.train import train

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunOptions(FirstStep):
    out: str | None = option(None, "the report's file; by default report.html in the store's directory", metavar="FILE")


@command
def run(
    paths: Sequence[str] | str,
    store: str | Store,
    *,
    options: RunOptions,
    model: ModelOptions,
    test: TestOptions,
    alerts: AlertOptions,
    outbox: FindingOptions,
) -> Summary:
    """Ingest logs, train on the earlier days, score and evaluate the later ones, and write the report."""
    split = parse_day(test.split) if test.split else None
    with open_store(store, create=True, write=True) as opened:
        model.recipe(opened), alerts.rules(opened)  # their mistakes, before anything is written
        with ThreadPoolExecutor(1) as beside:  # on small data, each step mostly waits for Spark to plan
            beside.submit(prepare_workers, opened.spark)  # if this fails, so will scoring, with the same error
            result = {"ingest": options.ingest(paths, opened, [options.out, outbox.findings])}
            early, late = split_days(Links.of(opened).window(model.graph, None, None), split)
            test = replace(test, split=show_day(early[-1].day) if late else None)
            drawing = beside.submit(draw_test_set, opened, model, early, late)
            result["train"] = train(opened, until=test.split, allow=alerts.allow, **asdict(model))
            study = StudyOptions(model=result["train"]["model_id"] if late else None)
            evaluating = beside.submit(_evaluation, opened, test, study, model, alerts, drawing)
            scored = score(opened, **asdict(alerts), **asdict(outbox))
        result["evaluate"] = evaluating.result()
        out = options.out or str((opened.folder or Path()) / "report.html")
        return unless_broken({**result, "score": scored, "report": report(opened, out=out)}, result["ingest"])


def _evaluation(
    store: Store,
    test: TestOptions,
    study: StudyOptions,
    model: ModelOptions,
    alerts: AlertOptions,
    drawing: Future[TestSet],
) -> Summary:
    try:
        return evaluate_store(store, test, study, model, alerts, drawing.result())
    except InputError as error:  # the alerts are stored, and worth a report all the same
        log.warning("No evaluation: %s", error)
        return {"not_computed": str(error)}


@command
def demo(store: str | Store = "pmfspark-demo") -> Summary:
    """Simulate a small enterprise with intruders, and run the main job on its logs."""
    spark_session(SHORT_RUN)
    with open_store(store, create=True, write=True) as opened, tempfile.TemporaryDirectory() as folder:
        if opened.settings and "demo" not in opened.settings:
            raise InputError(f"{opened.location} holds other data than the demo's: name a new place with --store")
        opened.remember({**DEFAULT_SETTINGS, USERS_ARE: "accounts", "demo": "simulated"})
        log.info("Simulating an enterprise")
        made = simulate(out=folder, scenario="campaigns")
        files = {name: made[name] for name in ("users", "hosts", "labels", "split")}
        result = run([made["logs"]], opened, **files)
        top = result["score"]["top_incidents"]
        worst = story(opened, top[0]["incident_id"]) if top else {}
    campaigns = result["evaluate"]["campaigns"]
    return {
        "simulated": {name: made[name] for name in ("n_users", "n_hosts", "days", "logons", "hostile_logons")},
        "red_team": result["evaluate"]["red_team"],
        "top_alerts": result["score"]["top_alerts"],
        "campaigns_found": [row for row in campaigns if row["kind"] == ALL and row["method"] in (INCIDENTS, RULE)],
        "top_incidents": top,
        "worst_incident": {name: worst.get(name) for name in ("incident_id", "title", "techniques", "story")},
        "store": opened.location,
        "report": result["report"]["out"],
    }
