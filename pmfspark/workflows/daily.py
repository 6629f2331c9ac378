"""Scores a batch of days, and stores their scores, alerts, rankings and incidents."""

import logging
from collections import Counter
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.days import show_day
from pmfspark.detection.allowlist import ANY, AllowList
from pmfspark.detection.ranking import rank_days
from pmfspark.detection.reasons import explain
from pmfspark.detection.scores import score_links
from pmfspark.options import Summary
from pmfspark.runtime.frames import from_arrow
from pmfspark.runtime.lineage import materialise, materialise_compactly, release
from pmfspark.store import Store, registry
from pmfspark.store.hostile import Hostile
from pmfspark.store.links import LINK, Links
from pmfspark.store.tables import among
from pmfspark.workflows.alert_options import AlertOptions
from pmfspark.workflows.batches import Batch, has_hindsight
from pmfspark.workflows.marks import digest_of
from pmfspark.workflows.network import hostile_links
from pmfspark.workflows.raising import Raised, raise_incidents

log = logging.getLogger(__name__)

Row = dict[str, Any]
_DAILY_LINK = ["day", *LINK]
_SHOWN = 5


@dataclass(frozen=True)
class Keep:
    """What a day that is scored again keeps of its earlier results."""

    alerts_of: Collection[date | None] = ()  # the days on which what was raised stays raised
    better_scores: bool = True  # those of a model without hindsight, if this one has it
    trained_links_quiet: bool = False  # a link that the model was trained on raises no new alert
    redone: Collection[date | None] = ()  # the run's other days, whose alerts are about to be replaced


def score_days(store: Store, batch: Batch, options: AlertOptions, keep: Keep) -> Summary:
    log.info("Scoring %d days with model %s", len(batch.days), batch.entry["model_id"])
    links, allowed = Links.of(store), options.rules(store)
    scored_before = _scored_before(store, batch)
    hostile = hostile_links(store, registry.excluded(store, batch.entry))
    # A model that has seen a day would withdraw what a better one raised.
    kept = {*keep.alerts_of, *(day for day in scored_before if keep.better_scores and has_hindsight(batch.entry, day))}
    registry.load(store, batch.entry)  # once, before two threads want it
    with ThreadPoolExecutor(1) as beside:  # on small data, each of the two mostly waits for Spark to plan
        raising = beside.submit(raise_incidents, store, batch, options.false_alarms, allowed, hostile, kept)
        daily = materialise_compactly(hostile.marked_new(links.daily(batch.days), links.seen))
        scores = _scores(store, batch, daily)
        if keep.better_scores:
            scores = _with_better_scores(store, batch, scores, scored_before)
        scores = materialise_compactly(scores)
        loud, silenced = without_allowed(store, scores, [day.day for day in batch.days], allowed)
        ranked = materialise(rank_days(loud, daily, options.budget, allowed))
        alerts = _alerts(store, batch, ranked, scores, keep, hostile)
        marks, raised = _marks(links, batch, scores, alerts), raising.result()
    _write(store, batch, scores, ranked, alerts, marks, scored_before, raised)
    summary = _summary(batch, marks, alerts) | silenced | raised.summary
    release(daily, scores, ranked)
    return summary


def take_warnings(summaries: list[Summary]) -> list[str]:
    """Moves the batches' warnings out of their summaries, each once."""
    return list(dict.fromkeys(warning for summary in summaries for warning in summary.pop("warnings", [])))


def _scored_before(store: Store, batch: Batch) -> dict[date | None, str]:
    """The fingerprints that the batch's days had when they were last scored."""
    days = {day.day for day in batch.days}
    return {row["day"]: row["fingerprint"] for row in store.rows("scored_days") if row["day"] in days}


def _scores(store: Store, batch: Batch, daily: DataFrame) -> DataFrame:
    fitted, links = registry.load(store, batch.entry), Links.of(store)
    modelled = daily.where(F.col("graph").isin(fitted.metadata.graphs))
    scores = score_links(fitted, modelled, links.first_days(batch.entry["graph"]), links.attributes)
    return scores.withColumn("model_id", F.lit(batch.entry["model_id"]))


def _with_better_scores(store: Store, batch: Batch, scores: DataFrame, scored: Collection[date | None]) -> DataFrame:
    """A link keeps the score that a model without hindsight gave it, even if that model has been pruned since."""
    days = [day for day in scored if day and has_hindsight(batch.entry, day)]
    if not days:
        return scores
    last_days = {entry["model_id"]: entry["until"] for entry in registry.entries(store) if entry["until"]}
    until = F.create_map(*(F.lit(value) for pair in last_days.items() for value in pair))
    had_seen = F.coalesce(F.col("day") <= F.try_element_at(until, "model_id"), F.lit(False))
    of_model = ["rate", "probability", "p_value", "cold_start", "model_id"]
    earlier = store.read("scores", among("day", days)).where(~had_seen)
    joined = scores.join(earlier.select(*_DAILY_LINK, F.struct(of_model).alias("earlier")), _DAILY_LINK, "left")
    return joined.withColumns({name: F.coalesce(f"earlier.{name}", name) for name in of_model}).drop("earlier")


def _alerts(
    store: Store, batch: Batch, ranked: DataFrame, scores: DataFrame, keep: Keep, hostile: Hostile
) -> list[Row]:
    """Each day's top links with their reasons, and those raised before, in the order of their priority."""
    top = ranked.where("kind = 'link'").drop("kind", "name", "examples")
    if any(has_hindsight(batch.entry, day.day) for day in batch.days):
        top = top.join(scores.select(*_DAILY_LINK, "model_id"), _DAILY_LINK, "left")
    history = Links.of(store).history(batch.entry["graph"], batch.days)
    alerts = {tuple(row[name] for name in _DAILY_LINK): row for row in _raised_before(store, batch, scores, keep)}
    raised_later = _raised_later(store, batch, keep, hostile)
    for row in explain(registry.load(store, batch.entry), top, history):
        is_quiet = keep.trained_links_quiet and row["was_trained_on"]
        is_repeat = row["day"] is not None and row["day"] < raised_later.get(
            tuple(row[name] for name in LINK), date.min
        )
        if not is_quiet and not is_repeat:
            row |= {"reason": " ".join(row["reasons"]), "model_id": row.get("model_id") or batch.entry["model_id"]}
            alerts[tuple(row[name] for name in _DAILY_LINK)] = row
    ordered, ranks = sorted(alerts.values(), key=lambda row: (-row["priority"], row["rank"])), Counter[date | None]()
    for row in ordered:
        ranks[row["day"]] += 1
        row["rank"] = ranks[row["day"]]
    return ordered


def _raised_later(store: Store, batch: Batch, keep: Keep, hostile: Hostile) -> dict[tuple[str, ...], date]:
    """The day of each alert that follows the batch's first day. When logs come late, a link is first raised there.

    A hostile link is left out, since it is raised on each of its days.
    """
    first = min(day.day or date.max for day in batch.days)
    later = store.rows("alerts", f"day > DATE'{first}' AND NOT {among('day', keep.redone)}", _DAILY_LINK)
    days = {tuple(row[name] for name in LINK): row["day"] for row in later}
    for link in hostile.links:
        days.pop((link.graph, link.user, link.host), None)
    return days


def _raised_before(store: Store, batch: Batch, scores: DataFrame, keep: Keep) -> list[Row]:
    """Without those whose logons a correction has taken back."""
    days = [day.day for day in batch.days if day.day in keep.alerts_of]
    raised = store.collect("alerts", among("day", days))
    if not len(raised):
        return []
    return from_arrow(store.spark, raised).join(scores, _DAILY_LINK, "left_semi").toArrow().to_pylist()


def _marks(links: Links, batch: Batch, scores: DataFrame, alerts: list[Row]) -> list[Row]:
    """Rows of `scored_days`."""
    counts = {day.day: (0, 0) for day in batch.days}
    counts |= {row[0]: row[1:] for row in scores.groupBy("day").agg(F.count("*"), F.count_if("is_new")).collect()}
    raised = Counter(alert["day"] for alert in alerts)
    return [
        {
            "day": day.day,
            "fingerprint": day.fingerprint,
            "digest": digest_of(links, day.day),
            "model_id": batch.entry["model_id"],
            "links": counts[day.day][0],
            "new_links": counts[day.day][1],
            "alerts": raised[day.day],
        }
        for day in batch.days
    ]


def _write(
    store: Store,
    batch: Batch,
    scores: DataFrame,
    ranked: DataFrame,
    alerts: list[Row],
    marks: list[Row],
    scored_before: dict[date | None, str],
    raised: Raised,
) -> None:
    """A day has no valid mark while its tables change, so that unfinished work is done again."""
    where = among("day", [day.day for day in batch.days])
    if any(scored_before.get(day.day) == day.fingerprint for day in batch.days):
        store.delete("scored_days", where)
    rankings = ranked.where("kind != 'link'").withColumn("model_id", F.lit(batch.entry["model_id"]))
    store.together(
        partial(store.replace, "scores", scores, where, sum(mark["links"] for mark in marks)),
        partial(store.replace, "alerts", alerts, where),
        partial(store.replace, "rankings", rankings.toArrow(), where),
        *raised.writes,
    )
    store.replace("scored_days", marks, where)


def _summary(batch: Batch, marks: list[Row], alerts: list[Row]) -> Summary:
    best_of_user: dict[str, Row] = {}
    for alert in sorted(alerts, key=lambda alert: (-alert["priority"], alert["user"], alert["host"])):
        best_of_user.setdefault(alert["user"], alert)
    days = batch.days
    return {
        "model_id": batch.entry["model_id"],
        "days": {"first": show_day(days[0].day), "last": show_day(days[-1].day), "count": len(days)},
        **{name: sum(row[name] for row in marks) for name in ("links", "new_links", "alerts")},
        "top_alerts": [
            {"day": show_day(alert["day"]), **{name: alert[name] for name in ("user", "host", "p_value", "reason")}}
            for alert in list(best_of_user.values())[:_SHOWN]
        ],
    }


def without_allowed(
    store: Store, scores: DataFrame, days: list[date | None], allowed: AllowList
) -> tuple[DataFrame, Summary]:
    """The scores that may alert, and how many new links each rule silenced."""
    if not allowed.rules:
        return scores, {}
    silenced = allowed.silenced(scores.where("is_new"), store.read("logons", among("day", days)))
    counts = dict(map(tuple, silenced.groupBy("rule").count().collect()))
    rules, names_sources = [], any(rule.source != ANY for rule in allowed.rules)
    for number, rule in enumerate(allowed.rules):
        source = {"source": rule.source} if names_sources else {}
        rules.append({"user": rule.user, "host": rule.host, **source, "new_links": counts.get(number, 0)})
    return scores.join(silenced, _DAILY_LINK, "left_anti") if allowed.needs_logons else scores, {"silenced": rules}
