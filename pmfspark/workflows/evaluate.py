"""pmfspark evaluate: trains up to a day, tests on the later ones, and writes the metrics table."""

import logging
from dataclasses import dataclass, replace
from datetime import date, datetime, timezone
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.days import parse_day, show_day
from pmfspark.detection.ranking import rank_days
from pmfspark.detection.scores import score_links
from pmfspark.errors import InputError
from pmfspark.estimator.fitted import Fitted
from pmfspark.evaluation import baselines, redteam, studies
from pmfspark.evaluation.protocols import LINK, TestSet
from pmfspark.evaluation.redteam import RED_TEAM
from pmfspark.evaluation.trial import Method, Row, Trial, calibration, model_method, score_all
from pmfspark.options import Summary, command, option
from pmfspark.runtime.lineage import materialise, release
from pmfspark.store import Store, open_store, registry
from pmfspark.store.hostile import Hostile
from pmfspark.store.links import GRAPHS, Day, Links
from pmfspark.store.registry import Entry
from pmfspark.workflows import detectors, drills
from pmfspark.workflows.alert_options import AlertOptions
from pmfspark.workflows.model_options import ModelOptions
from pmfspark.workflows.network import knowledge, network
from pmfspark.workflows.train import Training

log = logging.getLogger(__name__)

OURS = "pmfspark"
ALERTS = "pmfspark alerts"
CHANCE = "every new link"
TRAINING_SHARE = 56 / 82  # of the days, as in the paper
HIDDEN_SHARE = 0.2  # of the links, where there are no days


@dataclass(frozen=True)
class TestOptions:
    split: str | None = option(None, "the last training day; by default about two thirds of the way", metavar="DAY")
    labels: str | None = option(None, "a file of hostile logons, to measure detection", metavar="FILE")
    plant: int = option(0, "plant this many campaigns of each kind in the test days, in memory", metavar="N")
    baselines: tuple[str, ...] = option(
        ("degree", "seen"), "other methods to measure", choices=(*baselines.NAMES, "all", "none"), metavar="A,B"
    )

    def __post_init__(self) -> None:
        if self.plant < 0:
            raise InputError(f"--plant must be 0 or more, not {self.plant}")


@dataclass(frozen=True)
class StudyOptions:
    model: str | None = option(
        None, "test this stored model on the days after its own, in place of a fit", metavar="ID"
    )
    importance: bool = option(False, "fit again without each attribute, to see what it is worth")
    paper_tables: bool = option(False, "print the counterparts of the paper's Tables 1 to 7")
    gibbs_draws: int = option(1000, "the length of the chain in Table 3", metavar="N")


@command
def evaluate(
    store: str | Store, *, test: TestOptions, study: StudyOptions, model: ModelOptions, alerts: AlertOptions
) -> Summary:
    """Measure link prediction, and with labels detection, on days or links that training does not see."""
    with open_store(store, write=True) as opened:
        return evaluate_store(opened, test, study, model, alerts)


def draw_test_set(store: Store, model: ModelOptions, early: list[Day], late: list[Day]) -> TestSet:
    """It needs no model, so it can be drawn while one is fitted."""
    return _trial(Training(store, model.recipe(store), early), late, None).test_set


def evaluate_store(
    store: Store,
    test: TestOptions,
    study: StudyOptions,
    model: ModelOptions,
    alerts: AlertOptions,
    drawn: TestSet | None = None,
) -> Summary:
    """`drawn` is from `draw_test_set`, with the same options and split."""
    links, entry = Links.of(store), registry.find(store, study.model) if study.model else None
    split = parse_day(test.split) if test.split else None
    if entry:
        if not entry["until"] or (split and split < entry["until"]):
            raise InputError(f"model {entry['model_id']} has seen the links to be tested: leave out --model")
        model, split = replace(model, graph=entry["graph"]), split or entry["until"]
    if study.paper_tables and links.days("source") and links.days("destination") and not entry:
        model = replace(model, graph="joint")
    early, late = split_days(links.window(model.graph, None, None), split)
    job = Training(store, replace(model.recipe(store), allowed=alerts.rules(store)), early)
    fitted = registry.load(store, entry) if entry else None
    trial = _trial(job, late, fitted)
    if drawn:
        trial.test_set = drawn
    labels = _labels(links, model.graph, late, model.labels(store, test.labels)) if test.labels else None
    if test.plant and not late:
        raise InputError("--plant needs logons of at least two days")
    fitted = fitted or (job.fit_links(job.graph, early) if late else trial.fit())
    rank = fitted.metadata.parameters.spec.rank
    names = baselines.NAMES if "all" in test.baselines else [name for name in test.baselines if name != "none"]
    methods = {OURS: model_method(fitted), **{name: trial.baseline(name, rank) for name in names}}

    log.info("Measuring %s", ", ".join(methods))
    rows, result = _measure(trial, fitted, methods, links, late, labels, alerts)
    if test.labels or test.plant:
        more, found = _campaigns(job, fitted, entry, late, test, alerts)
        rows, result = rows + more, result | found
    if study.importance:
        rows += (lost := studies.importance(trial, rows, OURS, rank))
        result["importance"] = _columns(lost, "method", "protocol")
    if fitted.metadata.parameters.spec.has_interactions and study.importance:
        result["strongest_interactions"] = studies.strongest_interactions(fitted.metadata.interactions(store.spark), 10)
    if study.paper_tables:
        more, tables = studies.paper_tables(trial, rank, study.gibbs_draws)
        rows += [row for row in more if row["method"] not in methods]
        result |= {"Table 1: training and test sets": result.pop("data"), **tables}
    release(trial.test_set.pairs)
    split = early[-1].day if late else None
    stamp = {"evaluated": datetime.now(timezone.utc), "split": split, "model_id": entry and entry["model_id"]}
    store.append("metrics", [{**row, **stamp} for row in rows])
    tested = (
        f"days {show_day(late[0].day)} to {show_day(late[-1].day)}"
        if late
        else f"{HIDDEN_SHARE:.0%} of the links, hidden"
    )
    return {"split": show_day(split) or None, "tested_on": tested, **result}


def split_days(days: list[Day], split: date | None) -> tuple[list[Day], list[Day]]:
    """The training days and the test days. With fewer than two dated days there are no test days."""
    dated = [day.day for day in days if day.day]
    if split is None and len(dated) < 2:
        return days, []
    if split and not (dated and dated[0] <= split < dated[-1]):
        held = f"days {show_day(dated[0])} to {show_day(dated[-1])}" if dated else "no days"
        raise InputError(f"--split {show_day(split)} leaves no days to train or to test on: the store has {held}")
    split = split or dated[max(1, min(round(len(dated) * TRAINING_SHARE), len(dated) - 1)) - 1]
    return [day for day in days if not day.day or day.day <= split], [
        day for day in days if day.day and day.day > split
    ]


def _trial(job: Training, late: list[Day], fitted: Fitted | None) -> Trial:
    settings, graphs = fitted.metadata.settings if fitted else job.settings, GRAPHS[job.graph]
    if late:
        return Trial(job.edges, job.links.select(job.graph, late), job.tables, settings, graphs)
    hashed = f"xxhash64(least(user, host), greatest(user, host), 'hidden', {settings.seed}L)"
    hidden = F.expr(f"pmod({hashed}, 1000) < {HIDDEN_SHARE * 1000}")
    return Trial(job.edges.where(~hidden), job.edges.where(hidden), job.tables, settings, graphs)


def _labels(links: Links, graph: str, late: list[Day], labels: DataFrame) -> tuple[DataFrame, int]:
    """The test links with their labels, and how many labelled links there are."""
    labels = labels.where(F.col("graph").isin(GRAPHS[graph]))
    marked = materialise(redteam.labelled(links.select(graph, late), labels))
    total = labels.select(LINK).distinct().count()
    if not marked.where("linked").take(1):
        where = (
            f"days {show_day(late[0].day)} to {show_day(late[-1].day)}"
            if late
            else "test days, of which there are none"
        )
        raise InputError(
            f"0 of the {total:,} labelled links match a link on {where}: check the names, the times and --split"
        )
    return marked, total


def _campaigns(
    job: Training, fitted: Fitted, entry: Entry | None, late: list[Day], test: TestOptions, options: AlertOptions
) -> tuple[list[Row], Summary]:
    """Verdicts are left out: given after the fact, they would find the campaigns for it."""
    store, days = job.store, [day.day for day in late if day.day]
    equipment = detectors.load(store, entry) if entry else job.equip(fitted)
    bench = drills.Bench(
        network(store, days, Hostile()),
        days,
        equipment.models(fitted),
        equipment.detector_for(store, days),
        replace(knowledge(store), statuses={}, watched={}, harmless={}),
        options.rules(store),
    )
    trials = {}
    if test.labels:
        trials["campaigns"] = bench, drills.labelled_logons(bench, options.label_rows(store, test.labels))
    if test.plant:
        zone = store.settings.get("timezone", "UTC")
        trials["planted campaigns"] = drills.with_planted(bench, test.plant, job.settings.seed, zone)
    rows: list[Row] = []
    result: Summary = {}
    for protocol, (tried, labels) in trials.items():
        log.info("Counting the %s that incidents find", protocol)
        more, found = drills.measure(tried, labels, protocol, options.false_alarms)
        rows += [{**row, "graph": job.graph} for row in more]
        result |= found
    return rows, result


def _measure(
    trial: Trial,
    fitted: Fitted,
    methods: dict[str, Method],
    links: Links,
    late: list[Day],
    labels: tuple[DataFrame, int] | None,
    options: AlertOptions,
) -> tuple[list[Row], Summary]:
    pairs = trial.test_set.pairs
    if labels:  # with the other pairs, so that each baseline is fitted once
        pairs = pairs.unionByName(labels[0].withColumn("protocol", F.lit(RED_TEAM)), allowMissingColumns=True)
    scored = score_all(methods, pairs)
    # A detector ranks by surprise: the lowest score first.
    ranked = scored.withColumn(
        "score", F.when(F.col("protocol") == RED_TEAM, -F.col("score")).otherwise(F.col("score"))
    )
    rows = trial.measure(ranked, list(methods), [*trial.protocols, *[RED_TEAM] * bool(labels)])
    ours = [row for row in rows if row["method"] == OURS and row["metric"] == "auc"]
    calibrated = calibration(scored, OURS)
    result: Summary = {
        "data": [{"graph": graph, **counts} for graph, counts in sorted(trial.test_set.summary.items())],
        "auc": studies.auc_table(rows, tuple(methods), trial.protocols, {}),
        "auc_error": _columns(
            [{**row, "value": row["error"]} for row in ours if row["protocol"] != RED_TEAM], "method", "protocol"
        ),
        "average_precision": _columns(
            [r for r in rows if r["metric"] != "auc" and r["protocol"] != RED_TEAM], "method", "protocol"
        ),
        "share_of_new_links_with_p_below_0.01": {row["graph"]: row["value"] for row in calibrated},
    }
    rows += calibrated
    for graph, counts in trial.test_set.summary.items():
        rows += [{"graph": graph, "protocol": "data", "metric": name, "value": count} for name, count in counts.items()]
    if labels:
        recalls, matched = _recalls(
            trial, fitted, links, late, labels[0], scored.where(F.col("protocol") == RED_TEAM), list(methods), options
        )
        rows += recalls
        result["labels"] = {"links": labels[1], "matched": matched}
        result["red_team"] = _columns([row for row in rows if row["protocol"] == RED_TEAM], "method", "metric")
    release(scored)
    return rows, result


def _recalls(
    trial: Trial,
    fitted: Fitted,
    links: Links,
    late: list[Day],
    marked: DataFrame,
    scored: DataFrame,
    methods: list[str],
    options: AlertOptions,
) -> tuple[list[Row], int]:
    """The share of hostile links among each method's daily alerts, and among those that `score` would raise."""
    daily = materialise(links.daily(late))
    new = daily.where(F.col("is_new") & F.col("graph").isin(trial.graphs))
    scores = score_links(fitted, new, links.edges().where(F.col("graph").isin(trial.graphs)), trial.tables)
    raised = rank_days(scores, daily, options.budget, options.rules(links.store)).where("kind = 'link'")
    candidates = new.join(scored.select(*LINK, "method", "score"), LINK, "inner")
    candidates = candidates.unionByName(new.withColumns({"method": F.lit(CHANCE), "score": F.lit(0.0)}))
    alerts = redteam.top_of_each_day(candidates, options.budget, trial.settings.seed)
    hostile = marked.where("linked")
    hits = redteam.found(alerts.union(raised.select(F.lit(ALERTS), *LINK)), hostile)
    totals = dict(map(tuple, hostile.groupBy("graph").count().collect()))
    release(daily)
    common = {"protocol": RED_TEAM, "metric": f"recall at {options.budget} a day"}
    rows = [
        {
            **common,
            "graph": graph,
            "method": method,
            "value": hits.get((graph, method), 0) / total,
            "note": f"of {total:,} hostile links",
        }
        for graph, total in sorted(totals.items())
        for method in (ALERTS, *methods, CHANCE)
    ]
    return rows, sum(totals.values())


def _columns(rows: list[Row], down: str, across: str) -> list[dict[str, Any]]:
    lines: dict[tuple[str, str], dict[str, Any]] = {}
    for row in rows:
        lines.setdefault((row["graph"], row[down]), {"graph": row["graph"], down: row[down]})[row[across]] = row[
            "value"
        ]
    return sorted(lines.values(), key=lambda line: line["graph"])
