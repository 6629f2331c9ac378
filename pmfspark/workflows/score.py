"""pmfspark score: each day's scores, alerts, rankings and incidents; or the scores of the pairs in a file."""

import logging
from dataclasses import dataclass
from datetime import date

from pmfspark.options import Summary, command, option
from pmfspark.store import Store, open_store, registry
from pmfspark.store.links import Links, on
from pmfspark.workflows.alert_options import AlertOptions
from pmfspark.workflows.batches import Batch, for_days
from pmfspark.workflows.daily import Keep, score_days, take_warnings
from pmfspark.workflows.export import export_alerts
from pmfspark.workflows.outbox import FindingOptions
from pmfspark.workflows.pairs import score_pairs
from pmfspark.workflows.raising import SHOWN
from pmfspark.workflows.window import Window
from pmfspark.workflows.withdrawal import withdraw_lost

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ScoreOptions:
    model: str | None = option(None, "the model's id; by default the newest that has not seen the day", metavar="ID")
    pairs: str | None = option(None, "score this file's user and host columns, and store nothing", metavar="FILE")
    samples: int = option(0, "with --pairs, posterior draws for a mean probability and its interval", metavar="N")
    out: str | None = option(
        None, "write the scored pairs, or the alerts, as CSV; alerts also as .jsonl", metavar="FILE"
    )


@command
def score(
    store: str | Store, *, options: ScoreOptions, window: Window, alerts: AlertOptions, outbox: FindingOptions
) -> Summary:
    """Score the links of the days that the model has not seen, rank the new ones, and raise incidents."""
    with open_store(store, write=not options.pairs) as opened:
        entry = registry.find(opened, options.model)
        if options.pairs:
            scored = score_pairs(
                opened, registry.load(opened, entry), options.pairs, options.out, options.samples, alerts
            )
            return {"model_id": entry["model_id"], **scored}
        links = Links.of(opened)
        links.window(entry["graph"], *window.days)  # refuses one without links
        days = [links.day(entry["graph"], day.day) for day in links.days("joint", *window.days)]
        later = [day for day in days if day.day and (not entry["until"] or day.day > entry["until"])]
        days = days if window.since else later or days[-1:]
        batches = [Batch(entry, days)] if options.model else for_days(opened, days)
        if any(day.day is None or day.day in batch.entry["days"] for batch in batches for day in batch.days):
            log.warning("The model was trained on links that it is scoring, so they will look likelier than they are")
        warnings = withdraw_lost(opened)
        open_days = {day.day for day in days if links.is_open(day.day)}
        keep = Keep(open_days, better_scores=not options.model, redone={day.day for day in days} - open_days)
        summaries = [score_days(opened, batch, alerts, keep) for batch in batches]
        warnings += take_warnings(summaries)
        for warning in warnings:
            log.warning("%s", warning)
        result = _combined(summaries, batches) | ({"warnings": warnings} if warnings else {})
        if options.out:
            export_alerts(opened.read("alerts", on(days)), options.out)
        return result | outbox.deliver(opened) | ({"out": options.out} if options.out else {})


def _combined(summaries: list[Summary], batches: list[Batch]) -> Summary:
    """One summary for all the batches, under the model of the newest day. The first batch has the oldest day."""
    if len(summaries) == 1:
        return summaries[0]
    newest = summaries[max(range(len(batches)), key=lambda at: batches[at].days[-1].day or date.min)]
    count = sum(summary["days"]["count"] for summary in summaries)
    top = sorted((alert for summary in summaries for alert in summary["top_alerts"]), key=lambda a: a["p_value"])
    result: Summary = newest | {
        name: sum(summary[name] for summary in summaries) for name in ("links", "new_links", "alerts")
    }
    result["days"] = {"first": summaries[0]["days"]["first"], "last": newest["days"]["last"], "count": count}
    result["top_alerts"] = top[: max(len(summary["top_alerts"]) for summary in summaries)]
    incidents = [summary["incidents"] for summary in summaries]
    result["incidents"] = {name: sum(counts[name] for counts in incidents) for name in ("new", "grown")}
    if missing := list(dict.fromkeys(line for counts in incidents for line in counts.get("missing", []))):
        result["incidents"]["missing"] = missing
    latest = {row["incident_id"]: row for summary in summaries for row in summary["top_incidents"]}
    result["top_incidents"] = sorted(latest.values(), key=lambda row: -row["priority"])[:SHOWN]
    result["models"] = [{"model_id": summary["model_id"], **summary["days"]} for summary in summaries]
    for at, rule in enumerate(result.get("silenced", [])):
        rule["new_links"] = sum(summary["silenced"][at]["new_links"] for summary in summaries)
    return result
