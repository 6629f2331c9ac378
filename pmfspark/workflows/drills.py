"""The part of evaluate that counts campaigns found: labelled ones, or ones planted among the store's own logons."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.detection.ablations import Queue, Replay
from pmfspark.detection.allowlist import AllowList
from pmfspark.detection.detector import Detector
from pmfspark.detection.evidence import Network, day_number, gather
from pmfspark.detection.knowledge import Knowledge
from pmfspark.errors import InputError
from pmfspark.estimator.fitted import Fitted
from pmfspark.evaluation.campaigns import ALL, BUDGETS, LOGON, as_they_stood, campaigns_found, group_campaigns
from pmfspark.evaluation.rules import rule_cases
from pmfspark.options import Summary
from pmfspark.runtime.frames import from_arrow, from_rows, parse_schema
from pmfspark.simulate import plant
from pmfspark.store import edges, summaries

log = logging.getLogger(__name__)

INCIDENTS, RULE = "pmfspark incidents", "SQL rule"
_DAY = 86_400
_MOST_TO_PLANT_AMONG = 3_000_000  # logons that the driver holds
_LABELS = "day date, user string, source string, host string, campaign string, kind string"


@dataclass(frozen=True)
class Bench:
    """Test days, and all that judges them. The times of cases and labels are seconds since 1970."""

    network: Network
    days: Sequence[date]
    models: Mapping[str, Fitted]
    detector: Detector
    knowledge: Knowledge
    allowed: AllowList

    def replay(self) -> Replay:
        with gather(self.network, self.days, self.models, not_allowed=self.allowed.without_logons) as sessions:
            return Replay(sessions, self.detector, self.knowledge)

    def queues(self, replay: Replay) -> dict[str, Queue]:
        """By method, as `campaigns_found` takes them."""
        ours = {INCIDENTS: replay.raised(max(BUDGETS))}
        ours |= {f"without {kind}": queue for kind, queue in replay.ablations(max(BUDGETS)).items()}
        queues = {name: (cases, as_they_stood(cases, logons)) for name, (cases, logons) in ours.items()}
        return {INCIDENTS: queues.pop(INCIDENTS), RULE: self._rule(), **queues}

    def _rule(self) -> Queue:
        """The rule sees the links that are older than the logons too, so that it knows what is new."""
        logons = self.network.logons.where("host IS NOT NULL")
        older = self.network.seen.selectExpr(
            "coalesce(first_day, DATE'1900-01-01') AS day",
            "user",
            "IF(graph = 'source', host, NULL) AS source",
            "IF(graph = 'destination', host, NULL) AS host",
        ).join(logons.agg(F.min("day").alias("earliest")), F.expr("day < earliest"), "left_semi")
        known = logons.unionByName(older, allowMissingColumns=True)
        known = known.withColumn("time", F.coalesce("time", F.timestamp_seconds(_start_of_day())))
        return rule_cases(known, min(self.days), max(self.days))


def measure(bench: Bench, labels: pd.DataFrame, protocol: str, false_alarms: float) -> tuple[list[dict], Summary]:
    """Rows of the metrics table, and the summary's part."""
    replay, rows = bench.replay(), []
    lines: dict[tuple[str, str], Summary] = {}
    for method, (cases, logons) in bench.queues(replay).items():
        for budget, kind, campaigns, _, share in campaigns_found(cases, logons, labels).itertuples(index=False):
            metric, note = f"{kind} found at {budget} a day", f"of {campaigns:,} campaigns"
            rows.append({"protocol": protocol, "method": method, "metric": metric, "value": share, "note": note})
            if kind == ALL or method in (INCIDENTS, RULE):
                line = lines.setdefault((method, kind), {"method": method, "kind": kind, "campaigns": campaigns})
                line[f"at {budget} a day"] = share
    per_day = len(replay.raised(false_alarms)[0]) / len(bench.days)
    rows.append({"protocol": protocol, "method": INCIDENTS, "metric": "incidents a day", "value": per_day})
    return rows, {protocol.replace(" ", "_"): list(lines.values())}


def labelled_logons(bench: Bench, labels: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The test days' logons that the labels name, each with its campaign and kind. What a label lacks matches any."""
    logons = bench.network.logons.where(F.col("day").isin(list(bench.days)))
    marks = from_rows(logons.sparkSession, labels, _LABELS).toDF(*(f"_{name}" for name in parse_schema(_LABELS).names))
    alike = [f"(_{name} IS NULL OR _{name} = {name})" for name in ("day", "source", "host")]
    matched = logons.join(F.broadcast(marks), F.expr(" AND ".join(["_user = user", *alike])), "inner")
    seconds = F.coalesce(F.unix_seconds("time"), _start_of_day()).alias("time")
    found = matched.select(seconds, *LOGON[1:], F.col("_campaign").alias("campaign"), F.col("_kind").alias("kind"))
    table = found.distinct().toArrow().to_pandas().sort_values([*LOGON, "campaign"], ignore_index=True)
    return group_campaigns(table.drop(columns=[name for name in ("campaign", "kind") if table[name].isna().any()]))


def with_planted(bench: Bench, per_kind: int, seed: int, zone: str) -> tuple[Bench, pd.DataFrame]:
    """The bench with campaigns among its logons, and their labels. Nothing is stored."""
    logons = bench.network.logons.where("host IS NOT NULL")
    total, with_time = logons.agg(F.count("*"), F.count("time")).collect()[0]
    chosen = logons.where(F.pmod(F.xxhash64("user"), F.lit(1 + total // _MOST_TO_PLANT_AMONG)) == 0)
    # On the local clock, a day is a whole number of times 86,400 seconds, as `plant` needs.
    local = F.coalesce(F.unix_seconds(F.from_utc_timestamp("time", zone)), _start_of_day())
    ordinary = chosen.select(local.alias("time"), *LOGON[1:]).toArrow().sort_by([(name, "ascending") for name in LOGON])
    planted = plant(ordinary.to_pandas(), day_number(min(bench.days)), day_number(max(bench.days)), abs(seed), per_kind)
    if planted.empty:
        raise InputError("no campaign could be planted: --plant needs more accounts and days of logons")
    table = pa.Table.from_pandas(planted.astype({"source": "string"}), preserve_index=False)
    added = from_arrow(logons.sparkSession, table).withColumns(
        {
            "day": F.date_from_unix_date(F.floor(F.col("time") / _DAY).cast("int")),
            "time": F.when(F.lit(with_time > 0), F.to_utc_timestamp(F.timestamp_seconds("time"), zone)),
            "events": F.lit(1),
        }
    )
    seconds = F.coalesce(F.unix_seconds("time"), _start_of_day()).alias("time")
    labels = added.select(seconds, *LOGON[1:], "campaign", "kind").toArrow().to_pandas()
    return replace(bench, network=with_logons(bench.network, added.drop("campaign", "kind"))), labels


def with_logons(network: Network, added: DataFrame) -> Network:
    days = edges.of_logons(added.withColumn("file", F.lit(None))).select(*summaries.LINK, "day")
    seen = summaries.first_and_last(network.seen.selectExpr(*summaries.LINK, "first_day AS day").union(days))
    return Network(network.logons.unionByName(added, allowMissingColumns=True), seen)


def _start_of_day() -> F.Column:
    return F.unix_date("day").cast("long") * _DAY
